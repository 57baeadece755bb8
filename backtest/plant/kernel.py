"""The compiled loop: for each slot, each unit, each step, ask the controller and obey physics."""

import math
from typing import NamedTuple

import numpy as np

from backtest.base.periods import SLOT_H, SLOT_S, Floats
from backtest.compiled.native import Record, call_controller, compiled, floats_of, inlined, unsigned
from backtest.plant import ageing, meter, store
from backtest.plant.cell import set_health
from backtest.plant.records import LOG, SCHEDULE, size
from backtest.plant.reserves import baseline, delivery, frequency, management, restoration
from backtest.plant.reserves.records import NOMINAL_HZ, Obligations

_TILE = 512  # Units whose state stays in the processor's cache through a long advance.
_DUST = 1e-9  # As a share of the rated power.
_LOG_SIZE, _SCHEDULE_SIZE = size(LOG), size(SCHEDULE)


class Fleet(NamedTuple):
    """Arrays over units (`wirings` may be empty), and `bills` by month and unit."""

    units: np.ndarray
    histories: np.ndarray
    wirings: np.ndarray
    bills: np.ndarray


class Chunk(NamedTuple):
    """Signals from `first_step` on, a row per step. An absent one has no rows."""

    first_step: int
    steps_per_shape: int
    frequency_hz: Floats
    activation: Floats
    watched: Floats
    shapes: Floats


class Hook(NamedTuple):
    """The addresses of a controller's code, settings and memory, and their strides in bytes."""

    code: int
    settings: int
    settings_per_slot: int
    settings_per_unit: int
    memory: int
    memory_per_unit: int
    settings_size: int
    twin_settings: int
    """For each unit, the copies with which `reserves.baseline` runs the controller."""
    twin_memory: int


class Job(NamedTuple):
    """What one thread works on. `logs` has one row of slots, or one for each of the units."""

    first_unit: int
    end_unit: int
    models: np.ndarray
    scratch: np.ndarray
    schedule: np.ndarray
    tariff: np.ndarray
    logs: np.ndarray
    fleet: Fleet
    obligations: Obligations
    chunk: Chunk
    hook: Hook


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
        _copy(floats_of(job.schedule[unsigned(slot)]), floats_of(inputs.schedule), _SCHEDULE_SIZE)
        for index in range(first_unit, end_unit):
            log = job.logs[unsigned(index - job.first_unit if by_unit else 0), unsigned(slot)]
            _show_unit(model, job.fleet.units[unsigned(index)], index, inputs)
            if len(job.obligations.terms):
                _enter_slot(job, index, slot, first_step == slot * model.steps_per_slot)
            for step in range(first_step, stop_step):
                inputs.time_s = model.start_s + step * model.step_s
                inputs.slot_left_s = (slot_end_step - step) * model.step_s
                if not _run_step(job, log, index, slot, step):
                    return False
            if stop_step == slot_end_step:
                _end_slot(job, log, index, slot)
            if by_unit or index == end_unit - 1:
                _derive(log)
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
    _show_state(unit, available, inputs)
    _show_signals(job.chunk, row, inputs)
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
        inputs.peak_import_mw = _bill(job, slot, index).actual.peak_import_mw
        inputs.curtail_mw = 0.0

    net_load_mw = load_mw - pv_mw + job.schedule[unsigned(slot)].auxiliary_mw * unit.share
    _show_baseline(job.schedule[unsigned(slot)], unit, net_load_mw, inputs)
    called_mw = 0.0
    if len(job.obligations.terms):
        if not job.obligations.states[unsigned(index)].is_steady:
            meter.note_reach(unit, terms.available, pv_mw, load_mw + unit.auxiliary_mw, limits_mw)
        _call_reserves(job, index, slot, row, net_load_mw)
        called_mw = inputs.reserve_mw

    settings = hook.settings + slot * hook.settings_per_slot + index * hook.settings_per_unit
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
        possible_mw = store.possible_mw(model, unit, terms.available, requested_mw, called_mw)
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
    ageing.follow_soc(model.law, unit.stress, job.fleet.histories[unsigned(index)], unit.soc)
    if len(job.obligations.terms):
        _judge_reserves(job, log, index, slot, lag_mw)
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
        _book_site(job, log, index, slot, flow_mw, load_mw, pv_mw, baseline_limit_mw)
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
def _book_site(
    job: Job,
    log: Record,
    index: int,
    slot: int,
    flow_mw: float,
    load_mw: float,
    pv_mw: float,
    baseline_limit_mw: float,
) -> None:
    """Bill the site, and the baseline: the same site with no battery."""
    step_h, unit, tariff = (
        job.models[0].step_h,
        job.fleet.units[unsigned(index)],
        job.tariff[unsigned(slot)],
    )
    surplus_mw = pv_mw - load_mw
    baseline_mw = surplus_mw - meter.curtailed_mw(pv_mw, surplus_mw, baseline_limit_mw)
    bill = _bill(job, slot, index)
    meter.add_to_bill(bill.actual, tariff, flow_mw * step_h)
    meter.add_to_bill(bill.baseline, tariff, baseline_mw * step_h)
    unit.baseline_mwh += baseline_mw * step_h
    log.load_mwh += load_mw * step_h
    log.load_covered_mwh += max(min(unit.delivered_mw, -surplus_mw), 0.0) * step_h
    log.baseline_import_mwh += max(-baseline_mw, 0.0) * step_h
    log.baseline_export_mwh += max(baseline_mw, 0.0) * step_h


