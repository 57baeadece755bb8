"""Figures that are derived from the record of a run: earnings by day, their risk, and projected life."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from backtest.base.periods import Floats, Ints
from backtest.results.record import RunRecord

BEST_DAYS = 10
LONGEST_LIFE_YEARS = 40

# Under steady use, each law's calendar and cycle fade grow with these powers of time.
_FADE_EXPONENTS = {
    "nmc": (0.75, 0.5),
    "lfp": (0.5, 0.5),
    "stroe": (0.8, 0.5),
    "linear": (1.0, 1.0),
    "depth_table": (1.0, 1.0),
}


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
            is_gain=gain_eur is not None,
            total_eur=total_eur,
            per_mw_year_eur=summary["revenue_eur_per_mw_year"],
            is_extrapolated=day_count(summary) < 365,
            power_mw=summary["power_mw"],
        )

    @property
    def name(self) -> str:
        return "Gain" if self.is_gain else "Revenue"


def is_synthetic(summary: Mapping[str, Any]) -> bool:
    """Whether the market data or the site's load is made up."""
    return summary["synthetic"] or summary.get("site", {}).get("synthetic_load", False)


def day_count(summary: Mapping[str, Any]) -> int:
    return (date.fromisoformat(summary["end"]) - date.fromisoformat(summary["start"])).days


def local_time(summary: Mapping[str, Any], column: str = "start") -> pl.Expr:
    return pl.col(column).dt.convert_time_zone(summary["timezone"]).dt.replace_time_zone(None)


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
    """For every local day, `MARKET_eur` for each account, and `total_eur`."""
    summary, cash = record.summary, earned_cash(record)
    start, end = (date.fromisoformat(summary[key]) for key in ("start", "end"))
    days = pl.date_range(start, end, closed="left", eager=True).alias("day")
    cash = cash.with_columns(index=(local_time(summary).dt.date() - start).dt.total_days())
    markets = dict.fromkeys([*summary["revenue_eur"], *cash["market"].unique().sort()])
    columns = {}
    for market in (name for name in markets if name != "total"):
        rows = cash.filter(pl.col("market") == market)
        sums = np.bincount(rows["index"].to_numpy(), rows["cash_eur"].to_numpy(), len(days))
        columns[f"{market}_eur"] = sums.astype(float)
    return pl.DataFrame({"day": days, **columns, "total_eur": np.sum([*columns.values()], axis=0)})


def summed_by(daily: pl.DataFrame, every: str) -> pl.DataFrame:
    """Sums per "1d", "1mo" or "1y", with the number of `days` in each."""
    groups = daily.group_by(pl.col("day").dt.truncate(every), maintain_order=True)
    return groups.agg(pl.len().alias("days"), pl.exclude("day").sum())


def drawdown_eur(daily_eur: Floats) -> Floats:
    """How far each day's running total stands below its highest value so far, or below zero."""
    running_eur = np.cumsum(daily_eur)
    return np.maximum.accumulate(np.maximum(running_eur, 0.0)) - running_eur


def best_days_share(daily_eur: Floats) -> float | None:
    total_eur = daily_eur.sum()
    if len(daily_eur) <= BEST_DAYS or total_eur < 0.005:
        return None
    return float(np.sort(daily_eur)[-BEST_DAYS:].sum() / total_eur)


class Life(NamedTuple):
    years: float | None
    """None if it is longer than `LONGEST_LIFE_YEARS`."""
    is_over: bool
    """The run itself lasted that long."""
    end_capacity: float
    curve_years: Floats
    curve_capacity: Floats


def projected_life(record: RunRecord) -> Life | None:
    """When capacity reaches its end-of-life level if the run's use goes on, by the run's law."""
    summary = record.summary
    battery, ageing = summary["scenario"]["battery"], summary["ageing"]
    if battery["ageing"] not in _FADE_EXPONENTS or ageing.get("used_before"):
        return None
    calendar, cycle = _FADE_EXPONENTS[battery["ageing"]]
    end_capacity = battery["ageing_options"]["end_of_life"]
    years = np.linspace(0, LONGEST_LIFE_YEARS, 100 * LONGEST_LIFE_YEARS + 1)
    runs = years / summary["years"]
    fade = ageing["calendar_fade"] * runs**calendar + ageing["cycle_fade"] * runs**cycle
    life_years = float(np.interp(1 - end_capacity, fade, years, right=np.inf))
    if is_over := summary["capacity_fade"] > 1 - end_capacity:
        past_years, past_fade = fade_history(record)
        life_years = float(np.interp(1 - end_capacity, past_fade, past_years))
    shown = years <= life_years
    known_years = life_years if np.isfinite(life_years) else None
    return Life(known_years, is_over, end_capacity, years[shown], 1 - fade[shown])


def fade_history(record: RunRecord) -> tuple[Floats, Floats]:
    """Years since the start, and the capacity fade by then."""
    dispatch = record.dispatch
    end_s = dispatch["end"].dt.epoch("s").to_numpy() - dispatch["start"].dt.epoch("s")[0]
    fade = (dispatch["calendar_fade"] + dispatch["cycle_fade"]).to_numpy()
    return end_s / end_s[-1] * record.summary["years"], fade
