"""The check for forecasts that are too good to be true."""

import numpy as np

from backtest.base.periods import DAY_S, Floats, Periods
from backtest.data.archive import Archive
from backtest.data.catalog import kind_of
from backtest.engine.assembly import Assembly

TITLE = "Too good to be true"
_LEAST_RELATIVE_ERROR = 0.2
"""On real day-ahead prices, the best built-in and published models stay above a third."""
_LEAST_PERIODS = 24


def suspicion(
    archive: Archive, series: str, column: str, periods: Periods, forecast: Floats
) -> str | None:
    """Why a price forecast cannot be believed, if its error is far below any known model's."""
    if not kind_of(series).unit.startswith("EUR"):
        return None
    actual = archive.realised(series, periods, column)
    error = np.abs(forecast - actual)
    naive_error = np.abs(archive.realised(series, periods.shifted(-DAY_S), column) - actual)
    known = ~np.isnan(error + naive_error)
    if known.sum() < _LEAST_PERIODS:
        return None
    mae, naive_mae = error[known].mean(), naive_error[known].mean()
    if mae >= _LEAST_RELATIVE_ERROR * naive_mae:
        return None
    return (
        f"The forecast of '{series}' has a mean error of {mae:,.2f}, where repeating the day "
        f"before gives {naive_mae:,.2f}. No known model comes near that. Check that the forecaster "
        "does not read the true values from a variable or a file."
    )


def check_forecasts(run: Assembly) -> None:
    """Check each forecaster that the scenario chose, unless it declares hindsight."""
    world = run.world
    chosen = set(run.scenario.forecast) - set(run.forecasts.uses_hindsight)
    for (series, column), forecast in run.forecasts.logs().items():
        if series in chosen and (
            text := suspicion(world.archive, series, column, world.slots, forecast)
        ):
            world.notes.banner(TITLE, text)
