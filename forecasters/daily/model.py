"""The base of models that forecast a whole local day from the days before it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from backtest import DAY_S, HOUR_S, DataView, Floats, Forecaster, Periods, wall_clock_s

from ..common.related import default_inputs, is_energy_price, sources
from ..common.slots import Curve, from_wall_clock_s, slot_of_day
from .days import (
    HOURS,
    PAST_DAYS,
    DayRows,
    Reading,
    Source,
    day_slots,
    is_known,
    known_mean,
    local_days,
    newest_days,
    read_days,
)
from .features import level_and_scale
from .within_hour import WithinHour

LEAST_DAYS = 56
_FURTHEST_GAP_DAYS = 3  # Days further than this from the newest published one share a model.
_POINT: tuple[float, ...] = ()

Days = Annotated[int, Field(ge=1, le=3660)]
WindowDays = Annotated[int, Field(ge=LEAST_DAYS, le=7320)]


class _Situation(NamedTuple):
    """What is known when a day is forecast. Each situation has a model of its own."""

    gap_days: int
    has_ahead: tuple[bool, ...]


@dataclass
class _Issue:
    """The forecasts of one day, which stand until something more is published."""

    evidence: tuple[int, bytes]
    situation: _Situation
    curves: dict[tuple[float, ...], Floats] = field(default_factory=dict)


class DayModel(Forecaster):
    refit_days: Days = 30
    """The days between refits."""
    inputs: list[str] | None = None
    """Further series, or "series.column". By default, stored forecasts and earlier prices."""

    cache_fits = True
    past_days = PAST_DAYS

    _found: list[Source] | None = None
    _asked: tuple[int, tuple[float, ...]] | None = None
    _basis: tuple | None = None

    @property
    def training_days(self) -> int:
        raise NotImplementedError

    def train(self, rows: DayRows, values: Floats) -> Any:
        raise NotImplementedError

    def apply(self, model: Any, rows: DayRows) -> Floats:
        raise NotImplementedError

    def train_quantiles(self, rows: DayRows, values: Floats, levels: tuple[float, ...]) -> Any:
        """By default, the errors on the last days of a model that was trained without them."""
        cut = len(values) - min(len(values) // 4, 182)
        model = self.train(rows.select(slice(cut)), values[:cut])
        held = rows.select(slice(cut, None))
        errors = (values[cut:] - self.apply(model, held)) / level_and_scale(held)[1]
        nearby = np.concatenate([np.roll(errors, step, 1) for step in (-1, 0, 1)])
        return np.quantile(nearby, levels, axis=0)

    def apply_quantiles(self, model: Any, row: DayRows, point: Floats) -> Floats:
        return point + model * level_and_scale(row)[1]

    def predict(self, data: DataView, periods: Periods) -> Floats:
        return self._answer(data, periods, _POINT)[0]

    def quantiles(self, data: DataView, periods: Periods, levels: Sequence[float]) -> Floats:
        return np.array(self._answer(data, periods, tuple(levels)))

    def fit(self, data: DataView, *variant: Any) -> Any:
        lead_s, has_ahead, levels = variant
        reading = self._reading(data, has_ahead)
        newest = newest_days(data, self.series, np.array([data.now_s]))[0]
        if newest < 0:
            return None
        days = np.arange(newest + 1 - self.training_days, newest + 1)
        values = read_days(data, reading.target, days, np.full(len(days), data.now_s))
        decided_s = from_wall_clock_s(days * DAY_S - lead_s, data.market_timezone)
        kept = is_known(values) & (decided_s <= data.now_s)
        if kept.sum() < LEAST_DAYS:
            return None
        rows = reading.rows(data, days[kept], decided_s[kept])
        if (usable := rows.usable).sum() < LEAST_DAYS:
            return None
        rows, values = rows if usable.all() else rows.select(usable), values[kept][usable]
        values = np.where(np.isnan(values), known_mean(values, 1), values)
        return self.train_quantiles(rows, values, levels) if levels else self.train(rows, values)

    @cached_property
    def _fallback(self) -> Forecaster:
        return self.member("rolling_profile")

    @cached_property
    def _issues(self) -> dict[int, _Issue]:
        return {}

    @cached_property
    def _leads_s(self) -> dict[_Situation, int]:
        """How long before a day each situation first came up; training rows take that lead."""
        return {}

    def _reading(self, data: DataView, has_ahead: Sequence[bool]) -> Reading:
        inputs = dict(zip(self._sources(data), has_ahead, strict=True))
        return Reading(Source(self.series, self.column), inputs, self.past_days, self.country)

    def _sources(self, data: DataView) -> list[Source]:
        if self._found is None:
            names = default_inputs(data, self.series) if self.inputs is None else self.inputs
            self._found = [s for s in sources(data, names) if s != (self.series, self.column)]
        return self._found

    def _answer(self, data: DataView, periods: Periods, levels: tuple[float, ...]) -> list[Floats]:
        """New publications are looked for once in each clock hour."""
        if not len(periods):
            return [np.empty(0)] * max(len(levels), 1)
        asked = (data.now_s // HOUR_S, levels)
        if asked != self._asked and self._basis == self._basis_of(data, periods, levels):
            self._asked = asked
        if asked != self._asked or not self._curves[0].covers(periods):
            self._basis = self._basis_of(data, periods, levels)
            ends_s = np.array([periods.start_s[0], periods.end_s[-1] - 1])
            first, last = local_days(ends_s, data.market_timezone).tolist()
            newest = int(newest_days(data, self.series, np.array([data.now_s]))[0])
            days = [self._day(data, day, newest, levels) for day in range(first, last + 1)]
            start_s = int(from_wall_clock_s(np.array([first * DAY_S]), data.market_timezone)[0])
            self._curves: list[Curve] = [Curve(start_s, row) for row in np.hstack(days)]
            self._asked = asked
            for day in [day for day in self._issues if day <= newest]:
                del self._issues[day]
        return [curve.means(periods) for curve in self._curves]

    def _basis_of(self, data: DataView, periods: Periods, levels: tuple[float, ...]) -> tuple:
        """The question, and when each series last had news. While they stay, so does the answer."""
        series = (self.series, *(source.series for source in self._sources(data)))
        span_s = periods.start_s.item(0), periods.end_s.item(-1)
        return span_s, levels, *map(data.published_s, series)

    def _day(self, data: DataView, day: int, newest: int, levels: tuple[float, ...]) -> Floats:
        """One row of slots for each level."""
        slots = day_slots(day, day, data.market_timezone)
        if day <= newest:
            published = data.values(self.series, slots, self.column)
            if np.isnan(published).any():
                return self._stand_in(data, slots, levels, "a gap in a published day")
            return np.tile(published, (max(len(levels), 1), 1))
        hours = Periods(slots.start_s[::4], slots.end_s[3::4])
        ahead = [data.values(series, hours, column) for series, column in self._sources(data)]
        evidence = (newest, np.array(ahead).tobytes())
        issue = self._issues.get(day)
        if issue is None or issue.evidence != evidence:
            has_ahead = tuple(bool(is_known(values)) for values in ahead)
            situation = _Situation(min(day - newest, _FURTHEST_GAP_DAYS), has_ahead)
            issue = self._issues[day] = _Issue(evidence, situation)
        if levels not in issue.curves:
            if (quarters := self._forecast(data, day, issue.situation, levels)) is None:
                reason = f"fewer than {LEAST_DAYS} whole days to learn from, or no recent ones"
                return self._stand_in(data, slots, levels, reason)
            issue.curves[levels] = quarters[:, slot_of_day(slots, data.market_timezone)]
        return issue.curves[levels]

    def _stand_in(
        self, data: DataView, slots: Periods, levels: tuple[float, ...], reason: str
    ) -> Floats:
        self._basis = None  # The stand-in changes with time alone.
        self.note(
            f"The {type(self).__name__} forecast of '{self.series}' had {reason}, so the rolling "
            "profile stood in."
        )
        if levels:
            return self._fallback.quantiles(data, slots, levels)
        return self._fallback.predict(data, slots)[None]

    def _forecast(
        self, data: DataView, day: int, situation: _Situation, levels: tuple[float, ...]
    ) -> Floats | None:
        now_s = np.array([data.now_s])
        lead_s = day * DAY_S - int(wall_clock_s(now_s, data.market_timezone)[0])
        variant = (self._leads_s.setdefault(situation, lead_s), situation.has_ahead)
        if (model := self.fitted(data, *variant, _POINT)) is None:
            return None
        reading = self._reading(data, situation.has_ahead)
        row = reading.rows(data, np.array([day]), now_s)
        if not row.usable[0]:
            return None
        hours = self.apply(model, row)[0]
        within = WithinHour.learn(data, reading.target, row)
        quarters = [within.point(hours)]
        if levels:
            rows = self.apply_quantiles(self.fitted(data, *variant, levels), row, hours)
            quarters = [within.quantile(hours, *pair) for pair in zip(rows, levels, strict=True)]
        return self._bounded(np.array(quarters), row.target[0])

    def _bounded(self, quarters: Floats, past: Floats) -> Floats:
        """Power and capacity prices that were never negative stay so, and the night stays dark."""
        if is_energy_price(self.series) or past.min() < 0:
            return quarters
        is_lit = np.repeat(past.max(0) > 0, quarters.shape[1] // HOURS)
        return np.maximum(quarters, 0) * is_lit
