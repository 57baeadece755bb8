"""Checks the options of an import, as they are typed."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

from backtest.base.errors import BacktestError
from backtest.data.currency import currency_code
from backtest.data.zones import ZONES, zone_named, zones_of_country
from backtest.sources.tables.clock import parse_timezone
from backtest.sources.tables.reading import Options
from backtest.sources.tables.slips import SWAPPED
from backtest.sources.tables.units import parse_unit


def parse_options(
    *,
    zone: str | None = None,
    series: str | None = None,
    column: str | Sequence[str] = (),
    time_column: str | Sequence[str] = (),
    where: str | Sequence[str] = (),
    timezone: str | None = None,
    unit: str | None = None,
    currency: str | None = None,
    counter: bool | None = None,
    label: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    date: dt.date | str | None = None,
    available_at: dt.time | str | None = None,
    sheet: str | None = None,
    keep_zeros: bool = False,
) -> Options:
    for condition in _several(where):
        if not all(part.strip() for part in condition.partition("=")):
            raise BacktestError(f"--where {condition}: write HEADER=VALUE, as in Register=Offtake.")
    return Options(
        zone=_zone(zone) if zone else None,
        series=series,
        columns=_several(column),
        time_columns=_several(time_column),
        where=_several(where),
        timezone=parse_timezone(timezone) if timezone else None,
        unit=unit if unit and parse_unit(unit) else None,
        currency=currency_code(currency, "--currency") if currency else None,
        counter=counter,
        label=_one_of("label", label, ("start", "end")),
        date_order=_one_of("date-order", date_order, ("dmy", "mdy", "ymd", SWAPPED)),
        decimal=_one_of("decimal", decimal, (".", ",")),
        date=parse_iso(dt.date, "date", date),
        available_at=parse_iso(dt.time, "available-at", available_at),
        sheet=sheet,
        keep_zeros=keep_zeros,
    )


def _zone(name: str) -> str:
    zone = zone_named(name)
    # A short code may be a zone that the user defines with rules of their own.
    if zone not in ZONES and len(name) > 3 and (parts := zones_of_country(name)):
        raise BacktestError(f"{name} has several bidding zones. Choose from: {', '.join(parts)}.")
    return zone


def _several(values: str | Sequence[str]) -> tuple[str, ...]:
    return (values,) if isinstance(values, str) else tuple(values)


def _one_of(option: str, value: Any, choices: tuple[str, ...]) -> Any:
    if value is not None and value not in choices:
        raise BacktestError(f"--{option} is {' or '.join(map(repr, choices))}, not {value!r}.")
    return value


def parse_iso(kind: type[dt.date] | type[dt.time], option: str, value: Any) -> Any:
    try:
        return kind.fromisoformat(value.zfill(5)) if isinstance(value, str) else value
    except ValueError:
        example = "2024-01-31" if kind is dt.date else "11:00"
        raise BacktestError(f"Cannot read --{option} {value}. Write it like {example}.") from None
