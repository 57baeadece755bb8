"""What a controller is shown: its inputs and its settings."""

import math

from backtest.compiled.native import Record, copy_bytes, floats_of, inlined, unsigned
from backtest.plant.group import Group
from backtest.plant.job import Chunk, Job
from backtest.plant.records import INPUTS, MOST_WATCHED, SCHEDULE, copy_floats, size

_SCHEDULE_SIZE, _INPUTS_WORDS = size(SCHEDULE), INPUTS.itemsize // 8


@inlined
def show_slot(job: Job, slot: int) -> None:
    """Show the slot's schedule, and wipe whatever a controller wrote while it ran another unit.

    That unit may be further on in time, so what it left behind could tell this one the future.
    """
    inputs, hook = job.scratch[0], job.hook
    if len(job.fleet.histories) > 1:
        words = floats_of(inputs)
        for word in range(_INPUTS_WORDS):
            words[word] = 0.0
        inputs.step_h, inputs.frequency_hz = job.models[0].step_h, math.nan
        for column in range(MOST_WATCHED):
            inputs.watched[column] = math.nan
        if not hook.settings_per_unit:
            common = hook.settings + slot * hook.settings_per_slot
            copy_bytes(common, settings_address(job, slot, 0), hook.settings_size)
    copy_floats(floats_of(job.schedule[unsigned(slot)]), floats_of(inputs.schedule), _SCHEDULE_SIZE)


@inlined
def settings_address(job: Job, slot: int, index: int) -> int:
    hook = job.hook
    if len(job.fleet.histories) > 1 and not hook.settings_per_unit:
        return hook.lent_settings + job.first_unit * hook.settings_size
    return hook.settings + slot * hook.settings_per_slot + index * hook.settings_per_unit


@inlined
def show_unit(model: Record, unit: Record, index: int, inputs: Record) -> None:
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
def show_state(unit: Record, flow: Record, inputs: Record) -> None:
    inputs.soc = unit.soc
    inputs.stored_mwh = unit.soc * unit.capacity_mwh
    inputs.chargeable_mw, inputs.dischargeable_mw = flow.chargeable_mw, flow.dischargeable_mw
    inputs.metered_mwh = unit.metered_mwh
    inputs.delivered_mw = unit.delivered_mw


@inlined
def show_site(model: Record, member: Group, inputs: Record) -> None:
    flow = member.flow
    inputs.load_mw, inputs.pv_mw, inputs.curtail_mw = flow.load_mw, flow.generation_mw, 0.0
    inputs.peak_import_mw = member.bill.actual.peak_import_mw
    if model.has_terms:
        inputs.import_limit_mw, inputs.export_limit_mw = flow.import_limit_mw, flow.export_limit_mw


@inlined
def show_signals(chunk: Chunk, row: int, inputs: Record) -> None:
    if len(chunk.frequency_hz):
        inputs.frequency_hz = chunk.frequency_hz[row]
    for column in range(chunk.watched.shape[1]):
        inputs.watched[column] = chunk.watched[row, column]


@inlined
def show_baseline(schedule: Record, unit: Record, net_load_mw: float, inputs: Record) -> None:
    if math.isnan(schedule.dispatch_mw):
        inputs.baseline_mw = schedule.position_mw * unit.share + net_load_mw
    else:
        inputs.baseline_mw = schedule.dispatch_mw * unit.share
