"""A copy of a dataset in which all that was unknown at one moment is made up."""

import dataclasses
import zlib
from collections.abc import Collection
from typing import Any

import numpy as np
import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import Floats
from backtest.data.archive import Publication, TimedSeries
from backtest.data.book import rows as book
from backtest.data.catalog import BOOK, CODE_COLUMNS, kind_of
from backtest.data.dataset import Dataset
from backtest.data.series import Series, to_instants
from backtest.data.store import Span

_LEAST_PRICE_NOISE = 20.0


class ScrambledDataset(Dataset):
    def __init__(
        self, true: Dataset, cut_s: int, publication: Publication, felt: Collection[str]
    ) -> None:
        """The plant feels the `felt` series before they are published, so their past stays."""
        self._scrambled = _ScrambledStore(true, cut_s, publication, felt)
        super().__init__(self._scrambled)

    def derive(self, series: Series) -> Series:
        return self._scrambled.scramble(series)


class _ScrambledStore:
    def __init__(
        self, true: Dataset, cut_s: int, publication: Publication, felt: Collection[str]
    ) -> None:
        self._felt = felt
        self.manifest: dict[str, Any] = true.store.manifest
        self.names = true.names
        self._true, self._cut_s, self._publication = true, cut_s, publication

    def extent(self, name: str) -> Span | None:
        return self._true.extent(name)

    def read(self, name: str, span: Span | None = None) -> pl.DataFrame:
        true = self._true
        if name == BOOK:
            return book.scrambled(true.store.read(name, span), self._cut_s)
        series = self.scramble(
            Series.from_frame(name, true.store.read(name, span)) if span else true.series(name)
        )
        times = {"start": series.start_s, "end": series.end_s, "available_at": series.available_s}
        return pl.DataFrame(
            [to_instants(column, at_s) for column, at_s in times.items() if at_s is not None]
            + [pl.Series(c, values, nan_to_null=True) for c, values in series.columns.items()]
        )

    def scramble(self, series: Series) -> Series:
        kind = kind_of(series.name)
        try:
            hidden = TimedSeries(series, self._publication).available_s > self._cut_s
        except BacktestError:  # With no knowledge time, no view shows it.
            hidden = np.ones(len(series), bool)
        if series.name in self._felt:
            hidden &= series.start_s >= self._cut_s
        rows = np.flatnonzero(hidden)
        random = np.random.default_rng([zlib.crc32(series.name.encode()), abs(self._cut_s)])
        shuffled = random.permutation(rows)
        columns = {name: values.copy() for name, values in series.columns.items()}
        for name, values in columns.items():
            is_price = kind.unit == "EUR/MWh" or name.endswith("price")
            values[rows] = _disturb(name, values[shuffled], is_price, random)
        return dataclasses.replace(series, columns=columns)


def _disturb(column: str, values: Floats, is_price: bool, random: np.random.Generator) -> Floats:
    """Shuffling alone would keep the mean and the extremes, and leave a flat series as it is."""
    known = values[~np.isnan(values)]
    if column in CODE_COLUMNS or not len(known):
        return values
    if is_price:
        return values + random.normal(0, max(known.std(), _LEAST_PRICE_NOISE), len(values))
    centre = 50.0 if column == "hz" else 0.0
    return centre + (values - centre) * random.uniform(0.5, 1.5, len(values))
