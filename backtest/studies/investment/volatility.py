"""How much prices move within each day (Garoufalos et al. 2013, section 3.5)."""

from pathlib import Path

import polars as pl

from backtest.base.errors import BacktestError
from backtest.data.dataset import Dataset
from backtest.markets.rules.rulebook import Rulebook


def price_volatility(dataset: str | Path | Dataset, series: str = "day_ahead") -> pl.DataFrame:
    """Per local day, the sample standard deviation of the returns from one period to the next.

    A return needs the period before. It is skipped, and counted, where a price makes it undefined.
    """
    data = dataset if isinstance(dataset, Dataset) else Dataset.open(dataset)
    if data.zone is None:
        raise BacktestError("The dataset names no zone, so it has no local days. Give it one.")
    timezone = Rulebook(data.zone, data.store.manifest.get("rules", {})).market_timezone
    if "price" not in data.series(series).columns:
        raise BacktestError(f"Series '{series}' has no 'price' column. Choose one that has.")
    price, follows = pl.col("price"), pl.col("start") == pl.col("end").shift()
    ratio = pl.when(follows & (price.shift() != 0)).then(price / price.shift())
    returns = {
        "arithmetic": ratio - 1,
        "logarithmic": pl.when((price > 0) & (price.shift() > 0)).then(ratio.log()),
    }
    day = pl.col("start").dt.convert_time_zone(timezone).dt.date()
    return (
        data.frame(series)
        .sort("start")
        .select(day=day, **returns)
        .group_by("day", maintain_order=True)
        .agg(pl.col(*returns).std(), pl.col(*returns).null_count().name.suffix("_skipped"))
    )
