"""The reserves' part in a step: what they call for, and whether it was delivered."""

from backtest.compiled.native import Record, inlined, unsigned
from backtest.plant.job import Job
from backtest.plant.reserves import baseline, delivery, frequency, management, restoration
from backtest.plant.reserves.records import NOMINAL_HZ


@inlined
def enter_slot(job: Job, index: int, slot: int, is_new: bool) -> None:
    terms, state = job.obligations.terms[unsigned(slot)], job.obligations.states[unsigned(index)]
    baseline.take_commands(
        job.hook, terms, state, job.schedule[unsigned(slot)], index, slot, is_new
    )
    if not terms.normal_hz:
        management.stop(state)


@inlined
def call_reserves(job: Job, index: int, slot: int, row: int, net_load_mw: float) -> None:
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
def judge_reserves(job: Job, log: Record, index: int, slot: int, lag_mw: float) -> None:
    model, unit, inputs = job.models[0], job.fleet.units[unsigned(index)], job.scratch[0]
    state, fcr_mw = job.obligations.states[unsigned(index)], job.schedule[unsigned(slot)].fcr_mw
    if not (state.is_steady and delivery.passes_steadily(model, state, unit, fcr_mw, inputs, log)):
        declared_mw = baseline.declared_mw(job.hook, state, index, job.scratch, lag_mw)
        delivery.judge(model, job.obligations, unit, index, slot, fcr_mw, declared_mw, log)
