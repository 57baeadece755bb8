"""Level 3: each minute, the best constant power for the rest of the quarter-hour."""

import math
from typing import Any

from backtest import HOUR_S, MINUTE_S, SLOT_H, SLOT_S, Inputs, controller, jit
from backtest.planning import to_grid_side, to_store_side

_TIE_EUR = 1e-9


class Stakes:
    surplus_price: float = 0.0
    shortfall_price: float = 0.0
    reference_mwh: float = 0.0
    """What level 2 wants stored when the quarter-hour ends."""
    excess_price: float = 0.0
    """Per MWh stored above the reference."""
    deficit_price: float = 0.0
    wear_eur_per_mwh: float = 0.0
    grid_fee: float = 0.0
    """Per MWh that the meter imports."""
    charge_levy: float = 0.0
    discharge_levy: float = 0.0
    peak_mw: float = math.inf
    """The highest import that level 2 accepts on the bill."""
    ramp_mw_per_minute: float = math.inf
    end_mw: float = 0.0
    """Under a ramp limit, the power from which level 2's next quarter-hour starts."""


@jit
def _level_mw(mean_mw: float, end_mw: float, ramp_mw: float, minutes: float) -> float:
    """The power to hold, so that some minutes have this mean although they end with a ramp."""
    reach_mw, gap_mw = ramp_mw * minutes, mean_mw - end_mw
    height_mw = reach_mw - math.sqrt(max(reach_mw * (reach_mw - 2 * abs(gap_mw)), 0.0))
    return end_mw + math.copysign(min(height_mw, reach_mw - ramp_mw), gap_mw)


@controller(settings=Stakes)
def balance_period(inputs: Inputs, stakes: Stakes, memory: Any) -> float:
    """The value is piecewise linear in the power, so the best is at a kink or a limit."""
    hours = inputs.slot_left_s / HOUR_S
    efficiencies = inputs.charge_efficiency, inputs.discharge_efficiency
    surplus_mw = inputs.pv_mw - inputs.load_mw - inputs.auxiliary_mw
    owed_mwh = inputs.schedule.position_mw * (SLOT_S / HOUR_S) - inputs.metered_mwh
    balancing_mw = owed_mwh / hours - surplus_mw
    spare_mwh = inputs.stored_mwh - stakes.reference_mwh
    on_reference_mw = to_grid_side(spare_mwh, efficiencies) / hours

    room_mwh = max(inputs.soc_max - inputs.soc, 0.0) * inputs.capacity_mwh
    content_mwh = max(inputs.soc - inputs.soc_min, 0.0) * inputs.capacity_mwh
    highest_mw = min(inputs.max_discharge_mw, to_grid_side(content_mwh, efficiencies) / hours)
    highest_mw = min(highest_mw, max(inputs.export_limit_mw - surplus_mw, 0.0))
    lowest_mw = max(-inputs.max_charge_mw, to_grid_side(-room_mwh, efficiencies) / hours)
    peak_mw = max(stakes.peak_mw, inputs.peak_import_mw)
    import_mw = min(inputs.import_limit_mw, (peak_mw * SLOT_H + inputs.metered_mwh) / hours)
    lowest_mw = min(max(lowest_mw, -import_mw - surplus_mw), highest_mw)

    best_mw, best_eur, best_off_mwh = 0.0, -1e300, 0.0
    for candidate_mw in (on_reference_mw, 0.0, balancing_mw, lowest_mw, highest_mw, -surplus_mw):
        mw = min(max(candidate_mw, lowest_mw), highest_mw)
        imbalance_mwh = (mw - balancing_mw) * hours
        off_mwh = spare_mwh - to_store_side(mw * hours, efficiencies)
        eur = imbalance_mwh * (
            stakes.surplus_price if imbalance_mwh > 0 else stakes.shortfall_price
        )
        eur += off_mwh * (stakes.excess_price if off_mwh > 0 else stakes.deficit_price)
        eur -= max(mw, 0.0) * hours * (stakes.wear_eur_per_mwh + stakes.discharge_levy)
        eur -= max(-mw, 0.0) * hours * stakes.charge_levy
        eur -= max(-mw - surplus_mw, 0.0) * hours * stakes.grid_fee
        if eur > best_eur + _TIE_EUR or (eur > best_eur - _TIE_EUR and abs(off_mwh) < best_off_mwh):
            best_mw, best_eur, best_off_mwh = mw, eur, abs(off_mwh)
    if stakes.ramp_mw_per_minute == math.inf:
        return best_mw
    minutes = inputs.slot_left_s / MINUTE_S
    return _level_mw(best_mw, stakes.end_mw, stakes.ramp_mw_per_minute, minutes)