@inlined
def _end_slot(job: Job, log: Record, index: int, slot: int) -> None:
    model, unit = job.models[0], job.fleet.units[unsigned(index)]
    if model.has_sites:
        bill = _bill(job, slot, index)
        meter.note_peak(bill.actual, unit.metered_mwh)
        meter.note_peak(bill.baseline, unit.baseline_mwh)
    unit.metered_mwh = unit.baseline_mwh = 0.0
    ageing.pass_time(model.law, unit.stress, SLOT_H, unit.temperature_c)
    if unit.stress.hours >= ageing.UPDATE_H:
        history, capacity_before_mwh = job.fleet.histories[unsigned(index)], unit.capacity_mwh
        ageing.update_fade(model.law, unit.stress, history)
        capacity = ageing.remaining_capacity(unit.stress)
        set_health(model, unit, capacity, 1 + history.resistance_growth)
        log.faded_mwh += unit.soc * (capacity_before_mwh - unit.capacity_mwh)
    log.stored_mwh += unit.soc * unit.capacity_mwh
    log.capacity_mwh += unit.capacity_mwh
    log.calendar_fade += unit.stress.calendar_fade * unit.energy_share
    log.cycle_fade += unit.stress.cycle_fade * unit.energy_share
    log.temperature_c += unit.temperature_c * unit.energy_share


@inlined
def _show_unit(model: Record, unit: Record, index: int, inputs: Record) -> None:
    inputs.unit = index
    inputs.share = unit.share
    inputs.capacity_mwh = unit.capacity_mwh
    inputs.soc_min, inputs.soc_max = unit.soc_min, unit.soc_max
    inputs.charge_efficiency = unit.charge_efficiency * model.planning_charge
    inputs.discharge_efficiency = unit.discharge_efficiency * model.planning_discharge
    inputs.max_charge_mw, inputs.max_discharge_mw = unit.max_charge_mw, unit.max_discharge_mw
    inputs.import_limit_mw, inputs.export_limit_mw = unit.import_limit_mw, unit.export_limit_mw
    inputs.auxiliary_mw = unit.auxiliary_mw


@inlined
def _show_state(unit: Record, available: tuple[float, float], inputs: Record) -> None:
    inputs.soc = unit.soc
    inputs.stored_mwh = unit.soc * unit.capacity_mwh
    inputs.chargeable_mw, inputs.dischargeable_mw = available
    inputs.metered_mwh = unit.metered_mwh
    inputs.delivered_mw = unit.delivered_mw


@inlined
def _show_signals(chunk: Chunk, row: int, inputs: Record) -> None:
    if len(chunk.frequency_hz):
        inputs.frequency_hz = chunk.frequency_hz[row]
    for column in range(chunk.watched.shape[1]):
        inputs.watched[column] = chunk.watched[row, column]


