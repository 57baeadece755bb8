"""A dataset: named series of one zone, checked as they are read."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import DAY_S
from backtest.data.currency import EUR, currency_code
from backtest.data.layers import LayeredStore, common_zone
from backtest.data.series import Series
from backtest.data.store import MemoryStore, Span, Store, open_store
from backtest.data.zones import zone_named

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
    def open(cls, source: "DatasetSource", zone: str | None = None) -> "Dataset":
        """Open a folder, a DuckDB file, or "demo" (synthetic data, for any `zone`).

        A list of these, or of datasets, gives layers of one zone: a later layer's series replaces
        an earlier one's.
        """
        return cls(_open(source, zone))

    @classmethod
    def from_tables(cls, tables: Mapping[str, Any], zone: str, currency: str = EUR) -> "Dataset":
        """A dataset in memory, from polars, pandas or Arrow tables keyed by series name.

        A pandas Series will do, and times may be the index. Without `end`, a period lasts as long
        as the step between times. Times need a time zone, and values the series' own unit.
        """
        if not isinstance(tables, Mapping):
            raise BacktestError('Give each table under its series\' name: {"day_ahead": prices}.')
        manifest = {"zone": zone}
        if (currency := currency_code(currency, "`currency`")) != EUR:
            manifest["currency"] = currency
        return cls(MemoryStore(manifest, tables))

    @property
    def names(self) -> tuple[str, ...]:
        """The names of its series."""
        return self.store.names

    @property
    def zone(self) -> str | None:
        """The bidding zone, if the dataset names one."""
        zone = self.store.manifest.get("zone")
        return zone_named(zone) if zone else zone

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


DatasetSource = str | Path | Dataset | Sequence[str | Path | Dataset]


def _open(source: DatasetSource, zone: str | None) -> Store:
    if isinstance(source, Dataset):
        return source.store
    if source == DEMO:
        from backtest.data.demo import DemoStore  # It loads numba.

        return DemoStore(zone)
    if not isinstance(source, list | tuple):
        return open_store(Path(source))  # type: ignore[arg-type]
    if not source:
        raise BacktestError("The list of datasets is empty. Name at least one.")
    if len(source) == 1:
        return _open(source[0], zone)
    stored = {at: (name_of(one), _open(one, zone)) for at, one in enumerate(source) if one != DEMO}
    zone = common_zone(list(stored.values())) or zone  # The demo data serves any zone.
    return LayeredStore([stored.get(at) or (DEMO, _open(DEMO, zone)) for at in range(len(source))])


def name_of(layer: str | Path | Dataset) -> str:
    """What results and messages call a layer. They do not give away the folders above it."""
    return "(in memory)" if isinstance(layer, Dataset) else Path(layer).name
