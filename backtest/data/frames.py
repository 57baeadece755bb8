"""Tables in memory, from whichever library, as the frames that a dataset holds."""

import re
from typing import Any

import numpy as np
import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import HOUR_S, Ints
from backtest.data.catalog import CATALOG, TIME_COLUMNS, kind_of

_UNNAMED = "value"
_ISO_FORMATS = ("%Y-%m-%dT%H:%M:%S%.f%#z", "%Y-%m-%dT%H:%M%#z")
_ISSUE = r"issue|publi|created|vintage|as.?of"
# Words that leave no doubt that a column is in the product's own unit.
_PLAIN_WORDS = "value|values|price|prices|power|forecast|per|in|spot|da"


def as_frame(table: Any) -> pl.DataFrame:
    """A polars, pandas or Arrow table, a pandas Series or a dict of columns."""
    try:
        if hasattr(table, "reset_index"):  # pandas keeps its times in the index.
            if table.ndim == 1:
                table = table.to_frame(_UNNAMED if table.name is None else table.name)
            if hasattr(table.index, "to_timestamp"):  # An index of periods.
                table = table.to_timestamp()
            elif hasattr(table.index, "left"):  # An index of intervals.
                table = table.assign(end=table.index.right).set_axis(table.index.left)
            is_kept = table.index.dtype.kind not in "iu" and table.index.name not in table.columns
            return pl.from_pandas(table.reset_index(drop=not is_kept).rename(columns=str))
        if isinstance(table, pl.LazyFrame):
            return table.collect()
        if hasattr(table, "__arrow_c_stream__") or isinstance(table, dict | list | np.ndarray):
            return pl.DataFrame(table)
    except (pl.exceptions.PolarsError, TypeError, ValueError, NotImplementedError) as error:
        reason = str(error).partition("\n")[0].partition(". ")[0][:120].rstrip(".")
        raise BacktestError(
            f"The {type(table).__name__} cannot be read as a table ({reason})."
        ) from None
    raise BacktestError(
        f"A {type(table).__name__} is not a table. Give a polars, pandas or Arrow table, or a "
        "pandas Series with times as its index."
    )


def series_frame(name: str, table: Any, currency: str) -> pl.DataFrame:
    """`table` with the columns `start` and `end`, and its one column of values named."""
    try:
        frame = as_frame(table)
    except BacktestError as error:
        raise BacktestError(f"Series '{name}': {error}") from None
    if frame.is_empty() and "end" not in frame.columns and not kind_of(name).streamed:
        raise BacktestError(f"Series '{name}' has no rows.")
    frame = _with_start(name, frame)
    frame = frame.with_columns(_instants(name, frame[c]) for c in TIME_COLUMNS if c in frame)
    if "end" not in frame.columns and not kind_of(name).streamed:
        frame = _with_end(name, frame)
    return _with_named_values(name, frame, currency)


def _with_start(name: str, frame: pl.DataFrame) -> pl.DataFrame:
    if "start" in frame.columns:
        return frame
    times = [c for c, dtype in frame.schema.items() if dtype == pl.Datetime]
    times = times or [c for c in frame.columns if _is_time_text(frame[c])]
    times = [column for column in times if column not in TIME_COLUMNS]
    issues = [column for column in times if re.search(_ISSUE, column.lower())]
    if len(issues) == 1 and "available_at" not in frame.columns:
        frame = frame.rename({issues[0]: "available_at"})
        times.remove(issues[0])
    if len(times) != 1 or re.search(r"(?i)(^|[\W_])(end|ending|until)($|[\W_])", times[0]):
        raise BacktestError(
            f"Series '{name}' needs the time at which each period starts, as its index or in a "
            f"column 'start'. Its columns are: {_listed(frame.columns)}."
            + " If one holds the times at which forecasts were issued, call it 'available_at'."
            * (len(times) > 1)
        )
    return frame.rename({times[0]: "start"})


def _listed(columns: list[str], most: int = 12) -> str:
    more = f" and {len(columns) - most:,} more" if len(columns) > most else ""
    return ", ".join(columns[:most]) + more


def _is_time_text(column: pl.Series) -> bool:
    return column.dtype == pl.String and column.head(1).str.contains(r"^\d{4}-\d\d-\d\d").any()


