"""The hindsight bound: the most that the battery could have earned with all prices known.

No price is forecast here, and the strategy plays no part beyond the limits that it declares.
"""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
import polars as pl

from backtest.base.periods import SLOT_H, SLOT_S, Floats, Ints
from backtest.engine.assembly import Assembly
from backtest.engine.outcome import Outcome
from backtest.engine.storage import storage_of
from backtest.planning import Cap, Planner, Storage
from backtest.runs.bound.prices import Prices, bound_prices

_CENT_EUR = 0.01
_MOST_WINDFALL = 0.02  # Any more, and capture would measure the run against itself.


@dataclass(frozen=True)
class Bound:
    total_eur: float | None
    method: str
    daily: pl.DataFrame | None = None


@dataclass(frozen=True)
class EnergyLimits:
    """Per slot's end, and as caps over slots."""

    floor_mwh: Floats
    ceiling_mwh: Floats
    caps: list[Cap]


def hindsight_bound(outcome: Outcome) -> Bound:
    run, prices, log = outcome.run, bound_prices(outcome), outcome.log
    if reason := _why_none(run, prices):
        return Bound(None, reason)
    storage, scale = _best_case(run)
    cash_eur, slack_eur = np.zeros(len(log)), 0.0
    if run.markets.reserves is not None:
        from backtest.runs.bound.reserves import stacked_cash_eur

        cash_eur = stacked_cash_eur(
            run, run.markets.reserves, storage, prices, _midnight_slots(run)
        )
    elif prices is not None:
        cash_eur, slack_eur = _arbitrage(run, storage, scale, prices)
    if prices is not None:
        cash_eur += prices.paper_eur(*run.power_mw) - log["auxiliary_mwh"] * prices.middle
    method = _describe(run, prices)
    windfall_eur = _windfall_eur(run, outcome, prices)
    if windfall_eur.sum() > _MOST_WINDFALL * abs(cash_eur.sum()) + _CENT_EUR:
        return Bound(
            None,
            f"No sound bound: the run's imbalance and recharge energy happened to earn "
            f"{windfall_eur.sum():,.2f} EUR more than in its own markets, and luck has no bound. "
            f"Those markets alone allowed {cash_eur.sum() + slack_eur:,.2f} EUR.",
        )
    if windfall_eur.sum() >= _CENT_EUR:
        cash_eur += windfall_eur
        method += (
            f" It includes the {windfall_eur.sum():,.2f} EUR by which the run's imbalance and "
            "recharge energy happened to earn more than in those markets."
        )
    total_eur = float(cash_eur.sum() + slack_eur)
    if outcome.ledger.totals()["total"] > total_eur + _CENT_EUR:
        return Bound(None, f"No sound bound: the run earned more than this one allows. {method}")
    daily_eur = np.add.reduceat(cash_eur, _midnight_slots(run)[:-1])
    return Bound(
        total_eur, method, pl.DataFrame({"day": run.world.days, "hindsight_eur": daily_eur})
    )


def _why_none(run: Assembly, prices: Prices | None) -> str | None:
    if run.site is not None:
        return "A site has no bound. Its yardstick is the same site with no battery."
    if run.markets.plug_ins:
        return f"The bound does not cover the plug-in market '{run.markets.plug_ins[0]}'."
    if any(
        run.plant.log[f"{m}_{side}_mwh"].any() for m in ("afrr", "mfrr") for side in ("up", "down")
    ):
        return "No sound bound: what activated energy earns depends on bids that were never made."
    if prices is None and not (run.markets.reserves and run.markets.reserves.capacity):
        return "The strategy trades no market with a price to bound."
    return None


def _best_case(run: Assembly) -> tuple[Storage, float]:
    """The battery at its best efficiencies, and the scale of its energies.

    Cells can hold more than their nominal energy, which shows as an efficiency above one.
    """
    charge, discharge = run.scenario.battery.best_efficiencies
    scale = max(discharge, 1.0)
    storage = storage_of(run.plant, run.plant.capacity_at_start_mwh * scale)
    best = {
        "charge_efficiency": min(charge * scale, 1.0),
        "discharge_efficiency": discharge / scale,
    }
    return replace(storage, **best), scale


