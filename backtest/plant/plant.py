"""`Plant`: the batteries and sites of a run, advanced by the compiled kernel."""

import math
from typing import Any

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.periods import DAY_S, SLOT_S, Floats, Ints, format_time
from backtest.base.spill import spilled
from backtest.compiled import compile_ahead
from backtest.compiled.lanes import pack, unpack
from backtest.compiled.native import Record, compiled
from backtest.plant import ageing, records
from backtest.plant.assemble import build_model, build_units
from backtest.plant.battery import Battery
from backtest.plant.cell import set_health
from backtest.plant.control import Control
from backtest.plant.controller import Controller, follow_schedule, named_values
from backtest.plant.group import WIDTH
from backtest.plant.job import Fleet, Job
from backtest.plant.log import Log
from backtest.plant.reserves.records import GIVEN, LAPSES, Obligations
from backtest.plant.runner import Runner, kernel_for
from backtest.plant.signals import NO_ACTIVATION, Feed, read_chunk
from backtest.plant.units import Sites
from backtest.plant.wear import AgeingState, Wear, assess, resume

_CHUNK_VALUES = 2**21
_LARGE_FLEET = 256  # For fewer units, the side-by-side kernel is not worth its compilation.
_LONGEST_LAG_S = 4 * DAY_S  # Its signals still fit the processor's cache.
_NO_CHUNK = read_chunk(None, 0, SLOT_S, SLOT_S, 0)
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

    A large fleet is quicker over many slots at once, so it lags behind `now_s` until its state is
    read. Therefore keep no view of `log` or `bills` across an advance.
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
        self.start_s = self.now_s = self._reached_s = int(start_s)
        self.end_s = int(end_s)
        self._layout = sites or Sites()
        self.unit_count = self._layout.count
        slots = (self.end_s - self.start_s) // SLOT_S
        self.schedule = spilled(np.zeros(slots, records.SCHEDULE))
        self.schedule["dispatch_mw"], self.schedule["export_limit_mw"] = math.nan, math.inf
        self.schedule["curtail_above_mw"], self.schedule["end_mw"] = math.inf, math.nan
        self._log = Log.blank(slots)
        self._unit_logs = Log.blank(self.unit_count, slots) if log_by_unit else None
        self.obligations = Obligations.blank()
        """The reserve markets replace it, before the first advance."""
        self.tariff = self._tariff_rows = spilled(np.zeros(slots, records.TARIFF))
        for name, value in _OPEN_TERMS.items():
            self.tariff[name] = value
        self._bills = np.zeros((1, self.unit_count), records.BILL)

        self._units = build_units(battery, self._layout, build_model(battery, step_s)[0])
        state = resume(battery, self._units["soc"], ageing_state)
        self._units["stress"], self._histories = state.stresses, state.histories
        self._soc, self._capacity_mwh = self._units["soc"], self._units["capacity_mwh"]
        self._feed, self._log_steering = feed, log_steering
        self._runner: Runner | None = None
        self._past_schedule: np.ndarray | None = None
        """For a plant that lags: each row of the schedule as it stood when its slot passed."""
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
        self._catch_up()
        self._feed, self._chunk_end_s = feed, self.now_s
        if self._runner is not None:
            self._runner.set_chunk(_NO_CHUNK)
        elif feed is not None:  # The run is about to start.
            job = self._job()
            compile_ahead(kernel_for(job), lambda: (job, 0, 0))

    def set_controller(self, controller: Controller, settings: Any = None) -> None:
        """Install a controller with fresh memory. Each setting is one value, or one per unit."""
        self._catch_up()
        self._control = Control(controller, named_values(settings), len(self._log), self.unit_count)
        self._rehook()

    def update_settings(self, settings: Any, slots: slice | Ints | None = None) -> None:
        """Change some settings of the controller.

        Without `slots`, each is one value or one per unit, for good. With them, it is one value,
        one per slot, or an array of (slots, units), for those slots only.
        """
        self._catch_up()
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
        if self._runner is None and until_s > start_s:
            self._start()
        before_s, self.now_s = self.now_s, int(until_s)
        if self._past_schedule is not None:
            passed = slice((before_s - start_s) // SLOT_S, (self.now_s - start_s) // SLOT_S)
            self._past_schedule[passed] = self.schedule[passed]
            if until_s < min(self._reached_s + _LONGEST_LAG_S, self._chunk_end_s):
                return
        self._catch_up()

    @property
    def log(self) -> Log:
        self._catch_up()
        return self._log

    @property
    def log_by_unit(self) -> Log | None:
        self._catch_up()
        return self._unit_logs

    @property
    def bills(self) -> np.ndarray:
        self._catch_up()
        runner = self._runner
        return unpack(runner.jobs[0].fleet.bills, self._bills) if runner else self._bills

    @property
    def memory(self) -> np.ndarray:
        """The controller's memory, a record per unit."""
        self._catch_up()
        return self._control.memory

    @property
    def stored_mwh(self) -> float:
        if self.unit_count == 1:
            return self._soc.item() * self._capacity_mwh.item()
        return float(self._by_unit("soc") @ self._by_unit("capacity_mwh"))

    @property
    def capacity_mwh(self) -> float:
        """The present, aged capacity of all units."""
        if self.unit_count == 1:
            return self._capacity_mwh.item()
        return float(self._by_unit("capacity_mwh").sum())

    @property
    def soc(self) -> float:
        if self.unit_count == 1:
            return self._soc.item()
        return self.stored_mwh / (self.capacity_mwh or math.inf)

    @property
    def soc_by_unit(self) -> Floats:
        return self._by_unit("soc").copy()

    @property
    def capacity_mwh_by_unit(self) -> Floats:
        return self._by_unit("capacity_mwh").copy()

    @property
    def resistance_growth(self) -> float:
        """As of the last daily update."""
        self._catch_up()
        return float(self._units["energy_share"] @ self._histories["resistance_growth"])

    def total(self, field: str) -> float:
        """The sum over units of `energy_mwh`, `max_charge_mw` or `max_discharge_mw`."""
        return float(self._units[field].sum())

    def given_by_product(self) -> np.ndarray:
        """Per slot and product that follows the frequency, a `GIVEN` record."""
        given = spilled(np.zeros(self.obligations.sold.shape, GIVEN))
        for name in GIVEN.names or ():
            if len(self.obligations.given):
                given[name] = sum(own.given[name] for own in self._reserves())
            else:
                given[name][:, 0] = self.log[f"fcr_{name}" if name.endswith("_mwh") else name]
        return given

    def lapses(self) -> np.ndarray:
        """Per slot, a `LAPSES` record."""
        lapses = spilled(np.zeros_like(self.obligations.lapses))
        for name in LAPSES.names or ():
            lapses[name] = sum(own.lapses[name] for own in self._reserves())
        return lapses

    def wear(self) -> Wear:
        state = AgeingState(self.battery.ageing, self._by_unit("stress"), self._histories).copy()
        cycles = float(self.log["drawn_mwh"].sum()) / (self.total("energy_mwh") or math.inf)
        return assess(self._models[0]["law"], state, self._units["energy_share"], cycles)

    def _by_unit(self, field: str) -> np.ndarray:
        """A field of the units as it is now. The kernel may work on a packed copy of them."""
        self._catch_up()
        runner = self._runner
        return unpack(runner.jobs[0].fleet.units if runner else self._units, self._units, field)

    def _catch_up(self) -> None:
        while self._reached_s < self.now_s:
            runner, step_s, start_s = self._runner, self.step_s, self.start_s
            assert runner is not None
            if self._reached_s >= self._chunk_end_s:
                self._load_chunk(runner)
            stop_s = min(self.now_s, self._chunk_end_s)
            first, end = (self._reached_s - start_s) // step_s, (stop_s - start_s) // step_s
            if failed := runner.run(first, end):
                self.now_s, inputs = self._reached_s, failed.scratch[0]
                raise self._control.failure(inputs, (inputs["time_s"] - start_s) // SLOT_S)
            self._reached_s = stop_s

    def _load_chunk(self, runner: Runner) -> None:
        layout, start_s = self._layout, self._reached_s // SLOT_S * SLOT_S
        steps = _CHUNK_VALUES // max(layout.shape_count, len(NO_ACTIVATION))
        end_s = min(start_s + max(steps * self.step_s // SLOT_S, 1) * SLOT_S, self.end_s)
        reach_s = end_s + int(np.max(layout.signal_offset_s))
        chunk = read_chunk(self._feed, start_s, reach_s, self.step_s, layout.shape_count)
        runner.set_chunk(chunk._replace(first_step=(start_s - self.start_s) // self.step_s))
        self._chunk_end_s = end_s

    def _start(self) -> None:
        if self.tariff["month"].min() < 0:
            raise BacktestError("The tariff's months are numbered from 0.")
        has_ramp = self.battery.ramp_per_minute is not None
        self._models["has_terms"] = (  # Without any, the kernel skips them.
            any((self.tariff[name] != value).any() for name, value in _OPEN_TERMS.items())
            or self._units["wind_mw"].any()
            or np.isfinite(self._units["inverter_mw"]).any()
            or has_ramp
        )
        if (self.tariff == self.tariff[0]).all():  # Then one row is kept for all.
            self._tariff_rows = self.tariff[:1].copy()
            self.tariff = np.broadcast_to(self._tariff_rows, len(self.tariff))
        self._bills = np.zeros((self.tariff["month"].max() + 1, self.unit_count), records.BILL)
        # Ramps and shorter steps read more than a slot's row as it finally stood.
        if self._width() > 1 and self.step_s == SLOT_S and not has_ramp:
            self._past_schedule = np.zeros_like(self.schedule)
        self._runner = Runner(self._job(), self._log, self._unit_logs)

    def _width(self) -> int:
        """How many units the kernel works on side by side."""
        return WIDTH if self.unit_count >= _LARGE_FLEET and not len(self.obligations.terms) else 1

    def _job(self) -> Job:
        """All units as one job, with no signals yet."""
        wirings = self._layout.wirings()[: self.unit_count * self._layout.has_phases]
        units, bills = (pack(each, self._width()) for each in (self._units, self._bills))
        return Job(
            first_unit=0,
            end_unit=self.unit_count,
            models=self._models,
            scratch=np.zeros(0, records.INPUTS),
            schedule=self.schedule if self._past_schedule is None else self._past_schedule,
            tariff=self._tariff_rows,
            logs=self._log.values[np.newaxis],
            fleet=Fleet(units, self._histories, wirings, bills),
            reserves=self.obligations if len(self.obligations.terms) else None,
            chunk=_NO_CHUNK,
            hook=self._control.hook(),
        )

    def _rehook(self) -> None:
        hook = self._control.hook()  # It compiles the controller, or says why not.
        if self._runner:
            self._runner.set_hook(hook)

    def _reserves(self) -> list[Obligations]:
        """Each thread's own."""
        return [job.reserves for job in (self._runner.jobs if self._runner else ()) if job.reserves]


@compiled
def _apply_ages(model: Record, units: np.ndarray, histories: np.ndarray) -> None:
    for index in range(len(units)):
        capacity = ageing.remaining_capacity(units[index].stress)
        set_health(model, units[index], capacity, 1 + histories[index].resistance_growth)
