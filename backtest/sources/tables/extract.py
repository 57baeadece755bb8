"""Chosen columns of a table as one series. Every table, a publisher's or a user's, ends here."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import HOUR_S
from backtest.data.catalog import CATALOG, SeriesKind, money_columns, unit_of
from backtest.data.currency import EUR
from backtest.sources.tables import counters
from backtest.sources.tables.money import UNIT_HEADER, currency_of, stated_currency
from backtest.sources.tables.numbers import read_numbers
from backtest.sources.tables.plausibility import doubts_about_power
from backtest.sources.tables.reading import OWN, Options, Reading, words
from backtest.sources.tables.selection import rows_where
from backtest.sources.tables.table import Table
from backtest.sources.tables.timeline import SKIPPED, Style, read_timeline
from backtest.sources.tables.units import CROWNS, Unit, currency_in, parse_unit, unit_in

# For each column of the series, its header; or several, whose values add up; or None if absent.
Columns = Mapping[str, str | Sequence[str] | None]
_EXAMPLES = {
    "EUR/MWh": "EUR/MWh or EUR/kWh",
    "EUR/MW/h": "EUR/MW/h, or EUR/MW for a price per block",
    "Hz": "Hz or mHz",
    "MWh": "MWh or kWh",
    "MW": "MW or kW for power, or MWh or kWh for energy per period",
}
_HUNDREDTHS = r"\b(cents?|cts?|eurocents?|pence|ore)\b"
_NOMINAL_HZ = 50


@dataclass(frozen=True)
class Part:
    """A column of a table, and its unit. None leaves its values as they are."""

    header: str
    unit: Unit | None


def known_kind(series: str) -> SeriesKind | None:
    """A forecast has the columns of what it forecasts."""
    return CATALOG.get(series) or CATALOG.get(series.removesuffix("_forecast"))


def extract(
    table: Table, style: Style, options: Options, series: str, columns: Columns, zone: str | None
) -> Reading:
    table, kind = rows_where(table, options), known_kind(series)
    parts = {}
    for column, source in columns.items():
        quantity = unit_of(kind, column) if kind else None
        if headers := [source] if isinstance(source, str) else source:
            parts[column] = [Part(h, unit_for(table, h, quantity, style, options)) for h in headers]
    currency = None
    if prices := [part.header for name in money_columns(series, parts) for part in parts[name]]:
        in_zone = replace(options, zone=zone or options.zone)
        currency = currency_of(table, prices, style.currency, in_zone)
    rows = read_rows(table, style, options, series, parts)
    return Reading(
        series, rows, style.publisher, zone, table.notes, currency=currency, obeys_where=True
    )


def read_rows(
    table: Table, style: Style, options: Options, series: str, parts: Mapping[str, list[Part]]
) -> pl.DataFrame:
    """The periods of a table, with a column for each sum of `parts`, in the product's units."""
    if table.cells.is_empty():
        schema = dict.fromkeys(("start", "end"), pl.Int64) | dict.fromkeys(parts, pl.Float64)
        return pl.DataFrame(schema=schema)
    table.habits.decimal = options.decimal or table.habits.decimal
    is_own = style.publisher == OWN
    is_counter = is_own and _is_counter(table, options, parts)
    # A counter is read at the time that is written, which is where a period ends.
    table, times = read_timeline(
        table, style, replace(options, label="end") if is_counter else options
    )
    hours = (times["end"] - times["start"]) / HOUR_S
    if is_counter:
        hours = pl.repeat(1.0, times.height, eager=True)
    values = {}
    for column, summed in parts.items():
        terms = [_values(table, part, style, series, times[SKIPPED], hours) for part in summed]
        values[column] = _total(terms, may_take_turns=is_own and not is_counter)
    rows = times.with_columns(**values).filter(~pl.col(SKIPPED)).drop(SKIPPED)
    if is_counter:
        rows = counters.differences(table, rows.select("end", *parts))
    for column, (first, *_) in parts.items() if is_own else ():
        if first.unit or column == "mw":
            is_small = first.unit is not None and first.unit.factor < 1
            start_s, mw = rows["start"].to_numpy(), rows[column].to_numpy()
            table.notes.extend(doubts_about_power(series, first.header, start_s, mw, is_small))
    return rows


def _values(
    table: Table, part: Part, style: Style, series: str, skipped: pl.Series, hours: pl.Series
) -> pl.Series:
    numbers = read_numbers(table, part.header, style.decimal, is_small=series == "frequency")
    if (wrong := skipped & (numbers != 0).fill_null(False)).any():
        raise table.error_at(
            wrong,
            part.header,
            "at a time that the clock skipped in spring. If the file ignores summer time, pass "
            "--timezone UTC+1 or UTC; if the row is a filler, clear its value.",
        )
    if part.unit is None:
        return numbers
    values = part.unit.convert(numbers, hours)
    return _absolute_hz(table, part, values) if part.unit.quantity == "Hz" else values


def _absolute_hz(table: Table, part: Part, hz: pl.Series) -> pl.Series:
    """The frequency itself, where a file gives how far it is from 50 Hz."""
    known = hz.drop_nulls().to_numpy()
    if not known.any() or np.median(np.abs(known[known != 0])) > 1:
        return hz
    if (np.abs(1000 * known - _NOMINAL_HZ) < 1).all():
        raise BacktestError(f"'{part.header}' is near 50, so it seems to be Hz. Pass --unit Hz.")
    table.notes.append(f"Read '{part.header}' as the deviation from {_NOMINAL_HZ} Hz.")
    return (hz + _NOMINAL_HZ).round(9)


