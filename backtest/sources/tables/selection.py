"""Picks the rows of one register, meter or area from a table that mixes several."""

import re
import shlex

import polars as pl

from backtest.base.errors import BacktestError
from backtest.data.zones import ZONES, zone_named
from backtest.sources.tables.reading import Options, choose_zone, plain, words
from backtest.sources.tables.table import Table
from backtest.sources.tables.time_columns import TIMEZONE_HEADER, time_headers

_AREA = r"\b(area|zone|region|country|bzn|gebotszone|marktgebiet|prisomrade|elomrade|map code)\b"
_MOST_LISTED = 8


def _texts(table: Table, header: str) -> pl.Series:
    return table.cells[header].cast(pl.String)


def _listed(values: list[str]) -> str:
    return ", ".join(values[:_MOST_LISTED]) + (", ..." if len(values) > _MOST_LISTED else "")


def _conditions(table: Table, options: Options) -> dict[str, list[str]]:
    wanted: dict[str, list[str]] = {}
    for condition in options.where:
        header, _, value = condition.partition("=")
        wanted.setdefault(table.named(header.strip()), []).append(value)
    return wanted


def rows_where(table: Table, options: Options) -> Table:
    """The rows that --where asks for. Offtake stands for Offtake Day and Offtake Night too."""
    for header, values in _conditions(table, options).items():
        offered, chosen = table.distinct(header), []
        for value in values:
            whole = [text for text in offered if plain(text) == plain(value)]
            parts = [text for text in offered if f" {plain(value)} " in f" {plain(text)} "]
            chosen += [value] if value in offered else whole or parts
        if not chosen and table.is_whole:
            raise BacktestError(
                f"no row has '{' or '.join(values)}' in '{header}'. It has {_listed(offered)}."
            )
        table = table.where(_texts(table, header).is_in(chosen))
    return table


def rows_of_zone(table: Table, options: Options, is_price: bool) -> tuple[Table, str | None]:
    """Where a column names each row's bidding zone: the rows of one zone, and that zone."""
    for header in table.headers:
        if not re.search(_AREA, words(header)) or header in _conditions(table, options):
            continue
        zones = {text: zone_named(text) for text in table.distinct(header)}
        # A site's load may be replayed in another zone; prices may not.
        if ZONES.keys() & zones.values() and (is_price or len(zones) > 1):
            zone = options.zone if not table.is_whole else None
            zone = zone or choose_zone(list(zones.values()), options, None, table.notes)
            chosen = [text for text in zones if zones[text] == zone]
            return table.where(_texts(table, header).is_in(chosen)), zone
    return table, None


def refuse_mixed_rows(table: Table, values: list[str]) -> None:
    """Refuse a table with several rows for each time, and name the column that tells them apart."""
    times = time_headers(table)
    others = [
        header
        for header in table.headers
        if header not in (*times, *values) and not re.search(TIMEZONE_HEADER, plain(header))
    ]
    if not times or not others:
        return
    periods = table.cells.n_unique(times)
    if table.cells.n_unique([*times, *values]) == periods:
        return
    for header in sorted(others, key=lambda name: table.cells[name].n_unique()):
        offered = table.distinct(header)
        is_label = len(offered) <= table.cells.height / 2
        if is_label and table.cells.n_unique([*times, header]) >= 1.5 * periods:
            raise BacktestError(
                f"it has several rows for each time, which differ in '{header}': "
                f"{_listed(offered)}. Pick some with --where, such as "
                f"--where {shlex.quote(f'{header}={_family(offered)}')}."
            )


def _family(values: list[str]) -> str:
    """The first value; but of Offtake Day, Offtake Night and Injection Day, Offtake."""
    first = values[0]
    is_tariff = re.fullmatch(r"(?i)(.+) (day|night|dag|nacht|jour|nuit|tag|ht|nt)", first)
    has_other_family = is_tariff and not all(text.startswith(is_tariff[1]) for text in values)
    return is_tariff[1] if is_tariff and has_other_family else first
