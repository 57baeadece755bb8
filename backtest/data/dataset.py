"""A dataset: named series of one zone, checked as they are read."""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import DAY_S
from backtest.data.currency import EUR, currency_code
from backtest.data.series import Series
from backtest.data.store import MemoryStore, Span, Store, open_store

DEMO = "demo"
BLOCK_S = 7 * DAY_S


class Dataset:
    """All of the data, past and future. Strategies and forecasters get a `DataView` instead."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self._series: dict[str, Series] = {}
        self._extents: dict[str, Span | None] = {}
        self.block = lru_cache(maxsize=3)(self._read_block)

    @classmethod
    def open(cls, source: str | Path, zone: str | None = None) -> "Dataset":
        """Open a folder, a DuckDB file, or "demo" (synthetic data, for any `zone`)."""
        if source == DEMO:
            from backtest.data.demo import DemoStore  # It loads numba.

            return cls(DemoStore(zone))
        return cls(open_store(Path(source)))

    @classmethod
    def from_tables(cls, tables: Mapping[str, Any], zone: str, currency: str = EUR) -> "Dataset":
        """A dataset in memory, from polars, pandas or Arrow tables keyed by series name."""
        manifest = {"zone": zone, "currency": currency_code(currency, "`currency`")}
        return cls(MemoryStore(manifest, tables))

    @property
    def names(self) -> tuple[str, ...]:
        return self.store.names

    @property
    def zone(self) -> str | None:
        return self.store.manifest.get("zone")

    @property
    def currency(self) -> str:
        """The code of the currency that all its prices are in, such as EUR or GBP."""
        return self.store.manifest.get("currency", EUR)

    @property
    def synthetic(self) -> bool:
        return bool(self.store.manifest.get("synthetic", False))

    def frame(self, name: str) -> pl.DataFrame:
        """A whole series as it is stored."""
        self.require(name)
        return self.store.read(name)

    def series(self, name: str) -> Series:
        if name not in self._series:
            self._series[name] = Series.from_frame(name, self.frame(name))
        return self._series[name]

    def derive(self, series: Series) -> Series:
        """A series that a scenario adds passes through here, so that an audit can scramble it."""
        return series

    def extent(self, name: str) -> Span | None:
        if name not in self._extents:
            self.require(name)
            self._extents[name] = self.store.extent(name)
        return self._extents[name]

    def require(self, name: str) -> None:
        if name not in self.names:
            raise BacktestError(
                f"The dataset has no series '{name}'; it has {', '.join(self.names) or 'none'}. "
                "Add it with `backtest import` or `backtest fetch`, or change the scenario."
            )

    def _read_block(self, name: str, index: int) -> Series:
        self.require(name)
        span = (index * BLOCK_S, (index + 1) * BLOCK_S)
        return Series.from_frame(name, self.store.read(name, span))
