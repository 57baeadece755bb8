"""The parts of one run, put together from its scenario."""

import copy
from dataclasses import dataclass, replace

from backtest.base.errors import BacktestError
from backtest.base.notes import Notes
from backtest.base.periods import DAY_S
from backtest.data.archive import Archive
from backtest.data.dataset import Dataset
from backtest.data.demo.book import with_demo_book
from backtest.data.zones import zone_named
from backtest.engine.dates import run_days
from backtest.engine.forecasts import Forecasts
from backtest.engine.plugins.strategy import Strategy
from backtest.engine.wear_cost import resolve_wear_cost
from backtest.markets.desk import Gate
from backtest.markets.energy.incentive import add_incentive
from backtest.markets.market import Market
from backtest.markets.opening import OpenMarkets
from backtest.markets.part import Part
from backtest.markets.registry import find_markets, load_plug_ins
from backtest.markets.rules.rulebook import Rulebook
from backtest.markets.world import World
from backtest.plant.plant import Plant
from backtest.plant.wear import AgeingState
from backtest.scenario.money import internal_keys, note_currency
from backtest.scenario.scenario import Scenario
from backtest.sites.part import SitePart
from backtest.sites.project import Project


@dataclass(frozen=True)
class Assembly:
    """A run that is ready to be played, once."""

    scenario: Scenario
    strategy: Strategy
    world: World
    plant: Plant
    site: SitePart | None
    markets: OpenMarkets
    forecasts: Forecasts
    gates: tuple[Gate, ...]
    project: Project

    @property
    def parts(self) -> list[Part]:
        return [
            part for part in (self.markets.reserves, self.site, self.project) if part is not None
        ]

    @property
    def clock_start_s(self) -> int:
        """The strategy starts a day before delivery, or before the first gate if earlier."""
        return min([self.world.start_s - DAY_S, *(gate.time_s - 1 for gate in self.gates[:1])])

    @property
    def power_mw(self) -> tuple[float, float]:
        """The most that may be sold, and bought, for one period."""
        more_sold_mw, more_bought_mw = self.site.extra_power_mw() if self.site else (0.0, 0.0)
        auxiliary_mw = self.scenario.battery.auxiliary_mw
        return (
            self.plant.total("max_discharge_mw") + more_sold_mw,
            self.plant.total("max_charge_mw") + auxiliary_mw + more_bought_mw,
        )

    @property
    def hindsight(self) -> list[str]:
        """Whatever is allowed to see the future."""
        users = [f"the forecaster of '{series}'" for series in self.forecasts.uses_hindsight]
        return ["the strategy", *users] if self.strategy.uses_hindsight else users


def assemble(
    scenario: Scenario, dataset: Dataset | None = None, ageing_state: AgeingState | None = None
) -> Assembly:
    """`dataset` spares opening the scenario's own. `ageing_state` continues an earlier run."""
    dataset = dataset or scenario.open_dataset()  # First, as its currency names the other keys.
    strategy = _strategy(scenario)
    # A subclass may set them without a type, which skips the check of its settings.
    names = (strategy.markets,) if isinstance(strategy.markets, str) else tuple(strategy.markets)
    world, markets = _world_and_markets(scenario, dataset, names)
    resolve_wear_cost(strategy, scenario, world.notes)
    site = None
    if scenario.site is None:
        plant = Plant(scenario.battery, world.start_s, world.end_s, ageing_state=ageing_state)
        project = Project(world, plant, None, "wholesale", scenario.reserves, scenario.seed)
        project.apply_to(plant)
    else:
        site = SitePart(
            world,
            scenario.site,
            scenario.battery,
            scenario.seed,
            ageing_state,
            names,
            scenario.reserves,
        )
        plant, project = site.plant, site.project
    opened = OpenMarkets(names, markets, world, plant, scenario.reserves)
    if project.has_limits:
        opened.holdings.firm_mw = project.firm_mw
    forecasts = Forecasts(
        scenario.forecast,
        world.archive,
        world.slots,
        world.notes,
        scenario.folder,
        world.rules.country,
    )
    return Assembly(
        scenario, strategy, world, plant, site, opened, forecasts, _gates(opened), project
    )


def _strategy(scenario: Scenario) -> Strategy:
    if isinstance(scenario.strategy, Strategy):
        return copy.deepcopy(scenario.strategy)  # So that no state passes from run to run.
    return Strategy.load(scenario.strategy, "strategy", scenario.folder, scenario.currency)


def _world_and_markets(
    scenario: Scenario, dataset: Dataset, names: tuple[str, ...]
) -> tuple[World, list[Market]]:
    if scenario.trading.order_book:
        dataset = with_demo_book(dataset)
    zone = dataset.zone or scenario.zone
    if zone is None:
        raise BacktestError(
            'The dataset names no zone. Add zone = "NL", or similar, to the scenario.'
        )
    plug_ins = load_plug_ins(names, scenario.markets, scenario.folder, dataset.currency)
    added = {name: [*map(dict, market.rules)] for name, market in plug_ins.items() if market.rules}
    own_rules = internal_keys(dataset.store.manifest.get("rules", {}), dataset.currency, "rules")
    rules = Rulebook(zone, own_rules, scenario.rules, added=added, currency=dataset.currency)
    if scenario.zone and zone_named(scenario.zone) != rules.zone:
        raise BacktestError(
            f'zone = "{scenario.zone}", but the dataset is of {zone}. Remove the key.'
        )
    rules.check_publications(dataset.names)
    markets = find_markets(names, plug_ins, rules)
    archive = Archive(
        dataset, rules.timezone, rules.publication_s, rules.vet, rules.market_timezone
    )
    days = run_days(scenario, dataset, markets, rules)
    notes = Notes(refuse_gaps=scenario.gaps == "refuse")
    note_currency(notes, dataset.currency)
    world = World(archive, rules, scenario.trading, notes, *days)
    add_incentive(world)
    return world, markets


def _gates(markets: OpenMarkets) -> tuple[Gate, ...]:
    """In time order, with copies of the periods, so that a strategy cannot change a desk's own."""
    gates = (gate for desk in markets.desks.values() for gate in desk.gates())
    ordered = sorted(gates, key=lambda gate: gate.time_s)
    return tuple(replace(gate, periods=gate.periods.shifted(0)) for gate in ordered)
