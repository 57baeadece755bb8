"""A meter's counter, whose differences are the energy."""

import re
from typing import Literal

import numpy as np
import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import HOUR_S, Floats
from backtest.sources.tables.reading import words
from backtest.sources.tables.table import Table

_COUNTER = (
    r"counter|cumul|kumul|acumul|za?e?hlerstand|meterstand|meter reading|ma?e?lerstand"
    r"|\b(stand|index|lifetime|[12] 8 [012])\b"
)
_FEW_RISES = 3
_MANY_RISES = 12


def _without_dropouts(readings: pl.Series) -> pl.Series:
    """Loggers write 0 for a reading that failed; the counter then goes on from where it was."""
    real = readings.set(readings == 0, None)
    before, after = real.forward_fill(), real.backward_fill()
    largest_step = np.abs(np.diff(real.drop_nulls().to_numpy())).max(initial=0)
    is_far_above_zero = after > 100 * (largest_step or np.inf)
    goes_on = (after >= before).fill_null(is_far_above_zero)
    return readings.set((readings == 0) & goes_on, None)


def verdict(header: str, readings: pl.Series) -> Literal["yes", "maybe", "no"]:
    """Whether a column of energies, in the file's order, is a counter."""
    values = _without_dropouts(readings).drop_nulls().to_numpy()
    if (np.diff(values) < 0).sum() > (np.diff(values) > 0).sum():
        values = values[::-1]
    steps = np.diff(values)
    rises, falls = steps[steps > 0], int((steps < 0).sum())
    # A counter falls only when it starts afresh, or by a rare glitch.
    restarts = int(((steps < 0) & (values[1:] < values[:-1] / 4)).sum())
    if not len(rises) or falls - restarts > len(rises) / 50 or restarts > len(rises) / 6:
        return "no"
    if re.search(_COUNTER, words(header)):
        return "yes"
    if len(rises) >= _FEW_RISES and np.median(rises) < np.median(values) / 1000:
        return "yes"
    if len(rises) < _MANY_RISES:
        return "no"
    is_even_ramp = np.isclose(rises, np.median(rises)).mean() > 0.9
    return "maybe" if is_even_ramp or len(rises) < 20 else "yes"


def differences(table: Table, readings: pl.DataFrame) -> pl.DataFrame:
    """Mean MW between readings, given a column `end` of their times and columns of MWh."""
    readings = _joined_to_last_block(table, readings.unique(maintain_order=True).sort("end"))
    if readings.height < 2 or readings["end"].is_duplicated().any():
        raise BacktestError(
            "a counter needs two readings or more, each at a time of its own. Keep one meter in "
            "a file, or pick its rows with --where."
        )
    times_s = readings["end"].to_numpy()
    longest_s = max(HOUR_S, 1.5 * float(np.median(np.diff(times_s))))
    powers = {}
    for name in readings.drop("end").columns:
        mwh = _without_dropouts(readings[name]).to_numpy()
        known = np.flatnonzero(~np.isnan(mwh))
        length_s = np.diff(times_s[known])
        mw = _energies(table, mwh[known]) * HOUR_S / length_s
        mw[length_s > longest_s] = np.nan
        # A period takes the power between the known readings around it.
        span = known.searchsorted(np.arange(len(times_s) - 1), "right")
        powers[name] = pl.Series(np.r_[np.nan, mw, np.nan][span]).fill_nan(None).round_sig_figs(9)
    return pl.DataFrame({"start": times_s[:-1], "end": times_s[1:], **powers})


def _joined_to_last_block(table: Table, readings: pl.DataFrame) -> pl.DataFrame:
    earlier, table.habits.last_readings = table.habits.last_readings, readings
    if earlier is None or readings.is_empty():
        return readings
    before = earlier.filter(pl.col("end") < readings["end"][0]).tail(1)
    after = earlier.filter(pl.col("end") > readings["end"][-1]).head(1)
    return pl.concat([before, readings, after])


def _energies(table: Table, mwh: Floats) -> Floats:
    steps = np.diff(mwh)
    falls = steps < 0
    if not falls.any():
        return steps
    table.notes.append(
        "The counter falls at times. Where it starts afresh, its new reading is the energy; "
        "elsewhere the period stays missing."
    )
    after, was_idle = mwh[1:], np.r_[False, steps[:-1] == 0]
    is_restart = falls & (after <= np.quantile(steps, 0.99)) & ((after > 0) | was_idle)
    # After a reading that was too low, the step back up is no energy either.
    recovers = np.r_[False, falls[:-1] & (mwh[2:] >= mwh[:-2])] & (steps > 0)
    # So is the step up to one that was too high.
    overshoots = np.r_[falls[1:] & (mwh[2:] >= mwh[:-2]), False]
    return np.where(is_restart, after, np.where(falls | recovers | overshoots, np.nan, steps))
