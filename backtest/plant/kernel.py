"""The compiled loop: for each slot, each unit, each step, ask the controller and obey physics."""

import math

from backtest.compiled.native import Record, call_controller, compiled, inlined, unsigned
from backtest.plant import ageing, answering, booking, following, meter, showing, store
from backtest.plant.job import Chunk, Job

_TILE = 512  # Units whose state stays in the processor's cache through a long advance.
_DUST = 1e-9  # As a share of the rated power.


@compiled
def run_steps(job: Job, first_step: int, end_step: int) -> bool:
    """Advance the job's units. False if the controller failed; `scratch` then holds its inputs."""
    for first_unit in range(job.first_unit, job.end_unit, _TILE):
        end_unit = min(first_unit + _TILE, job.end_unit)
        if not _run_tile(job, first_unit, end_unit, first_step, end_step):
            return False
    return True


@inlined
def _run_tile(job: Job, first_unit: int, end_unit: int, first_step: int, end_step: int) -> bool:
    model, inputs = job.models[0], job.scratch[0]
    by_unit = len(job.logs) > 1
    while first_step < end_step:
        slot = first_step // model.steps_per_slot
        slot_end_step = (slot + 1) * model.steps_per_slot
        stop_step = min(end_step, slot_end_step)
        for index in range(first_unit, end_unit):
            # Within a single step, no unit is ahead of the next.
            if index == first_unit or stop_step - first_step > 1:
                showing.show_slot(job, slot)
            if model.ramp_per_step:  # The schedule may have changed.
                job.fleet.units[unsigned(index)].aim_mw = math.nan
            log = job.logs[unsigned(index - job.first_unit if by_unit else 0), unsigned(slot)]
            showing.show_unit(model, job.fleet.units[unsigned(index)], index, inputs)
            if len(job.obligations.terms):
                answering.enter_slot(job, index, slot, first_step == slot * model.steps_per_slot)
            for step in range(first_step, stop_step):
                inputs.time_s = model.start_s + step * model.step_s
                inputs.slot_left_s = (slot_end_step - step) * model.step_s
                if not _run_step(job, log, index, slot, step):
                    return False
            if stop_step == slot_end_step:
                booking.end_slot(job, log, index, slot)
            if by_unit or index == end_unit - 1:
                booking.derive(log)
        first_step = stop_step
    return True


