"""The one statement of a project's limits, outages and charges.

The plant, the order book, reserve qualification, the ledger and the bound read it here. Strategies
read it through `ProjectView`, which shows only what is known at the time.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.periods import MINUTE_S, SLOT_S, Floats, Periods
from backtest.markets.energy.stand_in import held_over_gaps
from backtest.markets.reserves.settings import Reserves
from backtest.markets.settlement import Settlement
from backtest.markets.world import World
from backtest.plant.plant import Plant
from backtest.plant.units import Sites
from backtest.sites.levies import levies_eur
from backtest.sites.limits import (
    DrawnOutages,
    Limit,
    OutageSeries,
    SeriesLimit,
    WindowLimit,
    slots_under,
    tightest,
)
from backtest.sites.site import Mode, Site
from backtest.sites.tariff import Tariff


@dataclass(frozen=True)
class PowerLimits:
    """For each period, at its tightest moment, summed over a fleet. None is negative."""

    import_mw: Floats
    """At the connection; infinite where there is no limit."""
    export_mw: Floats
    charge_mw: Floats
    """The battery's own power, less outages and derating."""
    discharge_mw: Floats
    """Likewise, and no more than a shared inverter passes."""


@dataclass(frozen=True)
class Charges:
    """For each period, in EUR/MWh, beside the price of the energy."""

    grid_fee: Floats
    """On what the meter imports."""
    import_levy: Floats
    """On what the battery takes."""
    loss_levy: Floats
    """On what the battery loses."""

    def on_battery(self, efficiencies: tuple[float, float]) -> tuple[Floats, Floats]:
        """The levies on each MWh charged, and on each MWh discharged, at the grid side."""
        charge, discharge = efficiencies
        on_charge = self.import_levy + self.loss_levy * (1 - charge)
        return on_charge, self.loss_levy * (1 / discharge - 1)


