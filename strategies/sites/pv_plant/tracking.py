"""The fast loop: the battery covers the gap between the PV and the position."""

from typing import Any

from backtest import Inputs, controller

from ..outlook import keep_side

_MATCH_MW = 1e-6


class Tracked:
    """Hours in which the output was at, above and below the position, before curtailment."""

    matched_h: float = 0.0
    over_h: float = 0.0
    under_h: float = 0.0


@controller(memory=Tracked)
def track_position(inputs: Inputs, settings: Any, memory: Tracked) -> float:
    owed_mw = inputs.schedule.position_mw + inputs.load_mw + inputs.auxiliary_mw
    balancing_mw = owed_mw - inputs.pv_mw
    battery_mw = keep_side(inputs, balancing_mw)
    surplus_mw = min(max(battery_mw, -inputs.chargeable_mw), inputs.dischargeable_mw) - balancing_mw
    if surplus_mw > _MATCH_MW:
        memory.over_h += inputs.step_h
    elif surplus_mw < -_MATCH_MW:
        memory.under_h += inputs.step_h
    else:
        memory.matched_h += inputs.step_h
    return battery_mw
