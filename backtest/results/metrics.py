"""What a run earned: in all, by day and by quarter-hour."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from backtest.base.periods import Floats, Ints
from backtest.results.record import RunRecord

HALF_CENT = 0.005


@dataclass(frozen=True)
class Earnings:
    """What the battery earned: the revenue, or on a site the gain over having no battery."""

    is_gain: bool
    total_eur: float
    per_mw_year_eur: float | None
    is_extrapolated: bool
    power_mw: float

    @classmethod
    def of(cls, summary: Mapping[str, Any]) -> "Earnings":
        gain_eur = summary.get("site", {}).get("gain_eur")
        total_eur = summary["revenue_eur"]["total"] if gain_eur is None else gain_eur
        return cls(
            # A battery that has its connection to itself earns all that its site does.
            is_gain=gain_eur not in (None, summary["revenue_eur"]["total"]),
            total_eur=total_eur,
            per_mw_year_eur=summary["revenue_eur_per_mw_year"],
            is_extrapolated=day_count(summary) < 365,
            power_mw=summary["power_mw"],
        )

    @property
    def name(self) -> str:
        return "Gain" if self.is_gain else "Revenue"

    def net_of(self, wear_eur: float) -> float:
        return self.total_eur - wear_eur


def earnings_bound_eur(summary: Mapping[str, Any]) -> float | None:
    """The most that the battery could have earned. A site's own bound is on its whole cash."""
    if summary["hindsight_eur"] is None:
        return None
    return summary["hindsight_eur"] - (summary.get("site", {}).get("baseline_eur") or 0.0)


def stored_energy_eur(summary: Mapping[str, Any]) -> float:
    """The worth of the change in stored energy. Zero where the run could not price it."""
    return summary.get("stored_energy_eur") or 0.0


def is_synthetic(summary: Mapping[str, Any]) -> bool:
    """Whether the market data or the site's load is made up."""
    return summary["synthetic"] or summary.get("site", {}).get("synthetic_load", False)


def day_count(summary: Mapping[str, Any]) -> int:
    return (date.fromisoformat(summary["end"]) - date.fromisoformat(summary["start"])).days


def local_time(summary: Mapping[str, Any], column: str = "start") -> pl.Expr:
    return pl.col(column).dt.convert_time_zone(summary["timezone"]).dt.replace_time_zone(None)


def market_timezone(summary: Mapping[str, Any]) -> str:
    """The first release had only one clock."""
    return summary.get("market_timezone", summary["timezone"])


def delivery_day(summary: Mapping[str, Any]) -> pl.Expr:
    """The day of each row's start, on the market clock."""
    return pl.col("start").dt.convert_time_zone(market_timezone(summary)).dt.date()


def unfolded_clock_s(record: RunRecord) -> Ints:
    """Each slot's local time; autumn's two like hours share one, so that time never runs back."""
    times = record.tables["prices"].select(local_time(record.summary).dt.epoch("s"))
    wall_s = times.to_series().to_numpy()
    return (np.maximum.accumulate(wall_s) + np.minimum.accumulate(wall_s[::-1])[::-1]) // 2


def earned_cash(record: RunRecord) -> pl.DataFrame:
    """The ledger; on a site, with the cash of the site without a battery taken off."""
    columns = ("start", "market", "cash_eur")
    ledger = record.ledger.select(columns)
    if "baseline" not in record.tables:
        return ledger
    baseline = record.tables["baseline"].select(columns).with_columns(-pl.col("cash_eur"))
    return pl.concat([ledger, baseline], how="vertical_relaxed")


def daily_earnings(record: RunRecord) -> pl.DataFrame:
    """For every delivery day, `MARKET_eur` for each account, and `total_eur`."""
    summary, cash = record.summary, earned_cash(record)
    start, end = (date.fromisoformat(summary[key]) for key in ("start", "end"))
    days = pl.date_range(start, end, closed="left", eager=True).alias("day")
    cash = cash.with_columns(index=(delivery_day(summary) - start).dt.total_days())
    markets = dict.fromkeys([*summary["revenue_eur"], *cash["market"].unique().sort()])
    columns = {}
    for market in (name for name in markets if name != "total"):
        rows = cash.filter(pl.col("market") == market)
        sums = np.bincount(rows["index"].to_numpy(), rows["cash_eur"].to_numpy(), len(days))
        columns[f"{market}_eur"] = sums.astype(float)
    return pl.DataFrame({"day": days, **columns, "total_eur": np.sum([*columns.values()], axis=0)})


def daily_earnings_bound_eur(record: RunRecord) -> Floats:
    """`earnings_bound_eur` by delivery day, for a run that has the table `hindsight`."""
    days = record.tables["hindsight"]
    if "baseline" not in record.tables:
        return days["hindsight_eur"].to_numpy()
    bare = record.tables["baseline"].group_by(day=delivery_day(record.summary))
    days = days.join(bare.agg(pl.sum("cash_eur")), "day", "left", maintain_order="left")
    return (days["hindsight_eur"] - days["cash_eur"].fill_null(0.0)).to_numpy()


def summed_by(daily: pl.DataFrame, every: str) -> pl.DataFrame:
    """Sums per "1d", "1mo" or "1y", with the number of `days` in each."""
    groups = daily.group_by(pl.col("day").dt.truncate(every), maintain_order=True)
    return groups.agg(pl.len().alias("days"), pl.exclude("day").sum())


def earnings_by_slot_eur(record: RunRecord) -> Floats:
    cash = earned_cash(record).join(record.tables["prices"].select("start"), "start", "right")
    return cash.group_by("start").agg(pl.col("cash_eur").sum()).sort("start")["cash_eur"].to_numpy()


def site_gains_eur(summary: Mapping[str, Any]) -> dict[str, tuple[float, float, float]]:
    """By account and then in total: a site's cash with no battery, with it, and the gain."""
    own_eur, bare_eur = summary["revenue_eur"], summary["site"]["baseline_revenue_eur"]
    accounts = [name for name in own_eur | bare_eur if name != "total"]
    pairs = {
        name: (bare_eur.get(name, 0.0), own_eur.get(name, 0.0)) for name in (*accounts, "total")
    }
    return {name: (bare, own, own - bare) for name, (bare, own) in pairs.items()}


def bill_savings_eur(record: RunRecord) -> pl.Series:
    """What its battery saved on each site's bill."""
    bills = record.tables["bills"]
    return bills["baseline_bill_eur"] - bills["bill_eur"]


def active_accounts(daily: pl.DataFrame) -> list[str]:
    """The accounts in which anything happened."""
    names = [name for name in daily.columns if name not in ("day", "total_eur")]
    return [name.removesuffix("_eur") for name in names if daily[name].abs().sum() >= HALF_CENT]