class Project:
    def __init__(
        self,
        world: World,
        plant: Plant,
        site: Site | None,
        settlement: Mode,
        levies: Reserves,
        seed: int,
    ) -> None:
        self._world, self._plant, self._site, self._levies = world, plant, site, levies
        battery, sites = plant.battery, plant.sites or Sites()
        self.settlement = settlement
        self.tariff = site.tariff if site else Tariff()
        self.support = site.support if site else None
        self.may_curtail = bool(site and site.may_curtail(settlement))
        self.charge_only_from_pv = bool(np.all(sites.charge_only_from_pv))
        self.has_load = bool(np.any(sites.load_mw))
        self.has_generation = bool(np.any(sites.pv_mw) or np.any(sites.wind_mw))
        self.auxiliary_mw = plant.total("auxiliary_mw")
        self.inverter_mw = plant.total("inverter_mw")
        self._rated_mw = plant.total("max_charge_mw"), plant.total("max_discharge_mw")
        self._fixed_mw = plant.total("import_limit_mw"), plant.total("export_limit_mw")
        self._import, self._export = map(self._connection, ("import_limit_mw", "export_limit_mw"))
        self._outages = self._outage_limit(seed)
        self.has_limits = bool(
            self._import
            or self._export
            or self._outages
            or self.charge_only_from_pv
            or min(*self._fixed_mw, self.inverter_mw) < math.inf
        )
        """Whether anything but its own rating can limit the battery's power."""
        has_levies = levies.import_levy_eur_per_mwh or levies.loss_levy_eur_per_mwh
        self.has_charges = bool(has_levies or self.tariff.has_fees)
        """Whether any of `charges` is above zero."""
        self.ramp_mw_per_minute = (battery.ramp_per_minute or math.inf) * (
            plant.total("rating_mw") or 1.0
        )

    @property
    def is_lone(self) -> bool:
        """Whether one battery is all that there is behind the meter, and it is on the markets."""
        is_alone = self._plant.unit_count == 1 and not (self.has_load or self.has_generation)
        return is_alone and self.settlement == "wholesale"

    @property
    def felt_series(self) -> set[str]:
        """The dataset's series that move the plant as they happen, whenever they are published."""
        site, outages = self._site, self._plant.battery.outages
        names: list[object] = [outages and outages.series]
        if site:
            names += [site.import_limit_mw, site.export_limit_mw]
            for group in site.resolved_groups:
                names += [each.series for each in (*group.load, group.pv, group.wind) if each]
        return {name for name in names if isinstance(name, str)}

    def limits(self, periods: Periods, now_s: int | None) -> PowerLimits:
        """As they were known at a time; with None, as they came true."""
        count, available = self._plant.unit_count, self._available(periods, now_s)
        return PowerLimits(
            np.minimum(tightest(self._import, periods, now_s) * count, self._fixed_mw[0]),
            np.minimum(tightest(self._export, periods, now_s) * count, self._fixed_mw[1]),
            self._rated_mw[0] * available,
            np.minimum(self._rated_mw[1] * available, self.inverter_mw),
        )

    def firm_mw(self, periods: Periods, now_s: int | None) -> tuple[Floats, Floats]:
        """The battery's (discharge, charge) power that needs no help from load or generation."""
        limits = self.limits(periods, now_s)
        discharge_mw = np.minimum(limits.discharge_mw, limits.export_mw + self.auxiliary_mw)
        charge_mw = np.minimum(limits.charge_mw, (limits.import_mw - self.auxiliary_mw).clip(0))
        most_charge_mw = 0.0 if self.charge_only_from_pv else self.inverter_mw
        return discharge_mw, np.minimum(charge_mw, most_charge_mw)

    def tradable_mw(self, periods: Periods, now_s: int) -> tuple[Floats, Floats]:
        """The most that can be (sold, bought) for each period, by what is known at a time."""
        limits = self.limits(periods, now_s)
        sold_mw, bought_mw = limits.discharge_mw, limits.charge_mw + self.auxiliary_mw
        is_whole_meter = self.settlement == "wholesale"
        if not self.has_generation and self.charge_only_from_pv:
            bought_mw = bought_mw - limits.charge_mw
        if is_whole_meter:
            # Load is never shed, so the import limit does not stop it from being bought.
            return (
                limits.export_mw if self.has_generation else np.minimum(sold_mw, limits.export_mw),
                bought_mw + math.inf
                if self.has_load
                else np.minimum(bought_mw, np.maximum(limits.import_mw, self.auxiliary_mw)),
            )
        return (
            sold_mw if self.has_load else np.minimum(sold_mw, limits.export_mw),
            bought_mw if self.has_generation else np.minimum(bought_mw, limits.import_mw),
        )

    def charges(self, periods: Periods) -> Charges:
        """The mean over each period. They are agreed before the run, so they are always known."""
        slots, firsts = slots_under(periods) if self.tariff.windows else (periods, None)
        fees = self.tariff.fees(slots, self._world.rules.timezone)
        if firsts is not None:
            counts = np.diff(firsts, append=len(slots))
            fees = (
                np.add.reduceat(fees[0], firsts) / counts,
                np.add.reduceat(fees[1], firsts) / counts,
            )
        import_levy = np.full(len(periods), self._levies.import_levy_eur_per_mwh)
        return Charges(fees[0], import_levy, fees[1] + self._levies.loss_levy_eur_per_mwh)

    @cached_property
    def day_ahead(self) -> Floats:
        """By slot, the price that a dynamic tariff and a support scheme follow."""
        world = self._world
        price = world.realised_by_slot("day_ahead")
        missing = np.isnan(price)
        if missing[0]:
            raise BacktestError(
                "A dynamic tariff needs 'day_ahead' prices from the run's start, and so does pay "
                "that depends on that price. Add them, or change the dates."
            )
        world.notes.gap("day_ahead", world.slots, missing, "The tariff keeps the last price.")
        return held_over_gaps(price)

    @cached_property
    def retail_eur_per_mwh(self) -> tuple[Floats, Floats]:
        """By slot, the tariff's import and export price, without the grid fee."""
        world, tariff = self._world, self.tariff
        day_ahead = self.day_ahead if tariff.is_dynamic else None
        return tariff.prices(world.slots, world.rules.timezone, day_ahead)

    @cached_property
    def support_eur_per_mwh(self) -> Floats:
        """By slot, what each MWh of generation earns on top."""
        if self.support is None:
            return np.zeros(len(self._world.slots))
        return self.support.eur_per_mwh(self.day_ahead)

    @cached_property
    def demand_eur_per_mw(self) -> Floats:
        """Each slot's part of the demand charge."""
        world = self._world
        _, period_days = self.tariff.billing_periods(world.slots, world.rules.timezone)
        day_slots = np.diff(world.midnights_s) // SLOT_S
        return self.tariff.demand_eur_per_mw / period_days / day_slots.repeat(day_slots)

    def apply_to(self, plant: Plant) -> None:
        """Write the limits and prices into the plant's terms, as they come true."""
        world, terms = self._world, plant.tariff
        if self._outages:
            terms["available"] = self._available(world.slots, None)
        if self._site is None:
            return
        terms["import_limit_mw"] = tightest(self._import, world.slots, None)
        terms["export_limit_mw"] = tightest(self._export, world.slots, None)
        buy, sell = self.retail_eur_per_mwh
        buy = buy + self.charges(world.slots).grid_fee
        terms["import_price"], terms["export_price"] = buy, sell
        billed, _ = self.tariff.billing_periods(world.slots, world.rules.timezone)
        terms["month"] = billed - billed[0]
        if self.may_curtail and self.settlement != "wholesale":
            terms["curtail_above_mw"] = self.tariff.curtail_above_mw(buy, sell)

    # As a part of the run

    def step_s(self) -> int:
        return MINUTE_S if self._plant.battery.ramp_per_minute else SLOT_S

    def signals(self, start_s: int, end_s: int, step_s: int) -> dict[str, Floats]:
        return {}

    def settle(self, settlement: Settlement) -> None:
        log, ledger, plant = settlement.log, settlement.ledger, self._plant
        if self.support:
            generated_mwh = log["pv_mwh"] + log["wind_mwh"] - log["curtailed_mwh"]
            ledger.post("support", generated_mwh * self.support_eur_per_mwh)
        if self._outages and plant.total("energy_mwh"):
            settlement.summary["availability"] = float(plant.tariff["available"].mean())
        cost_eur = self._levy(settlement) if self.has_charges else 0.0
        if "reserves" in settlement.summary:
            settlement.summary["reserves"]["levies_eur"] = cost_eur

    def _levy(self, settlement: Settlement) -> float:
        log, charges = settlement.log, self.charges(self._world.slots)
        flows_mwh = log["import_mwh"], log["export_mwh"]
        if self._site is not None:
            flows_mwh = log["charged_mwh"] + log["auxiliary_mwh"], log["discharged_mwh"]
        rise_mwh = np.diff(log["stored_mwh"], prepend=self._plant.stored_at_start_mwh)
        cost_eur = levies_eur(charges.import_levy, charges.loss_levy, *flows_mwh, rise_mwh)
        if cost_eur.any():
            settlement.ledger.post("levies", -cost_eur)
        return float(cost_eur.sum())

    def _available(self, periods: Periods, now_s: int | None) -> Floats:
        return np.minimum(tightest(self._outages, periods, now_s), 1.0)

    def _connection(self, key: str) -> Limit | None:
        """None for a fixed limit, which the plant's units hold themselves."""
        given = getattr(self._site, key, None)
        if isinstance(given, str):
            return SeriesLimit(self._world, f"site.{key}", given, {"mw": 1.0})
        return WindowLimit(given, self._world.rules.timezone) if isinstance(given, tuple) else None

    def _outage_limit(self, seed: int) -> Limit | None:
        """As a share of the battery's power."""
        battery = self._plant.battery
        if battery.outages is None:
            return None
        if battery.outages.series is None:
            return DrawnOutages(battery.outages, self._world.slots, seed)
        columns = {"share": 1.0, "mw": 1 / battery.rating_mw}
        return OutageSeries(self._world, "battery.outages.series", battery.outages.series, columns)
