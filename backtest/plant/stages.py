"""A step: find what is available, ask the controller, cut its request back, and deliver the rest.

Each stage leaves what the later ones need in a member's `flow`. What cannot become vector
instructions, such as a ramp, a fuse or a converter's curve, has a loop of its own.
"""

import math

from backtest.compiled.lanes import lane, opaque
from backtest.compiled.native import Record, call_controller, inlined, unsigned
from backtest.plant import answering, following, meter, showing, store
from backtest.plant.group import Group
from backtest.plant.job import Chunk, Job, tariff_of
from backtest.plant.reserves.records import Obligations

_DUST = 1e-9  # As a share of the rated power.


@inlined
def find_available(model: Record, terms: Record, group: Group, count: int) -> None:
    """The power that each battery has for this step, after its self-discharge."""
    if model.kept_per_step < 1:
        for place in range(count):
            unit, log = lane(group.unit, place), lane(group.log, place)
            log.self_discharge_mwh += unit.soc * (1 - model.kept_per_step) * unit.capacity_mwh
            unit.soc *= model.kept_per_step
    if model.is_flat_bucket:
        for place in range(count):
            unit, flow = lane(group.unit, place), lane(group.flow, place)
            flow.chargeable_mw, flow.dischargeable_mw = store.flat_available_mw(model, unit)
    else:
        for place in range(count):
            unit, flow = lane(group.unit, place), lane(group.flow, place)
            flow.chargeable_mw, flow.dischargeable_mw = store.available_mw(model, unit)
    if model.has_terms:  # An outage leaves a share of the power.
        for place in range(count):
            unit, flow, share = lane(group.unit, place), lane(group.flow, place), terms.available
            flow.chargeable_mw = min(flow.chargeable_mw, unit.max_charge_mw * share)
            flow.dischargeable_mw = min(flow.dischargeable_mw, unit.max_discharge_mw * share)


@inlined
def read_sites(job: Job, group: Group, first: int, count: int, slot: int, step: int) -> None:
    """Each site's load and generation in this step, and the limits at its meter."""
    model, terms = job.models[0], tariff_of(job, slot)
    for place in range(count):
        unit, flow = lane(group.unit, place), lane(group.flow, place)
        flow.import_limit_mw, flow.export_limit_mw = unit.import_limit_mw, unit.export_limit_mw
    for place in range(count if model.has_sites else 0):
        unit, flow = lane(group.unit, opaque(place)), lane(group.flow, place)
        shapes = job.chunk.shapes[_shape_row(job.chunk, _signal_row(job.chunk, unit, step))]
        flow.load_mw = meter.load_mw(unit, job.fleet.wirings, first + place, shapes)
        flow.generation_mw = unit.pv_mw * shapes[unit.pv_shape]
        if model.has_terms:
            flow.wind_mw = unit.wind_mw * shapes[unit.wind_shape]
            flow.generation_mw += flow.wind_mw
            limits_mw = meter.limits_mw(unit, terms, flow.wind_mw, flow.load_mw + unit.auxiliary_mw)
            flow.import_limit_mw, flow.export_limit_mw = limits_mw


@inlined
def ask(
    job: Job, reserves: Obligations | None, member: Group, index: int, slot: int, step: int
) -> bool:
    """Show the controller one unit's step, and take its request. False if it gave none."""
    model, inputs, unit, flow = job.models[0], job.scratch[0], member.unit, member.flow
    schedule, row = job.schedule[unsigned(slot)], _signal_row(job.chunk, unit, step)
    showing.show_state(unit, flow, inputs)
    showing.show_signals(job.chunk, row, inputs)
    if model.has_sites:
        showing.show_site(model, member, inputs)
    net_load_mw = flow.load_mw - flow.generation_mw + schedule.auxiliary_mw * unit.share
    showing.show_baseline(schedule, unit, net_load_mw, inputs)
    if reserves is not None:
        if not reserves.states[unsigned(index)].is_steady:
            demand_mw, share = flow.load_mw + unit.auxiliary_mw, tariff_of(job, slot).available
            limits_mw = flow.import_limit_mw, flow.export_limit_mw
            meter.note_reach(unit, share, flow.generation_mw, demand_mw, limits_mw)
        answering.call_reserves(job, reserves, unit, index, slot, row, net_load_mw)
        flow.called_mw = inputs.reserve_mw

    settings = showing.settings_address(job, slot, index)
    memory = job.hook.memory + index * job.hook.memory_per_unit
    requested_mw = call_controller(job.hook.code, inputs, settings, memory)
    flow.requested_mw, flow.curtail_mw = requested_mw, inputs.curtail_mw
    return math.isfinite(requested_mw + inputs.curtail_mw)


