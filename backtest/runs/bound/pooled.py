"""The bound of a fleet, or of a site that switches between its tariff and the markets.

All batteries are pooled into one store. In each slot it serves whichever meters pay best, under
the best of the ways in which the slot may be settled. It needs only the fleet's sums, so its cost
does not grow with the fleet.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from backtest.base.periods import SLOT_H, Floats
from backtest.engine.outcome import Outcome
from backtest.planning import Cap, CashCurve, Meter, Peak, Planner, Storage
from backtest.runs.bound.pooled_cash import FLOWS, WAY, best_cash
from backtest.runs.bound.prices import Prices
from backtest.runs.bound.retrading import retraded_meter_eur

_MOST_UNTRADED = 0.05  # As a share of the battery's throughput. A ramp spills a little.


def needs_pooled_bound(outcome: Outcome) -> bool:
    """Whether there are several meters, or the battery served both the tariff and the markets."""
    run, log = outcome.run, outcome.log
    if run.site is None:
        return False
    if run.plant.unit_count == 1 and run.project.settlement == "incremental":
        moved_mwh = log["charged_mwh"] + log["discharged_mwh"]
        return bool(moved_mwh[run.site.side == 0].sum() > _MOST_UNTRADED * moved_mwh.sum())
    return run.plant.unit_count > 1 or run.project.settlement not in ("wholesale", "retail")


def describe_pooled_bound(outcome: Outcome, prices: Prices | None) -> str:
    run = outcome.run
    text = (
        "The bound is the best total over the whole run with all prices, load, generation and "
        f"outages known ({', '.join(prices.venues) if prices else 'the tariff'}). It leaves out "
        "ageing, the ramp and the least power. Capture compares the gains over the same site "
        "with no battery."
    )
    if run.plant.unit_count > 1:
        text += (
            " The fleet's batteries are pooled into one that serves any meter, so the bound is "
            "higher than any schedule could reach."
        )
    if run.project.settlement in ("incremental", "exclusive", "stacked"):
        text += " Each quarter-hour may be shared between buying, selling and the tariff."
    if run.project.tariff.demand_eur_per_mw:
        text += " The lowest peak of all meters together is taken to cost no other earnings."
    if run.markets.reserves:
        text += " Reserves are added as if they took no room from the rest."
    return text


@dataclass(frozen=True)
class PooledBound:
    outcome: Outcome
    prices: Prices | None
    storage: Storage
    start_mwh: float

    def cash_eur(
        self, floor_mwh: Floats, ceiling_mwh: Floats, caps: Sequence[Cap]
    ) -> tuple[Floats, float]:
        """By slot, and any gap to the proven optimum. Re-trading the battery is not included."""
        storage, flows = self.storage, self._flows()
        efficiencies = storage.charge_efficiency, storage.discharge_efficiency
        edges_mw, slopes, resting_eur = best_cash(flows, self._ways(flows), efficiencies)
        # The curve is by what leaves the store, and so holds the losses already.
        store = replace(
            storage,
            charge_mw=storage.charge_mw * efficiencies[0],
            discharge_mw=storage.discharge_mw / efficiencies[1],
            charge_efficiency=1.0,
            discharge_efficiency=1.0,
        )
        curve, nothing = CashCurve(edges_mw, slopes), np.zeros(len(flows))
        plan = Planner().plan(
            store,
            SLOT_H,
            nothing,
            start_mwh=self.start_mwh,
            min_mw=-flows["most_charge_mw"] * efficiencies[0],
            max_mw=flows["most_discharge_mw"] / efficiencies[1],
            floor_mwh=floor_mwh,
            ceiling_mwh=ceiling_mwh,
            caps=caps,
            curve=curve,
        )
        cash_eur = (resting_eur + curve.eur_per_hour(nothing, plan.power_mw)) * SLOT_H
        return cash_eur - self._least_demand_eur(flows), plan.bound_eur - plan.value_eur

    def _flows(self) -> np.ndarray:
        run, log = self.outcome.run, self.outcome.log
        project, flows = run.project, np.zeros(len(log), FLOWS)
        limits = project.limits(run.world.slots, None)
        generation_mw, load_mw = self._generation_mw, log["load_mwh"] / SLOT_H
        flows["import_mw"] = log["baseline_import_mwh"] / SLOT_H
        flows["export_mw"] = log["baseline_export_mwh"] / SLOT_H
        spilled_mw = generation_mw - load_mw + flows["import_mw"] - flows["export_mw"]
        flows["spilled_mw"] = np.where(spilled_mw > 1e-9 * generation_mw, spilled_mw, 0.0)
        flows["charge_mw"] = limits.charge_mw
        flows["discharge_mw"] = self.storage.discharge_mw * run.plant.tariff["available"]
        from_grid_mw = 0.0 if project.charge_only_from_pv else limits.import_mw
        flows["most_charge_mw"] = np.minimum(limits.charge_mw, from_grid_mw + generation_mw)
        outlet_mw = limits.export_mw + load_mw + project.auxiliary_mw
        flows["most_discharge_mw"] = np.minimum(limits.discharge_mw, outlet_mw)
        return flows

    @property
    def _generation_mw(self) -> Floats:
        return (self.outcome.log["pv_mwh"] + self.outcome.log["wind_mwh"]) / SLOT_H

    def _ways(self, flows: np.ndarray) -> np.ndarray:
        """A row for each slot, and a column for each way to settle it."""
        run, prices = self.outcome.run, self.prices
        mode, (buy, sell) = run.project.settlement, run.project.retail_eur_per_mwh
        if mode == "balance_group":
            ways = self._in_a_group(buy, sell)
        elif prices is None or mode == "retail":
            ways = [self._way(buy, sell)]
        elif mode == "wholesale":
            netted = _one_price(prices.sell, prices.buy, prices.middle)
            ways = [self._way(price, price) for price in np.nan_to_num(netted)]
        elif mode == "incremental":
            netted = _one_price(prices.sell, prices.buy, prices.middle)
            ways = [self._way(buy, sell), *(self._battery_trades(flows, p) for p in netted)]
        else:
            kept = float(mode == "stacked")
            ways = [self._way(buy, sell), self._way(buy, kept * sell + prices.sell)]
            ways.append(self._way(kept * buy + prices.buy, sell))
        table = np.column_stack([self._with_charges(way, flows) for way in ways])
        if prices is not None and mode in ("wholesale", "exclusive", "stacked"):
            load_mw = (self.outcome.log["load_mwh"] + self.outcome.log["auxiliary_mwh"]) / SLOT_H
            retraded_eur = retraded_meter_eur(prices, -load_mw, self._generation_mw)
            table["fixed_eur_per_hour"] += retraded_eur[:, None] / SLOT_H
        return table

    def _way(self, buy: Floats, sell: Floats) -> np.ndarray:
        way = np.zeros(len(buy), WAY)
        way["meter_buy"], way["meter_sell"] = buy, sell
        return way

    def _battery_trades(self, flows: np.ndarray, price: Floats) -> np.ndarray:
        """The battery's flow is on the markets, and the rest stays at retail."""
        run, way = self.outcome.run, np.zeros(len(price), WAY)
        buy, sell = run.project.retail_eur_per_mwh
        way["battery_buy"] = way["battery_sell"] = price
        way["saved_generation"] = np.maximum(buy, sell)
        way["own_use"] = np.minimum(buy, sell)
        way["fixed_eur_per_hour"] = sell * flows["export_mw"] - buy * flows["import_mw"]
        return way

    def _in_a_group(self, buy: Floats, sell: Floats) -> list[np.ndarray]:
        """The change from self-consumption earns no more than the group's own side would pay."""
        run = self.outcome.run
        assert run.site is not None
        imbalance, by_slot = run.markets.imbalance, run.world.realised_by_slot
        group_mw = np.nan_to_num(by_slot("group_imbalance")) * run.site.view.balance_group_scale
        settled = imbalance.settled_price(group_mw * SLOT_H)
        ways = []
        for price in _one_price(imbalance.long_price, imbalance.short_price, settled):
            ways.append(way := self._way(buy + price, sell + price))
            way["fixed_eur_per_hour"] = (price - settled) * group_mw
            way["fixed_eur_per_hour"] -= price * by_slot("site_reference")
        return ways

    def _with_charges(self, way: np.ndarray, flows: np.ndarray) -> np.ndarray:
        """Add fees, levies, support, curtailment and the batteries' own consumption."""
        project, storage = self.outcome.run.project, self.storage
        charges, support = (
            project.charges(self.outcome.run.world.slots),
            project.support_eur_per_mwh,
        )
        on_charge, on_discharge = charges.on_battery(
            (storage.charge_efficiency, storage.discharge_efficiency)
        )
        way["meter_buy"] += charges.grid_fee
        way["battery_buy"] += on_charge
        way["battery_sell"] -= on_discharge
        way["saved_generation"] += support
        used_mw = self._generation_mw - flows["spilled_mw"]
        way["fixed_eur_per_hour"] += support * used_mw
        if project.may_curtail:
            # An export that loses money is curtailed. So is the rest, where imports would pay.
            way["meter_sell"] = np.maximum(way["meter_sell"], -support)
            way["fixed_eur_per_hour"] += (-way["meter_buy"] - support).clip(0) * used_mw
        cheapest = np.minimum(way["meter_buy"], way["meter_sell"]) + way["own_use"]
        cheapest = np.where(flows["spilled_mw"] > 0, np.minimum(cheapest, -support), cheapest)
        cheapest += charges.import_levy + charges.loss_levy
        # Stand-by can be avoided, so it counts only where it pays.
        drawn_mw = self.outcome.log["auxiliary_mwh"] / SLOT_H
        way["fixed_eur_per_hour"] -= cheapest * np.where(
            cheapest > 0, project.auxiliary_mw, drawn_mw
        )
        return way

    def _least_demand_eur(self, flows: np.ndarray) -> Floats:
        """The meters' peaks add up to no less than the lowest peak that their sum can have."""
        run, storage, peak_mw = self.outcome.run, self.storage, np.zeros(len(flows))
        if not run.project.tariff.demand_eur_per_mw:
            return peak_mw
        months = run.plant.tariff["month"]
        generation_mw = self._generation_mw
        load_mw = self.outcome.log["load_mwh"] / SLOT_H + run.project.auxiliary_mw
        for month in np.unique(months):
            slots = months == month
            nothing = np.zeros(slots.sum())
            meter = Meter(
                CashCurve.kinked(0.0, nothing, 0.0),
                generation_mw[slots],
                load_mw[slots],
                may_curtail=False,
                peaks=[Peak(0, len(nothing), 1000.0)],
            )
            start_mwh = storage.max_mwh if month else self.start_mwh
            plan = Planner().plan(storage, SLOT_H, nothing, start_mwh=start_mwh, meter=meter)
            assert plan.meter_mw is not None
            peak_mw[slots] = max(-plan.meter_mw.min(), 0.0)
        return peak_mw * run.project.demand_eur_per_mw


def _one_price(sell: Floats, buy: Floats, between: Floats) -> list[Floats]:
    """Prices for a flow that is netted over the meters, of which the better pays it no less.

    Any one price between a lower selling and a higher buying price will do. Where selling pays
    more, it takes both.
    """
    is_inverted = sell > buy
    price = np.minimum(np.maximum(between, sell), buy)
    return [price, np.where(is_inverted, sell, math.nan)] if is_inverted.any() else [price]
