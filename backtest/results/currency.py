"""A record under the names that its reader sees, such as `revenue_gbp`, and under our own."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import polars as pl

from backtest.base.currency import (
    EURO,
    currency_of,
    renamed_in_text,
    renaming,
    with_keys_renamed,
    worded,
)
from backtest.results.record import Record

AnyRecord = TypeVar("AnyRecord", bound=Record)
Reword = Callable[[str], str]

_QUOTED = ("currency", "data", "file", "scenario", "scenario_file", "records")
"""Parts of a summary whose texts are not ours."""
_OUR_TEXT_COLUMNS = ("error", "warnings", "reason", "hindsight_method", "key")


def as_shown(record: AnyRecord) -> AnyRecord:
    """With the record's currency in place of `eur`, in keys, columns and our own texts."""
    currency = currency_of(record.summary)
    return _renamed(record, EURO, currency, partial(worded, currency=currency))


def as_internal(record: AnyRecord) -> AnyRecord:
    """With `eur` in every key and column, as metrics and pages read them."""
    currency = currency_of(record.summary)
    return _renamed(record, currency, EURO, partial(renamed_in_text, old=currency, new=EURO))


def internal_summary(summary: dict[str, Any]) -> dict[str, Any]:
    return as_internal(Record(summary, {})).summary


def shown_table(table: pl.DataFrame, currency: str) -> pl.DataFrame:
    return table.rename(renaming(table.columns, EURO, currency))


def _renamed(record: AnyRecord, old: str, new: str, reword: Reword) -> AnyRecord:
    if old == new:
        return record
    keys, names = (renaming(list(part), old, new) for part in (record.summary, record.tables))
    summary = {
        keys[key]: with_keys_renamed(value, old, new, str if key in _QUOTED else reword)
        for key, value in record.summary.items()
    }
    tables = {
        names[name]: _reworded(table.rename(renaming(table.columns, old, new)), reword)
        for name, table in record.tables.items()
    }
    return replace(record, summary=summary, tables=tables)


def _reworded(table: pl.DataFrame, reword: Reword) -> pl.DataFrame:
    for name in _OUR_TEXT_COLUMNS:
        if table.schema.get(name) == pl.String:
            texts = {text: reword(text) for text in table[name].drop_nulls().unique()}
            table = table.with_columns(pl.col(name).replace(texts))
    return table
