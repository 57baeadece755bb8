"""The compiled loop: for each group of units, each slot and each step, run the stages of a step.

All units of a group pass through one stage before any enters the next, so that the simple stages
become vector instructions. The three kernels are the same code, compiled for other types. Each
returns False if the controller failed, and the job's `scratch` then holds its inputs.
"""

import math

from backtest.compiled.lanes import clear, lane, local_record, opaque, side_by_side
from backtest.compiled.native import Record, compiled, inlined, unsigned
from backtest.plant import ageing, answering, booking, log_rows, showing, stages
from backtest.plant.group import WIDTH, Group, width_of
from backtest.plant.job import Job, tariff_of
from backtest.plant.records import FLOW, LOG
from backtest.plant.reserves.records import Obligations

_TILE = 4 * WIDTH  # Units whose state stays in the processor's cache through a long advance.
_FLOWS, _LOGS = side_by_side(FLOW, WIDTH), side_by_side(LOG, WIDTH)


@compiled
def run_steps(job: Job, first_step: int, end_step: int) -> bool:
    return _run(job, None, local_record(FLOW), local_record(LOG), first_step, end_step)


@compiled
def run_side_by_side(job: Job, first_step: int, end_step: int) -> bool:
    return _run(job, None, local_record(_FLOWS), local_record(_LOGS), first_step, end_step)


@compiled
def run_with_reserves(job: Job, first_step: int, end_step: int) -> bool:
    """One unit at a time, since reserves are judged from the controller's inputs."""
    return _run(job, job.reserves, local_record(FLOW), local_record(LOG), first_step, end_step)


@inlined
def _run(
    job: Job,
    reserves: Obligations | None,
    flow: Record,
    log: Record,
    first_step: int,
    end_step: int,
) -> bool:
    steps_per_slot, width = job.models[0].steps_per_slot, width_of(flow)
    tile = _TILE if len(job.logs) == 1 else width  # Units with a log each cannot share a lane.
    clear(flow)
    clear(log)
    for tile_first in range(job.first_unit, job.end_unit, tile):
        tile_end = min(tile_first + tile, job.end_unit)
        own_logs = job.logs[tile_first - job.first_unit : tile_end - job.first_unit]
        logs = job.logs[:] if len(job.logs) == 1 else own_logs
        for slot in range(first_step // steps_per_slot, (end_step - 1) // steps_per_slot + 1):
            month = unsigned(tariff_of(job, slot).month)
            log_rows.take_up(log, width, logs, slot)
            for first in range(tile_first, tile_end, width):
                block = unsigned(first // width)
                group = Group(job.fleet.units[block], flow, job.fleet.bills[month, block], log)
                count = opaque(min(width, tile_end - first)) if width > 1 else 1
                if not _run_slot(job, reserves, group, first, count, slot, first_step, end_step):
                    return False
            log_rows.put_down(log, width, logs, slot, len(job.logs) == 1)
    return True


@inlined
def _run_slot(
    job: Job,
    reserves: Obligations | None,
    group: Group,
    first: int,
    count: int,
    slot: int,
    first_step: int,
    end_step: int,
) -> bool:
    """Run those of the steps that lie in the slot."""
    model, inputs, histories = job.models[0], job.scratch[0], job.fleet.histories
    slot_first_step, slot_end_step = slot * model.steps_per_slot, (slot + 1) * model.steps_per_slot
    showing.show_slot(job, slot)
    if model.ramp_per_step:  # The schedule may have changed.
        for place in range(count):
            lane(group.unit, place).aim_mw = math.nan
    if width_of(group.flow) == 1:
        showing.show_unit(model, group.unit, first, inputs)
    if reserves is not None:
        answering.enter_slot(job, reserves, first, slot, first_step <= slot_first_step)

    for step in range(max(first_step, slot_first_step), min(end_step, slot_end_step)):
        inputs.time_s = model.start_s + step * model.step_s
        inputs.slot_left_s = (slot_end_step - step) * model.step_s
        stages.find_available(model, tariff_of(job, slot), group, count)
        stages.read_sites(job, group, first, count, slot, step)
        for place in range(count):
            if width_of(group.flow) > 1:
                showing.show_unit(model, lane(group.unit, place), first + place, inputs)
            if not stages.ask(job, reserves, lane(group, place), first + place, slot, step):
                return False
        stages.limit(job, group, first, count, slot, step)
        stages.deliver(model, group, count)
        for place in range(count):
            unit, history = lane(group.unit, place), histories[unsigned(first + place)]
            ageing.follow_soc(model.law, unit.stress, history, unit.soc)
        if reserves is not None:
            answering.judge_reserves(job, reserves, group, first, slot)
        booking.book_step(model, tariff_of(job, slot), group, count)

    if slot_end_step <= end_step:
        booking.end_slot(model, histories, group, first, count)
    return True
