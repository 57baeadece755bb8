"""One step of a battery, on either model: what it can do, and doing it."""

import math

from backtest.base.periods import DAY_S
from backtest.compiled.native import Record, inlined
from backtest.plant.cell import step_cells
from backtest.plant.converter import flat_ac_mw, flat_dc_mw, stays_idle, to_ac_mw, to_dc_mw


@inlined
def available_mw(model: Record, unit: Record) -> tuple[float, float]:
    """The AC power that can be charged and discharged for a whole step; for cells, an estimate."""
    room_mw, content_mw = _left_dc_mw(model, unit)
    if model.is_cell:
        charge_mw = room_mw / (unit.charge_efficiency * model.planning_charge)
        discharge_mw = content_mw * (unit.discharge_efficiency * model.planning_discharge)
    else:
        charge_mw = -to_ac_mw(model.converter, unit, -room_mw)
        discharge_mw = to_ac_mw(model.converter, unit, content_mw)
    return min(charge_mw, unit.max_charge_mw), min(discharge_mw, unit.max_discharge_mw)


@inlined
def flat_available_mw(model: Record, unit: Record) -> tuple[float, float]:
    """`available_mw` of a bucket with flat efficiencies, with no branch."""
    room_mw, content_mw = _left_dc_mw(model, unit)
    charge_mw, discharge_mw = -flat_ac_mw(unit, -room_mw), flat_ac_mw(unit, content_mw)
    return min(charge_mw, unit.max_charge_mw), min(discharge_mw, unit.max_discharge_mw)


@inlined
def _left_dc_mw(model: Record, unit: Record) -> tuple[float, float]:
    """The power that would fill and empty the store in one step."""
    full_swing_mw = unit.capacity_mwh * model.steps_per_h
    room, content = max(unit.soc_max - unit.soc, 0.0), max(unit.soc - unit.soc_min, 0.0)
    return room * full_swing_mw, content * full_swing_mw


@inlined
def possible_mw(unit: Record, share: float, wanted_mw: float) -> float:
    """A request as an outage leaves it."""
    return min(max(wanted_mw, -unit.max_charge_mw * share), unit.max_discharge_mw * share)


@inlined
def restart_ramp(unit: Record, delivered_mw: float, was_allowed: bool) -> None:
    """After a cut the ramp goes on from what was delivered.

    A converter that waits for its minimum power is the exception, or it would never start.
    """
    if not (was_allowed and unit.delivered_mw == 0 and _has_room(unit)):
        unit.ramp_mw = delivered_mw


@inlined
def towards_mw(model: Record, unit: Record, wanted_mw: float, share: float) -> float:
    """Ramp towards a set point for one step; the mean power on the way.

    It turns back in time to stop at the same rate before the store is empty or full.
    """
    least_mw, most_mw = -unit.max_charge_mw * share, unit.max_discharge_mw * share
    before_mw = min(max(unit.ramp_mw, least_mw), most_mw)
    reach_mw = model.ramp_per_step * unit.rating_mw
    room_mw, content_mw = left_mw_steps(model, unit)
    wanted_mw = min(wanted_mw, most_mw, _stoppable_mw(content_mw - before_mw / 2, reach_mw))
    wanted_mw = max(wanted_mw, least_mw, -_stoppable_mw(room_mw + before_mw / 2, reach_mw))
    change_mw = min(max(wanted_mw - before_mw, -reach_mw), reach_mw)
    unit.ramp_mw = before_mw + change_mw
    return unit.ramp_mw - (change_mw * abs(change_mw) / (2 * reach_mw) if change_mw else 0.0)


@inlined
def left_mw_steps(model: Record, unit: Record) -> tuple[float, float]:
    """The energy that can still be charged and discharged at the grid side, in MW times steps."""
    full_swing_mw = unit.capacity_mwh * model.steps_per_h
    content_mw = (unit.soc - unit.soc_min) * full_swing_mw
    content_mw *= unit.discharge_efficiency * model.planning_discharge
    room_mw = (unit.soc_max - unit.soc) * full_swing_mw
    return room_mw / (unit.charge_efficiency * model.planning_charge), content_mw


@inlined
def _has_room(unit: Record) -> bool:
    return unit.soc > unit.soc_min if unit.ramp_mw > 0 else unit.soc < unit.soc_max


@inlined
def _stoppable_mw(left_mw: float, reach_mw: float) -> float:
    """The highest power at a step's end from which a ramp to rest takes only what is left."""
    return math.sqrt(reach_mw * (reach_mw / 4 + 2 * max(left_mw, 0.0))) - reach_mw / 2


@inlined
def deliver(model: Record, unit: Record, wanted_mw: float, available: tuple[float, float]) -> float:
    """Move the state of charge by one step; the AC power delivered."""
    charge_mw, discharge_mw = available
    if model.is_cell:  # Cells find their own limits within the step.
        charge_mw, discharge_mw = unit.max_charge_mw, unit.max_discharge_mw
    ac_mw = min(max(wanted_mw, -charge_mw), discharge_mw)
    dc_mw = to_dc_mw(model.converter, unit, ac_mw)
    if stays_idle(model.converter, unit, ac_mw, dc_mw):
        ac_mw = dc_mw = 0.0
    if model.is_cell and unit.energy_mwh > 0:
        return step_cells(model, unit, ac_mw, dc_mw)
    _draw(model, unit, dc_mw)
    return ac_mw


@inlined
def flat_deliver(
    model: Record, unit: Record, wanted_mw: float, available: tuple[float, float]
) -> float:
    """`deliver` for a bucket with flat efficiencies, with no branch."""
    ac_mw = min(max(wanted_mw, -available[0]), available[1])
    dc_mw = flat_dc_mw(unit, ac_mw)
    if stays_idle(model.converter, unit, ac_mw, dc_mw):
        ac_mw = dc_mw = 0.0
    _draw(model, unit, dc_mw)
    return ac_mw


@inlined
def _draw(model: Record, unit: Record, dc_mw: float) -> None:
    soc = unit.soc - dc_mw * (model.step_h * unit.soc_per_mwh)
    # Land exactly on the window's edge, whatever the rounding.
    soc = unit.soc_max if abs(soc - unit.soc_max) < 1e-14 else soc
    unit.soc = unit.soc_min if abs(soc - unit.soc_min) < 1e-14 else soc


@inlined
def rest(model: Record, unit: Record) -> float:
    """Spend a step idle; the converter's mean stand-by power in it."""
    loss = model.idle_loss_first_day if unit.idle_s < DAY_S else model.idle_loss_later
    unit.soc *= 1 - loss
    standby_s = min(max(model.converter.standby_s - unit.idle_s, 0.0), model.step_s)
    unit.idle_s += model.step_s
    if standby_s > 0 and unit.was_active:
        return model.converter.standby * unit.rating_mw * standby_s / model.step_s
    return 0.0
