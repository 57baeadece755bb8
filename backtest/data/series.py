"""One series as checked arrays."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from backtest.base.errors import BacktestError, suggest
from backtest.base.periods import Floats, Ints, Periods, format_time
from backtest.data.catalog import BOOK, TIME_COLUMNS, kind_of
from backtest.data.store import require_instants


@dataclass(frozen=True, eq=False)
class Series:
    """Rows in order of `start_s`, then `available_s`. A missing value is NaN here.

    A period appears once, or once per issue time. `available_s` is None until it is known.
    """

    name: str
    start_s: Ints
    end_s: Ints
    available_s: Ints | None
    columns: dict[str, Floats]

    @classmethod
    def from_frame(cls, name: str, frame: pl.DataFrame) -> "Series":
        if name == BOOK:
            raise BacktestError(
                f"'{BOOK}' is an order book, so it has no single value for a period. Read it with "
                "ctx.ladders."
            )
        kind = kind_of(name)
        start_s = _seconds(name, frame, "start")
        issued = "available_at" in frame.columns
        if (start_s[1:] <= start_s[:-1]).any():
            frame = frame.sort(["start", "available_at"] if issued else "start")
            start_s = _seconds(name, frame, "start")
        if kind.streamed and "end" not in frame.columns:
            end_s = start_s + _sample_length_s(start_s)
        else:
            end_s = _seconds(name, frame, "end")
        available_s = _seconds(name, frame, "available_at", round_up=True) if issued else None
        required = [c for c in kind.columns if c in frame.columns or not kind.may_be_own]
        for column in required:
            if column not in frame.columns:
                raise BacktestError(
                    f"Series '{name}' has no '{column}' column; it has {', '.join(frame.columns)}. "
                    "Rename the column or import the file again."
                )
        others = [
            column
            for column, dtype in frame.schema.items()
            if column not in (*TIME_COLUMNS, *kind.columns) and dtype.is_numeric()
        ]
        columns = {c: _values(name, frame[c], start_s) for c in (*required, *others)}
        series = cls(name, start_s, end_s, available_s, columns)
        series.check_periods()
        return series

    @classmethod
    def join(cls, parts: list["Series"]) -> "Series":
        times = [part.available_s for part in parts if part.available_s is not None]
        return cls(
            parts[0].name,
            np.concatenate([part.start_s for part in parts]),
            np.concatenate([part.end_s for part in parts]),
            np.concatenate(times) if times else None,
            {c: np.concatenate([part.columns[c] for part in parts]) for c in parts[0].columns},
        )

    def __len__(self) -> int:
        return len(self.start_s)

    @property
    def periods(self) -> Periods:
        return Periods(self.start_s, self.end_s)

    def column(self, column: str | None = None) -> Floats:
        """One column's values; by default the first, such as `price` or `long`."""
        try:
            return self.columns[column or next(iter(self.columns), "")]
        except KeyError:
            hint = suggest(column or "", self.columns)
            raise BacktestError(f"Series '{self.name}' has no column '{column}'. {hint}") from None

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(" ".join((self.name, *self.columns)).encode())
        for values in (self.start_s, self.end_s, self.available_s, *self.columns.values()):
            if values is not None:
                digest.update(np.ascontiguousarray(values).data)
        return digest.hexdigest()

    def check_periods(self) -> None:
        start_s, end_s = self.start_s, self.end_s
        if (empty := end_s <= start_s).any():
            raise BacktestError(
                f"Series '{self.name}': the row at {format_time(start_s[empty.argmax()])} does not "
                "end after it starts. Correct its 'end'."
            )
        clash = start_s[1:] < end_s[:-1]
        if self.available_s is not None:
            same_period = (start_s[1:] == start_s[:-1]) & (end_s[1:] == end_s[:-1])
            clash &= ~(same_period & (self.available_s[1:] > self.available_s[:-1]))
        if clash.any():
            row = int(clash.argmax())
            raise BacktestError(
                f"Series '{self.name}' has overlapping rows: {format_time(start_s[row])} to "
                f"{format_time(end_s[row])}, and the one from {format_time(start_s[row + 1])}. "
                "Keep one row for each period."
            )


def to_instants(name: str, times_s: Ints) -> pl.Series:
    return pl.Series(name, times_s * 1_000_000, pl.Int64).cast(pl.Datetime("us", "UTC"))


def _seconds(name: str, frame: pl.DataFrame, column: str, round_up: bool = False) -> Ints:
    require_instants(name, frame.schema, column)
    times = frame[column]
    if times.has_nulls():
        row = times.is_null().arg_true()[0] + 1
        raise BacktestError(
            f"Series '{name}': row {row} has no '{column}'. Fill it or drop the row."
        )
    per_second = {"ms": 10**3, "us": 10**6, "ns": 10**9}[times.dtype.time_unit]  # type: ignore[attr-defined]
    ticks = times.to_physical().to_numpy()
    return (ticks + per_second - 1 if round_up else ticks) // per_second


def _sample_length_s(start_s: Ints) -> Ints | int:
    """The shortest distance between samples up to the next one; longer distances are gaps."""
    distances_s = np.maximum(np.diff(start_s), 1)
    if not len(distances_s) or distances_s.min() == distances_s.max():
        return int(distances_s[0]) if len(distances_s) else 1
    padded_s = np.concatenate([np.full(2, distances_s[:3].min()), distances_s, distances_s[-1:]])
    return np.minimum.reduce([padded_s[:-2], padded_s[1:-1], padded_s[2:]])


def _values(name: str, column: pl.Series, start_s: Ints) -> Floats:
    if not (column.dtype.is_numeric() or column.dtype == pl.Null):
        raise BacktestError(
            f"Column '{column.name}' of series '{name}' is {column.dtype}, but must be numbers. "
            "Convert the file with `backtest import`."
        )
    column = column.cast(pl.Float64)
    if not (finite := column.is_finite()).all():
        row = finite.not_().arg_true()[0]
        raise BacktestError(
            f"Series '{name}' has {str(column[row]).replace('nan', 'NaN')} in '{column.name}' at "
            f"{format_time(start_s[row])}. Store a missing value as null, or drop the row."
        )
    return column.to_numpy(writable=True)
