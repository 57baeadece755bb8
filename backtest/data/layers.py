"""Several datasets of one zone as one: a later layer's series replaces an earlier one's."""

import re
from collections.abc import Sequence
from typing import Any

import polars as pl

from backtest.base.currency import CurrencyError
from backtest.base.errors import BacktestError
from backtest.data.catalog import kind_of, money_columns
from backtest.data.currency import EUR
from backtest.data.store import Span, Store
from backtest.data.zones import zone_named

Layer = tuple[str, Store]
"""A dataset's name, as the user wrote it, and its store."""


class LayeredStore:
    def __init__(self, layers: Sequence[Layer]) -> None:
        self.stores = {series: store for _, store in layers for series in store.names}
        self.names = tuple(self.stores)
        manifests = [store.manifest for _, store in layers]
        served = [[s for s in store.names if self.stores[s] is store] for _, store in layers]
        self.manifest: dict[str, Any] = {
            "zone": common_zone(layers),
            "currency": _common_currency(layers),
            "synthetic": any(
                manifest.get("synthetic") and series
                for manifest, series in zip(manifests, served, strict=True)
            ),
            "description": "; ".join(
                f"{store.manifest.get('description') or name} ({', '.join(series) or 'replaced'})"
                for (name, store), series in zip(layers, served, strict=True)
            ),
            "sources": [source for manifest in manifests for source in manifest.get("sources", [])],
            "rules": _stacked_rules(manifests),
            "layers": [
                {"dataset": name, "series": series}
                for (name, _), series in zip(layers, served, strict=True)
            ],
        }

    def read(self, name: str, span: Span | None = None) -> pl.DataFrame:
        return self.stores[name].read(name, span)

    def extent(self, name: str) -> Span | None:
        return self.stores[name].extent(name)


def store_of(store: Store, series: str) -> Store:
    """The layer that serves a series; or `store` itself, if it has no layers."""
    return store.stores[series] if isinstance(store, LayeredStore) else store


def common_zone(layers: Sequence[Layer]) -> str | None:
    stated = [(name, store.manifest.get("zone")) for name, store in layers]
    zones = {zone_named(zone): name for name, zone in stated if zone}
    if len(zones) > 1:
        listed = " and ".join(f"{name} is of {zone}" for zone, name in zones.items())
        raise BacktestError(f"The layers of a dataset must be of one zone, but {listed}.")
    return next(iter(zones), None)


def _common_currency(layers: Sequence[Layer]) -> str:
    """A layer that holds no prices and states no currency, such as a meter's, goes with any."""
    if all(store.manifest.get("currency", EUR) == EUR for _, store in layers):
        return EUR
    currencies = {
        store.manifest.get("currency", EUR): name
        for name, store in layers
        if "currency" in store.manifest or any(_has_prices(store, series) for series in store.names)
    }
    if len(currencies) > 1:
        listed = " and ".join(f"{name} is in {code}" for code, name in currencies.items())
        raise CurrencyError(
            f"The layers of a dataset must be in one currency, but {listed}. Import one again "
            "with --currency and --exchange-rate."
        )
    return next(iter(currencies))


def _has_prices(store: Store, series: str) -> bool:
    columns = store.read(series, (0, 0)).columns
    if money_columns(series, columns):
        return True
    return not kind_of(series).unit and bool(re.search("price|eur", " ".join([series, *columns])))


def _stacked_rules(manifests: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """Each table's rows in the layers' order, so that a later row overrides an earlier one."""
    rules: dict[str, list[Any]] = {}
    for manifest in manifests:
        for table, rows in manifest.get("rules", {}).items():
            rules.setdefault(table, []).extend(rows if isinstance(rows, list) else [rows])
    return rules
