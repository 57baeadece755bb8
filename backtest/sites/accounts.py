"""A site's bills, and its gain over the same site with no battery."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import SLOT_H, Floats
from backtest.data.series import to_instants
from backtest.markets.energy.imbalance import Imbalance
from backtest.markets.ledger import Ledger
from backtest.markets.settlement import Settlement
from backtest.markets.world import World
from backtest.plant.log import Log
from backtest.plant.plant import Plant
from backtest.sites.metering import RULES, Flows, beside_battery, split
from backtest.sites.project import Project
from backtest.sites.view import SiteView

_UNIT_FLOWS = ("grid_mwh", "battery_mwh", "load_mwh", "pv_mwh", "curtailed_mwh", "soc")


class SiteAccounts:
    def __init__(self, world: World, site: SiteView, plant: Plant, project: Project) -> None:
        self._world, self._site, self._plant, self._project = world, site, plant, project
        self.reference: Plant | None = None
        """In a balance group, the same fleet run for self-consumption."""

    def settle(self, settlement: Settlement, side: Floats) -> None:
        plant, mode, log = self._plant, self._site.settlement, settlement.log
        self._side = side
        meter = Flows.of(log)
        retail, market_mwh = split(mode, meter, beside_battery(log), side)
        self._bill(settlement.ledger, retail, meter, plant.bills["actual"])
        settlement.unsettled_mwh -= meter.net_mwh - market_mwh
        self._world.notes.add("warning" if mode == "stacked" else "assumption", RULES[mode])
        settlement.summary["site"] = self._summary(log)
        if self.reference is not None:
            settlement.summary["site"]["balance_group"] = self._settle_group(settlement.ledger)
        settlement.tables["bills"] = self._bills()
        if plant.log_by_unit is not None:
            settlement.tables["unit_dispatch"] = self._unit_dispatch(plant.log_by_unit)

    def compare(self, settlement: Settlement, replay_without_battery: Callable[[], Ledger]) -> None:
        summary, ledger = settlement.summary["site"], settlement.ledger
        if not self._plant.total("energy_mwh"):
            baseline, method = ledger, "The site has no battery."
        elif self._project.is_lone:
            baseline, method = Ledger(self._world.slots), "The battery is all that the site has."
            baseline.post("imbalance", 0.0)
        elif self._site.settlement == "wholesale":
            method = "The same site, strategy and forecasts, replayed with no battery."
            try:
                baseline = replay_without_battery()
            except BacktestError as error:
                text = f"The strategy failed without its battery, so no gain is given. {error}"
                return self._world.notes.add("warning", text)
        else:
            baseline, method = self._billed_baseline(), "The same site and tariff with no battery."
        totals = baseline.totals()
        gain_eur = ledger.totals()["total"] - totals["total"]
        summary.update(gain_eur=gain_eur, baseline_eur=totals["total"], baseline_method=method)
        summary["baseline_revenue_eur"] = totals
        settlement.tables["baseline"] = baseline.frame()

    @cached_property
    def _imbalance(self) -> Imbalance:
        return Imbalance(self._world)

    def _bill(self, ledger: Ledger, retail: Flows, meter: Flows, bills: np.ndarray) -> None:
        tariff, project = self._site.tariff, self._project
        if tariff.prices_energy:
            buy, sell = project.retail_eur_per_mwh
            ledger.post("retail", -retail.import_mwh * buy)
            ledger.post("feed_in", retail.export_mwh * sell)
        if (grid_fee := project.charges(self._world.slots).grid_fee).any():
            ledger.post("grid_fee", -meter.import_mwh * grid_fee)
        if tariff.demand_eur_per_mw:
            peaks_mw = bills["peak_import_mw"].sum(axis=1)[self._plant.tariff["month"]]
            ledger.post("demand_charge", -peaks_mw * project.demand_eur_per_mw)

    def _billed_baseline(self) -> Ledger:
        """Without a battery the site follows the same signals, and has its own flows to offer."""
        ledger, bare = Ledger(self._world.slots), Flows.of(self._plant.log, "baseline_")
        ledger.post("retail", 0.0)
        retail, market_mwh = split(self._site.settlement, bare, bare, self._side)
        self._bill(ledger, retail, bare, self._plant.bills["baseline"])
        if market_mwh.any():
            ledger.post("imbalance", self._imbalance.cash_eur(market_mwh))
        return ledger

    def _retail_eur(self, meter: Flows, bills: np.ndarray) -> float:
        ledger = Ledger(self._world.slots)
        self._bill(ledger, meter, meter, bills)
        return ledger.totals()["total"]

    def _settle_group(self, ledger: Ledger) -> dict[str, float]:
        world, plant, reference = self._world, self._plant, self.reference
        assert reference is not None
        group_mw = world.realised_by_slot("group_imbalance") * self._site.balance_group_scale
        policy = "The rest of the group is taken to be in balance."
        world.notes.gap("group_imbalance", world.slots, np.isnan(group_mw), policy)
        before_mwh = np.nan_to_num(group_mw) * SLOT_H
        after_mwh = before_mwh + plant.log["grid_mwh"] - reference.log["grid_mwh"]
        before_eur, after_eur = map(self._imbalance.cash_eur, (before_mwh, after_mwh))
        ledger.post("balance_group", after_eur - before_eur)
        bills_eur = [
            self._retail_eur(Flows.of(p.log), p.bills["actual"]) for p in (reference, plant)
        ]
        steered_mwh, withheld_mwh = plant.log["steered_mwh"], plant.log["withheld_mwh"].sum()
        gross_eur = self._imbalance.cash_eur(before_mwh + steered_mwh) - before_eur
        return {
            "savings_eur": float((after_eur - before_eur).sum()),
            "gross_savings_eur": float(gross_eur.sum()),
            "rebound_eur": float((after_eur - before_eur - gross_eur).sum()),
            "withheld_mwh": float(withheld_mwh),
            "forced_mwh": float(np.abs(steered_mwh).sum() - withheld_mwh),
            "potential_up_mw": float(reference.log["spare_up_mwh"].mean()) / SLOT_H,
            "potential_down_mw": float(reference.log["spare_down_mwh"].mean()) / SLOT_H,
            "reference_cash_eur": float(before_eur.sum()),
            "household_cost_eur": bills_eur[0] - bills_eur[1],
            "imbalance_mwh": float(np.abs(self._imbalance.by_period(after_mwh)).sum()),
            "reference_imbalance_mwh": float(np.abs(self._imbalance.by_period(before_mwh)).sum()),
            "reference_import_mwh": float(reference.log["import_mwh"].sum()),
            "reference_export_mwh": float(reference.log["export_mwh"].sum()),
            "reference_stored_at_end_mwh": reference.stored_mwh,
            "reference_cycles": reference.wear().cycles,
            "reference_capacity_fade": reference.wear().capacity_fade,
        }

    def _summary(self, log: Log) -> dict[str, Any]:
        site, bills, bare = self._site, self._plant.bills, Flows.of(log, "baseline_")
        load_mwh, pv_mwh = float(log["load_mwh"].sum()), float(log["pv_mwh"].sum())
        summary: dict[str, Any] = {
            "count": site.count,
            "settlement": site.settlement,
            **dict.fromkeys(("gain_eur", "baseline_eur", "baseline_method")),
            "load_mwh": load_mwh,
            "pv_mwh": pv_mwh,
            **({"wind_mwh": float(log["wind_mwh"].sum())} if site.has_wind else {}),
            "curtailed_mwh": float(log["curtailed_mwh"].sum()),
        }
        for prefix, flows in (("", Flows.of(log)), ("baseline_", bare)):
            import_mwh = float(flows.import_mwh.sum())
            summary |= {
                f"{prefix}import_mwh": import_mwh,
                f"{prefix}export_mwh": float(flows.export_mwh.sum()),
                f"{prefix}peak_import_mw": max(float(-flows.net_mwh.min()) / SLOT_H, 0.0),
                f"{prefix}self_sufficiency": 1 - import_mwh / load_mwh if load_mwh else None,
            }
        if site.tariff.prices_energy:
            summary["baseline_at_retail_eur"] = self._retail_eur(bare, bills["baseline"])
        limit_mw = self._project.limits(self._world.slots, None).import_mw
        over_limit = log["import_mwh"] > 1e-12 + limit_mw * SLOT_H * (1 + 1e-9)
        if over_limit.any():
            self._world.notes.add(
                "warning",
                f"Import was above its limit in {over_limit.sum():,} quarter-hours. Load is never "
                "shed, and no penalty is charged.",
            )
        return summary

    def _bills(self) -> pl.DataFrame:
        """For each site, its whole meter at the tariff, with and without the battery."""
        site, plant = self._site, self._plant
        demand_eur_per_mw = np.bincount(plant.tariff["month"], self._project.demand_eur_per_mw)
        columns: dict[str, Any] = {"unit": np.arange(site.count), "group": site.group_by_unit}
        for prefix, bills in (("", plant.bills["actual"]), ("baseline_", plant.bills["baseline"])):
            energy_eur = (bills["import_eur"] - bills["export_eur"]).sum(axis=0)
            columns |= {
                f"{prefix}import_mwh": bills["import_mwh"].sum(axis=0),
                f"{prefix}export_mwh": bills["export_mwh"].sum(axis=0),
                f"{prefix}peak_import_mw": bills["peak_import_mw"].max(axis=0),
                f"{prefix}bill_eur": energy_eur + demand_eur_per_mw @ bills["peak_import_mw"],
            }
        return pl.DataFrame(columns)

    def _unit_dispatch(self, logs: Log) -> pl.DataFrame:
        count, start_s = self._site.count, self._world.slots.start_s
        return pl.DataFrame(
            {"unit": np.arange(count).repeat(len(start_s))}
            | {"start": to_instants("", np.tile(start_s, count))}
            | {name: logs[name].ravel() for name in _UNIT_FLOWS}
        )