def _arbitrage(
    run: Assembly, storage: Storage, scale: float, prices: Prices
) -> tuple[Floats, float]:
    """The best physical schedule's cash per slot, and any gap left to the proven optimum."""
    limits = _energy_limits(run)
    first, slot_count = prices.first_slots, len(run.world.slots)
    lengths = np.diff(first, append=slot_count)
    last, closed = first + lengths - 1, np.isnan(prices.sell[first])
    sell, buy = np.nan_to_num(prices.sell), np.nan_to_num(prices.buy)
    step = partial(bisect_left, first.tolist())
    plan = Planner().plan(
        storage,
        lengths * SLOT_H,
        sell[first],
        buy[first],
        start_mwh=run.plant.stored_at_start_mwh * scale,
        min_mw=np.where(closed, 0.0, -np.inf),
        max_mw=np.where(closed, 0.0, np.inf),
        floor_mwh=limits.floor_mwh[last] * scale,
        ceiling_mwh=limits.ceiling_mwh[last] * scale,
        caps=[Cap(step(c.first), step(c.stop), c.mwh * scale) for c in limits.caps],
    )
    mwh = np.repeat(plan.power_mw, lengths) * SLOT_H
    return mwh * np.where(mwh > 0, sell, buy), plan.bound_eur - plan.value_eur


def _energy_limits(run: Assembly) -> EnergyLimits:
    """The strategy's own limits, widened wherever the run itself went beyond them."""
    limits, log, midnights = run.strategy.limits, run.plant.log, _midnight_slots(run)
    floor_mwh, ceiling_mwh = np.full(len(log), -np.inf), np.full(len(log), np.inf)
    if limits.soc_end_of_day is not None:
        last = midnights[1:] - 1
        for bound_mwh, pick in ((floor_mwh, np.minimum), (ceiling_mwh, np.maximum)):
            bound_mwh[last] = (
                pick(log["soc"][last], limits.soc_end_of_day) * run.plant.capacity_at_start_mwh
            )
    spans: list[tuple[int, int, float]] = []
    if limits.max_cycles_per_day is not None:
        spans += [(*day, limits.max_cycles_per_day) for day in pairwise(midnights.tolist())]
    if limits.max_cycles_per_year is not None:
        slot_of, cycles = run.world.slot_of, limits.max_cycles_per_year
        spans += [
            (slot_of(a_s), slot_of(b_s), cycles * share) for a_s, b_s, share in run.world.years
        ]
    caps = [
        Cap(
            first,
            stop,
            max(cycles * run.plant.total("energy_mwh"), log["drawn_mwh"][first:stop].sum()),
        )
        for first, stop, cycles in spans
    ]
    return EnergyLimits(floor_mwh, ceiling_mwh, caps)


def _windfall_eur(run: Assembly, outcome: Outcome, prices: Prices | None) -> Floats:
    """What imbalance and recharge paid beyond that energy's worth in the strategy's markets."""
    accounts, venues = outcome.ledger.cash_eur, prices.venues if prices else ()
    cash_eur = accounts["imbalance"].copy()
    untraded_mwh = run.plant.log["grid_mwh"] - run.plant.schedule["position_mw"] * SLOT_H
    if (recharge := run.markets.continuous) and recharge.venue not in venues:
        untraded_mwh += outcome.filled_mw[recharge.venue] * SLOT_H
        cash_eur += accounts.get(recharge.market, 0.0)
    elif "imbalance" in venues:
        return 0 * cash_eur
    if prices is None:
        return cash_eur
    return cash_eur - untraded_mwh * np.nan_to_num(
        np.where(untraded_mwh > 0, prices.sell, prices.buy)
    )


def _midnight_slots(run: Assembly) -> Ints:
    return (run.world.midnights_s - run.world.start_s) // SLOT_S


def _describe(run: Assembly, prices: Prices | None) -> str:
    venues = [
        *(run.markets.reserves.capacity if run.markets.reserves else ()),
        *(prices.venues if prices else ()),
    ]
    text = (
        f"The best schedule over the whole run with all prices known ({', '.join(venues)}), with "
        "the same fees and limits, in any volume, and without ageing. Wear cost is left out on "
        "both sides."
    )
    if prices and len(prices.venues) > 1:
        text += (
            " It also resells the full power from each market to the next whenever that pays, "
            "which needs no storage, so a real strategy captures far less of it."
        )
    if run.markets.reserves is not None:
        text += " Reserves earn the marginal price, up to the whole lots that the power allows."
    elif any(limit is not None for limit in vars(run.strategy.limits).values()):
        text += " The strategy's own limits hold, except on days when the run itself strayed."
    return text
