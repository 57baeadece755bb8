"""A measured profile, moved onto other days."""

import io
import re
from pathlib import Path

import numpy as np
import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import DAY_S, HOUR_S, Floats, Ints, Periods, wall_clock_s
from backtest.base.text import read_text
from backtest.data.lookup import known_means
from backtest.data.series import Series

_YEAR_DAYS = 365.2425
_UNIT = re.compile(r"(?:^|_)(?P<prefix>[mk]?)w(?P<energy>h?)$", re.IGNORECASE)
_MW_PER_UNIT = {"m": 1.0, "k": 1e-3, "": 1e-6}


def read_profile(path: Path) -> Series:
    """Its columns in MW. Without `end`, rows last as long as the usual distance between them."""
    try:
        if path.suffix.lower() == ".parquet":
            frame = pl.read_parquet(path, glob=False)
        else:
            text = io.StringIO(read_text(path))
            frame = pl.read_csv(text, try_parse_dates=True, infer_schema_length=None)
    except (OSError, pl.exceptions.PolarsError) as error:
        raise BacktestError(
            f"Cannot read the profile {path}: {str(error).splitlines()[0]}. Give a Parquet file "
            "or a CSV with commas, or convert it with `backtest import`."
        ) from None
    if not isinstance(frame.schema.get("start"), pl.Datetime) or frame.height < 2:
        raise BacktestError(
            f"The profile {path} needs rows with a column 'start' of times such as "
            "2024-01-01T00:00+01:00. For other layouts, use `backtest import`."
        )
    if "end" not in frame.columns:
        frame = frame.with_columns(end=pl.col("start") + pl.col("start").sort().diff().median())
    profile = Series.from_frame(path.name, frame.drop("available_at", strict=False))
    for name, values in profile.columns.items():
        if unit := _UNIT.search(name):
            values *= _MW_PER_UNIT[unit["prefix"].lower()]
            values /= profile.periods.hours if unit["energy"] else 1.0
    return profile


def names_its_unit(column: str) -> bool:
    return bool(_UNIT.search(column))


def by_the_sun(profile: Series, start_s: Ints) -> Ints:
    """For each time, the same time of day in UTC on the profile's nearest date."""
    first, stop = -(-profile.start_s[0] // DAY_S), profile.end_s[-1] // DAY_S
    days = start_s // DAY_S
    return start_s + (_nearest_days(profile, days, np.arange(first, stop), 1) - days) * DAY_S


def by_the_clock(
    profile: Series, start_s: Ints, timezone: str, own_timezone: str, weeks_later: int = 0
) -> Ints:
    """For each time, the same local time and weekday near the same date of the profile."""
    ends_s = wall_clock_s(np.array([profile.start_s[0], profile.end_s[-1]]), own_timezone)
    own_days = np.arange(-(-ends_s[0] // DAY_S), (ends_s[1] + HOUR_S) // DAY_S)
    days, time_s = np.divmod(wall_clock_s(start_s, timezone), DAY_S)
    local_s = _nearest_days(profile, days + 7 * weeks_later, own_days, 7) * DAY_S + time_s
    guess_s = 2 * local_s - wall_clock_s(local_s, own_timezone)
    moved_s = local_s - (wall_clock_s(guess_s, own_timezone) - guess_s)
    # A time that the profile holds stays, or the hour that autumn repeats would be read twice.
    return np.where(wall_clock_s(start_s, own_timezone) == local_s, start_s, moved_s)


def values_at(profile: Series, column: str, start_s: Ints, length_s: int) -> Floats:
    """The mean from each time on; NaN where the profile has a gap."""
    rows = profile.start_s, profile.end_s, profile.start_s, profile.column(column)
    means = np.empty(len(start_s))
    known_means(*rows, start_s, start_s + length_s, profile.end_s[-1:], means)
    return means


def covers(profile: Series, periods: Periods) -> bool:
    return bool(profile.start_s[0] <= periods.start_s[0] and profile.end_s[-1] >= periods.end_s[-1])


def _nearest_days(profile: Series, days: Ints, own_days: Ints, cycle_days: int) -> Ints:
    """The profile's day nearest in season, among those a whole number of cycles away."""
    wanted = np.arange(days.min(), days.max() + 1)
    apart = wanted[:, np.newaxis] - own_days
    off_season = np.abs((apart + _YEAR_DAYS / 2) % _YEAR_DAYS - _YEAR_DAYS / 2)
    off_season[apart % cycle_days != 0] = np.inf
    nearest = off_season.min(axis=1, initial=np.inf)
    if not np.isfinite(nearest).all():
        raise BacktestError(
            f"The profile {profile.name} is too short. Give a whole week of load or day of PV."
        )
    return own_days[off_season.argmin(axis=1)][days - wanted[0]]
