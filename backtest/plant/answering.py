"""The reserves' part in a step: what they call for, and whether it was delivered."""

from backtest.compiled.native import Record, inlined, unsigned
from backtest.plant.group import Group
from backtest.plant.job import Job
from backtest.plant.reserves import baseline, delivery, frequency, management, restoration
from backtest.plant.reserves.records import NOMINAL_HZ, Obligations


@inlined
def enter_slot(job: Job, reserves: Obligations, index: int, slot: int, is_new: bool) -> None:
    terms, state = reserves.terms[unsigned(slot)], reserves.states[unsigned(index)]
    baseline.take_commands(
        job.hook, terms, state, job.schedule[unsigned(slot)], index, slot, is_new
    )
    if not terms.normal_hz:
        management.stop(state)


@inlined
def call_reserves(
    job: Job,
    reserves: Obligations,
    unit: Record,
    index: int,
    slot: int,
    row: int,
    net_load_mw: float,
) -> None:
    model, chunk = job.models[0], job.chunk
    terms, state = reserves.terms[unsigned(slot)], reserves.states[unsigned(index)]
    sold = job.schedule[unsigned(slot)]
    state.scheduled_mw = sold.position_mw * unit.share + net_load_mw
    if len(chunk.frequency_hz):
        hz, inputs = chunk.frequency_hz[row], job.scratch[0]
        if terms.normal_hz:
            management.manage(model, terms, state, unit, inputs.baseline_mw, abs(NOMINAL_HZ - hz))
            inputs.baseline_mw += state.managed_mw
        frequency.call(model, reserves, unit, index, slot, hz)
    if len(chunk.activation) and len(reserves.calls):
        calls, area = reserves.calls[unsigned(slot)], chunk.activation[row]
        restoration.call(model, terms, calls, state, sold, area, unit.share, index == 0)
    delivery.show(terms, state, unit, sold.fcr_mw, job.scratch[0])
    if not state.is_steady:
        baseline.fix(job.hook, terms, state, unit, index, job.scratch)


@inlined
def judge_reserves(job: Job, reserves: Obligations, member: Group, index: int, slot: int) -> None:
    model, inputs, unit, log = job.models[0], job.scratch[0], member.unit, member.log
    state, fcr_mw = reserves.states[unsigned(index)], job.schedule[unsigned(slot)].fcr_mw
    if not (state.is_steady and delivery.passes_steadily(model, state, unit, fcr_mw, inputs, log)):
        declared_mw = baseline.declared_mw(job.hook, state, index, job.scratch, member.flow.lag_mw)
        delivery.judge(model, reserves, unit, index, slot, fcr_mw, declared_mw, log)
