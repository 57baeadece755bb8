"""One run: its parts put together, and played through time."""

import copy
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, get_args

import numpy as np

from backtest.base.errors import BacktestError, PluginError, suggest
from backtest.base.notes import Notes
from backtest.base.periods import DAY_S, SLOT_S, format_time
from backtest.data.archive import Archive
from backtest.data.dataset import Dataset
from backtest.data.view import DataView
from backtest.engine.book import Book
from backtest.engine.clock import Clock, Phase
from backtest.engine.context import Context
from backtest.engine.dates import run_days
from backtest.engine.forecasts import Forecasts
from backtest.engine.plugins.strategy import RESERVES, Market, Strategy
from backtest.markets.desk import World
from backtest.markets.energy.imbalance import Imbalance
from backtest.markets.energy.market import EnergyMarkets
from backtest.markets.market import Part
from backtest.markets.reserves.market import ReserveMarkets
from backtest.markets.rules.rulebook import Rulebook
from backtest.plant.plant import Plant
from backtest.plant.signals import Signals
from backtest.plant.wear import AgeingState
from backtest.scenario.scenario import Scenario
from backtest.sites.part import SitePart

Progress = Callable[[float], None]
Decision = tuple[int, str, tuple[Any, ...]]
"""When a strategy decided, what about, and the values."""


class Run:
    def __init__(
        self,
        scenario: Scenario,
        dataset: Dataset | None = None,
        ageing_state: AgeingState | None = None,
    ) -> None:
        self.scenario = scenario
        self.strategy = _strategy(scenario)
        self.markets = _markets(self.strategy)
        self.world = world = _marketplace(
            scenario, dataset or scenario.open_dataset(), self.markets
        )
        self.imbalance = Imbalance(world)
        if "imbalance" in self.markets:
            self.require_deliberate_imbalance()
        self.site: SitePart | None = None
        if scenario.site is None:
            plant = Plant(scenario.battery, world.start_s, world.end_s, ageing_state=ageing_state)
        else:
            self.site = SitePart(
                world, scenario.site, scenario.battery, scenario.seed, ageing_state, self.markets
            )
            plant = self.site.plant
        self.plant = plant
        self.stored_at_start_mwh, self.capacity_at_start_mwh = plant.stored_mwh, plant.capacity_mwh
        self.energy = EnergyMarkets(
            world, self.markets, math.inf if self.site else scenario.battery.rating_mw
        )
        self.reserves: ReserveMarkets | None = None
        if RESERVES.intersection(self.markets):
            self.reserves = ReserveMarkets(world, self.markets, scenario.reserves, plant)
        self.parts: list[Part] = [p for p in (self.energy, self.reserves, self.site) if p]
        self.forecasts = Forecasts(
            scenario.forecast,
            world.archive,
            world.slots,
            world.notes,
            scenario.folder,
            world.rules.country,
        )
        desks = [desk for part in self.parts for desk in part.desks()]
        gates = sorted((gate for desk in desks for gate in desk.gates()), key=lambda g: g.time_s)
        # Copies, so that a strategy cannot change the desks' own periods.
        self.gates = tuple(replace(gate, periods=gate.periods.shifted(0)) for gate in gates)
        self.clock_start_s = min([world.start_s - DAY_S, *(g.time_s - 1 for g in self.gates[:1])])
        self.clock = Clock(self.clock_start_s)
        extra_mw = np.sum([part.extra_power_mw() for part in self.parts], axis=0)
        self.power_mw = (
            plant.total("max_discharge_mw") + extra_mw[0],
            plant.total("max_charge_mw") + scenario.battery.auxiliary_mw + extra_mw[1],
        )
        self.book = Book(world, self.clock, desks, plant.schedule, self.power_mw)
        self.reserves_view = self.reserves.view(self.clock) if self.reserves else None
        if self.reserves_view:
            self.book.held = self.reserves_view.held
        self.step_s = math.gcd(SLOT_S, *(part.step_s() for part in self.parts))
        self.watched: tuple[tuple[str, str | None], ...] = ()
        self.judges_dispatch = "imbalance" not in self.markets and self.site is None
        self.dispatched_off_position = False
        """Whether a lone battery was told to run at another power than it had sold."""
        self.records: dict[str, Any] = {}
        self.decisions: list[Decision] | None = None
        """An audit sets this to a list, to have every decision kept."""

    @property
    def hindsight(self) -> list[str]:
        """Whatever was allowed to see the future."""
        users = [f"the forecaster of '{series}'" for series in self.forecasts.uses_hindsight]
        return ["the strategy"] * self.strategy.uses_hindsight + users

    def play(self, last_s: int | None = None, progress: Progress | None = None) -> None:
        """Handle all events up to `last_s`; by default, play the whole run."""
        strategy, world, ctx = self.strategy, self.world, Context(self)
        with self._stating_the_time():
            strategy.start(ctx)
            self.plant.set_step(self.step_s)
            self.plant.set_feed(self.signals)
            for gate in self.gates:
                self.clock.at(gate.time_s, Phase.GATE, partial(strategy.on_gate, ctx, gate))
            if progress is not None:
                days_s = range(world.start_s, world.end_s, DAY_S)
                shares = (index / len(days_s) for index in range(len(days_s)))
                self.clock.at_each(days_s, Phase.TIMER, lambda: progress(next(shares)))
            self.clock.run(world.end_s - 1 if last_s is None else last_s, self._catch_up)
            self.clock.now_s = world.end_s if last_s is None else last_s
            self._catch_up(self.clock.now_s)
            if last_s is None:
                strategy.finish(ctx)
        # Both lead back to the run, whose arrays would then outlive it until a full collection.
        self.plant.set_feed(None)
        vars(ctx).clear()

    def signals(self, start_s: int, end_s: int) -> Signals:
        signals: dict[str, Any] = {}
        for part in self.parts:
            signals |= part.signals(start_s, end_s, self.plant.step_s)
        if self.watched:
            times_s = np.arange(start_s, end_s, self.plant.step_s)
            data = DataView(self.world.archive, end_s)
            latest = [data.latest_at(name, times_s, column)[1] for name, column in self.watched]
            signals["watched"] = np.column_stack(latest)
        return Signals(**signals)

    def note_dispatch(self, slots: int | slice) -> None:
        schedule = self.plant.schedule
        off_mw = np.abs(schedule["dispatch_mw"][slots] - schedule["position_mw"][slots])
        self.dispatched_off_position |= self.judges_dispatch and bool((off_mw > 1e-6).any())

    def require_deliberate_imbalance(self) -> None:
        if self.imbalance.deliberate_allowed:
            return
        zone = self.world.rules.zone
        if not self.scenario.trading.deliberate_imbalance:
            raise BacktestError(
                f"The strategy trades imbalance, but {zone} forbids deliberate imbalance. Trade "
                "other markets, or set trading.deliberate_imbalance = true for a what-if."
            )
        self.world.notes.add(
            "warning",
            f"This run trades imbalance on purpose, which {zone} forbids: a what-if only.",
        )

    def _catch_up(self, now_s: int) -> None:
        plant = self.plant
        if now_s - plant.now_s >= plant.step_s:
            plant.advance(now_s - now_s % plant.step_s)

    @contextmanager
    def _stating_the_time(self) -> Iterator[None]:
        try:
            yield
        except BacktestError as error:
            error.args = (f"At simulated time {format_time(self.clock.now_s)}: {error}",)
            raise
        except Exception as error:
            raise PluginError(
                f"At simulated time {format_time(self.clock.now_s)}: the strategy "
                f"{type(self.strategy).__name__} or one of its forecasters raised {error!r}."
            ) from error


