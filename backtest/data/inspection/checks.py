"""Measures of one series' quality, each over arrays in time order."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from backtest.base.periods import DAY_S, HOUR_S, SLOT_S, Bools, Floats, Ints, wall_clock_s
from backtest.data.zones import ZONES

OUTLIER_SPREADS = 10  # Times the distance between the 5th and the 95th percentile.
MIN_DAYS_FOR_SHIFT = 14
TIMEZONE = "Europe/Brussels"
# Between which local hours weekday day-ahead prices climb in the morning, where it is known.
_MORNING_RAMP_HOURS = dict.fromkeys(("DE-LU", "NL", "BE", "AT"), (5.6, 7.3)) | {"ES": (5.85, 7.5)}


@dataclass(frozen=True)
class Values:
    """One column without its missing values."""

    start_s: Ints
    end_s: Ints
    values: Floats


def outliers(values: Floats, is_frequency: bool) -> Bools:
    if is_frequency:
        return np.abs(values - 50) > 0.2
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
    return (np.abs(values - middle) > OUTLIER_SPREADS * (high - low)) & (high > low)


def stuck_runs(column: Values, least_s: int, least_zero_s: float) -> list[tuple[int, int]]:
    """The start and the seconds of each run of a dozen or more equal values that lasts so long."""
    breaks = (np.diff(column.values) != 0) | (column.start_s[1:] > column.end_s[:-1])
    firsts = np.r_[0, np.flatnonzero(breaks) + 1]
    lasts = np.r_[firsts[1:], len(column.values)] - 1
    seconds = column.end_s[lasts] - column.start_s[firsts]
    is_long = seconds >= np.where(column.values[firsts] == 0, least_zero_s, least_s)
    stuck = is_long & (lasts - firsts >= 11)
    return list(zip(column.start_s[firsts[stuck]].tolist(), seconds[stuck].tolist(), strict=True))


def _hourly(column: Values) -> pl.DataFrame:
    rows = pl.DataFrame({"hour": column.start_s // HOUR_S, "value": column.values})
    return rows.group_by("hour").agg(pl.mean("value")).sort("hour")


def _hourly_changes(column: Values) -> pl.DataFrame:
    change = pl.when(pl.col("hour").diff() == 1).then(pl.col("value").diff())
    return _hourly(column).select("hour", change=change).drop_nulls()


def shift_against(column: Values, reference: Values) -> int:
    """By how many hours `column` is late, if its moves then match those of `reference` clearly."""
    own, other = _hourly_changes(column), _hourly_changes(reference)
    fits = {}
    for hours in range(-3, 4):
        pairs = own.with_columns(pl.col("hour") - hours).join(other, on="hour")
        if pairs.height < 24 * MIN_DAYS_FOR_SHIFT:
            return 0
        fits[hours] = np.nan_to_num(
            pairs.select(pl.corr("change", "change_right", method="spearman")).item()
        )
    best = max(fits, key=lambda hours: fits[hours])
    return best if fits[best] > max(0.15, fits[0] + 0.02) else 0


def _seasons(start_s: Ints) -> dict[str, Bools]:
    is_summer = wall_clock_s(start_s, TIMEZONE) - start_s == 2 * HOUR_S
    seasons = {"winter": ~is_summer, "summer": is_summer}
    return {
        name: rows
        for name, rows in seasons.items()
        if len(np.unique(start_s[rows] // DAY_S)) >= MIN_DAYS_FOR_SHIFT
    }


def solar_shift(column: Values, zone: str | None) -> str | None:
    """Output centres on solar noon, unless the panels face east or west."""
    if zone not in ZONES:
        return None
    hour = (column.start_s + column.end_s) / 2 % DAY_S / HOUR_S
    weights = np.maximum(column.values, 0) * (column.end_s - column.start_s)
    for season, rows in _seasons(column.start_s).items():
        if weights[rows].sum() > 0:
            noon_h = 12 - ZONES[zone].longitude / 15
            late_h = np.average(hour[rows], weights=weights[rows]) - noon_h
            if abs(late_h) > 0.7:
                side = "after" if late_h > 0 else "before"
                return f"In {season} its output centres {abs(late_h):.1f} h {side} solar noon."
    return None


def morning_ramp_hours(column: Values) -> dict[str, float]:
    """For each season, the local hour on which the weekday morning's rise in price centres."""
    changes = _hourly_changes(column)
    start_s = changes["hour"].to_numpy() * HOUR_S
    wall_s = wall_clock_s(start_s, TIMEZONE)
    hour, is_weekday = wall_s % DAY_S // HOUR_S, (wall_s // DAY_S + 3) % 7 < 5
    hours = np.arange(2, 12)
    centres = {}
    for season, rows in _seasons(start_s).items():
        samples = [changes["change"].to_numpy()[rows & is_weekday & (hour == h)] for h in hours]
        if all(map(len, samples)):
            rise = np.maximum([np.median(sample) for sample in samples], 0) ** 2
            if rise.sum() > 0:
                centres[season] = float(np.average(hours, weights=rise))
    return centres


def price_shift(column: Values, zone: str | None) -> str | None:
    if zone not in _MORNING_RAMP_HOURS:
        return None
    earliest, latest = _MORNING_RAMP_HOURS[zone]
    for season, hour in morning_ramp_hours(column).items():
        if not earliest <= hour <= latest:
            slot_s = round(hour * 4) * SLOT_S
            return (
                f"In {season} its morning rise centres on {slot_s // HOUR_S:02}:"
                f"{slot_s % HOUR_S // 60:02} local time; 06:00 to 07:00 is usual."
            )
    return None


def volatility(column: Values) -> str:
    day = wall_clock_s(column.start_s, TIMEZONE) // DAY_S
    days = pl.DataFrame({"day": day, "price": column.values}).group_by("day")
    spread = days.agg(pl.max("price") - pl.min("price"))["price"].to_numpy().mean()
    hours = column.end_s - column.start_s
    mean = np.average(column.values, weights=hours)
    deviation = np.sqrt(np.average((column.values - mean) ** 2, weights=hours))
    negative = np.average(column.values < 0, weights=hours)
    return (
        f"The mean is {mean:.2f}, the standard deviation {deviation:.2f} and the mean daily "
        f"spread {spread:.2f}. It is negative {100 * negative:.1f} % of the time."
    )