@inlined
def limit(job: Job, group: Group, first: int, count: int, slot: int, step: int) -> None:
    """What the ramp and outages leave of each request, and what the meter allows of that."""
    model, schedule = job.models[0], job.schedule[unsigned(slot)]
    if model.has_terms:
        for place in range(count):
            _limit_by_terms(job, lane(group.unit, place), lane(group.flow, place), slot, step)
    else:
        for place in range(count):
            flow = lane(group.flow, place)
            flow.possible_mw = flow.allowed_mw = flow.requested_mw
    if model.has_sites:
        terms = tariff_of(job, slot)
        for place in range(count):
            _limit_at_meter(schedule, terms, lane(group.unit, place), lane(group.flow, place))
        for place in range(count if len(job.fleet.wirings) else 0):
            unit, flow = lane(group.unit, place), lane(group.flow, place)
            shapes = job.chunk.shapes[_shape_row(job.chunk, _signal_row(job.chunk, unit, step))]
            wiring = job.fleet.wirings[first + place]
            flow.allowed_mw = meter.fused_mw(wiring, flow.allowed_mw, flow.used_mw, shapes)


@inlined
def _limit_by_terms(job: Job, unit: Record, flow: Record, slot: int, step: int) -> None:
    has_ramp, mw = job.models[0].ramp_per_step, flow.requested_mw
    if has_ramp:  # What reserves call for is not ramped.
        others_mw = flow.load_mw, _uncurtailed_mw(flow)
        limits_mw = flow.import_limit_mw, flow.export_limit_mw
        mw = following.ramped_mw(job, unit, slot, step, mw - flow.called_mw, others_mw, limits_mw)
        mw += flow.called_mw
    mw = store.possible_mw(unit, tariff_of(job, slot).available, mw)
    flow.lag_mw = mw - flow.requested_mw if has_ramp else 0.0
    mw = meter.through_inverter_mw(unit, mw, flow.generation_mw - flow.wind_mw)
    flow.possible_mw = flow.allowed_mw = mw


@inlined
def _limit_at_meter(schedule: Record, terms: Record, unit: Record, flow: Record) -> None:
    if schedule.export_limit_mw < math.inf:
        flow.export_limit_mw = min(flow.export_limit_mw, schedule.export_limit_mw * unit.share)
    used_mw, demand_mw = _uncurtailed_mw(flow), flow.load_mw + unit.auxiliary_mw
    level_mw = min(schedule.curtail_above_mw * unit.share, terms.curtail_above_mw)
    if level_mw < math.inf:
        # Curtailment leaves a reserve's response alone, so that it reaches the grid.
        own_mw = min(max(flow.possible_mw, -flow.chargeable_mw), flow.dischargeable_mw)
        own_mw, level_mw = own_mw - flow.called_mw, max(level_mw, -flow.import_limit_mw)
        used_mw = min(used_mw, meter.wanted_generation_mw(unit, level_mw, own_mw, demand_mw))
    limits_mw = flow.import_limit_mw, flow.export_limit_mw
    flow.allowed_mw = meter.allowed_mw(unit, flow.possible_mw, used_mw, demand_mw, limits_mw)
    flow.used_mw = used_mw


@inlined
def _uncurtailed_mw(flow: Record) -> float:
    """The generation that the controller leaves."""
    return flow.generation_mw - max(min(flow.curtail_mw, flow.generation_mw), 0.0)


@inlined
def deliver(model: Record, group: Group, count: int) -> None:
    """Give what each battery can, and find its own consumption at the meter."""
    for place in range(count):
        unit, flow = lane(group.unit, place), lane(group.flow, place)
        flow.soc_before, flow.own_use_mw = unit.soc, unit.auxiliary_mw
    if model.is_flat_bucket:
        for place in range(count):
            unit, flow = lane(group.unit, place), lane(group.flow, place)
            available = flow.chargeable_mw, flow.dischargeable_mw
            unit.delivered_mw = store.flat_deliver(model, unit, flow.allowed_mw, available)
    else:
        for place in range(count):
            unit, flow = lane(group.unit, place), lane(group.flow, place)
            available = flow.chargeable_mw, flow.dischargeable_mw
            unit.delivered_mw = store.deliver(model, unit, flow.allowed_mw, available)
    for place in range(count):
        unit, flow = lane(group.unit, place), lane(group.flow, place)
        flow.drawn_mwh = (flow.soc_before - unit.soc) * unit.capacity_mwh
    if model.minds_rest:
        for place in range(count):
            _mind_rest(model, lane(group, place))
    if model.ramp_per_step:
        for place in range(count):
            _mind_ramp(lane(group.unit, place), lane(group.flow, place))


@inlined
def _mind_rest(model: Record, member: Group) -> None:
    unit, soc_before = member.unit, member.unit.soc
    if unit.delivered_mw == 0:
        member.flow.own_use_mw += store.rest(model, unit)
        member.log.self_discharge_mwh += (soc_before - unit.soc) * unit.capacity_mwh
    else:
        unit.idle_s, unit.was_active = 0.0, True


@inlined
def _mind_ramp(unit: Record, flow: Record) -> None:
    ac_mw = unit.delivered_mw
    if abs(ac_mw - flow.possible_mw) > _DUST * unit.rating_mw:
        store.restart_ramp(unit, ac_mw - flow.called_mw, flow.allowed_mw == flow.possible_mw)
        if not flow.called_mw:
            unit.owed_mw_steps += flow.possible_mw - ac_mw


@inlined
def _signal_row(chunk: Chunk, unit: Record, step: int) -> int:
    return unsigned(step - chunk.first_step + unit.signal_offset)


@inlined
def _shape_row(chunk: Chunk, row: int) -> int:
    return row if chunk.steps_per_shape == 1 else row // unsigned(chunk.steps_per_shape)
