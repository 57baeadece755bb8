"""A strategy's records, and any other values and frames, shown by the units in their keys."""

import json
import math
from collections.abc import Mapping
from typing import Any

import polars as pl

from backtest.base.periods import HOUR_S
from backtest.reporting.figures import figure
from backtest.reporting.page import Block, Chart, Section, Table, facts
from backtest.reporting.wording import (
    MISSING,
    Units,
    cell_text,
    label,
    split_unit,
    units_of_run,
)
from backtest.results.metrics import local_time
from backtest.results.record import RunRecord

_MOST_ROWS = 24
_MOST_POINTS = 800
_MOST_LINES = 8
_MOST_CHARTS = 4
_LONGEST_TEXT = 300


def records_section(record: RunRecord) -> Section:
    blocks = value_blocks("In figures", record.summary["records"], record)
    for name, frame in record.tables.items():
        if name.startswith("record_") and not frame.is_empty():
            blocks += _frame_blocks(label(name.removeprefix("record_")), frame, record)
    return Section(
        "Strategy's records",
        blocks,
        "The strategy reports these figures about itself. They do not come from the ledger.",
    )


def value_blocks(
    title: str, values: Mapping[str, Any], record: RunRecord, unit: str = ""
) -> list[Block]:
    """Plain values in one table, then a table for each nested one, which hands down its unit."""
    units = units_of_run(record.summary)
    rows, nested = [], []
    for key, value in values.items():
        name, own_unit = split_unit(key)
        if (frame := _as_frame(value)) is not None:
            nested += _frame_blocks(label(key), frame, record)
        elif isinstance(value, Mapping):
            nested += value_blocks(label(name), value, record, own_unit or unit)
        else:
            rows.append((label(name), *value_text(value, own_unit or unit, units)))
    return [facts(title, rows), *nested] if rows else nested


def _as_frame(value: Any) -> pl.DataFrame | None:
    """A list of tables as rows, if their values agree in type."""
    if not (isinstance(value, list) and value and all(isinstance(row, dict) for row in value)):
        return None
    try:
        return pl.DataFrame(value, infer_schema_length=None, strict=False)
    except (pl.exceptions.PolarsError, TypeError, OverflowError):
        return None


def value_text(value: Any, unit: str, units: Units) -> tuple[str, str]:
    if value is None:
        return MISSING, ""
    if isinstance(value, bool):
        return "yes" if value else "no", ""
    if isinstance(value, int | float):
        column = pl.Series([value if abs(value) < 2**63 else float(value)])
        column, unit, form = _scaled(column, unit, units)
        return cell_text(column, form)[0], unit
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}...", unit


def _scaled(column: pl.Series, unit: str, units: Units) -> tuple[pl.Series, str, str | None]:
    """Numbers in the report's units, with their unit and format."""
    if column.dtype.is_float():
        column = column.round(9)
    if unit in ("MW", "MWh"):
        return column * float(units.per_mw), units.power if unit == "MW" else units.energy, None
    if unit == "s" and column.abs().sum() >= HOUR_S:
        return column / HOUR_S, "h", ",.2f"
    if unit == "%":
        return column * 100.0, unit, ",.2f"
    return column, unit, {"EUR": units.euro_format, "s": ",.0f"}.get(unit)


def _frame_blocks(title: str, frame: pl.DataFrame, record: RunRecord) -> list[Block]:
    """A table; or, of a long frame with a time, a chart for each unit."""
    units = units_of_run(record.summary)
    columns: list[pl.Series] = []
    formats: dict[str, str] = {}
    by_unit: dict[str, list[str]] = {}
    for column in frame:
        name, unit = split_unit(column.name)
        form, heading = None, label(column.name)
        if column.dtype.is_numeric():
            column, unit, form = _scaled(column, unit, units)
            heading = f"{label(name)}, {unit}" if unit else label(name)
        while any(heading == other.name for other in columns):
            heading += " "
        if column.dtype.is_numeric():
            by_unit.setdefault(unit or heading, []).append(heading)
        if isinstance(column.dtype, pl.Datetime) and column.dtype.time_zone:
            column = column.to_frame().select(local_time(record.summary, column.name)).to_series()
        columns.append(column.alias(heading))
        formats |= {heading: form} if form else {}
    shown = pl.DataFrame(columns)
    time = next((c.name for c in columns if c.dtype in (pl.Date, pl.Datetime)), None)
    is_series = time is not None and shown[time].n_unique() > 0.99 * frame.height
    if frame.height <= _MOST_ROWS or not (time and is_series and by_unit):
        half = frame.width <= 4
        return [Table(title, shown, half=half, formats=formats, most_rows=_MOST_ROWS)]
    groups = list(by_unit.items())[:_MOST_CHARTS]
    return [_lines(title, shown.select(time, *names[:_MOST_LINES]), unit) for unit, names in groups]


def _lines(title: str, frame: pl.DataFrame, unit: str) -> Chart:
    time, *names = frame.columns
    frame, size = frame.sort(time), math.ceil(frame.height / _MOST_POINTS)
    groups = frame.group_by(_group=pl.int_range(pl.len()) // size, maintain_order=True)
    frame = groups.agg(pl.nth(0).first(), pl.nth(range(1, frame.width)).cast(pl.Float64).mean())
    line = {"mode": "lines", "x": frame[time], "line": {"width": 1.3}}
    traces = [line | {"name": name.removesuffix(f", {unit}"), "y": frame[name]} for name in names]
    chart = figure(traces, "", unit, showlegend=True, hovermode="x unified")
    return Chart(
        title,
        chart,
        f"Each point is the mean of {size:,} rows." if size > 1 else "",
        half=True,
        height=250,
    )
