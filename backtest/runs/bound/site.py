"""The hindsight bound of a site: its best total, with prices, load and generation known."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from backtest.base.periods import SLOT_H, Floats, Ints
from backtest.engine.assembly import Assembly
from backtest.engine.outcome import Outcome
from backtest.planning import Cap, CashCurve, Meter, Peak, Planner, Storage
from backtest.planning.ramps import MeanChanges
from backtest.runs.bound.prices import Prices
from backtest.runs.bound.ramp import mean_changes
from backtest.runs.bound.retrading import retraded_meter_eur

_STEP = np.dtype(
    [
        (name, "f8")
        for name in (
            *("generation_mw", "load_mw", "import_mw", "export_mw", "charge_mw", "discharge_mw"),
            *("meter_sell", "meter_buy", "battery_sell", "battery_buy", "support", "fixed_eur"),
            *("floor_mwh", "ceiling_mwh", "hours"),
        )
    ]
)
_SAME_WITHIN_A_STEP = list((_STEP.names or ())[:-4])


def needs_site_bound(run: Assembly) -> bool:
    """Whether the meter's flow differs from the battery's in a way that limits or charges feel."""
    project = run.project
    if not project.is_lone or project.tariff.demand_eur_per_mw:
        return True
    has_terms = project.has_limits or project.has_charges
    return bool(project.auxiliary_mw and has_terms and not run.markets.reserves)


def why_no_site_bound(run: Assembly, prices: Prices | None) -> str | None:
    yardstick = " Judge the run against the same site with no battery."
    if prices is None and run.markets.reserves and run.markets.reserves.activation_series:
        return "A site that sells balancing energy and trades no other has no bound." + yardstick
    if run.project.settlement == "retail" and prices is not None:
        return (
            "There is no bound, because the site's energy is not all settled at one set of prices."
            + yardstick
        )
    return None


def describe_site_bound(run: Assembly, prices: Prices | None) -> str:
    text = (
        "The bound is the best total over the whole run with all prices, load, generation and "
        f"outages known ({', '.join(prices.venues) if prices else 'the tariff'}). It has the same "
        "limits and charges, trades any volume, and does not age."
    )
    if not run.project.is_lone:
        text += " Capture compares the gains over the same site with no battery."
    if run.project.settlement == "incremental" and prices:
        text += " The battery only trades, and the rest of the site stays at retail."
    if run.project.tariff.demand_eur_per_mw:
        text += " Each later billing period may start from any charge."
    if run.markets.reserves:
        text += (
            " Reserves are added as if they took no room from the rest, so the bound is higher "
            "than any schedule could reach."
        )
    return text


@dataclass(frozen=True)
class SiteBound:
    outcome: Outcome
    prices: Prices | None
    storage: Storage
    start_mwh: float
    is_ramped: bool

    def cash_eur(
        self, floor_mwh: Floats, ceiling_mwh: Floats, caps: Sequence[Cap]
    ) -> tuple[Floats, float]:
        """By slot, and any gap to the proven optimum. Re-trading the battery is not included."""
        run, slots = self.outcome.run, self._by_slot()
        slots["floor_mwh"], slots["ceiling_mwh"] = floor_mwh, ceiling_mwh
        if not run.project.tariff.demand_eur_per_mw:
            return self._best(slots, 0, caps, 0.0)
        # Planned one by one, each billing period has a single peak to search for.
        firsts = np.flatnonzero(np.diff(run.plant.tariff["month"], prepend=-1))
        parts = [
            self._best(
                slots[first:stop], first, (), run.project.demand_eur_per_mw[first:stop].sum()
            )
            for first, stop in pairwise([*firsts.tolist(), len(slots)])
        ]
        return np.concatenate([cash for cash, _ in parts]), sum(gap for _, gap in parts)

    def _by_slot(self) -> np.ndarray:
        run, log, storage = self.outcome.run, self.outcome.log, self.storage
        project, slots = run.project, np.zeros(len(log), _STEP)
        limits, charges = project.limits(run.world.slots, None), project.charges(run.world.slots)
        wind_mw = log["wind_mwh"] / SLOT_H
        slots["generation_mw"] = generation_mw = log["pv_mwh"] / SLOT_H + wind_mw
        slots["load_mw"] = load_mw = log["load_mwh"] / SLOT_H + project.auxiliary_mw
        # Load is never shed, so the battery need not help to keep the import limit.
        import_mw = np.minimum(limits.import_mw, project.inverter_mw + load_mw)
        slots["import_mw"] = np.maximum(import_mw, load_mw - generation_mw)
        slots["export_mw"] = np.minimum(limits.export_mw, project.inverter_mw + wind_mw - load_mw)
        slots["charge_mw"], slots["discharge_mw"] = limits.charge_mw, limits.discharge_mw
        slots["hours"], slots["support"] = SLOT_H, project.support_eur_per_mwh

        efficiencies = storage.charge_efficiency, storage.discharge_efficiency
        on_charge, on_discharge = charges.on_battery(efficiencies)
        slots["battery_buy"], slots["battery_sell"] = on_charge, -on_discharge
        on_own_use = charges.import_levy + charges.loss_levy
        slots["fixed_eur"] = -on_own_use * project.auxiliary_mw * SLOT_H
        slots["meter_buy"] = charges.grid_fee
        if run.site is None:  # Then the import levy is charged at the meter.
            slots["meter_buy"] += charges.import_levy
            slots["battery_buy"] -= charges.import_levy
            slots["fixed_eur"] += charges.import_levy * project.auxiliary_mw * SLOT_H
        retail_buy, retail_sell = project.retail_eur_per_mwh
        if self.prices is None:
            slots["meter_buy"] += retail_buy
            slots["meter_sell"] = retail_sell
            return slots
        if project.is_lone:
            is_closed = np.isnan(self.prices.sell)
            slots["charge_mw"][is_closed] = slots["discharge_mw"][is_closed] = 0.0
        traded = "meter" if project.settlement == "wholesale" else "battery"
        slots[f"{traded}_buy"] += np.nan_to_num(self.prices.buy)
        slots[f"{traded}_sell"] += np.nan_to_num(self.prices.sell)
        if traded == "meter":
            slots["fixed_eur"] += retraded_meter_eur(self.prices, -load_mw, generation_mw - load_mw)
        else:  # The rest is billed at retail, and what is curtailed of it is not exported.
            surplus_mw = generation_mw - load_mw
            slots["support"] = retail_sell
            retail_eur = surplus_mw * np.where(surplus_mw > 0, retail_sell, retail_buy)
            slots["fixed_eur"] += (retail_eur - generation_mw * retail_sell) * SLOT_H
        return slots

    def _best(
        self, slots: np.ndarray, first_slot: int, caps: Sequence[Cap], peak_eur_per_mw: float
    ) -> tuple[Floats, float]:
        project, storage = self.outcome.run.project, self.storage
        firsts = self._firsts(slots, first_slot)
        lengths = np.diff(firsts, append=len(slots))
        steps, start_mwh = slots[firsts], self.start_mwh
        steps["hours"] = lengths * SLOT_H
        for name in ("floor_mwh", "ceiling_mwh"):
            steps[name] = slots[name][firsts + lengths - 1]
        if first_slot:
            steps, start_mwh = np.r_[_free_charge(storage), steps], storage.min_mwh
        meter = Meter(
            CashCurve.kinked(0.0, steps["meter_buy"], steps["meter_sell"]),
            steps["generation_mw"],
            steps["load_mw"],
            steps["import_mw"],
            steps["export_mw"],
            steps["support"],
            project.may_curtail,
            project.charge_only_from_pv,
            [Peak(0, len(steps), peak_eur_per_mw)] if peak_eur_per_mw else (),
        )
        step = partial(bisect_left, firsts.tolist())
        plan = Planner().plan(
            storage,
            steps["hours"],
            steps["battery_sell"],
            steps["battery_buy"],
            start_mwh=start_mwh,
            min_mw=-steps["charge_mw"],
            max_mw=steps["discharge_mw"],
            floor_mwh=steps["floor_mwh"],
            ceiling_mwh=steps["ceiling_mwh"],
            caps=[Cap(step(cap.first), step(cap.stop), cap.mwh) for cap in caps],
            meter=meter,
            ramp=self._ramp(first_slot, len(slots)),
        )
        assert plan.meter_mw is not None
        battery_mw, meter_mw = (
            mw[-len(firsts) :].repeat(lengths) for mw in (plan.power_mw, plan.meter_mw)
        )
        eur_per_hour = slots["support"] * (meter_mw - battery_mw + slots["load_mw"])
        for name, mw in (("battery", battery_mw), ("meter", meter_mw)):
            eur_per_hour += mw * np.where(mw > 0, slots[f"{name}_sell"], slots[f"{name}_buy"])
        demand_eur = peak_eur_per_mw * max(-meter_mw.min(), 0.0) / len(slots)
        cash_eur = eur_per_hour * SLOT_H + slots["fixed_eur"] - demand_eur
        return cash_eur, plan.bound_eur - plan.value_eur

    def _ramp(self, first_slot: int, count: int) -> MeanChanges | None:
        run = self.outcome.run
        if not self.is_ramped:
            return None
        changes = mean_changes(run, self.storage, slice(first_slot, first_slot + count))
        if not first_slot:
            return changes
        # A later billing period begins with a step that charges freely.
        return MeanChanges(np.r_[np.inf, changes.rise_mw], np.r_[np.inf, changes.fall_mw])

    def _firsts(self, slots: np.ndarray, first_slot: int) -> Ints:
        """Where steps begin: at each product, and within it wherever anything changes."""
        if self.prices is None or self.is_ramped:
            return np.arange(len(slots))
        same = slots[_SAME_WITHIN_A_STEP]
        begins = np.r_[True, same[1:] != same[:-1]]
        products = self.prices.first_slots - first_slot
        begins[products[(products >= 0) & (products < len(slots))]] = True
        return np.flatnonzero(begins)


def _free_charge(storage: Storage) -> np.ndarray:
    """A step at no price, long enough to reach any charge from the lowest."""
    step = np.zeros(1, _STEP)
    step["charge_mw"] = step["generation_mw"] = storage.charge_mw
    step["ceiling_mwh"] = np.inf
    step["hours"] = SLOT_H + 2 * storage.max_mwh / storage.charge_efficiency / (
        storage.charge_mw or 1
    )
    return step