def _total(terms: list[pl.Series], may_take_turns: bool) -> pl.Series:
    """A sum with a missing term is missing, unless the columns take turns as tariffs do."""
    total = sum(terms[1:], terms[0])
    if may_take_turns and len(terms) > 1:
        frame = pl.DataFrame({str(number): term for number, term in enumerate(terms)})
        has_any = pl.any_horizontal(pl.all().is_not_null())
        of_present = frame.select(pl.when(has_any).then(pl.sum_horizontal(pl.all()))).to_series()
        if total.count() < of_present.count() / 2:
            return of_present
    return total


def _is_counter(table: Table, options: Options, parts: Mapping[str, list[Part]]) -> bool:
    """Whether the columns are counters, as the user says or else as the first block shows."""
    names = {column: " + ".join(f"'{part.header}'" for part in parts[column]) for column in parts}
    energies = [
        column
        for column, summed in parts.items()
        if all(p.unit and p.unit.quantity == "MW" and p.unit.per_period for p in summed)
    ]
    if options.counter and len(energies) < len(parts):
        raise BacktestError("a counter counts energy. Pass --unit Wh, kWh or MWh with --counter.")
    habits = table.habits
    if options.counter is not None:
        habits.is_counter = options.counter
    if habits.is_counter is None:
        verdicts = {c: _verdict(table, names[c], parts[c]) for c in energies}
        found = [names[column] for column in verdicts if verdicts[column] == "yes"]
        if found and len(energies) < len(parts):
            raise BacktestError(f"{found[0]} is a counter, unlike the rest. Read it on its own.")
        habits.is_counter = bool(found)
        if found:
            table.notes.append(
                f"{found[0]} only rises, as a meter's counter does, so the differences between "
                "its readings were taken. If it is the energy of each period, pass --no-counter."
            )
        elif doubtful := [names[column] for column in verdicts if verdicts[column] == "maybe"]:
            table.notes.append(
                f"{doubtful[0]} keeps rising, but was taken as the energy of each period. If it "
                "is a meter's counter, pass --counter."
            )
    return habits.is_counter


def looks_like_counter(table: Table, header: str) -> bool:
    return _verdict(table, header, [Part(header, None)]) == "yes"


def _verdict(table: Table, name: str, summed: list[Part]) -> str:
    try:
        terms = [read_numbers(table, part.header) for part in summed]
    except BacktestError:  # A footer may hold words. What is really wrong is refused later.
        timed = table.where(pl.col(table.headers[0]).cast(pl.String).str.contains(r"^\W*\d"))
        terms = [read_numbers(timed, part.header) for part in summed]
    return counters.verdict(name, _total(terms, may_take_turns=False))


def stated_unit(table: Table, header: str) -> Unit | None:
    """The unit in a header; else in a column of units; else in the title."""
    if unit := unit_in(header):
        return unit
    if units := table.find(UNIT_HEADER):
        stated = {parse_unit(text) for text in table.distinct(units)}
        if len(stated) > 1:
            raise BacktestError(f"'{units}' holds several units. Pick one with --where.")
        return next(iter(stated), None)
    # "Load in kW" names a unit; "Plant (500 kW)" names a size.
    marked = re.search(r"(?i)(?:[(\[]|\bin |unit:? |einheit:? )([^\n\d)\]]+)", table.title)
    if unit := unit_in(marked[1]) if marked else None:
        table.notes.append("The unit was taken from its title.")
    return unit


def unit_for(
    table: Table, header: str, quantity: str | None, style: Style, options: Options
) -> Unit | None:
    """The unit of a column that is to hold `quantity`: as --unit says, or else as the file does."""
    if quantity is None or table.cells.is_empty():
        return None
    stated = _as_energy(stated_unit(table, header), quantity)
    given = _as_energy(parse_unit(options.unit), quantity) if options.unit else None
    if given and given.quantity == quantity:
        if stated and replace(stated, currency=given.currency) != given:
            table.notes.append(
                f"Read '{header}' in {options.unit}, though the file says otherwise."
            )
        return given
    if stated is None and (style.own_units or quantity == "Hz"):
        return None
    names_money = currency_in(header) and not re.search(_HUNDREDTHS, words(header))
    if stated is None and given is None and quantity == "EUR/MWh" and names_money:
        return None  # As in SpotPriceDKK. The size of the prices shows whether they are per MWh.
    currency = stated_currency(table, header) or options.currency or EUR
    examples = _EXAMPLES[quantity].replace(EUR, "kr" if currency == CROWNS else currency)
    unit = stated or given
    if unit is None:
        raise BacktestError(f"'{header}' has no unit. Pass --unit, such as {examples}.")
    if unit.quantity != quantity:
        raise BacktestError(
            f"the unit of '{header}' cannot be turned into {quantity}. Check --series and "
            f"--column, or pass --unit, such as {examples}."
        )
    return unit


def _as_energy(unit: Unit | None, quantity: str) -> Unit | None:
    """Energy per period is read as power, but for a column that holds volumes."""
    if unit and quantity == "MWh" and unit.quantity == "MW" and unit.per_period:
        return Unit("MWh", unit.factor)
    return unit
