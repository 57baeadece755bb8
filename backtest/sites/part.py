"""The site of a run: its plant, its signals, and its accounts."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from backtest.base.periods import HOUR_S, SLOT_S, Floats
from backtest.data.series import Series
from backtest.markets.ledger import Ledger
from backtest.markets.reserves.settings import Reserves
from backtest.markets.settlement import Settlement
from backtest.markets.world import World
from backtest.plant.battery import Battery
from backtest.plant.controller import Inputs, controller
from backtest.plant.plant import Plant
from backtest.plant.signals import Signals
from backtest.plant.wear import AgeingState
from backtest.sites.accounts import SiteAccounts
from backtest.sites.layout import lay_out
from backtest.sites.metering import Flows, beside_battery, split
from backtest.sites.project import Project
from backtest.sites.site import Mode, Site
from backtest.sites.view import SiteView

_ENERGY_MARKETS = frozenset({"day_ahead", "intraday", "imbalance"})
_ANY_MW = 1e5  # Stands for no limit, since the order book subtracts from it.


@controller
def follow_position(inputs: Inputs, settings: Any, memory: Any) -> float:
    """Where the site has a supplier, the position is the battery's and not the meter's."""
    schedule = inputs.schedule
    is_dispatched = not np.isnan(schedule.dispatch_mw)
    return (schedule.dispatch_mw if is_dispatched else schedule.position_mw) * inputs.share


class SitePart:
    def __init__(
        self,
        world: World,
        site: Site,
        battery: Battery,
        seed: int,
        ageing_state: AgeingState | None,
        markets: Collection[str] = (),
        levies: Reserves | None = None,
    ) -> None:
        self._world, self._markets = world, markets
        self.layout = lay_out(site, battery, world.archive, world.notes, world.slots, seed)
        for series in self.layout.series:
            world.archive.add(series)
        loads = (load for group in site.resolved_groups for load in group.load)
        self._has_synthetic_load = any(load.shape for load in loads)
        self.view = self._view(site)
        """What a strategy gets as `ctx.site`."""
        self.plant = self._plant(battery, ageing_state, site.log_by_unit)
        mode = self.view.settlement
        self.project = Project(world, self.plant, site, mode, levies or Reserves(), seed)
        self.project.apply_to(self.plant)
        if self.view.settlement != "wholesale":
            self.plant.set_controller(follow_position)
        self._accounts = SiteAccounts(world, self.view, self.plant, self.project)
        if self.view.settlement == "balance_group":
            self._accounts.reference = self._self_consumption(battery, ageing_state)

    def step_s(self) -> int:
        return self.layout.step_s

    def signals(self, start_s: int, end_s: int, step_s: int) -> dict[str, Floats]:
        layout = self.layout
        shapes = layout.rows(start_s, end_s)
        if layout.step_s not in (SLOT_S, step_s):
            shapes = shapes.repeat(layout.step_s // step_s, axis=0)
        return {"shapes": shapes}

    def extra_power_mw(self) -> tuple[float, float]:
        """A site that trades its whole meter may trade up to its connection."""
        view, plant, generates = self.view, self.plant, self.project.has_generation
        if view.settlement != "wholesale":
            return 0.0, 0.0
        export_mw, import_mw = (
            min(mw, _ANY_MW) for mw in (view.export_limit_mw, view.import_limit_mw)
        )
        return (
            max(export_mw - plant.total("max_discharge_mw"), 0) if generates else 0,
            max(import_mw - plant.total("max_charge_mw"), 0) if view.has_load else 0,
        )

    @property
    def side(self) -> Floats:
        """By slot: positive where the site sells, and negative where it buys."""
        schedule = self.plant.schedule
        side = np.sign(schedule["position_mw"].round(9))
        if "imbalance" in self._markets:
            side = np.where(side == 0, np.sign(schedule["signal"]), side)
        return side

    @property
    def market_mwh(self) -> Floats:
        """By slot, the part of the meters' flow that is settled on the markets."""
        log = self.plant.log
        return split(self.view.settlement, Flows.of(log), beside_battery(log), self.side)[1]

    def settle(self, settlement: Settlement) -> None:
        self._accounts.settle(settlement, self.side)
        settlement.summary["site"]["synthetic_load"] = self._has_synthetic_load

    def compare(self, settlement: Settlement, replay_without_battery: Callable[[], Ledger]) -> None:
        """Once all is settled, add the gain over the same site with no battery."""
        self._accounts.compare(settlement, replay_without_battery)

    def _mode(self, site: Site) -> Mode:
        trades_energy = bool(_ENERGY_MARKETS.intersection(self._markets))
        if site.settlement:
            return site.settlement
        if site.tariff.prices_energy:
            return "incremental" if trades_energy else "retail"
        return "wholesale"

    def _view(self, site: Site) -> SiteView:
        sites = self.layout.sites
        return SiteView(
            count=sites.count,
            settlement=self._mode(site),
            tariff=site.tariff,
            import_limit_mw=float(np.sum(sites.import_limit_mw)),
            export_limit_mw=float(np.sum(sites.export_limit_mw)),
            charge_only_from_pv=bool(np.all(sites.charge_only_from_pv)),
            has_load=bool(np.any(sites.load_mw)),
            has_pv=bool(np.any(sites.pv_mw)),
            group_by_unit=self.layout.group.copy(),
            power_mw_by_unit=np.array(sites.power_mw),
            energy_mwh_by_unit=np.array(sites.energy_mwh),
            balance_group_scale=site.balance_group_scale,
            timezone=self._world.rules.timezone,
            _surplus_mw=self.layout.surplus_mw,
            has_wind=bool(np.any(sites.wind_mw)),
        )

    def _plant(self, battery: Battery, state: AgeingState | None, by_unit: bool = False) -> Plant:
        world = self._world
        span_s, sites = (world.start_s, world.end_s), self.layout.sites
        steers = self.view.settlement == "balance_group"
        return Plant(
            battery,
            *span_s,
            sites=sites,
            ageing_state=state,
            log_by_unit=by_unit,
            log_steering=steers,
        )

    def _self_consumption(self, battery: Battery, state: AgeingState | None) -> Plant:
        """The fleet left to itself, which is what its balance group has scheduled."""
        world, step_s = self._world, self.layout.step_s
        world.archive.dataset.require("group_imbalance")
        plant = self._plant(battery, state)
        self.project.apply_to(plant)
        plant.set_step(step_s)
        plant.set_feed(lambda start_s, end_s: Signals(**self.signals(start_s, end_s, step_s)))
        plant.advance(world.end_s)
        slots, mw = world.slots, plant.log["grid_mwh"] * (HOUR_S / SLOT_S)
        world.archive.add(
            Series("site_reference", slots.start_s, slots.end_s, slots.end_s, {"mw": mw})
        )
        return plant
