"""Whether the reserves that were sold were delivered, and what it cost if not."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from backtest.base.periods import HOUR_S, SLOT_S, Bools, Floats
from backtest.data.series import to_instants
from backtest.markets.reserves.settings import Reserves
from backtest.markets.settlement import Settlement
from backtest.markets.world import World
from backtest.plant.plant import Plant

_NEGLIGIBLE_MWH = _NEGLIGIBLE_SHARE = 1e-9
# The state of charge shows a strategy something of the calls, and an honest baseline may follow it.
# So these two are judged over the whole run, where chance evens out.
_MOST_SHIFTED, _MOST_DRIFTED = 0.5, 0.25


@dataclass(frozen=True)
class Delivery:
    """What the battery gave of one reserve, by slot."""

    up_mwh: Floats
    down_mwh: Floats
    missed_mwh: Floats
    is_replayed: bool
    figures: dict[str, float]
    """Further totals for the summary."""
    windfall_eur: Floats | float = 0.0
    """What not delivering would gain, where the pay for a call beats the imbalance price."""
    free_energy_eur: dict[str, Floats] = field(default_factory=dict)
    """By venue, what unpaid response energy gained. It is pay in kind, and is lost like pay."""


@dataclass(frozen=True)
class Sales:
    """One reserve market, by slot."""

    bid_mw: Floats
    won_mw: dict[str, Floats]
    """By venue."""
    offered_mw: Floats
    """Capacity and energy bids, both directions together."""
    pay_eur: dict[str, Floats]
    """For capacity, by venue."""
    tolerance: Floats
    delivery: Delivery

    @property
    def capacity_eur(self) -> Floats:
        return sum(self.pay_eur.values(), np.zeros(len(self.offered_mw)))


def settle_compliance(
    world: World,
    settings: Reserves,
    plant: Plant,
    sales: Mapping[str, Sales],
    short_of_energy: Mapping[str, Bools],
    settlement: Settlement,
) -> None:
    """`short_of_energy` has, by venue, the slots whose energy requirement was missed."""
    log, lapses = settlement.log, plant.lapses()
    unready = _unready_share(plant, log["outside_band_s"], lapses)
    countered, is_countered = _countered_share(sales, log["countered_mwh"], lapses)
    failed, lacked_energy = unready > 0, np.zeros(len(log), bool)
    penalty_eur, missed_mwh, by_market = np.zeros(len(log)), np.zeros(len(log)), {}
    for market, sold in sales.items():
        delivery = sold.delivery
        missed, given = np.maximum(delivery.missed_mwh, 0.0), delivery.up_mwh + delivery.down_mwh
        short = missed > np.maximum(sold.tolerance * (given + missed), _NEGLIGIBLE_MWH)
        lost = np.maximum(np.maximum(unready, short), countered * is_countered)
        for venue, pay_eur in sold.pay_eur.items():
            lacks = short_of_energy.get(venue, False)
            at_stake_eur = settings.penalty_factor * pay_eur.clip(0)
            at_stake_eur += delivery.free_energy_eur.get(venue, 0.0)
            penalty_eur += np.maximum(lost, lacks) * at_stake_eur
            lacked_energy |= lacks
        penalty_eur += delivery.windfall_eur + settings.penalty_eur_per_mwh * missed
        failed |= short | lacked_energy
        missed_mwh += missed
        by_market[market] = _figures(sold, missed)
    outside_s = np.maximum(log["outside_band_s"], lacked_energy * SLOT_S)
    if penalty_eur.any():
        settlement.ledger.post("penalties", -penalty_eur)
    days = world.midnights_s.searchsorted(world.slots.start_s[failed], "right")
    compliant = not (failed.any() or is_countered)
    is_untested = any(
        sold.offered_mw.any() and not sold.delivery.is_replayed for sold in sales.values()
    )
    summary = settlement.summary["reserves"] = {
        "compliant": None if compliant and is_untested else compliant,
        "failing_days": len(np.unique(days)),
        "failed_hours": int(failed.sum()) * SLOT_S / HOUR_S,
        "outside_band_s": float(outside_s.sum()),
        "short_of_power_s": float(lapses["short_of_power_s"].sum()),
        "undelivered_mwh": float(missed_mwh.sum()),
        "countered_share": countered,
        "penalties_eur": float(penalty_eur.sum()),
        **by_market,
    }
    _warn(world, summary, float(lapses["unshared_s"].clip(0).sum()), is_countered)
    columns = {f"{v}_mw": mw for sold in sales.values() for v, mw in sold.won_mw.items()}
    columns |= {"undelivered_mwh": missed_mwh, "outside_band_s": outside_s}
    start = {"start": to_instants("start", world.slots.start_s)}
    settlement.tables["reserves"] = pl.DataFrame(start | columns | {"failed": failed})


def _unready_share(plant: Plant, outside_s: Floats, lapses: np.ndarray) -> Floats:
    """By slot, the share of the capacity that could not have met a full call."""
    unready_s = outside_s + lapses["short_of_power_s"]
    if plant.unit_count == 1:
        return (unready_s > 0).astype(float)
    # In a pool, only the units that were not ready lose their pay.
    is_sold = plant.schedule["fcr_mw"] > 0
    share = (unready_s + lapses["unshared_s"].clip(0) * is_sold) / SLOT_S
    return np.where(share > _NEGLIGIBLE_SHARE, np.minimum(share, 1.0), 0.0)


def _countered_share(
    sales: Mapping[str, Sales], countered_mwh: Floats, lapses: np.ndarray
) -> tuple[float, bool]:
    """The share of the called energy that the baseline cancelled, and whether that is too much."""
    called_mwh = allowed_mwh = 0.0
    for sold in sales.values():
        mwh = sold.delivery.up_mwh + sold.delivery.down_mwh + sold.delivery.missed_mwh
        called_mwh += float(mwh.sum())
        allowed_mwh += float(mwh @ sold.tolerance)
    if called_mwh <= _NEGLIGIBLE_MWH:
        return 0.0, False
    measures = [
        (float(countered_mwh.sum()), max(allowed_mwh, _NEGLIGIBLE_MWH)),
        (float(lapses["shifted_mwh"].sum()), _MOST_SHIFTED * called_mwh),
        (float(lapses["drifted_mwh"].sum()), _MOST_DRIFTED * called_mwh),
    ]
    excessive_mwh = [mwh for mwh, most_mwh in measures if mwh > most_mwh]
    return min(max([measures[0][0], *excessive_mwh]) / called_mwh, 1.0), bool(excessive_mwh)


def _figures(sold: Sales, missed_mwh: Floats) -> dict[str, Any]:
    bid_mw, won_mw = sold.bid_mw.sum(), sum(mw.sum() for mw in sold.won_mw.values())
    return {
        "capacity_eur": float(sold.capacity_eur.sum()),
        "mean_sold_mw": float(won_mw / len(missed_mwh)),
        "won_share": float(won_mw / bid_mw) if bid_mw else None,
        "activation_replayed": sold.delivery.is_replayed,
        "up_mwh": float(sold.delivery.up_mwh.sum()),
        "down_mwh": float(sold.delivery.down_mwh.sum()),
        "undelivered_mwh": float(missed_mwh.sum()),
        **sold.delivery.figures,
    }


def _warn(world: World, summary: dict[str, Any], unshared_s: float, is_countered: bool) -> None:
    faults = []
    if summary["outside_band_s"]:
        hours = summary["outside_band_s"] / HOUR_S
        faults.append(f"was outside its charge band for {hours:.4g} hours")
    if summary["short_of_power_s"]:
        hours = summary["short_of_power_s"] / HOUR_S
        faults.append(f"ran for {hours:.4g} hours at a power that left no room for a full call")
    if unshared_s > 1 and summary["failing_days"]:
        faults.append("gave its units shares of FCR that do not add up to the whole")
    if summary["undelivered_mwh"] > _NEGLIGIBLE_MWH:
        faults.append(f"left {summary['undelivered_mwh']:.4g} MWh of called energy undelivered")
    if summary["failing_days"]:
        world.notes.add(
            "warning",
            f"The battery failed its reserve duty on {summary['failing_days']:,} of "
            f"{len(world.days):,} days: it {' and '.join(faults)}. Penalties of "
            f"{summary['penalties_eur']:,.2f} EUR are deducted; a TSO may also withdraw the "
            "prequalification.",
        )
    elif faults:
        world.notes.add("warning", f"The battery {faults[0]}, always within the tolerance.")
    if is_countered:
        world.notes.add(
            "warning",
            f"Shifts of the battery's baseline cancelled {summary['countered_share']:.0%} of the "
            "reserve energy that was called. That is not delivery, and at least that share of the "
            "capacity pay is forfeited. Keep the baseline independent of the calls.",
        )
