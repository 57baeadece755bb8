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
from backtest.engine.outcome import MOST_UNBACKED, Outcome
from backtest.engine.storage import storage_of
from backtest.planning import Cap, Planner, Storage
from backtest.runs.bound.activation import activation_premium_eur
from backtest.runs.bound.luck import lucky_cash_eur, reference_price
from backtest.runs.bound.pooled import PooledBound, describe_pooled_bound, needs_pooled_bound
from backtest.runs.bound.prices import Prices, bound_prices
from backtest.runs.bound.ramp import has_bounded_ramp, mean_changes
from backtest.runs.bound.retrading import retrading_eur
from backtest.runs.bound.site import (
    SiteBound,
    describe_site_bound,
    needs_site_bound,
    why_no_site_bound,
)

_CENT_EUR = 0.01


@dataclass(frozen=True)
class Bound:
    total_eur: float | None
    method: str
    daily: pl.DataFrame | None = None
    luck_eur: float | None = None
    """What imbalance that the run did not seek happened to earn. A gain is part of the total."""
    capture: float | None = None


@dataclass(frozen=True)
class EnergyLimits:
    """Per slot's end, and as caps over slots."""

    floor_mwh: Floats
    ceiling_mwh: Floats
    caps: list[Cap]


def hindsight_bound(outcome: Outcome) -> Bound:
    run, prices = outcome.run, bound_prices(outcome)
    if reason := _why_none(run, prices):
        return Bound(None, reason)
    # With a ramp the steps are shorter than the products, which alone could raise the bound.
    has_ramp = has_bounded_ramp(run) and not needs_pooled_bound(outcome)
    ways = (False, True) if has_ramp else (False,)
    cash_eur, slack_eur = min(
        (_best_cash_eur(outcome, prices, is_ramped) for is_ramped in ways),
        key=lambda found: found[0].sum() + found[1],
    )
    luck_eur, revenue_eur = _luck_eur(outcome, prices), outcome.ledger.totals()["total"]
    method, earned_eur = _describe(outcome, prices), revenue_eur
    possible_eur = float(cash_eur.sum() + slack_eur)
    if has_ramp:
        method += " The ramp limits the change from one quarter-hour's mean power to the next."
    if luck_eur.sum() >= _CENT_EUR:
        cash_eur, earned_eur = cash_eur + luck_eur, revenue_eur - float(luck_eur.sum())
        method += (
            f" It includes the {luck_eur.sum():,.2f} EUR that the run's imbalance and recharge "
            "energy earned by luck. Capture leaves that out of both the bound and the run."
        )
    # A site's capture is that of its gain over the same site with no battery.
    bare_eur, capture = outcome.summary.get("site", {}).get("baseline_eur", 0.0), None
    if bare_eur is not None and possible_eur - bare_eur > _CENT_EUR / 2:
        capture = (earned_eur - bare_eur) / (possible_eur - bare_eur)
    if outcome.summary["unbacked_share"] > MOST_UNBACKED:
        method += (
            " It does not cover this run's unbacked trades, which the battery could not have "
            "delivered, so no capture is given."
        )
        capture = None
    elif earned_eur > possible_eur + _CENT_EUR:
        return Bound(
            None,
            "No sound bound can be given, because the run earned more than the following method "
            f"allows. {method}",
        )
    daily_eur = np.add.reduceat(cash_eur, _midnight_slots(run)[:-1])
    daily = pl.DataFrame({"day": run.world.days, "hindsight_eur": daily_eur})
    return Bound(float(cash_eur.sum() + slack_eur), method, daily, float(luck_eur.sum()), capture)


def _luck_eur(outcome: Outcome, prices: Prices | None) -> Floats:
    """Where a site has a supplier, only a part of the meter's flow is on the markets, if any is."""
    run = outcome.run
    if run.site is not None and run.project.settlement != "wholesale":
        log = outcome.log.copy()
        log["grid_mwh"] = run.site.market_mwh
        outcome = replace(outcome, log=log)
    return lucky_cash_eur(outcome, prices)


def _why_none(run: Assembly, prices: Prices | None) -> str | None:
    if run.markets.plug_ins:
        return f"The bound does not cover the plug-in market '{run.markets.plug_ins[0]}'."
    if run.markets.continuous and run.markets.continuous.has_book:
        return (
            "A run on an order book has no bound: with hindsight, every swing of every product "
            "could be traded."
        )
    if needs_site_bound(run):
        return why_no_site_bound(run, prices)
    if prices is None and not run.markets.reserves:
        return "There is no bound, because the strategy trades in no market with prices."
    return None


