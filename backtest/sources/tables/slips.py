"""Slips in a file's times: a wrong end here and there, or day and month swapped."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import DAY_S, HOUR_S, Bools, Ints
from backtest.sources.tables.stamps import Stamps

SWAPPED = "swapped"  # The --date-order that undoes a swap.
_EPOCH = date(1970, 1, 1)
_MOST_WRONG_ENDS = 0.01  # As a share of the rows. More are no slip, but another meaning.


def mended_ends(start_s: Ints, end_s: Ints) -> tuple[Ints, Bools]:
    """The ends, and which were mended: those an hour off, which makes their period impossible.

    Publishers' software applies a clock change to the wrong row, or on the wrong day.
    """
    length_s, step_s = end_s - start_s, np.diff(start_s, append=start_s[-1])
    impossible = (length_s <= 0) | ((step_s > 0) & (length_s > step_s))
    if not 0 < impossible.sum() <= max(2, _MOST_WRONG_ENDS * len(start_s)):
        return end_s, np.zeros(len(end_s), bool)
    sound = pl.Series(length_s).set(pl.Series(impossible), None)
    usual_s = sound.forward_fill().backward_fill().fill_null(0).to_numpy()
    mended = impossible & (usual_s > 0) & (np.abs(length_s - usual_s) == HOUR_S)
    return np.where(mended, start_s + usual_s, end_s), mended


def _swapped(day_s: int) -> int:
    day = _EPOCH + timedelta(seconds=day_s)
    return day_s if day.day > 12 else (date(day.year, day.day, day.month) - _EPOCH).days * DAY_S


def swapped_back(stamps: Stamps) -> Stamps:
    """Day and month exchanged wherever both could be a month."""
    days_s = {day_s: _swapped(day_s) for day_s in stamps.day_s.drop_nulls().unique()}
    day_s = stamps.day_s.replace_strict(days_s, default=None, return_dtype=pl.Int64)
    return replace(stamps, day_s=day_s)


def check_for_swap(days_s: list[int]) -> str | None:
    """Refuse days that follow on only once day and month are swapped; if in doubt, give a note.

    A program that reads 11/05 and 13/05 by American habit makes 5 November and 13 May of them.
    """
    days_s = pl.Series(days_s).rle().struct["value"].to_list()
    if len(days_s) < 2 or not 0 <= min(days_s) <= max(days_s) < 200 * 365 * DAY_S:
        return None
    swapped_s = [_swapped(day_s) for day_s in days_s]
    steps_s, other_steps_s = np.diff(days_s), np.diff(swapped_s)
    cure = f"so day and month may be swapped. To swap them back, pass --date-order {SWAPPED}"
    jumps_back = (steps_s < 0).any() and (other_steps_s > 0).all()
    if jumps_back and 2 * (other_steps_s > DAY_S).sum() < (steps_s != DAY_S).sum():
        at = int((steps_s < 0).argmax())
        before, after = (_EPOCH + timedelta(seconds=day_s) for day_s in days_s[at : at + 2])
        raise BacktestError(
            f"its dates jump back from {before} to {after}, {cure}; to keep them, name their "
            "order, such as --date-order ymd."
        )
    if np.ptp(swapped_s) < len(set(days_s)) * DAY_S <= np.ptp(days_s):
        return (
            "Its days lie months apart, but would be consecutive if read the other way round, "
            f"{cure}."
        )
    return None
