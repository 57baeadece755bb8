"""A result as the tables of a workbook."""

import json
from collections.abc import Mapping
from typing import Any

import polars as pl

from backtest.reporting.overview import alerts
from backtest.reporting.wording import flattened
from backtest.results.currency import as_internal, shown_table
from backtest.results.metrics import Earnings, daily_earnings, summed_by
from backtest.results.record import Record, RunRecord

_OWN_SHEETS = ("scenario", "notes", "gaps")


def run_sheets(record: RunRecord) -> dict[str, pl.DataFrame]:
    summary, internal = record.summary, as_internal(record)
    daily = shown_table(daily_earnings(internal), record.currency)
    earnings = Earnings.of(internal.summary)
    top: dict[str, Any] = {flag.title.upper(): flag.text for flag in alerts(summary)}
    if earnings.is_extrapolated:
        top["EXTRAPOLATED"] = "The run is shorter than a year, so figures per year are scaled up."
    rest = {key: value for key, value in summary.items() if key not in _OWN_SHEETS}
    name = earnings.name.lower()
    tables = {
        "summary": _keys_and_values(top | rest),
        f"{name}_by_month": summed_by(daily, "1mo").rename({"day": "month"}),
        f"{name}_by_day": daily,
        **record.tables,
        "scenario": _keys_and_values(summary["scenario"]),
    }
    lists = {key: summary[key] for key in ("notes", "gaps") if summary[key]}
    return tables | {key: pl.DataFrame(v, infer_schema_length=None) for key, v in lists.items()}


def study_sheets(record: Record) -> dict[str, pl.DataFrame]:
    return {"summary": _keys_and_values(record.summary), **record.tables}


def _keys_and_values(values: Mapping[str, Any]) -> pl.DataFrame:
    """Each value keeps its own type, so that numbers are numbers in Excel."""
    flat = flattened(values)
    cells = [json.dumps(v, ensure_ascii=False) if isinstance(v, list) else v for v in flat.values()]
    return pl.DataFrame([pl.Series("key", list(flat)), pl.Series("value", cells, pl.Object)])