def _strategy(scenario: Scenario) -> Strategy:
    if isinstance(scenario.strategy, Strategy):
        return copy.deepcopy(scenario.strategy)  # So that no state passes from run to run.
    return Strategy.load(scenario.strategy, "strategy", scenario.folder)


def _markets(strategy: Strategy) -> tuple[str, ...]:
    """A subclass may set them without a type, which skips the check of its settings."""
    given = strategy.markets
    markets = (given,) if isinstance(given, str) else tuple(given)
    for market in markets:
        if market not in get_args(Market):
            hint = suggest(str(market), get_args(Market))
            raise BacktestError(f"strategy.markets: there is no market '{market}'. {hint}")
    return markets


def _marketplace(scenario: Scenario, dataset: Dataset, markets: tuple[str, ...]) -> World:
    zone = dataset.zone or scenario.zone
    if zone is None:
        raise BacktestError(
            'The dataset names no zone. Add zone = "NL", or similar, to the scenario.'
        )
    rules = Rulebook(zone, dataset.store.manifest.get("rules", {}), scenario.rules)
    if scenario.zone and scenario.zone.strip().upper() != rules.zone:
        raise BacktestError(
            f'zone = "{scenario.zone}", but the dataset is of {zone}. Remove the key.'
        )
    rules.check_publications(dataset.names)
    archive = Archive(dataset, rules.timezone, rules.publication_s, rules.vet)
    days = run_days(scenario, dataset, markets, rules.timezone)
    return World(archive, rules, scenario.trading, Notes(scenario.gaps == "refuse"), *days)
