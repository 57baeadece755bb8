"""All that a strategy can see and do."""

import copy
import math
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import lru_cache, partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from backtest.base.errors import BacktestError, suggest
from backtest.base.notes import NoteKind
from backtest.base.periods import HOUR_S, MINUTE_S, SLOT_S, Floats, Periods
from backtest.data.book.replay import Ladders
from backtest.data.view import DataView
from backtest.engine.clock import Phase
from backtest.engine.forecasts import Forecasts
from backtest.engine.per_period import per_period, require_whole_slots
from backtest.engine.plugins.hooks import hook_call
from backtest.engine.projection import follow
from backtest.engine.state import State
from backtest.engine.storage import storage_of
from backtest.markets.desk import Gate, Order, PriceSteps, Terms
from backtest.markets.energy.order_book import OrderBookDesk
from backtest.markets.holdings import Held
from backtest.markets.opening import OpenMarkets
from backtest.markets.slots import gather_slots, set_slots_from
from backtest.markets.world import World
from backtest.planning import Storage
from backtest.plant.controller import Controller, named_values
from backtest.scenario.scenario import Scenario
from backtest.sites.project import Project
from backtest.sites.project_view import ProjectView
from backtest.sites.view import SiteView

Callback = Callable[["Context"], object]
_COMMANDS = (
    "dispatch_mw",
    "export_limit_mw",
    "curtail_above_mw",
    "auxiliary_mw",
    "signal",
    "end_mw",
)


