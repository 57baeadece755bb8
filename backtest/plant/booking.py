"""What the compiled loop books: bills, the log's running row, and ageing at each slot's end."""

import numpy as np

from backtest.base.periods import SLOT_H
from backtest.compiled.lanes import lane, opaque
from backtest.compiled.native import Record, inlined, unsigned
from backtest.plant import ageing, meter
from backtest.plant.cell import set_health
from backtest.plant.group import Group


@inlined
def book_step(model: Record, terms: Record, group: Group, count: int) -> None:
    """Write down what each battery did, and what passed its meter."""
    for place in range(count):
        _book_battery(lane(group, place), model.step_h)
    if model.has_sites:
        for place in range(count):
            _book_site(terms, lane(group, place), model.step_h)
        for place in range(count):
            _book_baseline(model, terms, lane(group, place))
    if model.logs_steering:
        for place in range(count):
            _book_steering(lane(group, place), model.step_h)
    for place in range(count):
        member = lane(group, place)
        member.unit.metered_mwh += member.flow.metered_mw * model.step_h
        member.log.import_mwh += max(-member.flow.metered_mw, 0.0) * model.step_h
        member.log.export_mwh += max(member.flow.metered_mw, 0.0) * model.step_h


@inlined
def _book_battery(member: Group, step_h: float) -> None:
    flow, log, ac_mw = member.flow, member.log, member.unit.delivered_mw
    log.charged_mwh += max(-ac_mw, 0.0) * step_h
    log.discharged_mwh += max(ac_mw, 0.0) * step_h
    log.drawn_mwh += max(flow.drawn_mwh, 0.0)
    log.loss_mwh += flow.drawn_mwh - ac_mw * step_h
    log.auxiliary_mwh += flow.own_use_mw * step_h
    log.requested_mwh += flow.requested_mw * step_h
    log.undelivered_mwh += abs(flow.requested_mw - ac_mw) * step_h
    flow.metered_mw = ac_mw - flow.own_use_mw


@inlined
def _book_site(terms: Record, member: Group, step_h: float) -> None:
    flow, log = member.flow, member.log
    metered_mw = flow.metered_mw + (flow.used_mw - flow.load_mw)
    excess_mw = meter.curtailed_mw(flow.used_mw, metered_mw, flow.export_limit_mw)
    flow.metered_mw = metered_mw - excess_mw
    meter.add_to_bill(member.bill.actual, terms, flow.metered_mw * step_h)
    log.blocked_mwh += abs(flow.possible_mw - flow.allowed_mw) * step_h
    log.curtailed_mwh += (flow.generation_mw - flow.used_mw + excess_mw) * step_h
    log.wind_mwh += flow.wind_mw * step_h
    log.pv_mwh += (flow.generation_mw - flow.wind_mw) * step_h
    log.load_mwh += flow.load_mw * step_h
    deficit_mw = flow.load_mw - flow.generation_mw
    log.load_covered_mwh += max(min(member.unit.delivered_mw, deficit_mw), 0.0) * step_h


@inlined
def _book_baseline(model: Record, terms: Record, member: Group) -> None:
    """The same site with no battery."""
    unit, flow, step_h = member.unit, member.flow, model.step_h
    limit_mw = unit.export_limit_mw
    if model.has_terms:
        limit_mw = meter.limits_mw(unit, terms, flow.wind_mw, flow.load_mw)[1]
        limit_mw = min(limit_mw, max(terms.curtail_above_mw, -flow.import_limit_mw))
    surplus_mw = flow.generation_mw - flow.load_mw
    baseline_mw = surplus_mw - meter.curtailed_mw(flow.generation_mw, surplus_mw, limit_mw)
    meter.add_to_bill(member.bill.baseline, terms, baseline_mw * step_h)
    unit.baseline_mwh += baseline_mw * step_h
    member.log.baseline_import_mwh += max(-baseline_mw, 0.0) * step_h
    member.log.baseline_export_mwh += max(baseline_mw, 0.0) * step_h


@inlined
def _book_steering(member: Group, step_h: float) -> None:
    """How far the battery was moved from self-consumption, and how much further it could go."""
    unit, flow, log = member.unit, member.flow, member.log
    deficit_mw = flow.load_mw - flow.generation_mw + unit.auxiliary_mw
    own_mw = min(max(deficit_mw, -flow.chargeable_mw), flow.dischargeable_mw)
    steered_mw = unit.delivered_mw - own_mw
    log.steered_mwh += steered_mw * step_h
    withheld_mw = min(abs(steered_mw), abs(own_mw)) if steered_mw * own_mw < 0 else 0.0
    log.withheld_mwh += withheld_mw * step_h
    log.spare_up_mwh += (flow.dischargeable_mw - unit.delivered_mw) * step_h
    log.spare_down_mwh += (flow.chargeable_mw + unit.delivered_mw) * step_h


@inlined
def end_slot(model: Record, histories: np.ndarray, group: Group, first: int, count: int) -> None:
    if model.has_sites:
        for place in range(count):
            unit, bill = lane(group.unit, place), lane(group.bill, place)
            meter.note_peak(bill.actual, unit.metered_mwh)
            meter.note_peak(bill.baseline, unit.baseline_mwh)
    for place in range(count):
        ageing.weigh_charge(model.law, lane(group.unit, opaque(place)).stress, SLOT_H)
    for place in range(count):
        unit = lane(group.unit, place)
        unit.metered_mwh = unit.baseline_mwh = unit.owed_mw_steps = 0.0
        ageing.close_stretch(unit.stress, SLOT_H, unit.temperature_c)
    for place in range(count):
        if lane(group.unit, place).stress.hours >= ageing.UPDATE_H:
            _age(model, lane(group, place), histories[unsigned(first + place)])
    for place in range(count):
        unit, log = lane(group.unit, place), lane(group.log, place)
        log.stored_mwh += unit.soc * unit.capacity_mwh
        log.capacity_mwh += unit.capacity_mwh
        log.calendar_fade += unit.stress.calendar_fade * unit.energy_share
        log.cycle_fade += unit.stress.cycle_fade * unit.energy_share
        log.temperature_c += unit.temperature_c * unit.energy_share


@inlined
def _age(model: Record, member: Group, history: Record) -> None:
    unit, capacity_before_mwh = member.unit, member.unit.capacity_mwh
    ageing.update_fade(model.law, unit.stress, history)
    set_health(model, unit, ageing.remaining_capacity(unit.stress), 1 + history.resistance_growth)
    member.log.faded_mwh += unit.soc * (capacity_before_mwh - unit.capacity_mwh)