@inlined
def _run_step(job: Job, log: Record, index: int, slot: int, step: int) -> bool:
    model, inputs, unit, hook = (
        job.models[0],
        job.scratch[0],
        job.fleet.units[unsigned(index)],
        job.hook,
    )
    row = unsigned(step - job.chunk.first_step + unit.signal_offset)
    if model.kept_per_step < 1:
        log.self_discharge_mwh += unit.soc * (1 - model.kept_per_step) * unit.capacity_mwh
        unit.soc *= model.kept_per_step
    available, terms = store.available_mw(model, unit), job.tariff[unsigned(slot)]
    if model.has_terms:
        available = store.derated_mw(unit, available, terms.available)
    showing.show_state(unit, available, inputs)
    showing.show_signals(job.chunk, row, inputs)
    load_mw = pv_mw = wind_mw = 0.0  # From here on, `pv_mw` is all generation.
    limits_mw = unit.import_limit_mw, unit.export_limit_mw
    if model.has_sites:
        shapes = job.chunk.shapes[_shape_row(job.chunk, row)]
        load_mw = inputs.load_mw = meter.load_mw(unit, job.fleet.wirings, index, shapes)
        pv_mw = inputs.pv_mw = unit.pv_mw * shapes[unit.pv_shape]
        if model.has_terms:
            wind_mw = unit.wind_mw * shapes[unit.wind_shape]
            pv_mw = inputs.pv_mw = pv_mw + wind_mw
            limits_mw = meter.limits_mw(unit, terms, wind_mw, load_mw + unit.auxiliary_mw)
            inputs.import_limit_mw, inputs.export_limit_mw = limits_mw
        inputs.peak_import_mw = booking.bill_of(job, slot, index).actual.peak_import_mw
        inputs.curtail_mw = 0.0

    net_load_mw = load_mw - pv_mw + job.schedule[unsigned(slot)].auxiliary_mw * unit.share
    showing.show_baseline(job.schedule[unsigned(slot)], unit, net_load_mw, inputs)
    called_mw = 0.0
    if len(job.obligations.terms):
        if not job.obligations.states[unsigned(index)].is_steady:
            meter.note_reach(unit, terms.available, pv_mw, load_mw + unit.auxiliary_mw, limits_mw)
        answering.call_reserves(job, index, slot, row, net_load_mw)
        called_mw = inputs.reserve_mw

    settings = showing.settings_address(job, slot, index)
    memory = hook.memory + index * hook.memory_per_unit
    requested_mw = call_controller(hook.code, inputs, settings, memory)
    if not math.isfinite(requested_mw + inputs.curtail_mw):
        return False

    used_pv_mw = pv_mw - max(min(inputs.curtail_mw, pv_mw), 0.0)
    export_limit_mw = limits_mw[1]
    if job.schedule[unsigned(slot)].export_limit_mw < math.inf:
        export_limit_mw = min(
            export_limit_mw, job.schedule[unsigned(slot)].export_limit_mw * unit.share
        )
    possible_mw, lag_mw = requested_mw, 0.0
    if model.has_terms:
        if model.ramp_per_step:  # What reserves call for is not ramped.
            own_mw, others_mw = requested_mw - called_mw, (load_mw, used_pv_mw)
            own_mw = following.ramped_mw(job, unit, slot, step, own_mw, others_mw, limits_mw)
            possible_mw = own_mw + called_mw
        possible_mw = store.possible_mw(unit, terms.available, possible_mw)
        lag_mw = possible_mw - requested_mw if model.ramp_per_step else 0.0
        possible_mw = meter.through_inverter_mw(unit, possible_mw, pv_mw - wind_mw)
    allowed_mw = possible_mw
    if model.has_sites:
        demand_mw = load_mw + unit.auxiliary_mw
        level_mw = job.schedule[unsigned(slot)].curtail_above_mw * unit.share
        level_mw = min(level_mw, terms.curtail_above_mw)
        if level_mw < math.inf:
            # Curtailment leaves a reserve's response alone, so that it reaches the grid.
            own_mw = min(max(possible_mw, -available[0]), available[1]) - called_mw
            level_mw = max(level_mw, -limits_mw[0])
            useful_mw = meter.wanted_generation_mw(unit, level_mw, own_mw, demand_mw)
            used_pv_mw = min(used_pv_mw, useful_mw)
        in_force_mw = limits_mw[0], export_limit_mw
        allowed_mw = meter.allowed_mw(unit, allowed_mw, used_pv_mw, demand_mw, in_force_mw)
        if len(job.fleet.wirings):
            shapes = job.chunk.shapes[_shape_row(job.chunk, row)]
            allowed_mw = meter.fused_mw(job.fleet.wirings[index], allowed_mw, used_pv_mw, shapes)
        log.blocked_mwh += abs(possible_mw - allowed_mw) * model.step_h
    own_use_mw = _run_battery(model, unit, log, allowed_mw, available)
    if model.ramp_per_step and abs(unit.delivered_mw - possible_mw) > _DUST * unit.rating_mw:
        store.restart_ramp(unit, unit.delivered_mw - called_mw, allowed_mw == possible_mw)
        if not called_mw:
            unit.owed_mw_steps += possible_mw - unit.delivered_mw
    ageing.follow_soc(model.law, unit.stress, job.fleet.histories[unsigned(index)], unit.soc)
    if len(job.obligations.terms):
        answering.judge_reserves(job, log, index, slot, lag_mw)
    log.requested_mwh += requested_mw * model.step_h
    log.undelivered_mwh += abs(requested_mw - unit.delivered_mw) * model.step_h

    flow_mw = unit.delivered_mw - own_use_mw
    if model.has_sites:
        flow_mw += used_pv_mw - load_mw
        excess_mw = meter.curtailed_mw(used_pv_mw, flow_mw, export_limit_mw)
        flow_mw -= excess_mw
        log.curtailed_mwh += (pv_mw - used_pv_mw + excess_mw) * model.step_h
        baseline_limit_mw = unit.export_limit_mw
        if model.has_terms:
            log.wind_mwh += wind_mw * model.step_h
            baseline_limit_mw = meter.limits_mw(unit, terms, wind_mw, load_mw)[1]
            baseline_limit_mw = min(baseline_limit_mw, max(terms.curtail_above_mw, -limits_mw[0]))
        log.pv_mwh += (pv_mw - wind_mw) * model.step_h
        booking.book_site(job, log, index, slot, flow_mw, load_mw, pv_mw, baseline_limit_mw)
        if model.logs_steering:
            meter.log_steering(log, unit, load_mw - pv_mw, available, model.step_h)
    unit.metered_mwh += flow_mw * model.step_h
    log.import_mwh += max(-flow_mw, 0.0) * model.step_h
    log.export_mwh += max(flow_mw, 0.0) * model.step_h
    return True


@inlined
def _run_battery(
    model: Record, unit: Record, log: Record, wanted_mw: float, available: tuple[float, float]
) -> float:
    """Deliver what the battery can; its own consumption at the meter."""
    soc_before = unit.soc
    ac_mw = unit.delivered_mw = store.deliver(model, unit, wanted_mw, available)
    drawn_mwh = (soc_before - unit.soc) * unit.capacity_mwh
    log.charged_mwh += max(-ac_mw, 0.0) * model.step_h
    log.discharged_mwh += max(ac_mw, 0.0) * model.step_h
    log.drawn_mwh += max(drawn_mwh, 0.0)
    log.loss_mwh += drawn_mwh - ac_mw * model.step_h
    own_use_mw = unit.auxiliary_mw
    if model.minds_rest:
        if ac_mw == 0:
            soc_before = unit.soc
            own_use_mw += store.rest(model, unit)
            log.self_discharge_mwh += (soc_before - unit.soc) * unit.capacity_mwh
        else:
            unit.idle_s, unit.was_active = 0.0, True
    log.auxiliary_mwh += own_use_mw * model.step_h
    return own_use_mw


@inlined
def _shape_row(chunk: Chunk, row: int) -> int:
    return row if chunk.steps_per_shape == 1 else row // unsigned(chunk.steps_per_shape)
