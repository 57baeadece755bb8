"""A measured profile, moved onto other days."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.notes import Notes
from backtest.base.periods import DAY_S, HOUR_S, Floats, Ints, Periods, wall_clock_s
from backtest.data.lookup import known_means
from backtest.data.series import Series
from backtest.sites.site import Profile

if TYPE_CHECKING:
    from backtest.sources.profiles import Measured

_YEAR_DAYS = 365.2425
_YEAR_H = 8760
_DAYS_BEFORE_MONTH = np.cumsum([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30])  # In a leap year.
_UNIT_ENDING = re.compile(r"(^|_)[mk]?wh?$", re.IGNORECASE)
_FIXED_CLOCK = re.compile(r"UTC|Etc/.*")


@dataclass(frozen=True, eq=False)
class ProfileFile(Series):
    """The columns that a profile asks of its file, in MW where they have a unit."""

    timezone: str
    """The clock by which its load lived."""
    measured: "Measured"


def reading_key(kind: str, profile: Profile) -> tuple[object, ...]:
    """Profiles with the same key read the same from their file."""
    return kind, profile.file, profile.column, profile.timezone, *profile.given_file_keys().items()


def read_profile(kind: str, profile: Profile, timezone: str, notes: Notes) -> ProfileFile:
    """`timezone` is that of the zone. What the reader assumed or doubts goes into `notes`."""
    # The readers of all formats are slow to import, and most runs read no file of this kind.
    from backtest.sources.options import parse_options
    from backtest.sources.profiles import read_measured
    from backtest.sources.tables.plausibility import CHECK

    path, keys = profile.file, profile.given_file_keys()
    assert path is not None
    given: dict[str, Any] = {"column": profile.column or (), "timezone": profile.timezone, **keys}
    try:
        options = parse_options(**given)
        measured = read_measured(path, kind, options, timezone)
    except BacktestError as error:
        raise BacktestError(f"site.{kind}: {_with_keys(str(error))}") from None
    if measured.timezone and not profile.timezone:
        measured.notes.append(
            f"Its times were taken as those of {timezone}. If that is wrong, see --timezone."
        )
    for note in dict.fromkeys(measured.notes):
        is_doubt = note.startswith(CHECK) or "--counter" in note or "swapped" in note
        notes.add("warning" if is_doubt else "assumption", f"{path.name}: {_with_keys(note)}")
    # A meter may keep UTC or winter time all year; the people behind it do not.
    is_meters_clock = measured.timezone and _FIXED_CLOCK.fullmatch(measured.timezone)
    lived = timezone if is_meters_clock else options.timezone or timezone
    start_s, end_s = (measured.rows[name].to_numpy() for name in ("start", "end"))
    if not len(start_s):
        raise BacktestError(f"site.{kind}: {path} holds no values.")
    columns = {name: measured.rows[name].to_numpy(writable=True) for name in measured.units}
    return ProfileFile(path.name, start_s.copy(), end_s.copy(), None, columns, lived, measured)


def _with_keys(message: str) -> str:
    """A message of `import`, with each option written as the key that a profile has for it."""
    message = message.replace("--no-counter", "counter = false")
    message = re.sub(r"(?<=[Pp]ass )--counter", "counter = true", message)
    with_value = r"--(label|date-order|decimal|timezone|where) ('[^']+'|\S*[=+]\S*\w|[.,](?= |$)"
    with_value += r"|(?:start|end|dmy|mdy|ymd|swapped)\b)"
    message = re.sub(with_value, lambda m: f'--{m[1]} = "{m[2].strip(chr(39))}"', message)
    message = re.sub(r"(?<!\S)--([a-z][-a-z]+)", lambda m: m[1].replace("-", "_"), message)
    return re.sub(r"\bpass\b", "set", re.sub(r"\bPass\b", "Set", message))


def size_factor(kind: str, profile: Profile, file: ProfileFile, column: str) -> float:
    """What a column of a file is multiplied by to give the profile's MW."""
    mw, unit = file.column(column), file.measured.units[column]
    if profile.scale is not None:
        # In the plain layout only an ending such as _kw counts as a unit once a scale is given.
        if unit and file.measured.is_plain and not (profile.unit or _UNIT_ENDING.search(column)):
            hours = float(np.median(file.periods.hours)) if unit.per_period else 1.0
            return profile.scale * hours / unit.factor
        return profile.scale
    size = profile.annual_mwh if profile.peak_mw is None else profile.peak_mw
    if size is None:
        if unit:
            return 1.0
        raise BacktestError(
            f"Column '{column}' of {file.name} has no unit. Give site.{kind} a unit, such as "
            '"kW", or a scale, annual_mwh or peak_mw.'
        )
    known = ~np.isnan(mw)
    if not mw[known].sum() > 0:
        raise BacktestError(f"{file.name} has no positive total to scale. Use scale instead.")
    if profile.peak_mw is not None:
        return size / float(mw[known].max())
    return size / float(np.average(mw[known], weights=file.periods.hours[known]) * _YEAR_H)


