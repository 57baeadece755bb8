"""The demo data behind the interface of a store."""

from datetime import date
from functools import cache
from typing import Any

import polars as pl

from backtest.base.periods import SLOT_S
from backtest.data.demo.signals import SIGNALS
from backtest.data.demo.system import END_S, START_S, system
from backtest.data.demo.tables import TABLES
from backtest.data.store import Span

DEFAULT_DAYS = date(2024, 1, 1), date(2025, 1, 1)


@cache
def _whole(name: str) -> pl.DataFrame:
    return TABLES[name](system())


class DemoStore:
    names = (*TABLES, *SIGNALS)

    def __init__(self, zone: str | None = None) -> None:
        self.manifest: dict[str, Any] = {"zone": zone or "DE-LU", "synthetic": True}

    def read(self, name: str, span: Span | None = None) -> pl.DataFrame:
        if name in TABLES:
            within = pl.col("start").dt.epoch("s").is_between(*span, "left") if span else True
            return _whole(name).filter(within)
        start_s, end_s = span or (START_S, END_S)
        start_s, end_s = max(start_s, START_S), min(end_s, END_S)
        if start_s >= end_s:
            return SIGNALS[name](system(), START_S, START_S + SLOT_S).clear()
        return SIGNALS[name](system(), start_s, end_s)

    def extent(self, name: str) -> Span:
        return START_S, END_S - 1