@inlined
def _show_baseline(schedule: Record, unit: Record, net_load_mw: float, inputs: Record) -> None:
    if math.isnan(schedule.dispatch_mw):
        inputs.baseline_mw = schedule.position_mw * unit.share + net_load_mw
    else:
        inputs.baseline_mw = schedule.dispatch_mw * unit.share


@inlined
def _enter_slot(job: Job, index: int, slot: int, is_new: bool) -> None:
    terms, state = job.obligations.terms[unsigned(slot)], job.obligations.states[unsigned(index)]
    baseline.take_commands(
        job.hook, terms, state, job.schedule[unsigned(slot)], index, slot, is_new
    )
    if not terms.normal_hz:
        management.stop(state)


@inlined
def _call_reserves(job: Job, index: int, slot: int, row: int, net_load_mw: float) -> None:
    model, unit, chunk = job.models[0], job.fleet.units[unsigned(index)], job.chunk
    terms, state = job.obligations.terms[unsigned(slot)], job.obligations.states[unsigned(index)]
    sold = job.schedule[unsigned(slot)]
    state.scheduled_mw = sold.position_mw * unit.share + net_load_mw
    if len(chunk.frequency_hz):
        hz, inputs = chunk.frequency_hz[row], job.scratch[0]
        if terms.normal_hz:
            management.manage(model, terms, state, unit, inputs.baseline_mw, abs(NOMINAL_HZ - hz))
            inputs.baseline_mw += state.managed_mw
        frequency.call(model, job.obligations, unit, index, slot, hz)
    if len(chunk.activation) and len(job.obligations.calls):
        calls, area = job.obligations.calls[unsigned(slot)], chunk.activation[row]
        restoration.call(model, terms, calls, state, sold, area, unit.share, index == 0)
    delivery.show(terms, state, unit, sold.fcr_mw, job.scratch[0])
    if not state.is_steady:
        baseline.fix(job.hook, terms, state, unit, index, job.scratch)


@inlined
def _judge_reserves(job: Job, log: Record, index: int, slot: int, lag_mw: float) -> None:
    model, unit, inputs = job.models[0], job.fleet.units[unsigned(index)], job.scratch[0]
    state, fcr_mw = job.obligations.states[unsigned(index)], job.schedule[unsigned(slot)].fcr_mw
    if not (state.is_steady and delivery.passes_steadily(model, state, unit, fcr_mw, inputs, log)):
        declared_mw = baseline.declared_mw(job.hook, state, index, job.scratch, lag_mw)
        delivery.judge(model, job.obligations, unit, index, slot, fcr_mw, declared_mw, log)


@inlined
def _bill(job: Job, slot: int, index: int) -> Record:
    return job.fleet.bills[unsigned(job.tariff[unsigned(slot)].month), unsigned(index)]


@inlined
def _shape_row(chunk: Chunk, row: int) -> int:
    return row if chunk.steps_per_shape == 1 else row // unsigned(chunk.steps_per_shape)


@inlined
def _copy(source: Floats, target: Floats, size: int) -> None:
    for index in range(size):
        target[index] = source[index]


@inlined
def _derive(log: Record) -> None:
    log.grid_mwh = log.export_mwh - log.import_mwh
    log.battery_mwh = log.discharged_mwh - log.charged_mwh
    log.soc = log.stored_mwh / log.capacity_mwh if log.capacity_mwh > 0 else 0.0


@compiled
def sum_logs(parts: np.ndarray, log: np.ndarray, first_s: int, end_s: int) -> None:
    """Set the slots of `log` between two times since the start to the sum of `parts`."""
    for slot in range(first_s // SLOT_S, -(-end_s // SLOT_S)):
        sums = floats_of(log[slot])
        _copy(floats_of(parts[0, slot]), sums, _LOG_SIZE)
        for part in range(1, len(parts)):
            values = floats_of(parts[part, slot])
            for index in range(_LOG_SIZE):
                sums[index] += values[index]
        _derive(log[slot])
