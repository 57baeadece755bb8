"""Converts prices into a dataset's currency, at a fixed rate or at each day's."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import DAY_S, HOUR_S, Floats, Ints, format_time
from backtest.data.catalog import money_columns
from backtest.data.currency import EUR, ROUGH_RATES
from backtest.data.zones import ZONES
from backtest.sources.own import number_headers
from backtest.sources.recognise import blamed_on
from backtest.sources.tables.numbers import read_numbers
from backtest.sources.tables.origins import tables_in
from backtest.sources.tables.reading import CET, Options, Reading, words
from backtest.sources.tables.table import Table
from backtest.sources.tables.timeline import Style, read_timeline
from backtest.sources.tables.units import currency_in

_LONGEST_HOLIDAY_S = 7 * DAY_S


class Exchange:
    """A rate is what one unit of `target` costs in the files' currency: 7.46 for DKK into EUR."""

    def __init__(self, rate: Any, target: str, options: Options) -> None:
        """`rate` is a number, or a file or table of dates and rates."""
        self._target, self._options = target, options
        self._fixed, self._origin = _number(rate), rate
        self._source: str | None = None
        self._rates: pl.DataFrame | None = None

    def convert(self, reading: Reading, zone: str | None) -> Reading:
        source = reading.currency or EUR
        columns = money_columns(reading.series, reading.rows.columns)
        if source == self._target or not columns or reading.rows.is_empty():
            return reading
        if self._source not in (None, source):
            raise BacktestError(
                f"The files are in {self._source} and {source}, and one --exchange-rate cannot "
                "convert both. Import them one after the other."
            )
        self._source = source
        if self._fixed is None:
            rates = self._rates_at(reading.rows["start"].to_numpy(), source, zone)
            note = f"Converted {source} to {self._target} at the rate of each delivery day."
        else:
            rates = np.full(reading.rows.height, self._fixed)
            note = f"Converted {source} at 1 {self._target} = {self._fixed:g} {source}."
        self._check_size(float(np.median(rates)), source)
        rows = reading.rows.with_columns((pl.col(columns) / pl.Series(rates)).round_sig_figs(14))
        return replace(reading, rows=rows, currency=self._target, notes=[*reading.notes, note])

    def require_use(self) -> None:
        if self._source is None:
            raise BacktestError(
                f"--exchange-rate has nothing to convert: no price is in another currency than "
                f"{self._target}. Name the dataset's with --currency, or the file's with --unit."
            )

    def _check_size(self, rate: float, source: str) -> None:
        """Rates are quoted either way round, and some for 100 units."""
        if not {source, self._target} <= ROUGH_RATES.keys():
            return
        usual = ROUGH_RATES[source] / ROUGH_RATES[self._target]
        off, off_if_inverted = abs(np.log(rate / usual)), abs(np.log(rate * usual))
        if off > np.log(3) or (off > np.log(1.25) and off_if_inverted < off / 2):
            raise BacktestError(
                f"--exchange-rate is what 1 {self._target} costs in {source}, which is about "
                f"{usual:.3g}, not {rate:.4g}. Check which way round it is quoted."
            )

    def _rates_at(self, start_s: Ints, source: str, zone: str | None) -> Floats:
        """A rate holds until the next, over weekends and holidays."""
        is_file = isinstance(self._origin, str | os.PathLike)
        with blamed_on(str(self._origin) if is_file else "the table of exchange rates"):
            if self._rates is None:
                timezone = ZONES[zone].timezone if zone in ZONES else CET
                blocks = [self._read(table, source, timezone) for table in tables_in(self._origin)]
                self._rates = pl.concat(blocks).unique().sort("start") if blocks else None
            if self._rates is None or self._rates.is_empty():
                raise BacktestError("it holds no rates.")
            if self._rates["start"].is_duplicated().any():
                raise BacktestError("it has two rates for one time. Keep one currency in it.")
            from_s, rates = (self._rates[name].to_numpy() for name in ("start", "rate"))
            step_s = np.median(np.diff(from_s)) if len(from_s) > 1 else 0
            longest_s = max(_LONGEST_HOLIDAY_S, step_s + DAY_S + HOUR_S)
            if step_s >= 28 * DAY_S:
                longest_s = max(longest_s, 31 * DAY_S + HOUR_S)
            row = from_s.searchsorted(start_s, "right") - 1
            if (lacking := (row < 0) | (start_s - from_s[row] >= longest_s)).any():
                raise BacktestError(
                    f"it has no rate for {format_time(start_s[lacking.argmax()])}. Add a rate for "
                    "that day."
                )
        return rates[row]

    def _read(self, table: Table, source: str, timezone: str) -> pl.DataFrame:
        offered = number_headers(table)
        named = [header for header in offered if source.lower() in words(header)]
        offered = [h for h in offered if currency_in(h) in (None, source, self._target)]
        named = named or [h for h in offered if words(h) in ("rate", "obs value", "value")]
        if len(named or offered) != 1:
            raise BacktestError(
                "it is not clear which column holds the rates: "
                f"{', '.join(offered) or 'none does'}. Call it {source}."
            )
        table.habits.length_s = DAY_S
        options = Options(date_order=self._options.date_order)
        table, times = read_timeline(table, Style("", timezone), options)
        header = (named or offered)[0]
        rates = read_numbers(table, header, is_small=True)
        if (rates <= 0).any():
            raise table.error_at(rates <= 0, header, "but a rate is above 0. Correct or clear it.")
        return times.select("start", rate=rates).drop_nulls()


def _number(rate: Any) -> float | None:
    """The rate if it is a fixed one, and None for a file or a table."""
    if isinstance(rate, str) and not Path(rate).exists():
        try:
            rate = float(rate.replace(",", "."))
        except ValueError:
            raise BacktestError(f"--exchange-rate {rate} is neither a number nor a file.") from None
    if not isinstance(rate, int | float):
        return None
    if not 0 < rate < np.inf:
        raise BacktestError(f"--exchange-rate must be above 0, not {rate}.")
    return float(rate)
