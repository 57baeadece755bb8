"""Forecast errors, on the periods that every forecaster answered."""

from itertools import permutations

import numpy as np
import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import HOUR_S, Bools, Floats
from backtest.data.series import to_instants
from backtest.studies.forecasting.issues import ROLLING, Answers, Exam
from backtest.studies.statistics import diebold_mariano

_ERROR = pl.col("forecast") - pl.col("actual")
_ERRORS = {
    "mae": _ERROR.abs().mean(),
    "rmse": (_ERROR**2).mean().sqrt(),
    "bias": _ERROR.mean(),
}


def common_periods(exam: Exam, answers: dict[str, Answers]) -> Bools:
    scored = np.isfinite(exam.actual)
    if not scored.any():
        raise BacktestError(
            f"There is nothing to score: '{exam.series}' is missing, or already published when it "
            "is asked for. Set leaderboard.issue to an earlier time."
        )
    for label, answer in answers.items():
        scored &= np.isfinite(answer.point)
        if not scored.any():
            raise BacktestError(
                f"'{label}' forecast none of the periods that the others did. Start later, so that "
                "it has some history, or leave it out."
            )
    return scored


def forecast_table(exam: Exam, answers: dict[str, Answers], scored: Bools) -> pl.DataFrame:
    periods = exam.periods[scored]
    shared = pl.DataFrame(
        [
            to_instants("issued_at", exam.issued_s[scored]),
            to_instants("start", periods.start_s),
            to_instants("end", periods.end_s),
            pl.Series("actual", exam.actual[scored]),
        ]
    )
    return pl.concat(
        shared.select(pl.lit(label).alias("forecaster"), pl.all(), forecast=answer.point[scored])
        for label, answer in answers.items()
    )


def with_calendar(forecasts: pl.DataFrame, exam: Exam) -> pl.DataFrame:
    local = pl.col("start").dt.convert_time_zone(exam.run.world.rules.timezone)
    return forecasts.with_columns(
        day=local.dt.date(),
        hour=local.dt.hour(),
        month=local.dt.date().dt.month_start(),
        horizon_hours=(pl.col("start") - pl.col("issued_at")).dt.total_seconds() / HOUR_S,
    )


def errors_by(dated: pl.DataFrame, key: str) -> pl.DataFrame:
    errors = dated.group_by("forecaster", key).agg(**_ERRORS, periods=pl.len())
    return errors.sort(key, "forecaster")


def accuracy(dated: pl.DataFrame, exam: Exam) -> pl.DataFrame:
    """Rolling forecasts are ranked within a day at each horizon apart."""
    days = ["forecaster", "day", *(["horizon_hours"] if exam.timing == ROLLING else [])]
    varies = pl.col("actual").n_unique() > 1
    # A flat forecast ranks nothing, which is a correlation of zero and not a day left out.
    rank = pl.corr("forecast", "actual", method="spearman").fill_nan(0.0)
    ranks = dated.group_by(days, maintain_order=True).agg(
        rank_correlation=pl.when(varies).then(rank)
    )
    return (
        dated.group_by("forecaster", maintain_order=True)
        .agg(**_ERRORS)
        .join(
            ranks.group_by("forecaster").agg(pl.col("rank_correlation").mean()),
            "forecaster",
            maintain_order="left",
        )
    )


def relative_mae(actual: Floats, point: Floats, naive: Floats) -> float | None:
    """Against the value of a week before (Lago et al. 2021), wherever that was known."""
    known = np.isfinite(naive)
    naive_error = np.abs(naive - actual)[known].sum()
    return float(np.abs(point - actual)[known].sum() / naive_error) if naive_error else None


def quantile_scores(
    actual: Floats, quantiles: Floats | None, levels: list[float]
) -> dict[str, float | None]:
    """Blank unless every scored period has quantiles, so that the periods stay equal."""
    if quantiles is None or np.isnan(quantiles).any():
        return {"pinball": None, "coverage": None}
    above, weights = actual - quantiles, np.array(levels)[:, None]
    inside = (quantiles.min(0) <= actual) & (actual <= quantiles.max(0))
    return {
        "pinball": float(np.maximum(weights * above, (weights - 1) * above).mean()),
        "coverage": float(inside.mean()) if len(levels) > 1 else None,
    }


def significance(dated: pl.DataFrame) -> pl.DataFrame:
    """Diebold-Mariano on daily MAE: a small p-value says that `forecaster` beats `other`."""
    daily = errors_by(dated, "day").partition_by("forecaster", as_dict=True)
    losses = {label: frame["mae"].to_numpy() for (label,), frame in daily.items()}
    rows = [(a, b, *diebold_mariano(losses[a], losses[b])) for a, b in permutations(losses, 2)]
    schema = {"forecaster": str, "other": str, "statistic": float, "p_value": float}
    return pl.DataFrame(rows, schema, orient="row").fill_nan(None)
