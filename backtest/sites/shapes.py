"""The load and PV of a run as a table of shapes, which any number of sites share."""

import zlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.notes import Notes
from backtest.base.periods import DAY_S, MINUTE_S, SLOT_S, Floats, Ints, Periods, format_time
from backtest.data.archive import Archive
from backtest.data.series import Series
from backtest.sites import minutes, profile_file
from backtest.sites.site import Profile
from backtest.sites.synthetic import ANNUAL_MWH, SyntheticLoads

Kind = Literal["load", "pv", "wind"]

GAP_POLICY = "The gap is filled from the same time of the last day that has a value."
_LONGEST_GAP_DAYS = 7
_HISTORY_DAYS = 400
_MOVED_HISTORY_DAYS = 35  # More would show a year's run its own days a year ahead.
_ALL_SEASONS_DAYS = 358
_SYNTHETIC_VARIANTS = 64
_WEEKS_LATER = (0, 1, -1, 2, -2)


@dataclass(frozen=True)
class _Shape:
    """One variant of a profile, in MW before the profile's size is applied."""

    kind: Kind
    profile: Profile
    variant: int
    phase: int


@dataclass
class Shapes:
    """Deal shapes out to sites with `deal`, then `build` the table once."""

    archive: Archive
    notes: Notes
    slots: Periods
    seed: int
    _columns: dict[_Shape, int] = field(default_factory=dict)
    _files: dict[object, profile_file.ProfileFile] = field(default_factory=dict)

    def deal(
        self, kind: Kind, profile: Profile, units: Ints, phase: int = 0
    ) -> tuple[Ints, Floats]:
        """For each of these sites, its column of the table and the factor on it."""
        variants, variant_of_unit = np.unique(
            units % self._variant_count(kind, profile), return_inverse=True
        )
        shapes = [_Shape(kind, profile, int(variant), phase) for variant in variants]
        # Sizes are factors, so groups that differ only in size share their columns.
        unsized = dict.fromkeys(() if profile.limit_mw else ("scale", "annual_mwh", "peak_mw"))
        keys = [_Shape(kind, profile.model_copy(update=unsized), s.variant, phase) for s in shapes]
        columns = [self._columns.setdefault(key, len(self._columns)) for key in keys]
        factors = [self._factor(shape) for shape in shapes]
        return np.array(columns)[variant_of_unit], np.array(factors)[variant_of_unit]

    @cached_property
    def step_s(self) -> int:
        """The resolution of the finest profile, from a minute to a quarter-hour."""
        if any(shape.profile.minute_variation for shape in self._columns):
            return MINUTE_S
        sources = {self._source(shape.kind, shape.profile) for shape in self._columns}
        edges_s = [np.gcd.reduce(np.r_[s.start_s, s.end_s]) for s in sources if s is not None]
        step_s = int(np.gcd.reduce([SLOT_S, *edges_s]))
        return MINUTE_S if step_s % MINUTE_S else step_s

    @cached_property
    def periods(self) -> Periods:
        """The run and the history before it."""
        start_s, end_s = int(self.slots.start_s[0]), int(self.slots.end_s[-1])
        moved = any(not profile_file.covers(file, self.slots) for file in self._files.values())
        first_s = start_s - (_MOVED_HISTORY_DAYS if moved else _HISTORY_DAYS) * DAY_S
        if not moved:
            first_s = max([first_s, *(int(file.start_s[0]) for file in self._files.values())])
        return Periods.between(first_s - first_s % SLOT_S, end_s, self.step_s)

    def build(self, sizes: dict[Kind, Floats]) -> tuple[Floats, list[Series]]:
        """The table over `periods`, and each kind's total, given each column's size."""
        periods = self.periods
        first = int(periods.start_s.searchsorted(self.slots.start_s[0]))
        table = np.zeros((len(periods), max(len(self._columns), 1)))
        totals = {kind: np.zeros(len(periods)) for kind in sizes}
        known_s = dict.fromkeys(sizes, periods.end_s)
        for shape, column in self._columns.items():
            mw, row_end_s = self._read(shape)
            mw = self._filled(shape, mw, first)
            if shape.profile.minute_variation:
                mw = mw * self._minute_factors(shape, column)
            if shape.profile.limit_mw and (factor := self._factor(shape)):
                mw = np.minimum(mw, shape.profile.limit_mw / factor)
            table[:, column] = mw
            totals[shape.kind] += sizes[shape.kind][column] * mw
            known_s[shape.kind] = np.maximum(known_s[shape.kind], row_end_s)
        # The mean of a longer row tells of its later steps, so it is known only at that row's end.
        # No market's rules say when wind is metered, so that series always has its own times.
        later_s = {
            kind: times_s if kind == "wind" or (times_s > periods.end_s).any() else None
            for kind, times_s in known_s.items()
        }
        times = periods.start_s, periods.end_s
        return table, [Series(f"site_{k}", *times, later_s[k], {"mw": totals[k]}) for k in sizes]

    def __len__(self) -> int:
        return len(self._columns)

    @cached_property
    def _synthetic(self) -> SyntheticLoads:
        return SyntheticLoads(self.periods.start_s, self.archive.timezone)

    def _source(self, kind: Kind, profile: Profile) -> Series | None:
        if profile.series:
            return self.archive.timed(profile.series).series
        return self._file(kind, profile) if profile.file else None

    def _file(self, kind: Kind, profile: Profile) -> profile_file.ProfileFile:
        if (key := profile_file.reading_key(kind, profile)) not in self._files:
            timezone = self.archive.timezone
            self._files[key] = profile_file.read_profile(kind, profile, timezone, self.notes)
        return self._files[key]

    def _minute_factors(self, shape: _Shape, column: int) -> Floats:
        source, sigma = self._source(shape.kind, shape.profile), shape.profile.minute_variation
        if source is not None and (source.end_s - source.start_s).min() < SLOT_S:
            raise BacktestError(
                f"{source.name} has swings of its own within a quarter-hour. Remove "
                f"site.{shape.kind}.minute_variation."
            )
        self.notes.add("assumption", minutes.NOTE)
        first_s, count = int(self.periods.start_s[0]), len(self.periods)
        return minutes.minute_factors(first_s, count, sigma, (self.seed, column))

    def _names(self, profile: Profile, source: Series) -> list[str]:
        if profile.file:
            return list(source.columns)
        if profile.column:
            return [profile.column] if isinstance(profile.column, str) else list(profile.column)
        return list(source.columns)[:1] or [""]

    def _variant_count(self, kind: Kind, profile: Profile) -> int:
        if (source := self._source(kind, profile)) is None:
            return _SYNTHETIC_VARIANTS
        is_shifted = profile.file and kind == "load"  # The sun shines on all homes at once.
        return len(self._names(profile, source)) * (len(_WEEKS_LATER) if is_shifted else 1)

    def _factor(self, shape: _Shape) -> float:
        profile, source = shape.profile, self._source(shape.kind, shape.profile)
        size = profile.annual_mwh if profile.peak_mw is None else profile.peak_mw
        if profile.scale is not None and not profile.file:
            return profile.scale
        if source is None or profile.series:
            return 1.0 if size is None else size / ANNUAL_MWH[str(profile.shape)]
        names = self._names(profile, source)
        file, column = self._file(shape.kind, profile), names[shape.variant % len(names)]
        return profile_file.size_factor(shape.kind, profile, file, column)

    def _read(self, shape: _Shape) -> tuple[Floats, Ints]:
        """Each step's value, and when the row that it comes from ends."""
        profile, source, periods = (
            shape.profile,
            self._source(shape.kind, shape.profile),
            self.periods,
        )
        if source is None:
            seed = zlib.crc32(f"{self.seed} {shape.variant} {shape.phase}".encode()) // 4
            return self._synthetic.mw(str(profile.shape), seed), periods.end_s
        names = self._names(profile, source)
        shift, column = divmod(shape.variant, len(names))
        if profile.series:
            own_s, mw = periods.start_s, self.archive.realised(source.name, periods, names[column])
        else:
            own_s = self._moved_s(shape, source, _WEEKS_LATER[shift])
            mw = profile_file.values_at(source, names[column], own_s, self.step_s)
        row = source.start_s.searchsorted(own_s + self.step_s) - 1
        row_left_s = np.r_[source.end_s, 0][row] - own_s
        return mw, np.where(np.isnan(mw), periods.end_s, periods.start_s + row_left_s)

    def _moved_s(self, shape: _Shape, source: Series, weeks_later: int) -> Ints:
        """Each step's time in the file."""
        start_s, timezone = self.periods.start_s, self.archive.timezone
        is_moved = not profile_file.covers(source, self.slots)
        if not (is_moved or weeks_later):
            return start_s
        if shape.kind != "load":
            own_s = profile_file.by_the_sun(source, start_s)
        else:
            own_timezone = self._file(shape.kind, shape.profile).timezone
            own_s = profile_file.by_the_clock(source, start_s, timezone, own_timezone, weeks_later)
        if is_moved:
            self.notes.add(
                "assumption",
                f"{source.name} is moved onto the replayed days, so it does not share their "
                "weather, holidays or prices, and it repeats each year.",
            )
        is_short = source.end_s[-1] - source.start_s[0] < _ALL_SEASONS_DAYS * DAY_S
        if is_short and (len(own_s) - len(np.unique(own_s))) * self.step_s >= DAY_S:
            self.notes.add(
                "warning",
                f"{source.name} is shorter than a year, so some of its days are replayed more than "
                "once. Forecasts of them can be perfect, which flatters the result.",
            )
        return own_s

    def _filled(self, shape: _Shape, mw: Floats, first: int) -> Floats:
        """Gaps are filled from the past only, since strategies see the result."""
        missing = np.isnan(mw)
        if not missing[first:].any():
            return mw
        name, periods = f"site_{shape.kind}", self.periods[first:]
        self.notes.gap(name, periods, missing[first:], GAP_POLICY)
        day = DAY_S // self.step_s
        for _ in range(_LONGEST_GAP_DAYS):
            mw[day:] = np.where(np.isnan(mw[day:]), mw[:-day], mw[day:])
        if (left := np.isnan(mw[first:])).any():
            raise BacktestError(
                f"site.{shape.kind} has no value at {format_time(periods.start_s[left.argmax()])}, "
                f"nor at that time on the {_LONGEST_GAP_DAYS} days before. Fill the gap or change "
                "the dates."
            )
        return mw
