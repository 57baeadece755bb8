"""Numbers and names as a reader wants to see them."""

import math
from collections.abc import Callable
from datetime import datetime
from typing import Any

import polars as pl

Format = str | Callable[[Any], str]
MISSING = "\N{EN DASH}"


def number(value: float | None, form: str | None = None) -> str:
    """By default whole from 1,000 up, and else to three or four significant digits."""
    if value is None or not math.isfinite(value):
        return MISSING
    return format(value, _without_minus_zero(form or f",.{_decimals(value)}f"))


def cell_text(column: pl.Series, form: Format | None = None) -> list[str]:
    """A column's cells. Without a format, its largest number sets the decimals of all."""
    if form is None and column.dtype.is_float():
        largest: Any = column.filter(column.is_finite()).abs().max()
        form = f",.{_decimals(largest or 0)}f"
    return [_cell(value, form) for value in column.to_list()]


def _cell(value: Any, form: Format | None) -> str:
    if value is None:
        return MISSING
    if callable(form):
        return form(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int) and form is None:
        return f"{value:,}" if abs(value) >= 10_000 else str(value)  # Years take no comma.
    if isinstance(value, int | float):
        return number(value, form)
    if isinstance(value, datetime):
        return value.strftime("%Y-%m-%d %H:%M %Z").strip()
    return str(value)


def _decimals(value: float) -> int:
    size = abs(value)
    if size == 0 or size >= 1000:
        return 0
    return 1 if size >= 100 else min(max(2 - math.floor(math.log10(size)), 2), 6)


def _without_minus_zero(form: str) -> str:
    if form[-1:] not in ("f", "%"):
        return form
    sign = "+" if form.startswith("+") else ""
    return f"{sign}z{form.removeprefix('+')}"
