"""A run's data with a knowledge time on every row. Only the engine holds it."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.periods import DAY_S, MINUTE_S, Floats, Ints, Periods, format_time
from backtest.data.catalog import kind_of
from backtest.data.dataset import BLOCK_S, Dataset
from backtest.data.lookup import known_means, known_steps, known_table
from backtest.data.series import Series

FOREVER_S = 2**62
_MOST_SMALL_BLOCKS = 64
_HINDSIGHT = np.array([FOREVER_S])

Publication = Callable[[str, Periods], Ints]
Vetting = Callable[[Series, Ints], None]
"""Raises if a series' knowledge times cannot be true."""


class TimedSeries:
    def __init__(
        self, series: Series, publication: Publication, vet: Vetting | None = None
    ) -> None:
        self.series = series
        self._publication, self._vet = publication, vet
        self._stacks: dict[tuple[str, ...], tuple[Ints, Ints, Ints, Floats]] = {}

    @cached_property
    def available_s(self) -> Ints:
        series = self.series
        times_s = series.available_s
        if times_s is None:
            times_s = self._publication(series.name, series.periods)
        if kind_of(series.name).known_after_end and (early := times_s < series.end_s).any():
            row = early.argmax()
            raise BacktestError(
                f"'{series.name}' for {format_time(series.start_s[row])} is said to be known at "
                f"{format_time(times_s[row])}, before its period ends. That is look-ahead: correct "
                f"its available_at or rules.publication.{series.name}."
            )
        if self._vet is not None:
            self._vet(series, times_s)
        return times_s

    @cached_property
    def newest(self) -> tuple[Ints, Ints]:
        """Each publication time in order, and the newest row known from then on."""
        order = np.argsort(self.available_s, kind="stable")
        return self.available_s[order], np.maximum.accumulate(order)

    def means(self, column: str | None, periods: Periods, as_of_s: Ints) -> Floats:
        rows = self.series
        # With hindsight no knowledge time is needed, so a series may lack a rule for it.
        available_s = rows.start_s if as_of_s is _HINDSIGHT else self.available_s
        values, means = rows.column(column), np.empty(len(periods.start_s))
        span_s = periods.start_s, periods.end_s
        known_means(rows.start_s, rows.end_s, available_s, values, *span_s, as_of_s, means)
        return means

    def table(self, columns: Sequence[str], periods: Periods, as_of_s: Ints) -> Floats:
        table = np.empty((len(columns), len(periods.start_s)))
        known_table(*self._stacked(tuple(columns)), periods.start_s, periods.end_s, as_of_s, table)
        return table

    def steps(
        self, columns: tuple[str, ...], first_s: int, step_s: int, count: int, as_of_s: int
    ) -> Floats:
        table = np.empty((len(columns), count))
        known_steps(*self._stacked(columns), first_s, step_s, as_of_s, table)
        return table

    def _stacked(self, columns: tuple[str, ...]) -> tuple[Ints, Ints, Ints, Floats]:
        """The rows' three times, and the columns as one array."""
        if (stack := self._stacks.get(columns)) is None:
            rows = self.series
            values = np.array([rows.column(name) for name in columns], np.float64)
            values = values.reshape(len(columns), len(rows))
            stack = self._stacks[columns] = rows.start_s, rows.end_s, self.available_s, values
        return stack


