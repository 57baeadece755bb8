"""How evenly a run earned its money, from its earnings by day."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from backtest.base.periods import Floats
from backtest.results.metrics import HALF_CENT, delivery_day
from backtest.results.record import RunRecord

BEST_DAYS = 10


@dataclass(frozen=True)
class DailyRisk:
    mean_eur: float
    low_eur: float
    """Nine days in ten earned at least this."""
    median_eur: float
    high_eur: float
    """One day in ten earned at least this."""
    losing_days: int
    largest_drawdown_eur: float
    best_days_share: float | None

    @classmethod
    def of(cls, daily_eur: Floats) -> "DailyRisk":
        low_eur, median_eur, high_eur = np.quantile(daily_eur, [0.1, 0.5, 0.9])
        return cls(
            mean_eur=daily_eur.mean(),
            low_eur=low_eur,
            median_eur=median_eur,
            high_eur=high_eur,
            losing_days=int((daily_eur < -HALF_CENT).sum()),
            largest_drawdown_eur=drawdown_eur(daily_eur).max(),
            best_days_share=best_days_share(daily_eur),
        )


def drawdown_eur(daily_eur: Floats) -> Floats:
    """How far each day's running total stands below its highest value so far, or below zero."""
    running_eur = np.cumsum(daily_eur)
    return np.maximum.accumulate(np.maximum(running_eur, 0.0)) - running_eur


def best_days_share(daily_eur: Floats) -> float | None:
    total_eur = daily_eur.sum()
    if len(daily_eur) <= BEST_DAYS or total_eur < HALF_CENT:
        return None
    return float(np.sort(daily_eur)[-BEST_DAYS:].sum() / total_eur)


def daily_price_spreads(record: RunRecord, column: str) -> pl.DataFrame:
    """For each local `day`, the `spread` between the highest and the lowest of a price."""
    days = record.tables["prices"].group_by(day=delivery_day(record.summary))
    return days.agg(spread=pl.col(column).max() - pl.col(column).min())
