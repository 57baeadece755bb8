"""When an order may use the power that reserves keep free for recharging.

It may where the charge band would still hold under a full call that begins with the period, and
lasts until a continuous trade could answer it. It also may where it recharges: where it leaves the
charge no further from the middle of the band.
"""

import numpy as np

from backtest.base.periods import HOUR_S, SLOT_H, SLOT_S, Bools, Floats, Ints, Periods
from backtest.compiled import jit
from backtest.engine.projection import follow
from backtest.markets.holdings import Held
from backtest.planning import Storage
from backtest.planning.bucket import to_store_side
from backtest.plant.plant import Plant

_TOLERANCE = 1e-4  # Of the capacity.


class Headroom:
    def __init__(self, plant: Plant, storage: Storage) -> None:
        """`storage` is the battery at a capacity of one MWh."""
        self._plant, self._storage = plant, storage
        self._schedule = (
            plant.schedule["dispatch_mw"],
            plant.schedule["position_mw"],
            plant.schedule["auxiliary_mw"],
        )

    def band_holds(self, periods: Periods, mw: Floats, held: Held, locked_s: int) -> Bools:
        """For each period of an order, given how long a call goes unanswered."""
        plant, storage, capacity_mwh = self._plant, self._storage, self._plant.capacity_mwh
        return _band_holds(
            (storage.min_mwh * capacity_mwh, storage.max_mwh * capacity_mwh),
            (storage.charge_efficiency, storage.discharge_efficiency),
            storage.self_discharge_per_hour,
            plant.stored_mwh,
            plant.now_s - plant.start_s,
            *self._schedule,
            periods.start_s - plant.start_s,
            periods.end_s - plant.start_s,
            mw,
            (held.min_mwh, held.max_mwh),
            (held.up_mw, held.down_mw),
            locked_s / HOUR_S,
        )


@jit
def _band_holds(
    window_mwh: tuple[float, float],
    efficiencies: tuple[float, float],
    loss_per_hour: float,
    stored_mwh: float,
    from_s: int,
    dispatch_mw: Floats,
    position_mw: Floats,
    auxiliary_mw: Floats,
    start_s: Ints,
    end_s: Ints,
    mw: Floats,
    band_mwh: tuple[Floats, Floats],
    called_mw: tuple[Floats, Floats],
    locked_hours: float,
) -> Bools:
    """Follow the schedule as if the whole order filled. Times count from the first slot."""
    holds, slack_mwh = np.ones(len(mw), np.bool_), _TOLERANCE * window_mwh[1]
    for k in range(len(mw)):
        stored_mwh, _ = follow(
            dispatch_mw,
            position_mw,
            from_s,
            start_s[k],
            stored_mwh,
            window_mwh,
            efficiencies,
            loss_per_hour,
            auxiliary_mw,
        )
        low_mwh, high_mwh, from_s = band_mwh[0][k], band_mwh[1][k], end_s[k]
        mirrored_mwh = low_mwh + high_mwh - stored_mwh
        low_mwh += to_store_side(called_mw[0][k] * locked_hours, efficiencies)
        high_mwh += to_store_side(-called_mw[1][k] * locked_hours, efficiencies)
        for slot in range(start_s[k] // SLOT_S, end_s[k] // SLOT_S):
            power_mw = dispatch_mw[slot]
            if np.isnan(power_mw):
                power_mw = position_mw[slot] + auxiliary_mw[slot] + mw[k]
            stored_mwh *= (1 - loss_per_hour) ** SLOT_H
            stored_mwh -= to_store_side(power_mw * SLOT_H, efficiencies)
            if mw[k] > 0:
                holds[k] &= stored_mwh >= min(low_mwh, mirrored_mwh) - slack_mwh
            else:
                holds[k] &= stored_mwh <= max(high_mwh, mirrored_mwh) + slack_mwh
        stored_mwh = min(max(stored_mwh, window_mwh[0]), window_mwh[1])
    return holds
