"""Where the present schedule leads the store."""

import numpy as np

from backtest.base.periods import HOUR_S, SLOT_S, Floats
from backtest.compiled import lean_jit
from backtest.markets.slots import slot_range
from backtest.planning.bucket import to_store_side


@lean_jit()
def follow(
    dispatch_mw: Floats,
    position_mw: Floats,
    from_s: int,
    until_s: int,
    stored_mwh: float,
    window_mwh: tuple[float, float],
    efficiencies: tuple[float, float],
    loss_per_hour: float,
    auxiliary_mw: Floats | None = None,
) -> tuple[float, float]:
    """The energy stored after following the schedule, and drawn on the way.

    Times count from the first slot. `auxiliary_mw` is own consumption that the position covers.
    """
    drawn_mwh = 0.0
    if until_s <= from_s:
        return stored_mwh, drawn_mwh
    for slot in range(*slot_range(len(position_mw), 0, from_s, until_s)):
        hours = (min((slot + 1) * SLOT_S, until_s) - max(slot * SLOT_S, from_s)) / HOUR_S
        mw = dispatch_mw[slot]
        if np.isnan(mw):
            mw = position_mw[slot]
            if auxiliary_mw is not None:
                mw += auxiliary_mw[slot]
        stored_mwh *= (1 - loss_per_hour) ** hours
        out_mwh = to_store_side(mw * hours, efficiencies)
        if mw > 0:
            out_mwh = min(out_mwh, max(stored_mwh - window_mwh[0], 0.0))
            stored_mwh, drawn_mwh = stored_mwh - out_mwh, drawn_mwh + out_mwh
        else:
            stored_mwh += min(-out_mwh, max(window_mwh[1] - stored_mwh, 0.0))
    return stored_mwh, drawn_mwh
