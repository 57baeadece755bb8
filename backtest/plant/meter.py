"""A site's meter: what flows through it, what it allows, and what it bills."""

import math

import numpy as np

from backtest.base.periods import SLOT_H, Floats
from backtest.compiled.native import Record, compiled, inlined
from backtest.plant.records import PHASES


@inlined
def load_mw(unit: Record, wirings: np.ndarray, index: int, shapes: Floats) -> float:
    if len(wirings) == 0:
        return unit.load_mw * shapes[unit.load_shape]
    wiring, total_mw = wirings[index], 0.0
    for phase in range(PHASES):
        total_mw += wiring.load_mw[phase] * shapes[wiring.load_shape[phase]]
    return total_mw


@inlined
def limits_mw(unit: Record, terms: Record, wind_mw: float, demand_mw: float) -> tuple[float, float]:
    """The step's (import, export) limit at the meter. A shared inverter acts as one too."""
    return (
        min(unit.import_limit_mw, terms.import_limit_mw, unit.inverter_mw + demand_mw),
        min(unit.export_limit_mw, terms.export_limit_mw, unit.inverter_mw + wind_mw - demand_mw),
    )


@inlined
def note_reach(
    unit: Record, share: float, pv_mw: float, demand_mw: float, limits: tuple[float, float]
) -> None:
    """Set the discharge and the charge power that outages and the connection leave in this step."""
    unit.reach_up_mw = min(unit.max_discharge_mw * share, limits[1] + demand_mw)
    unit.reach_down_mw = min(unit.max_charge_mw * share, limits[0] + pv_mw - demand_mw)
    if unit.charge_only_from_pv:
        unit.reach_down_mw = min(unit.reach_down_mw, pv_mw)


@inlined
def through_inverter_mw(unit: Record, wanted_mw: float, pv_mw: float) -> float:
    """What a DC-coupled battery can do, even with all of the PV curtailed or all of it used."""
    return min(max(wanted_mw, -unit.inverter_mw - pv_mw), unit.inverter_mw)


@inlined
def allowed_mw(
    unit: Record, wanted_mw: float, pv_mw: float, demand_mw: float, limits: tuple[float, float]
) -> float:
    """Cut a request back to the meter's limits. The battery gives way before the PV does."""
    surplus_mw = pv_mw - demand_mw
    charge_mw = limits[0] + surplus_mw
    if unit.charge_only_from_pv:
        charge_mw = min(charge_mw, pv_mw)
    return min(max(wanted_mw, -max(charge_mw, 0.0)), max(limits[1] - surplus_mw, 0.0))


@inlined
def wanted_generation_mw(
    unit: Record, level_mw: float, battery_mw: float, demand_mw: float
) -> float:
    """The generation that brings the meter to a level, or that the battery needs to charge."""
    least_mw = max(-battery_mw, 0.0) if unit.charge_only_from_pv else 0.0
    return max(level_mw + demand_mw - battery_mw, least_mw)


@compiled
def fused_mw(wiring: Record, wanted_mw: float, pv_mw: float, shapes: Floats) -> float:
    """Cut a request back to what the tightest of the battery's phases carries."""
    sign = math.copysign(1.0, wanted_mw)
    size_mw = abs(wanted_mw)
    for phase in range(PHASES):
        if wiring.battery_share[phase] > 0:
            demand_mw = wiring.load_mw[phase] * shapes[wiring.load_shape[phase]]
            room_mw = wiring.fuse_mw - sign * (pv_mw * wiring.pv_share[phase] - demand_mw)
            size_mw = min(size_mw, max(room_mw, 0.0) / wiring.battery_share[phase])
    return sign * size_mw


@inlined
def curtailed_mw(pv_mw: float, flow_mw: float, export_limit_mw: float) -> float:
    return max(min(flow_mw - export_limit_mw, pv_mw), 0.0)


@inlined
def add_to_bill(meter: Record, tariff: Record, flow_mwh: float) -> None:
    import_mwh, export_mwh = max(-flow_mwh, 0.0), max(flow_mwh, 0.0)
    meter.import_mwh += import_mwh
    meter.export_mwh += export_mwh
    meter.import_eur += import_mwh * tariff.import_price
    meter.export_eur += export_mwh * tariff.export_price


@inlined
def note_peak(meter: Record, slot_mwh: float) -> None:
    meter.peak_import_mw = max(meter.peak_import_mw, -slot_mwh * (1 / SLOT_H))