class Context:
    """What a strategy can know and do, as of the simulated time. Every hook gets it as `ctx`."""

    def __init__(
        self,
        state: State,
        scenario: Scenario,
        world: World,
        markets: OpenMarkets,
        forecasts: Forecasts,
        site: SiteView | None,
        gates: tuple[Gate, ...],
        may_use_hindsight: bool,
        project: Project,
    ) -> None:
        clock, plant = state.clock, state.plant
        self._state, self._clock, self._plant, self._world = state, clock, plant, world
        self._holdings, self._forecasts = markets.holdings, forecasts
        self._imbalance, self._slots = markets.imbalance, world.slots
        self._chosen_forecasts = set(scenario.forecast)
        self._may_use_hindsight = may_use_hindsight
        self._schedule = {name: plant.schedule[name] for name in (*_COMMANDS, "position_mw")}
        self._metered = frozenset(plant.log.dtype.names or ())
        self._storage = lru_cache(maxsize=4)(partial(storage_of, plant))
        self.battery = scenario.battery
        """The scenario's `[battery]`."""
        self.trading = scenario.trading
        """The scenario's `[trading]`."""
        self.site = site
        """The `SiteView`, or None if the scenario has no site."""
        self.project = ProjectView(project, plant, lambda: clock.now_s)
        """The limits, outages and charges, as far as they are known."""
        self.reserves = markets.reserves.view(lambda: clock.now_s) if markets.reserves else None
        """The `ReservesView`, or None if the run sells no reserve."""
        self._sight = markets.reserves.sight if markets.reserves else None
        self._archive = self._sight.archive() if self._sight else world.archive
        self.timezone = world.rules.timezone
        """The local clock."""
        self.market_timezone = world.rules.market_timezone
        """The clock of gates and delivery days, and so of `midnights_s`."""
        self.start_s = world.start_s
        """The start of the run's first delivery day."""
        self.end_s = world.end_s
        """The end of its last."""
        self.midnights_s = world.midnights_s.copy()
        """The start of each delivery day, and then the end of the last."""
        self.years = tuple(world.years)
        self.has_order_book = isinstance(markets.continuous, OrderBookDesk)
        """Whether continuous intraday trading is on an order book, and not at the index."""
        self.gates = gates
        """Every gate of the strategy's markets in this run."""
        self.random = np.random.default_rng(scenario.seed)
        """A numpy generator that is seeded by the scenario."""

    def _release(self) -> None:
        """Let go of the run's arrays. A strategy may keep its context after the run has ended."""
        del self._state, self._plant, self._world, self._holdings, self._forecasts, self.project
        del self._imbalance, self._schedule, self._storage, self.site, self.reserves
        del self._sight, self._archive, self._slots

    # Time

    @property
    def now_s(self) -> int:
        """The simulated time, in UTC epoch seconds."""
        return self._clock.now_s

    @property
    def now(self) -> datetime:
        """The local time."""
        return datetime.fromtimestamp(self.now_s, ZoneInfo(self.timezone))

    def upcoming(self, hours: float = 0.25) -> Periods:
        """The running quarter-hour and those after it, as far as the run goes."""
        first = max(self._clock.now_s - self.start_s, 0) // SLOT_S
        stop = first + max(math.ceil(round(hours * HOUR_S) / SLOT_S), 0)
        slots = self._slots
        return Periods(slots.start_s[first:stop].copy(), slots.end_s[first:stop].copy())

    def every(self, seconds: int, callback: Callback, offset_s: int = 0) -> None:
        """Call back at the run's start plus `offset_s` (which may be negative), and so on."""
        if seconds < 1 or seconds % 1 or offset_s % 1:
            raise BacktestError(f"A timer needs whole seconds above zero, not {seconds}.")
        self._refine_step(int(seconds), int(offset_s))
        first_s = self.start_s + int(offset_s)
        first_s += max(math.ceil((self.now_s - first_s) / seconds), 0) * int(seconds)
        times_s = range(first_s, self.end_s + min(int(offset_s), 0), int(seconds))
        self._clock.at_each(times_s, Phase.TIMER, hook_call(self._world.notes, callback, self))

    def at(self, time_s: int, callback: Callback) -> None:
        """Call back once, at a time that is not in the past."""
        if time_s < self.now_s:
            raise BacktestError("A timer cannot be set in the past. Give a later time.")
        self._clock.at(int(time_s), Phase.TIMER, hook_call(self._world.notes, callback, self))

    def on_publication(self, series: str, callback: Callback) -> None:
        """Call back whenever new rows of a series become known."""
        self._refine_step(MINUTE_S)
        times_s = self._world.archive.publication_times_s(series, self.now_s, self.end_s)
        self._clock.at_each(
            times_s, Phase.PUBLICATION, hook_call(self._world.notes, callback, self)
        )

    # Knowledge

    @property
    def data(self) -> DataView:
        """The dataset, as far as it has been published by now."""
        return DataView(self._archive, self._clock.now_s)

    @property
    def hindsight(self) -> DataView:
        """All data, the future included. Only for a strategy whose `uses_hindsight` is true."""
        if not self._may_use_hindsight:
            raise BacktestError("ctx.hindsight needs a strategy whose uses_hindsight is true.")
        return DataView(self._world.archive, self.now_s, hindsight=True)

    def forecast(self, series: str, periods: Periods, column: str | None = None) -> Floats:
        """What is published, or else what the scenario's forecaster expects; NaN if neither."""
        if self._sight:
            self._sight.reads(series)
        values = self._forecasts.predict(self._clock.now_s, series, periods, column)
        if self._state.decisions is not None:
            self._keep(f"the forecast of {series}", periods.start_s, values)
        return values

    def quantiles(
        self, series: str, periods: Periods, levels: Sequence[float], column: str | None = None
    ) -> Floats:
        """Forecast quantiles: a row for each level, a column for each period."""
        values = self._forecasts.quantiles(self.now_s, series, periods, levels, column)
        self._keep(f"the forecast of {series}", periods.start_s, *values)
        return values

    def probabilities(
        self, series: str, periods: Periods, states: Sequence[float], column: str = "state"
    ) -> Floats:
        """The forecast chance of each state: a row for each state, a column for each period."""
        values = self._forecasts.probabilities(self.now_s, series, periods, states, column)
        self._keep(f"the forecast of {series}", periods.start_s, *values)
        return values

    def forecaster(self, series: str) -> dict[str, Any] | None:
        """The name and settings of a series' forecaster, if the scenario chose one."""
        chosen = series in self._chosen_forecasts
        return self._forecasts.resolved()[series] if chosen else None

    def terms(self, venue: str, time_s: int) -> Terms:
        """A venue's lead time, lot and fee for delivery at a time."""
        return self._state.book.desk(venue).terms(time_s)

    def price_steps(
        self, venue: str, periods: Periods, most_mw: float | None = None
    ) -> PriceSteps | None:
        """What more volume is expected to cost at a venue or in "imbalance".

        The steps reach to `most_mw`; by default, over all that may be traded. It is None unless
        `trading.price_impact` is set.
        """
        most_mw = self._state.book.range_mw if most_mw is None else most_mw
        if not (self.trading.price_impact and len(periods) and most_mw):
            return None
        if venue == "imbalance":
            return self._imbalance.price_steps(self.data, periods, most_mw)
        return self._state.book.desk(venue).price_steps(periods, most_mw)

    def ladders(self, periods: Periods, levels: int = 10) -> Ladders:
        """The best bids and asks now, less what this run has taken. Each period is one product."""
        desk = self._state.book.desks.get(OrderBookDesk.venue)
        if not isinstance(desk, OrderBookDesk):
            raise BacktestError(
                "ctx.ladders needs the market 'intraday' and an order book. Import one, or on the "
                "demo data set trading.order_book = true."
            )
        if levels < 1:
            raise BacktestError(f"A ladder needs at least one level, not {levels}.")
        require_whole_slots(periods)
        return desk.ladders(periods, self.now_s, int(levels))

    # The battery and its commitments

    @property
    def soc(self) -> float:
        """The state of charge now, as a fraction of the present capacity."""
        return self._plant.soc

    @property
    def soc_by_unit(self) -> Floats:
        """The state of charge of each battery in a fleet."""
        return self._plant.soc_by_unit

    @property
    def stored_mwh(self) -> float:
        """The energy that is stored now."""
        return self._plant.stored_mwh

    @property
    def capacity_mwh(self) -> float:
        """The present, aged capacity."""
        return self._plant.capacity_mwh

    @property
    def memory(self) -> np.ndarray:
        """A copy of the controller's memory, a record for each unit."""
        if self._sight:
            self._sight.saw_calls()
        return self._plant.memory.copy()

    def storage(self, wear_eur_per_mwh: float = 0.0) -> Storage:
        """The battery as it is now, for the planner."""
        return self._storage(self._plant.capacity_mwh, wear_eur_per_mwh)

    def expected_mwh(self, time_s: int) -> float:
        """The energy that will be stored at a time, if the present schedule is followed."""
        return self._project(time_s)[0]

    def drawn_mwh(self, start_s: int, end_s: int) -> float:
        """The energy that leaves the store in a span: as metered so far, then as scheduled."""
        first, stop = (-(min(self.start_s - time_s, 0) // SLOT_S) for time_s in (start_s, end_s))
        metered_mwh = float(self._plant.log["drawn_mwh"][first:stop].sum())
        return metered_mwh + self._project(end_s)[1] - self._project(start_s)[1]

    def position(self, periods: Periods, venue: str | None = None) -> Floats:
        """The MW sold, net over all energy markets or at one venue, as far as results are known."""
        book = self._state.book
        sold_mw = book.filled_mw[book.desk(venue).venue] if venue else self._schedule["position_mw"]
        return self._over(periods, sold_mw, mean=True)

    def resting(self, venue: str, periods: Periods) -> Floats:
        """The net MW of orders for these products that wait in a venue's book, or travel to it."""
        return self._state.book.resting.mw(self._state.book.desk(venue).venue, periods)

    def held(self, periods: Periods) -> Held:
        """The power and energy taken up by all capacity that is won or awaits its result."""
        return self._holdings.held(periods, self._clock.now_s)

    def metered(self, periods: Periods, column: str = "grid_mwh") -> Floats:
        """The sum so far of a column of the dispatch table over each period."""
        if column not in self._metered:
            raise BacktestError(
                f"'{column}' is not metered. {suggest(column, sorted(self._metered))}"
            )
        return self._over(periods, self._plant.log[column], mean=False)

    # Actions

    def order(
        self, venue: str, periods: Periods, mw: ArrayLike, limit_price: ArrayLike | None = None
    ) -> None:
        """Sell (positive) or buy.

        With a limit, a sale needs at least that price, and a purchase at most.
        An order that breaks a rule is refused, and listed in the result.
        """
        mw = per_period("mw", mw, periods)
        if limit_price is not None:
            limit_price = per_period("limit_price", limit_price, periods)
        if self._state.decisions is not None:
            self._keep(f"the order at {venue}", periods.start_s, mw, limit_price)
        if wanted := np.count_nonzero(mw):
            self._state.has_ordered = True
            own = Periods(periods.start_s.copy(), periods.end_s.copy())
            order = Order(self._clock.now_s, venue, own, mw, limit_price)
            self._state.book.submit(order if wanted == len(mw) else order.part(mw != 0))

    def cancel(self, venue: str, periods: Periods | None = None) -> None:
        """Withdraw what is left of the resting orders for these products, or for all.

        It takes as long to arrive as an order does. A bid in an auction cannot be withdrawn.
        """
        if periods is not None:
            require_whole_slots(periods)
            periods = periods.shifted(0)
        self._keep(f"the cancellation at {venue}", None if periods is None else periods.start_s)
        self._state.book.cancel(venue, periods)

    def dispatch(self, periods: Periods, mw: ArrayLike | None) -> None:
        """Run the battery at this power instead of following the position; None goes back to that.

        In the running period it holds from now on. Any difference from the position is imbalance.
        """
        now_s = self._clock.now_s
        if self._state.judges_dispatch and now_s % SLOT_S and now_s > self.start_s:
            self._state.judge_dispatch(self._world.slot_of(now_s))
        self._command("dispatch_mw", periods, mw, math.nan)

    def steer(self, slots: Periods, end_mw: ArrayLike | None) -> None:
        """Under a ramp limit, aim at this battery power at each quarter-hour's end.

        The quarter-hour's energy comes first, and a dispatch then counts as its mean power. None
        leaves the choice to the plant.
        """
        if math.isinf(self.project.ramp_mw_per_minute):
            raise BacktestError("ctx.steer needs a ramp limit. Set battery.ramp_per_minute.")
        self._command("end_mw", slots, end_mw, math.nan)

    def limit_export(self, periods: Periods, mw: ArrayLike | None) -> None:
        """Curtail PV so that the site exports no more than this; None lifts the limit."""
        self._command("export_limit_mw", periods, mw, math.inf)

    def curtail(self, periods: Periods, above_mw: ArrayLike | None) -> None:
        """Curtail generation wherever the meter would export more than this; None stops that.

        Unlike `limit_export` it never holds the battery back, and the level may be an import.
        """
        if not self.project.may_curtail:
            raise BacktestError(
                "The scenario does not let the strategy curtail this site. Set site.curtail = true."
            )
        self._command("curtail_above_mw", periods, above_mw, math.inf)

    def cover_auxiliary(self, periods: Periods) -> None:
        """Count the battery's own consumption in the position, so that it is not imbalance."""
        self._command("auxiliary_mw", periods, self.project.auxiliary_mw, 0.0)

    def signal(self, periods: Periods, values: ArrayLike) -> None:
        """Set what the controller reads as `inputs.schedule.signal`, for periods yet to begin.

        At a site with a tariff, its sign also says that the battery trades imbalance.
        """
        if len(periods) and max(periods.start_s[0], self.start_s) < self.now_s:
            raise BacktestError(
                "A period's signal cannot change once it has begun. Set it earlier."
            )
        self._command("signal", periods, values, 0.0)

    def control(
        self,
        controller: Controller,
        settings: Any = None,
        *,
        watch: Sequence[tuple[str, str | None]] = (),
        step_s: int = SLOT_S,
    ) -> None:
        """In `start`: hand the battery to a compiled controller, called at least every `step_s`.

        `inputs.watched` holds the latest published value of each (series, column) in `watch`.
        """
        if self._plant.now_s > self.start_s or self.now_s >= self.start_s:
            raise BacktestError("Choose the controller in start(). Later, use ctx.adjust.")
        self._refine_step(step_s)
        self._keep("the controller's settings", None, *named_values(settings).values())
        self._plant.set_controller(controller, settings)
        self._state.watched = tuple(watch)
        if self._sight:
            self._sight.watches(watch)

    def adjust(self, settings: Any, periods: Periods | None = None) -> None:
        """Change some of the controller's settings from now on, or for some periods only.

        A value is one number or one per unit; with `periods`, one number, one per period, or an
        array of (periods, units).
        """
        values, slots = copy.deepcopy(dict(named_values(settings))), None
        self._keep("the controller's settings", periods and periods.start_s, *values.values())
        if periods is not None:
            require_whole_slots(periods)
            run_slots = np.arange(periods.start_s[0], periods.end_s[-1], SLOT_S)
            period = periods.end_s.searchsorted(run_slots, "right")
            covered = (run_slots >= np.maximum(periods.start_s[period], self.start_s)) & (
                run_slots < self.end_s
            )
            slots, period = (run_slots[covered] - self.start_s) // SLOT_S, period[covered]
            values = {k: np.asarray(v)[period] if np.ndim(v) else v for k, v in values.items()}
        self._from_next_step(self._plant.update_settings, values, slots)

    def note(self, text: str, kind: NoteKind = "fallback") -> None:
        """Tell the reader of the result. The same text again is only counted."""
        self._world.notes.add(kind, text, self.now_s)

    def record(self, name: str, value: Any) -> None:
        """Keep a diagnostic with the result: a polars frame, or anything that JSON can hold."""
        if not (name.isidentifier() and name.isascii()):
            raise BacktestError(f"'{name}' cannot name a record. Use letters, digits and _.")
        self._state.records[name] = value

    def _over(self, periods: Periods, by_slot: Floats, mean: bool) -> Floats:
        values = np.zeros(len(periods.start_s))
        gather_slots(by_slot, self.start_s, periods.start_s, periods.end_s, values, mean)
        return values

    def _project(self, time_s: int) -> tuple[float, float]:
        storage = self.storage()
        return follow(
            self._schedule["dispatch_mw"],
            self._schedule["position_mw"],
            self._plant.now_s - self.start_s,
            int(time_s) - self.start_s,
            self._plant.stored_mwh,
            (storage.min_mwh, storage.max_mwh),
            (storage.charge_efficiency, storage.discharge_efficiency),
            storage.self_discharge_per_hour,
            self._schedule["auxiliary_mw"],
        )

    def _command(
        self, field: str, periods: Periods, values: ArrayLike | None, unset: float
    ) -> None:
        given = per_period(field, 0.0 if values is None else values, periods)
        if values is None:
            given[:] = unset
        if self._state.decisions is not None:
            self._keep(f"the {field.removesuffix('_mw')}", periods.start_s, given)
        now_s, by_slot = self._clock.now_s, self._schedule[field]
        start_s, end_s = periods.start_s, periods.end_s
        if now_s <= self._plant.now_s:
            set_slots_from(now_s, by_slot, self.start_s, start_s, end_s, given)
        else:
            span = self.start_s, start_s.copy(), end_s.copy()
            self._from_next_step(set_slots_from, now_s, by_slot, *span, given)

    def _from_next_step(self, change: Callable[..., object], *arguments: Any) -> None:
        """A step that began before now must not feel what is decided now."""
        if self._clock.now_s <= self._plant.now_s:
            change(*arguments)
        else:
            next_s = self._plant.now_s + self._plant.step_s
            self._clock.at(next_s, Phase.COMMAND, partial(change, *arguments))

    def _refine_step(self, *seconds: int) -> None:
        self._state.step_s = math.gcd(self._state.step_s, *seconds)

    def _keep(self, what: str, *values: Any) -> None:
        if self._state.decisions is not None:
            self._state.decisions.append((self.now_s, what, copy.deepcopy(values)))
