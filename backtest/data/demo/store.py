"""The demo data behind the interface of a store."""

from collections.abc import Callable
from datetime import date
from functools import cache
from typing import Any

import polars as pl

from backtest.base.periods import SLOT_S
from backtest.data.demo.signals import signals_of
from backtest.data.demo.system import END_S, START_S, System, system
from backtest.data.demo.tables import tables_of
from backtest.data.store import Span
from backtest.data.zones import ZONES, zone_named

DEFAULT_DAYS = date(2024, 1, 1), date(2025, 1, 1)


@cache
def _whole(make: Callable[[System], pl.DataFrame]) -> pl.DataFrame:
    return make(system())


class DemoStore:
    def __init__(self, zone: str | None = None) -> None:
        zone = zone_named(zone or "DE-LU")
        self.manifest: dict[str, Any] = {"zone": zone, "synthetic": True}
        if zone == "GB":
            self.manifest["currency"] = ZONES[zone].currency
        self._zone, self.names = zone, (*tables_of(zone), *signals_of(zone))

    def read(self, name: str, span: Span | None = None) -> pl.DataFrame:
        if name in (tables := tables_of(self._zone)):
            within = pl.col("start").dt.epoch("s").is_between(*span, "left") if span else True
            return _whole(tables[name]).filter(within)
        signal = signals_of(self._zone)[name]
        start_s, end_s = span or (START_S, END_S)
        start_s, end_s = max(start_s, START_S), min(end_s, END_S)
        if start_s >= end_s:
            return signal(system(), START_S, START_S + SLOT_S).clear()
        return signal(system(), start_s, end_s)

    def extent(self, name: str) -> Span:
        return START_S, END_S - 1
