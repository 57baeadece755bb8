"""New rows of a series merged into those that it has. Times are UTC epoch seconds."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from backtest.base.periods import format_time
from backtest.data.catalog import TIME_COLUMNS

TOLERANCE = 1e-9  # Far below a cent, and above the noise of converting units.


@dataclass
class Merged:
    rows: pl.DataFrame
    added: int = 0
    changed: int = 0
    conflicts: int = 0
    examples: tuple[str, ...] = ()


def merge(old: pl.DataFrame, new: pl.DataFrame) -> Merged:
    """Both are in time order, with the same time columns. Where they conflict, `new` wins."""
    if old.is_empty():
        return Merged(_stack(old, new), added=new.height)
    ends = "end" if "end" in old.columns else None
    first = (
        old[ends].search_sorted(new["start"][0], "right")
        if ends
        else old["start"].search_sorted(new["start"][0], "left")
    )
    stop = old["start"].search_sorted(new[ends][-1] if ends else new["start"][-1] + 1, "left")
    near = old[first:stop]
    if near.equals(new):
        return Merged(old)
    merged = _merge_near(near, new) if near.height else Merged(new, added=new.height)
    merged.rows = _stack(old[:first], merged.rows, old[max(first, stop) :])
    return merged


def _stack(*parts: pl.DataFrame) -> pl.DataFrame:
    return pl.concat(parts, how="diagonal_relaxed")


def _merge_near(old: pl.DataFrame, new: pl.DataFrame) -> Merged:
    keys = [name for name in TIME_COLUMNS if name in new.columns]
    values = [name for name in new.columns if name not in keys]
    displaced = _displaced(old, new)
    kept = _stack(old.filter(~displaced), new.clear())
    both = (
        kept.with_columns(_old=True)
        .join(new.with_columns(_new=True), on=keys, how="full", coalesce=True, suffix=" new")
        .sort([name for name in ("start", "available_at") if name in keys])
    )
    pairs = [(pl.col(name), pl.col(f"{name} new")) for name in values]
    differs = pl.any_horizontal((was - now).abs() > TOLERANCE for was, now in pairs).fill_null(
        False
    )
    fills = pl.any_horizontal(was.is_null() & now.is_not_null() for was, now in pairs)
    conflicting = both.filter(differs)
    examples = [_describe(row, values) for row in conflicting.head(3).iter_rows(named=True)]
    examples += [
        f"{format_time(start_s)}: stored as a period of {(end_s - start_s) / 60:g} minutes, "
        "which the new periods cut across"
        for start_s, end_s in (
            old.filter(displaced).head(1).select("start", "end").rows() if displaced.any() else []
        )
    ]
    rows = both.with_columns(
        pl.when(was.is_null() | ((was - now).abs() > TOLERANCE))
        .then(now)
        .otherwise(was)
        .alias(name)
        for name, (was, now) in zip(values, pairs, strict=True)
    )
    return Merged(
        rows.select(kept.columns),
        added=both["_old"].null_count(),
        changed=both.filter(pl.col("_old") & (differs | fills)).height,
        conflicts=conflicting.height + int(displaced.sum()),
        examples=tuple(examples),
    )


def _displaced(old: pl.DataFrame, new: pl.DataFrame) -> pl.Series:
    """Which old rows overlap a new period that has other bounds."""
    if "end" not in old.columns:
        return pl.repeat(False, old.height, eager=True)
    start_s, end_s = old["start"].to_numpy(), old["end"].to_numpy()
    new_start_s, new_end_s = new["start"].to_numpy(), new["end"].to_numpy()
    at = np.minimum(new_end_s.searchsorted(start_s, "right"), new.height - 1)
    overlaps = (new_start_s[at] < end_s) & (new_end_s[at] > start_s)
    return pl.Series(overlaps & ((new_start_s[at] != start_s) | (new_end_s[at] != end_s)))


def _describe(row: dict[str, float], values: list[str]) -> str:
    differences = ", ".join(
        f"{name} is {row[name]:.10g}, new {row[f'{name} new']:.10g}"
        for name in values
        if None not in (row[name], row[f"{name} new"]) and row[name] != row[f"{name} new"]
    )
    return f"{format_time(int(row['start']))}: {differences}"