def _best_cash_eur(
    outcome: Outcome, prices: Prices | None, is_ramped: bool
) -> tuple[Floats, float]:
    """By slot, and any gap that is left to the proven optimum."""
    run, pool = outcome.run, outcome.run.markets.reserves
    storage, scale = _best_case(run)
    cash_eur, slack_eur = np.zeros(len(outcome.log)), 0.0
    firm_mw = run.project.firm_mw(run.world.slots, None)
    charged = None
    if needs_site_bound(run):
        limits = _energy_limits(run)
        given = outcome, prices, storage, run.plant.stored_at_start_mwh * scale
        site = PooledBound(*given) if needs_pooled_bound(outcome) else SiteBound(*given, is_ramped)
        caps = [replace(cap, mwh=cap.mwh * scale) for cap in limits.caps]
        band_mwh = limits.floor_mwh * scale, limits.ceiling_mwh * scale
        cash_eur, slack_eur = site.cash_eur(*band_mwh, caps)
    elif prices is not None:
        charged = _with_charges(run, storage, prices)
        cash_eur -= outcome.log["auxiliary_mwh"] * prices.middle
    if pool and pool.capacity:
        from backtest.runs.bound.reserves import stacked_cash_eur  # It loads HiGHS.

        cash_eur += stacked_cash_eur(run, pool, storage, charged, firm_mw, _midnight_slots(run))
    elif charged is not None:
        traded_eur, slack_eur = _arbitrage(run, storage, scale, charged, firm_mw, is_ramped)
        cash_eur += traded_eur
    if pool and pool.activation_series:
        cash_eur += activation_premium_eur(outcome, storage, reference_price(run, prices))
    if prices is not None:
        cash_eur += retrading_eur(prices, storage, run.plant.total("auxiliary_mw"))
    return cash_eur, slack_eur


def _with_charges(run: Assembly, storage: Storage, prices: Prices) -> Prices:
    """The last market's prices as the battery's own flow meets them, after fees and levies."""
    charges = run.project.charges(run.world.slots)
    efficiencies = storage.charge_efficiency, storage.discharge_efficiency
    on_charge, on_discharge = charges.on_battery(efficiencies)
    sell, buy = prices.sell - on_discharge, prices.buy + charges.grid_fee + on_charge
    return replace(prices, sell=sell, buy=buy)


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
    if run.project.has_limits and not needs_site_bound(run):
        # The most that was ever possible, or once thought to be.
        times_s = (None, run.clock_start_s)
        most_mw = np.max([run.project.firm_mw(run.world.slots, s) for s in times_s], axis=(0, 2))
        best |= {"discharge_mw": most_mw[0], "charge_mw": most_mw[1]}
    return replace(storage, **best), scale


def _arbitrage(
    run: Assembly,
    storage: Storage,
    scale: float,
    prices: Prices,
    firm_mw: tuple[Floats, Floats],
    is_ramped: bool,
) -> tuple[Floats, float]:
    """The best physical schedule's cash per slot, and any gap left to the proven optimum."""
    limits = _energy_limits(run)
    slot_count = len(run.world.slots)
    terms = np.nan_to_num([prices.sell, prices.buy, *firm_mw])
    first = np.union1d(prices.first_slots, np.flatnonzero(np.diff(terms).any(axis=0)) + 1)
    if is_ramped:
        first = np.arange(slot_count)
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
        min_mw=np.where(closed, 0.0, -firm_mw[1][first]),
        max_mw=np.where(closed, 0.0, firm_mw[0][first]),
        floor_mwh=limits.floor_mwh[last] * scale,
        ceiling_mwh=limits.ceiling_mwh[last] * scale,
        caps=[Cap(step(c.first), step(c.stop), c.mwh * scale) for c in limits.caps],
        ramp=mean_changes(run, storage) if is_ramped else None,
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


def _midnight_slots(run: Assembly) -> Ints:
    return (run.world.midnights_s - run.world.start_s) // SLOT_S


def _describe(outcome: Outcome, prices: Prices | None) -> str:
    run = outcome.run
    if needs_pooled_bound(outcome):
        return describe_pooled_bound(outcome, prices)
    if needs_site_bound(run):
        return describe_site_bound(run, prices)
    venues = [
        *(run.markets.reserves.capacity if run.markets.reserves else ()),
        *(prices.venues if prices else ()),
    ]
    venues = venues or list(run.markets.names)
    text = (
        "The bound is what the best schedule over the whole run earns with all prices known "
        f"({', '.join(venues)}). It has the same fees and limits, trades any volume, and does not "
        "age. Wear cost is left out of both the bound and the run."
    )
    if run.world.trading.price_impact:
        text += " It assumes that the battery moves no price."
    if prices and len(prices.venues) > 1:
        text += (
            " It adds the best re-trading from each market to the next, on schedules that the "
            "store could deliver."
        )
    if run.markets.reserves is not None:
        text += " Reserves earn the marginal price, up to the whole lots that the power allows."
        if run.markets.reserves.activation_series:
            text += " Energy bids are called at full power whenever that pays."
    elif any(limit is not None for limit in vars(run.strategy.limits).values()):
        text += " The strategy's own limits hold, except on days when the run itself broke them."
    return text