def _instants(name: str, times: pl.Series) -> pl.Series:
    if times.dtype == pl.String:
        text = times.str.strip_chars().str.replace(" ", "T", literal=True)
        full, short = (text.str.to_datetime(f, time_unit="us", strict=False) for f in _ISO_FORMATS)
        parsed = full.fill_null(short)
        if parsed.has_nulls():
            row = parsed.is_null().arg_true()[0]
            raise BacktestError(
                f"Series '{name}', row {row + 1}: {times.name} = {times[row]!r} is not a time "
                "with its UTC offset. Write it like 2024-01-01T13:00+01:00."
            )
        return parsed
    if isinstance(times.dtype, pl.Datetime) and times.dtype.time_zone is None:
        raise BacktestError(
            f"The '{times.name}' times of series '{name}' have no time zone. Give them one, with "
            "tz_localize('Europe/Berlin') in pandas or dt.replace_time_zone in polars."
        )
    return times


def _with_end(name: str, frame: pl.DataFrame) -> pl.DataFrame:
    start = frame["start"]
    if start.dtype != pl.Datetime or start.has_nulls():
        return frame  # Reading the series says what is wrong with it.
    if start.n_unique() < 2:
        raise BacktestError(
            f"Series '{name}' has only one time, which does not show how long a period lasts. "
            "Add an 'end' column."
        )
    lengths_s = inferred_lengths(start.dt.epoch("s").to_numpy(), None)
    lengths = pl.Series(lengths_s * 1000).cast(pl.Duration("ms"))
    return frame.with_columns(end=(start + lengths).cast(start.dtype))


def _with_named_values(name: str, frame: pl.DataFrame, currency: str) -> pl.DataFrame:
    kind = CATALOG.get(name) or CATALOG.get(name.removesuffix("_forecast"))
    values = [c for c, dtype in frame.schema.items() if dtype.is_numeric()]
    if not values and frame.schema.get(_UNNAMED) == pl.String:
        raise BacktestError(
            f"Series '{name}' holds text, such as {frame[_UNNAMED][0]!r}. Convert it to numbers."
        )
    if kind is None or len(values) != 1 or values[0] in kind.columns:
        return frame
    unit = kind.unit.replace("EUR", currency)
    plain = f"{_PLAIN_WORDS}|{name.replace('_', '|')}|{unit.lower().replace('/', '|')}"
    header = values[0].lower().replace("€", " eur ").replace("£", " gbp ")
    if not all(re.fullmatch(rf"{plain}|\d", word) for word in re.findall(r"[^\W_]+", header)):
        if name not in CATALOG or kind.may_be_own:
            return frame
        raise BacktestError(
            f"Series '{name}' has no '{kind.columns[0]}' column. If '{values[0]}' is in {unit}, "
            "rename it; `import_files` converts other units."
        )
    if len(kind.columns) > 1 and "long" not in kind.columns:
        return frame
    if name not in CATALOG and values[0] != _UNNAMED:
        return frame  # A user's own series keeps the names that it was given.
    return frame.with_columns(pl.col(values[0]).alias(c) for c in kind.columns).drop(values[0])


def inferred_lengths(times_s: Ints, lone_length_s: int | None) -> Ints:
    """The length of the period that begins at each time, where only the steps can tell.

    A step sets the resolution once it has come three times running; a longer one is a gap.
    """
    if len(times_s) < 2 or times_s.min() == times_s.max():
        if lone_length_s:
            return np.full(len(times_s), lone_length_s)
        raise BacktestError("one time alone does not give a period's length. Add an 'end' column.")
    steps_s = np.diff(times_s)
    if steps_s.min() == steps_s.max() > 0:
        return np.full(len(times_s), steps_s[0])
    distinct_s, places = np.unique(times_s, return_inverse=True)
    step = pl.col("step")
    resolution = pl.when(pl.len().over(step.rle_id()) >= 3).then(step).forward_fill()
    resolution = resolution.backward_fill().fill_null(step.min())
    steps = pl.DataFrame({"step": np.diff(distinct_s)})
    is_autumn_block = (resolution > HOUR_S) & (step == resolution + HOUR_S)
    length = pl.when(is_autumn_block).then(step).otherwise(pl.min_horizontal(step, resolution))
    lengths_s = steps.select(length).to_series().to_numpy()
    return np.append(lengths_s, lengths_s[-1])[places]