class Archive:
    def __init__(
        self,
        dataset: Dataset,
        timezone: str,
        publication: Publication,
        vet: Vetting | None = None,
        market_timezone: str | None = None,
    ) -> None:
        self.dataset = dataset
        self.timezone, self.market_timezone = timezone, market_timezone or timezone
        self.names = tuple(dataset.names)
        self._timed = partial(TimedSeries, publication=publication, vet=vet)
        self._whole: dict[str, TimedSeries] = {}
        self._windows: dict[str, tuple[int, int, TimedSeries | None]] = {}
        self._small_blocks: dict[tuple[int, str], Series] = {}
        self._fingerprints: dict[str, str] = {}

    def add(self, series: Series) -> None:
        """Offer a series that the scenario derives, such as a site's own load."""
        self._hold(self.dataset.derive(series))

    def timed(self, name: str, start_s: int = 0, end_s: int = 0) -> TimedSeries:
        """A whole series; of a streamed one, at least the rows that start in the span."""
        if (timed := self._whole.get(name)) is not None:
            return timed
        if not kind_of(name).streamed:
            self._hold(self.dataset.series(name))
            return self._whole[name]
        first, last = start_s // BLOCK_S, max(end_s - 1, start_s) // BLOCK_S
        held_first, held_last, timed = self._windows.get(name, (0, -1, None))
        if timed is None or first < held_first or last > held_last or held_first < first - 1:
            blocks = [self._block(name, index) for index in range(first, last + 1)]
            series = blocks[0] if first == last else Series.join(blocks)
            timed = self._timed(series)
            self._windows[name] = first, last, timed
        return timed

    def covering(self, name: str, periods: Periods) -> TimedSeries:
        if (timed := self._whole.get(name)) is not None:
            return timed
        if len(periods) == 0:
            return self.timed(name)
        return self.timed(name, int(periods.start_s.min()), int(periods.end_s.max()))

    def realised(self, name: str, periods: Periods, column: str | None = None) -> Floats:
        """What came true in each period, for clearing, settlement and the plant."""
        return self.covering(name, periods).means(column, periods, _HINDSIGHT)

    def publication_times_s(self, name: str, start_s: int, end_s: int) -> Iterator[int]:
        """Each moment in a span at which rows of a series become known."""
        self.timed(name, start_s, start_s)
        spans_s = ((day_s, min(day_s + DAY_S, end_s)) for day_s in range(start_s, end_s, DAY_S))
        return (time_s for span_s in spans_s for time_s in self._published_in(name, *span_s))

    def series_fingerprint(self, name: str) -> str:
        """Changes with any value or knowledge time of a series that is held whole."""
        timed = self.timed(name)
        digest = hashlib.sha256(timed.series.fingerprint.encode())
        digest.update(timed.available_s.data)
        return digest.hexdigest()

    def drop_signals(self) -> None:
        """Free the weeks of streamed series that are held. They are read again if asked for."""
        self._windows.clear()
        self._small_blocks.clear()
        self.dataset.block.cache_clear()

    def record_use(self, part: str, fingerprint: str) -> None:
        """Count a part of a series that was read past the archive, such as a day of the book."""
        self._fingerprints[part] = fingerprint

    @property
    def used(self) -> list[str]:
        return sorted({part.split(" ")[0] for part in self._fingerprints})

    @property
    def digests(self) -> dict[str, str]:
        """A short hash of each series, or week of a streamed one, that has been read."""
        return {part: digest[:16] for part, digest in sorted(self._fingerprints.items())}

    @property
    def fingerprint(self) -> str:
        """A hash of all that has been read, whichever store it came from."""
        return hashlib.sha256("".join(sorted(self._fingerprints.values())).encode()).hexdigest()

    def _published_in(self, name: str, start_s: int, end_s: int) -> list[int]:
        times_s, _ = self.timed(name, start_s - DAY_S, end_s).newest
        return np.unique(times_s[slice(*times_s.searchsorted((start_s, end_s)))]).tolist()

    def _block(self, name: str, index: int) -> Series:
        """A signal by the minute has small weeks, and each fit reads a year of them again."""
        if (block := self._small_blocks.get((index, name))) is None:
            block = self._admit(f"{name} {index}", self.dataset.block(name, index))
            if len(block) <= BLOCK_S // MINUTE_S:
                self._small_blocks[index, name] = block
                if len(self._small_blocks) > _MOST_SMALL_BLOCKS:
                    del self._small_blocks[min(self._small_blocks)]
        return block

    def _hold(self, series: Series) -> None:
        self.names = tuple(dict.fromkeys((*self.names, series.name)))
        self._whole[series.name] = self._timed(self._admit(series.name, series))

    def _admit(self, part: str, series: Series) -> Series:
        self._fingerprints[part] = series.fingerprint
        return series
