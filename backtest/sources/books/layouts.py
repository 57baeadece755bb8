"""EPEX SPOT's and Nord Pool's files of orders and of trades, as rows of one shape for each."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import HOUR_S
from backtest.data.book.rows import is_product
from backtest.data.currency import currency_code
from backtest.data.zones import ZONES, zone_named
from backtest.sources.tables.numbers import read_numbers
from backtest.sources.tables.reading import Options, choose_zone, plain
from backtest.sources.tables.table import Table


class Action(IntEnum):
    PUT = 0
    SLICE = 1
    """An iceberg shows its next part."""
    PART_FILLED = 2
    REMOVE = 3


_ACTIONS = {
    **dict.fromkeys(("a", "c", "useradded", "usermodified", "systemmodified"), Action.PUT),
    **dict.fromkeys(("i", "icebergsliceadded"), Action.SLICE),
    **dict.fromkeys(("p", "partialexecution"), Action.PART_FILLED),
    **dict.fromkeys(("d", "h", "m", "x", "fullexecution", "systemexpired"), Action.REMOVE),
    **dict.fromkeys(("userdeleted", "systemdeleted"), Action.REMOVE),
    **dict.fromkeys(("userhibernated", "systemhibernated"), Action.REMOVE),
}
_SIDES = {"sell": 1, "s": 1, "buy": -1, "b": -1}
_YES = ("y", "yes", "1", "true")
# What marks each layout among a file's headers: its exchange, and whether it holds trades.
_MARKS = {
    ("orderid", "actioncode", "transactiontime"): ("EPEX SPOT", False),
    ("orderid", "action", "updatedtime"): ("Nord Pool", False),
    ("tradeid", "executiontime"): ("EPEX SPOT", True),
    ("tradeid", "tradetime"): ("Nord Pool", True),
}
_CENTS_PER_UNIT, _KW_PER_MW = 100, 1000


def _key(text: str) -> str:
    return plain(text).replace(" ", "")


def layout_of(headers: list[str]) -> tuple[str, bool] | None:
    keys = set(map(_key, headers))
    return next((layout for marks, layout in _MARKS.items() if keys.issuperset(marks)), None)


def headers_in(text: str) -> list[str]:
    """All that could be a header in the first part of a CSV or JSON file."""
    return list(set(re.findall(r"[A-Za-z][A-Za-z _]+", text)))


def json_records(data: Any) -> list[dict[str, Any]]:
    """The innermost records, each with the fields of those around it and of its contract."""
    records = list(_flattened(data, {}))
    contracts = {r["contractId"]: r for r in records if "contractId" in r and "deliveryStart" in r}
    spans = {
        name: {key: contract.get(key) for key in ("deliveryStart", "deliveryEnd")}
        for name, contract in contracts.items()
    }
    return [spans.get(r.get("contractId"), {}) | r for r in records if layout_of(list(r))]


def _flattened(data: Any, outer: dict[str, Any]) -> Iterator[dict[str, Any]]:
    if isinstance(data, list):
        for item in data:
            yield from _flattened(item, outer)
    elif isinstance(data, dict):
        inner = [value for value in data.values() if isinstance(value, list | dict)]
        fields = outer | {k: v for k, v in data.items() if not isinstance(v, list | dict)}
        yield from list(_flattened(inner, fields)) or [fields]


@dataclass
class Block:
    """A part of one file. Its products are in epoch seconds, and its events in milliseconds."""

    table: Table
    options: Options
    zone: str | None = None
    currency: str | None = None
    notes: list[str] = field(default_factory=list)

    def orders(self) -> pl.DataFrame:
        self._keep_the_zones_single_products()
        action = self._coded(_ACTIONS, "ActionCode", "action")
        needs_terms = action != Action.REMOVE
        order = self._identities("OrderId")
        first = self._find("InitialId", "originalOrderId")
        revision = self._find("RevisionNo", "revisionNumber")
        mw = self._numbers(needs_terms, "Quantity", "volume", is_volume=True)
        return self._products().with_columns(
            time_ms=self._times_ms("TransactionTime", "updatedTime"),
            until_ms=self._times_ms("ValidityTime", "expirationTime", may_be_empty=True),
            revision=read_numbers(self.table, revision, ".") if revision else pl.lit(0.0),
            order=order.hash(),
            chain=(
                self.table.cells[first].cast(pl.String).fill_null(order) if first else order
            ).hash(),
            action=action,
            is_immediate=self._is_among(("ioc", "fok"), "ExecutionRestriction", "timeInForce"),
            price=self._numbers(needs_terms, "Price"),
            mw=mw * self._coded(_SIDES, "Side"),
        )

    def trades(self) -> pl.DataFrame:
        self._keep_the_zones_single_products()
        self._leave_out(self._is_among(_YES, "SelfTrade"), "trades of a party with itself")
        cancelled = self._is_among(("cancelled", "canceled", "recalled"), "state", "tradeState")
        products = self._products()
        always = pl.repeat(True, products.height, eager=True)
        if self._find("unitPrice"):
            price = self._numbers(always, "unitPrice") / _CENTS_PER_UNIT
            mw = self._numbers(always, "quantity", is_volume=True) / _KW_PER_MW
            self.notes.append("unitPrice was read as hundredths per MWh, and quantity as kW.")
        else:
            price = self._numbers(always, "Price")
            mw = self._numbers(always, "Quantity", "Volume", is_volume=True)
            if self._find("ExecutionTime") and not self._find("Quantity"):
                hours = (products["end"] - products["start"]) / HOUR_S
                mw = mw.zip_with(self._is_among(("mw",), "VolumeUnit"), mw / hours)
        return products.with_columns(
            time_ms=self._times_ms("ExecutionTime", "tradeTime"),
            trade=self._identities("TradeId").hash(),
            is_cancelled=cancelled,
            price=price,
            mw=mw,
        )

    def _keep_the_zones_single_products(self) -> None:
        if header := self._find("DeliveryArea"):
            zones = {area: zone_named(area) for area in self.table.distinct(header)}
            if known := [zone for zone in zones.values() if zone in ZONES]:
                self.zone = choose_zone(known, self.options, None, self.notes)
                others = [_key(a) for a, zone in zones.items() if zone in set(known) - {self.zone}]
                self._leave_out(self._is_among(tuple(others), header), "other zones")
        is_block = (
            self._is_among(_YES, "UserDefinedBlock", "Is User Defined Block")
            | self._is_among(("aon",), "ExecutionRestriction")
            | self._is_among(("userdefinedblock", "block"), "orderType")
            | ~self._products().select(is_product()).to_series()
        )
        self._leave_out(is_block, "blocks, which trade only as a whole")
        self._leave_out(self._is_among(_YES, "isOTC"), "what was arranged outside the book")
        if header := self._find("Currency"):
            codes = {currency_code(text, "Its currency") for text in self.table.distinct(header)}
            if len(codes) > 1:
                raise BacktestError(f"it mixes {' and '.join(sorted(codes))}. Split it.")
            self.currency = next(iter(codes), None)

    def _leave_out(self, rows: pl.Series, what: str) -> None:
        if rows.any():
            self.table = self.table.where(~rows)
            self.notes.append(f"Left out {what}.")

    def _find(self, *names: str) -> str | None:
        headers = {_key(header): header for header in self.table.headers}
        return next((headers[_key(name)] for name in names if _key(name) in headers), None)

    def _header(self, *names: str) -> str:
        if (header := self._find(*names)) is None:
            raise BacktestError(f"it has no column {' or '.join(names)}. Export it with that one.")
        return header

    def _identities(self, name: str) -> pl.Series:
        cells = self.table.cells[header := self._header(name)]
        if cells.has_nulls():
            raise self.table.error_at(cells.is_null(), header, "which must not be empty.")
        return cells.cast(pl.String)

    def _is_among(self, keys: tuple[str, ...], *names: str) -> pl.Series:
        if (header := self._find(*names)) is None:
            return pl.repeat(False, self.table.cells.height, eager=True)
        texts = [text for text in self.table.distinct(header) if _key(text) in keys]
        return self.table.cells[header].cast(pl.String).is_in(texts).fill_null(False)

    def _coded(self, codes: Mapping[str, int], *names: str) -> pl.Series:
        header = self._header(*names)
        known = {t: int(codes[_key(t)]) for t in self.table.distinct(header) if _key(t) in codes}
        texts = self.table.cells[header].cast(pl.String)
        values = texts.replace_strict(known, default=None, return_dtype=pl.Int8).cast(pl.Int8)
        if values.has_nulls():
            raise self.table.error_at(values.is_null(), header, "which is not a known code.")
        return values

    def _numbers(self, needed: pl.Series, *names: str, is_volume: bool = False) -> pl.Series:
        header = self._header(*names)
        values = read_numbers(self.table, header, self.options.decimal or ".")
        if (missing := values.is_null() & needed).any():
            raise self.table.error_at(missing, header, "where a number is needed.")
        if is_volume and (values < 0).any():
            raise self.table.error_at(values < 0, header, "but a volume cannot be negative.")
        return values.fill_null(0.0)

    def _products(self) -> pl.DataFrame:
        times = {name: self._times_ms(f"Delivery{name.title()}") for name in ("start", "end")}
        return pl.DataFrame({name: times_ms // 1000 for name, times_ms in times.items()})

    def _times_ms(self, *names: str, may_be_empty: bool = False) -> pl.Series:
        cells = self.table.cells[header := self._header(*names)]
        if not isinstance(cells.dtype, pl.Datetime):
            text = cells.cast(pl.String).str.replace(" ", "T", literal=True)
            times = text.str.to_datetime("%Y-%m-%dT%H:%M:%S%.f%#z", time_unit="us", strict=False)
            if times.null_count() == len(times):
                times = text.str.to_datetime("%Y-%m-%dT%H:%M:%S%.f", time_unit="us", strict=False)
        else:
            times = cells
        if (wrong := times.is_null() & (cells.is_not_null() | (not may_be_empty))).any():
            problem = "not a time like 2024-03-05T14:00:00.000Z. Import the exchange's own file."
            raise self.table.error_at(wrong, header, f"which is {problem}")
        if times.count() and not getattr(times.dtype, "time_zone", None):
            if not self.options.timezone:
                problem = "which names no time zone. Pass --timezone, such as UTC."
                raise self.table.error_at(times.is_not_null(), header, problem)
            zone = self.options.timezone
            placed = times.dt.replace_time_zone(zone, ambiguous="null", non_existent="null")
            if (unclear := placed.is_null() & times.is_not_null()).any():
                problem = "which a clock change repeats or skips. Export the times in UTC."
                raise self.table.error_at(unclear, header, problem)
            times = placed
        return (times.dt.epoch("us") + 999) // 1000
