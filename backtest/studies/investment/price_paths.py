"""A dataset with its prices scaled, so that strategies trade on a future year's price level."""

from collections.abc import Mapping

import polars as pl

from backtest.data.catalog import kind_of, money_columns
from backtest.data.dataset import Dataset
from backtest.data.store import Span


class _ScaledStore:
    def __init__(self, dataset: Dataset, factors: Mapping[str, float]) -> None:
        self._store, self._factors = dataset.store, factors
        self.manifest, self.names = dataset.store.manifest, dataset.names

    def read(self, name: str, span: Span | None = None) -> pl.DataFrame:
        frame, kind = self._store.read(name, span), kind_of(name)
        factor = self._factors.get(price_group(name), 1.0)
        known = [column for column in (*kind.columns, *kind.optional) if column in frame.columns]
        return frame.with_columns(pl.col(money_columns(name, known)).cast(pl.Float64) * factor)

    def extent(self, name: str) -> Span | None:
        return self._store.extent(name)


def price_group(series: str) -> str:
    """All prices per MWh move together, or a spread between markets would come from nowhere."""
    return series.removesuffix("_capacity") if series.endswith("_capacity") else "energy"


def with_scaled_prices(dataset: Dataset, factors: Mapping[str, float]) -> Dataset:
    return Dataset(_ScaledStore(dataset, factors)) if factors else dataset
