"""P50, P90 and P99: the values that a project reaches with those chances."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from backtest.base.periods import Floats
from backtest.scenario.economics import Economics
from backtest.studies.investment.appraisal import returns
from backtest.studies.investment.cash_flow import CashFlow, revenue_eur
from backtest.studies.investment.financing import Loan
from backtest.studies.investment.operation import Operation
from backtest.studies.workers.variations import Row

LEVELS = {"p50": 0.5, "p90": 0.9, "p99": 0.99}
_QUARTERS, _WEEKS_IN_A_QUARTER = 4, 13


def spread(
    lives: Sequence[tuple[float, Operation]],
    terms: Economics,
    loan: Loan | None,
    resamples: int,
    seed: int,
) -> tuple[Row, pl.DataFrame]:
    """The range of the returns, and of each year, from lives with their weights."""
    random, count = np.random.default_rng(seed), max(resamples // len(lives), 1)
    weights = np.repeat([weight for weight, _ in lives], count)
    weights /= weights.sum()
    # A project that has ended earns nothing, and serves no debt.
    yearly = {name: np.zeros((len(weights), terms.years)) for name in ("revenue_eur", "cash_eur")}
    if loan:
        yearly["cover_ratio"] = np.full((len(weights), terms.years), np.nan)
    figures = []
    paths = (path for _, operation in lives for path in _resampled(operation, count, random))
    for row, path in enumerate(paths):
        flows, years = CashFlow(path, terms, loan).flows, len(path.years)
        flows["revenue_eur"] = revenue_eur(flows)
        for name, values in yearly.items():
            values[row, :years] = flows[name][-years:]
        figures.append(returns(flows))
    by_figure = {name: np.array([row[name] for row in figures], float) for name in figures[0]}
    summary: Row = {
        # A path that never earns its money back has no IRR, and ranks lowest.
        name: levels(np.where(np.isnan(values), -np.inf, values), weights)
        for name, values in by_figure.items()
    }
    summary["mean_npv_eur"] = float(weights @ by_figure["npv_eur"])
    summary["chance_of_loss"] = float(weights @ (by_figure["npv_eur"] < 0))
    table = pl.DataFrame({"year": range(1, terms.years + 1)})
    for name, values in yearly.items():
        found = [levels(year, weights) for year in values.T]
        table = table.with_columns(
            pl.Series(f"{level}_{name}", [year[level] for year in found], pl.Float64)
            for level in LEVELS
        )
    return summary | {"paths": len(weights)}, table


def levels(values: Floats, weights: Floats) -> dict[str, float | None]:
    """For each level, the highest value that is reached with more than that chance."""
    is_known = ~np.isnan(values)
    if not is_known.any():
        return dict.fromkeys(LEVELS)
    order = np.argsort(-values[is_known])
    reached = np.cumsum(weights[is_known][order]) / weights[is_known].sum()
    found = values[is_known][order][np.searchsorted(reached, np.array([*LEVELS.values()]) + 1e-9)]
    return {
        name: float(value) if np.isfinite(value) else None
        for name, value in zip(LEVELS, found, strict=True)
    }


def _resampled(
    operation: Operation, count: int, random: np.random.Generator
) -> Iterator[Operation]:
    """Paths in which each quarter of each year is made of its own weeks, drawn with replacement."""
    shifts_eur = []
    for year in operation.years:
        weeks = np.array_split(np.array(year.daily_eur), _QUARTERS * _WEEKS_IN_A_QUARTER)
        weekly_eur = np.array([week.sum() for week in weeks])
        first_week = np.arange(len(weeks)) // _WEEKS_IN_A_QUARTER * _WEEKS_IN_A_QUARTER
        drawn = first_week + random.integers(_WEEKS_IN_A_QUARTER, size=(count, len(weeks)))
        shifts_eur.append(weekly_eur[drawn].sum(axis=1) - weekly_eur.sum())
    for shifts in np.transpose(shifts_eur):
        pairs = zip(operation.years, shifts, strict=True)
        years = [replace(year, value_eur=year.value_eur + shift) for year, shift in pairs]
        yield replace(operation, years=years)
