"""Whether the reserves that were sold were delivered, and what it cost if not."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from backtest.base.periods import HOUR_S, SLOT_S, Floats
from backtest.data.series import to_instants
from backtest.markets.reserves.settings import Reserves
from backtest.markets.settlement import Settlement
from backtest.markets.world import World
from backtest.plant.plant import Plant

_NEGLIGIBLE_MWH = 1e-9
_MOSTLY_COUNTERED = 0.5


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


@dataclass(frozen=True)
class Sales:
    """One reserve market, by slot."""

    bid_mw: Floats
    won_mw: dict[str, Floats]
    """By venue."""
    offered_mw: Floats
    """Capacity and energy bids, both directions together."""
    capacity_eur: Floats
    delivery: Delivery


def settle_compliance(
    world: World,
    settings: Reserves,
    plant: Plant,
    sales: Mapping[str, Sales],
    settlement: Settlement,
) -> None:
    log = settlement.log
    outside_s = log["outside_band_s"]
    # In a pool, only the units outside their band lose their pay.
    outside = outside_s / SLOT_S if plant.unit_count > 1 else (outside_s > 0).astype(float)
    failed, penalty_eur = outside > 0, np.zeros(len(log))
    windfall_eur = np.zeros(len(log))
    missed_mwh, given_mwh, by_market = np.zeros(len(log)), 0.0, {}
    for market, sold in sales.items():
        delivery = sold.delivery
        missed, given = np.maximum(delivery.missed_mwh, 0.0), delivery.up_mwh + delivery.down_mwh
        short = missed > np.maximum(settings.tolerance * (given + missed), _NEGLIGIBLE_MWH)
        penalty_eur += (
            settings.penalty_factor * np.maximum(outside, short) * sold.capacity_eur.clip(0)
        )
        windfall_eur += delivery.windfall_eur
        failed |= short
        missed_mwh += missed
        given_mwh += float(given.sum())
        by_market[market] = _figures(sold, missed)
    countered = max(float(log["countered_mwh"].sum()), 0.0) / given_mwh if given_mwh else 0.0
    if countered > _MOSTLY_COUNTERED:
        pay_eur = np.sum([sold.capacity_eur for sold in sales.values()], axis=0)
        penalty_eur = np.maximum(penalty_eur, settings.penalty_factor * min(countered, 1) * pay_eur)
    penalty_eur += windfall_eur + settings.penalty_eur_per_mwh * missed_mwh
    if penalty_eur.any():
        settlement.ledger.post("penalties", -penalty_eur)
    days = world.midnights_s.searchsorted(world.slots.start_s[failed], "right")
    compliant = not (failed.any() or countered > _MOSTLY_COUNTERED)
    is_untested = any(
        sold.offered_mw.any() and not sold.delivery.is_replayed for sold in sales.values()
    )
    summary = settlement.summary["reserves"] = {
        "compliant": None if compliant and is_untested else compliant,
        "failing_days": len(np.unique(days)),
        "failed_hours": int(failed.sum()) * SLOT_S / HOUR_S,
        "outside_band_s": float(outside_s.sum()),
        "undelivered_mwh": float(missed_mwh.sum()),
        "countered_share": countered,
        "penalties_eur": float(penalty_eur.sum()),
        **by_market,
    }
    _warn(world, summary)
    columns = {f"{v}_mw": mw for sold in sales.values() for v, mw in sold.won_mw.items()}
    columns |= {"undelivered_mwh": missed_mwh, "outside_band_s": outside_s}
    start = {"start": to_instants("start", world.slots.start_s)}
    settlement.tables["reserves"] = pl.DataFrame(start | columns | {"failed": failed})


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


def _warn(world: World, summary: dict[str, Any]) -> None:
    faults = []
    if summary["outside_band_s"]:
        hours = summary["outside_band_s"] / HOUR_S
        faults.append(f"was outside its charge band for {hours:.4g} hours")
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
        world.notes.add("warning", f"The battery {faults[0]}, always within reserves.tolerance.")
    if summary["countered_share"] > _MOSTLY_COUNTERED:
        world.notes.add(
            "warning",
            f"Shifts of the operating point that no trade covered cancelled "
            f"{summary['countered_share']:.0%} of the reserve energy. That is not delivery: "
            "that share of the capacity pay is forfeited.",
        )
