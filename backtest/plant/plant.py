"""`Plant`: the batteries and sites of a run, advanced by the compiled kernel."""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.periods import SLOT_S, Floats, Ints, format_time
from backtest.compiled import entry_point, most_threads
from backtest.compiled.native import Record, compiled
from backtest.plant import ageing, booking, kernel, records
from backtest.plant.assemble import build_model, build_units
from backtest.plant.battery import Battery
from backtest.plant.cell import set_health
from backtest.plant.control import Control
from backtest.plant.controller import Controller, follow_schedule, named_values
from backtest.plant.job import Fleet, Job
from backtest.plant.reserves.baseline import SCRATCH_RECORDS
from backtest.plant.reserves.records import GIVEN, LAPSES, Obligations
from backtest.plant.signals import NO_ACTIVATION, Feed, read_chunk
from backtest.plant.units import Sites
from backtest.plant.wear import AgeingState, Wear, assess, resume

_CHUNK_VALUES = 2**21
_UNIT_STEPS_PER_THREAD = 2000  # In a slot. Less is not worth waking a thread for.
_OPEN_TERMS = {
    **dict.fromkeys(("import_limit_mw", "export_limit_mw", "curtail_above_mw"), math.inf),
    "available": 1.0,
}


class Plant:
    """One or many units from `start_s` to `end_s`, both on the 15-minute grid.

    Write `schedule` ahead of `now_s`, call `advance`, and read `log`. Write `tariff`, for bills
    and limits, before the first advance.
    Each has a row per slot. A row's states (`soc`, `stored_mwh`, ...) are set when its slot ends.
    `log_steering` adds how far each site was and could be moved from self-consumption.
    """

    def __init__(
        self,
        battery: Battery,
        start_s: int,
        end_s: int,
        *,
        step_s: int = SLOT_S,
        sites: Sites | None = None,
        feed: Feed | None = None,
        ageing_state: AgeingState | None = None,
        log_by_unit: bool = False,
        log_steering: bool = False,
    ) -> None:
        if start_s % SLOT_S or end_s % SLOT_S or end_s <= start_s:
            raise BacktestError("A plant runs for one or more whole quarter hours.")
        self.battery, self.sites = battery, sites
        self.start_s = self.now_s = int(start_s)
        self.end_s = int(end_s)
        self._layout = sites or Sites()
        self.unit_count = self._layout.count
        slots = (self.end_s - self.start_s) // SLOT_S
        self.schedule = np.zeros(slots, records.SCHEDULE)
        self.schedule["dispatch_mw"], self.schedule["export_limit_mw"] = math.nan, math.inf
        self.schedule["curtail_above_mw"], self.schedule["end_mw"] = math.inf, math.nan
        self.log = np.zeros(slots, records.LOG)
        self.log_by_unit = np.zeros((self.unit_count, slots), records.LOG) if log_by_unit else None
        self.obligations = Obligations.blank()
        """The reserve markets replace it, before the first advance."""
        self.tariff = np.zeros(slots, records.TARIFF)
        for name, value in _OPEN_TERMS.items():
            self.tariff[name] = value
        self.bills = np.zeros((1, self.unit_count), records.BILL)

        self._units = build_units(battery, self._layout, build_model(battery, step_s)[0])
        state = resume(battery, self._units["soc"], ageing_state)
        self._units["stress"], self._histories = state.stresses, state.histories
        self._soc, self._capacity_mwh = self._units["soc"], self._units["capacity_mwh"]
        self._feed, self._log_steering = feed, log_steering
        self._jobs: list[Job] = []
        self._chunk_end_s = self.start_s
        self.set_step(step_s)
        self._control = Control(follow_schedule, {}, slots, self.unit_count)
        self.stored_at_start_mwh, self.capacity_at_start_mwh = self.stored_mwh, self.capacity_mwh

    def set_step(self, step_s: int) -> None:
        """Choose the step, before the first advance."""
        if self.now_s != self.start_s:
            raise BacktestError("The plant's step cannot change once it has started to run.")
        offsets_s = np.asarray(self._layout.signal_offset_s)
        if np.any(offsets_s % SLOT_S):
            raise BacktestError("Sites.signal_offset_s must be whole quarter hours.")
        self._models = build_model(self.battery, step_s)
        self._models["start_s"], self._models["has_sites"] = self.start_s, self.sites is not None
        self._models["logs_steering"] = self._log_steering
        self._units["signal_offset"] = offsets_s // step_s
        self.step_s = int(step_s)
        _apply_ages(self._models[0], self._units, self._histories)

    def set_feed(self, feed: Feed | None) -> None:
        """Take signals from `feed` from now on, dropping any that were read ahead."""
        self._feed, self._chunk_end_s = feed, self.now_s

    def set_controller(self, controller: Controller, settings: Any = None) -> None:
        """Install a controller with fresh memory. Each setting is one value, or one per unit."""
        self._control = Control(controller, named_values(settings), len(self.log), self.unit_count)
        self._rehook()

    def update_settings(self, settings: Any, slots: slice | Ints | None = None) -> None:
        """Change some settings of the controller.

        Without `slots`, each is one value or one per unit, for good. With them, it is one value,
        one per slot, or an array of (slots, units), for those slots only.
        """
        before = self._control.settings
        try:
            self._control.update(named_values(settings), slots)
        finally:
            if self._control.settings is not before:
                self._rehook()

    def advance(self, until_s: int) -> None:
        """Run from `now_s` to `until_s`, a multiple of the step."""
        step_s, start_s = self.step_s, self.start_s
        if until_s % step_s or not self.now_s <= until_s <= self.end_s:
            raise BacktestError(
                f"The plant cannot advance from {format_time(self.now_s)} to {format_time(until_s)}"
                f": it runs in steps of {step_s} s until {format_time(self.end_s)}."
            )
        while self.now_s < until_s:
            if self.now_s >= self._chunk_end_s:
                self._load_chunk()
            stop_s = min(int(until_s), self._chunk_end_s)
            first, end = (self.now_s - start_s) // step_s, (stop_s - start_s) // step_s
            if self._parts is not None:
                self._run_in_parts(self._parts, first, end)
            elif not self._run(self._jobs[0], first, end):
                raise self._failure(self._jobs[0])
            self.now_s = stop_s

    @property
    def memory(self) -> np.ndarray:
        """The controller's memory, a record per unit."""
        return self._control.memory

    @property
    def stored_mwh(self) -> float:
        if self.unit_count == 1:
            return self._soc.item() * self._capacity_mwh.item()
        return float(self._soc @ self._capacity_mwh)

    @property
    def capacity_mwh(self) -> float:
        """The present, aged capacity of all units."""
        return (
            self._capacity_mwh.item() if self.unit_count == 1 else float(self._capacity_mwh.sum())
        )

    @property
    def soc(self) -> float:
        if self.unit_count == 1:
            return self._soc.item()
        return self.stored_mwh / (self.capacity_mwh or math.inf)

    @property
    def soc_by_unit(self) -> Floats:
        return self._soc.copy()

    @property
    def capacity_mwh_by_unit(self) -> Floats:
        return self._capacity_mwh.copy()

    @property
    def resistance_growth(self) -> float:
        """As of the last daily update."""
        return float(self._units["energy_share"] @ self._histories["resistance_growth"])

    def total(self, field: str) -> float:
        """The sum over units of `energy_mwh`, `max_charge_mw` or `max_discharge_mw`."""
        return float(self._units[field].sum())

    def given_by_product(self) -> np.ndarray:
        """Per slot and product that follows the frequency, a `GIVEN` record."""
        given = np.zeros(self.obligations.sold.shape, GIVEN)
        for name in GIVEN.names or ():
            if len(self.obligations.given):
                given[name] = sum(job.obligations.given[name] for job in self._jobs)
            else:
                given[name][:, 0] = self.log[f"fcr_{name}" if name.endswith("_mwh") else name]
        return given

    def lapses(self) -> np.ndarray:
        """Per slot, a `LAPSES` record."""
        lapses = np.zeros_like(self.obligations.lapses)
        for name in LAPSES.names or ():
            lapses[name] = sum(job.obligations.lapses[name] for job in self._jobs)
        return lapses

    def wear(self) -> Wear:
        state = AgeingState(self.battery.ageing, self._units["stress"], self._histories).copy()
        cycles = float(self.log["drawn_mwh"].sum()) / (self.total("energy_mwh") or math.inf)
        return assess(self._models[0]["law"], state, self._units["energy_share"], cycles)

    def _load_chunk(self) -> None:
        if not self._jobs:
            self._plan_jobs()
        layout, start_s = self._layout, self.now_s // SLOT_S * SLOT_S
        steps = _CHUNK_VALUES // max(layout.shape_count, len(NO_ACTIVATION))
        end_s = min(start_s + max(steps * self.step_s // SLOT_S, 1) * SLOT_S, self.end_s)
        reach_s = end_s + int(np.max(layout.signal_offset_s))
        chunk = read_chunk(self._feed, start_s, reach_s, self.step_s, layout.shape_count)
        chunk = chunk._replace(first_step=(start_s - self.start_s) // self.step_s)
        self._jobs = [job._replace(chunk=chunk) for job in self._jobs]
        self._chunk_end_s = end_s
        for job in self._jobs:
            job.scratch["frequency_hz"] = job.scratch["watched"] = math.nan

    def _plan_jobs(self) -> None:
        """Share the units out among threads, each with a log of its own."""
        if self.tariff["month"].min() < 0:
            raise BacktestError("The tariff's months are numbered from 0.")
        self._models["has_terms"] = (  # Without any, the kernel skips them.
            any((self.tariff[name] != value).any() for name, value in _OPEN_TERMS.items())
            or self._units["wind_mw"].any()
            or np.isfinite(self._units["inverter_mw"]).any()
            or self.battery.ramp_per_minute is not None
        )
        months = self.tariff["month"].max() + 1
        self.bills = np.zeros((months, self.unit_count), records.BILL)
        wirings = self._layout.wirings()[: self.unit_count * self._layout.has_phases]
        fleet = Fleet(self._units, self._histories, wirings, self.bills)
        work = self.unit_count * SLOT_S // self.step_s // _UNIT_STEPS_PER_THREAD
        threads = max(min(work, self.unit_count, most_threads()), 1)
        self._parts = self.log_by_unit
        if self._parts is None and threads > 1:
            self._parts = np.zeros((threads, len(self.log)), records.LOG)
        logs = self.log[np.newaxis] if self._parts is None else self._parts
        chunk, hook = read_chunk(None, 0, SLOT_S, SLOT_S, 0), self._control.hook()
        for thread in range(threads):
            first, end = (self.unit_count * part // threads for part in (thread, thread + 1))
            rows = logs[thread : thread + 1] if self.log_by_unit is None else logs[first:end]
            scratch = np.zeros(SCRATCH_RECORDS, records.INPUTS)
            scratch["step_h"] = self._models["step_h"]
            obligations = self.obligations.for_thread()
            shared = (self._models, scratch, self.schedule, self.tariff, rows, fleet, obligations)
            self._jobs.append(Job(first, end, *shared, chunk, hook))
        self._run = entry_point(kernel.run_steps, self._jobs[0], 0, 0)

    def _rehook(self) -> None:
        hook = self._control.hook()
        self._jobs = [job._replace(hook=hook) for job in self._jobs]

    def _run_in_parts(self, parts: np.ndarray, first: int, end: int) -> None:
        others = [
            _threads(os.getpid()).submit(self._run, job, first, end) for job in self._jobs[1:]
        ]
        try:
            outcomes = [self._run(self._jobs[0], first, end)]
        finally:
            rest = [other.result() for other in others]
        for job, succeeded in zip(self._jobs, outcomes + rest, strict=True):
            if not succeeded:
                raise self._failure(job)
        booking.sum_logs(parts, self.log, first * self.step_s, end * self.step_s)

    def _failure(self, job: Job) -> BacktestError:
        inputs = job.scratch[0]
        return self._control.failure(inputs, (inputs["time_s"] - self.start_s) // SLOT_S)


@cache
def _threads(_process: int) -> ThreadPoolExecutor:
    """A pool per process, since a forked child inherits no threads."""
    return ThreadPoolExecutor(thread_name_prefix="plant")


@compiled
def _apply_ages(model: Record, units: np.ndarray, histories: np.ndarray) -> None:
    for index in range(len(units)):
        capacity = ageing.remaining_capacity(units[index].stress)
        set_health(model, units[index], capacity, 1 + histories[index].resistance_growth)
