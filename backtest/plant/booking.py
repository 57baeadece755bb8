"""What the compiled loop writes down: bills, the log, and ageing at each slot's end."""

import numpy as np

from backtest.base.periods import SLOT_H, SLOT_S
from backtest.compiled.native import Record, compiled, floats_of, inlined, unsigned
from backtest.plant import ageing, meter
from backtest.plant.cell import set_health
from backtest.plant.job import Job
from backtest.plant.records import LOG, copy_floats, size

_LOG_SIZE = size(LOG)


@inlined
def book_site(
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
    bill = bill_of(job, slot, index)
    meter.add_to_bill(bill.actual, tariff, flow_mw * step_h)
    meter.add_to_bill(bill.baseline, tariff, baseline_mw * step_h)
    unit.baseline_mwh += baseline_mw * step_h
    log.load_mwh += load_mw * step_h
    log.load_covered_mwh += max(min(unit.delivered_mw, -surplus_mw), 0.0) * step_h
    log.baseline_import_mwh += max(-baseline_mw, 0.0) * step_h
    log.baseline_export_mwh += max(baseline_mw, 0.0) * step_h


@inlined
def end_slot(job: Job, log: Record, index: int, slot: int) -> None:
    model, unit = job.models[0], job.fleet.units[unsigned(index)]
    if model.has_sites:
        bill = bill_of(job, slot, index)
        meter.note_peak(bill.actual, unit.metered_mwh)
        meter.note_peak(bill.baseline, unit.baseline_mwh)
    unit.metered_mwh = unit.baseline_mwh = unit.owed_mw_steps = 0.0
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
def bill_of(job: Job, slot: int, index: int) -> Record:
    return job.fleet.bills[unsigned(job.tariff[unsigned(slot)].month), unsigned(index)]


@inlined
def derive(log: Record) -> None:
    log.grid_mwh = log.export_mwh - log.import_mwh
    log.battery_mwh = log.discharged_mwh - log.charged_mwh
    log.soc = log.stored_mwh / log.capacity_mwh if log.capacity_mwh > 0 else 0.0


@compiled
def sum_logs(parts: np.ndarray, log: np.ndarray, first_s: int, end_s: int) -> None:
    """Set the slots of `log` between two times since the start to the sum of `parts`."""
    for slot in range(first_s // SLOT_S, -(-end_s // SLOT_S)):
        sums = floats_of(log[slot])
        copy_floats(floats_of(parts[0, slot]), sums, _LOG_SIZE)
        for part in range(1, len(parts)):
            values = floats_of(parts[part, slot])
            for index in range(_LOG_SIZE):
                sums[index] += values[index]
        derive(log[slot])