def by_the_sun(profile: Series, start_s: Ints) -> Ints:
    """For each time, the same time of day in UTC on the same date, or else on the nearest."""
    first_s, stop_s = profile.start_s[0], profile.end_s[-1]
    days, time_s = np.divmod(start_s, DAY_S)
    whole_days = np.arange(-(-first_s // DAY_S), stop_s // DAY_S)
    if not len(whole_days):
        raise _too_short(profile)
    # A year of local days begins and ends in the middle of a day in UTC.
    touched = _nearest_dates(days, np.arange(first_s // DAY_S, -(-stop_s // DAY_S)))
    same_s = touched * DAY_S + time_s
    fits = (_date_number(touched) == _date_number(days)) & (first_s <= same_s) & (same_s < stop_s)
    return np.where(fits, same_s, _nearest_dates(days, whole_days) * DAY_S + time_s)


def _date_number(days: Ints) -> Ints:
    """From 0 to 365, and the same for 1 June in every year."""
    dates = days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    return _DAYS_BEFORE_MONTH[months.astype(np.int64) % 12] + (dates - months).astype(np.int64)


def _nearest_dates(days: Ints, own_days: Ints) -> Ints:
    """The profile's day with the nearest date. Of several years, the nearest is taken."""
    wanted = np.arange(days.min(), days.max() + 1)
    later = (_date_number(own_days) - _date_number(wanted)[:, np.newaxis] + 183) % 366 - 183
    off_date = 2 * np.abs(later) + (later > 0)  # So 29 February takes the 28th.
    apart = np.abs(wanted[:, np.newaxis] - own_days)
    return own_days[(off_date * (apart.max() + 1) + apart).argmin(axis=1)][days - wanted[0]]


def by_the_clock(
    profile: Series, start_s: Ints, timezone: str, own_timezone: str, weeks_later: int = 0
) -> Ints:
    """For each time, the same local time and weekday near the same date of the profile."""
    ends_s = wall_clock_s(np.array([profile.start_s[0], profile.end_s[-1]]), own_timezone)
    own_days = np.arange(-(-ends_s[0] // DAY_S), (ends_s[1] + HOUR_S) // DAY_S)
    days, time_s = np.divmod(wall_clock_s(start_s, timezone), DAY_S)
    local_s = _nearest_weekdays(profile, days + 7 * weeks_later, own_days) * DAY_S + time_s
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


def _nearest_weekdays(profile: Series, days: Ints, own_days: Ints) -> Ints:
    """The profile's day nearest in season, among those on the same weekday."""
    wanted = np.arange(days.min(), days.max() + 1)
    apart = wanted[:, np.newaxis] - own_days
    off_season = np.abs((apart + _YEAR_DAYS / 2) % _YEAR_DAYS - _YEAR_DAYS / 2)
    off_season[apart % 7 != 0] = np.inf
    if not np.isfinite(off_season.min(axis=1, initial=np.inf)).all():
        raise _too_short(profile)
    return own_days[off_season.argmin(axis=1)][days - wanted[0]]


def _too_short(profile: Series) -> BacktestError:
    return BacktestError(
        f"The profile {profile.name} is too short. Give a whole week of load or day of PV."
    )
