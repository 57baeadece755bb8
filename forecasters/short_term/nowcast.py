"""A baseline, its usual spread, and a correction from what has just been published."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from backtest import DAY_S, HOUR_S, SLOT_S, DataView, Floats, Forecaster, Ints, Periods

from ..common.related import default_baseline, sources
from ..common.slots import slot_means, slot_of_day
from ..daily.days import Source, day_slots, local_days
from ..daily.model import Days
from . import recent
from .recent import WINDOW_SLOTS
from .spread import Spread
from .training import (
    LEAST_DAYS,
    SIGNAL,
    Layout,
    Model,
    StateModel,
    level_shares,
    read_signal,
    train,
    train_states,
)

_STATE = "state"
_REGULATION_STATES = (-1.0, 0.0, 1.0, 2.0)
_WINDOW_S = WINDOW_SLOTS * SLOT_S
_YOUNG_S = 56 * DAY_S
_YOUNG_REFIT_DAYS = 2


@dataclass(slots=True)
class _Outlook:
    """Whole local days around now, before any correction."""

    start_s: int
    end_s: int
    slots: Periods
    slot_of_day: Ints
    levels: Floats
    """A row for the baseline, and one for the usual value."""
    spread: Spread | None = None
    until_s: int = 0
    """When the baseline is read again."""

    @classmethod
    def covering(cls, first_s: int, last_s: int, timezone: str) -> "_Outlook":
        first, last = local_days(np.array([first_s, last_s]), timezone).tolist()
        slots = day_slots(first, last, timezone)
        span_s = int(slots.start_s[0]), int(slots.end_s[-1])
        return cls(*span_s, slots, slot_of_day(slots, timezone), np.zeros((2, len(slots))))

    def means(self, values: Floats, periods: Periods) -> Floats:
        return slot_means(values, self.start_s, periods.start_s, periods.end_s)


class Nowcast(Forecaster):
    """For series that follow a baseline: imbalance and intraday prices, load and PV."""

    baseline: str | None = None
    """A series or "series.column", or "none". By default, a stored forecast or an earlier price."""
    refit_days: Days = 28
    """The days between refits; at most two while the series is under eight weeks old."""
    window_days: Annotated[int, Field(ge=LEAST_DAYS, le=1830)] = 365
    """The most days that it trains on."""
    read_signal: bool = True
    """For imbalance, whether it reads `balance_delta` where the dataset has it."""

    cache_fits = True

    _outlook: _Outlook | None = None
    _layout: Layout | None = None
    _young_day = -1
    _is_young = True
    _wants_errors = False

    def fit(self, data: DataView, *variant: Any) -> Model | StateModel | None:
        minute, of_states, with_errors = variant
        layout = self._layout or self._lay_out(data)
        if of_states:
            return train_states(data, layout, self.window_days, minute, self.column)
        return train(data, layout, self.window_days, minute, with_errors)

    def predict(self, data: DataView, periods: Periods) -> Floats:
        if self.column == _STATE:
            chances = self.probabilities(data, periods, _REGULATION_STATES)
            likeliest = np.take(_REGULATION_STATES, chances.argmax(0))
            return np.where(np.isnan(chances[0]), np.nan, likeliest)
        if (model := self._model(data, False)) is None:
            return self._stand_in(data, periods)
        layout = self._layout or self._lay_out(data)
        if layout.has_signal or not len(model.coefficients):
            outlook, values, _ = self._corrected(data, periods, model)
            return outlook.means(values, periods)
        outlook = self._look_out(data, periods, model.spread)
        return recent.forecast(
            data.recent(self.series, layout.sides, WINDOW_SLOTS, SLOT_S),
            outlook.levels,
            outlook.start_s,
            data.now_s,
            model.spread.unit,
            model.coefficients,
            model.floor,
            periods.start_s,
            periods.end_s,
        )

    def quantiles(self, data: DataView, periods: Periods, levels: Sequence[float]) -> Floats:
        """The forecast plus the errors of the last 90 days, by horizon or else by time of day."""
        self._wants_errors = True
        if (model := self._model(data, False)) is None:
            self._note_stand_in("the rolling profile")
            return self._fallback.quantiles(data, periods, levels)
        outlook, values, first = self._corrected(data, periods, model)
        shares = level_shares(tuple(levels))
        rows = (shares @ model.far_errors)[:, outlook.slot_of_day]
        if first:
            near = rows[:, first : first + model.coefficients.shape[1]]
            near[:] = (shares @ model.near_errors)[:, : near.shape[1]]
        return np.array([outlook.means(np.maximum(values + r, model.floor), periods) for r in rows])

    def probabilities(self, data: DataView, periods: Periods, states: Sequence[float]) -> Floats:
        """A logistic regression for the next periods, and the states' shares after them."""
        if self.column != _STATE:
            raise NotImplementedError
        if (model := self._model(data, True)) is None:
            self._note_stand_in("the rolling profile")
            return self._fallback.probabilities(data, periods, states)
        outlook = self._look_out(data, periods, model.spread)
        rows = np.repeat(model.shares[:, None], len(outlook.slots), axis=1)
        if len(model.coefficients) and (first := self._observe(data, outlook, model.spread)):
            scores = model.coefficients @ self._features + model.intercepts
            odds = np.exp(scores - scores.max(1, keepdims=True)).T
            near = rows[:, first : first + odds.shape[1]]
            near[:] = (odds / odds.sum(0))[:, : near.shape[1]]
        rows = np.equal.outer(states, model.states) @ rows
        return np.array([outlook.means(row, periods) for row in rows])

    @cached_property
    def _fallback(self) -> Forecaster:
        return self.member("rolling_profile")

    def _lay_out(self, data: DataView) -> Layout:
        name = self.baseline or default_baseline(data, self.series) or "none"
        baseline = None
        if name != "none":
            found = sources(data, [name])
            baseline = next((source for source in found if source.column == self.column), found[0])
        is_imbalance = self.series == "imbalance"
        target = Source(self.series, "long" if self.column == _STATE else self.column)
        sides = ("long", "short") if is_imbalance else (self.column, self.column)
        has_signal = is_imbalance and self.read_signal and data.has(SIGNAL)
        self._layout = Layout(target, sides, baseline, has_signal)
        self._features = np.zeros(self._layout.feature_count)
        return self._layout

    def _model(self, data: DataView, of_states: bool) -> Any:
        """With a minute signal, each minute of the period has a model of its own."""
        now_s, layout = data.now_s, self._layout or self._lay_out(data)
        if self._is_young and self._young_day != now_s // DAY_S:
            self._young_day = now_s // DAY_S
            then = data.as_of(self._young_day * DAY_S - _YOUNG_S)
            self._is_young = bool(np.isnan(then.latest(*layout.target)))
        every_days = min(self.refit_days, _YOUNG_REFIT_DAYS) if self._is_young else None
        minute = int(now_s % SLOT_S // 60) if layout.has_signal else 0
        return self.fitted(data, minute, of_states, self._wants_errors, every_days=every_days)

    def _note_stand_in(self, what: str) -> None:
        self.note(
            f"The nowcast of '{self.series}' had fewer than {LEAST_DAYS} published days to learn "
            f"from; {what} stood in."
        )

    def _stand_in(self, data: DataView, periods: Periods) -> Floats:
        baseline = (self._layout or self._lay_out(data)).baseline
        self._note_stand_in(f"'{baseline.series}'" if baseline else "the rolling profile")
        if baseline is None:
            return self._fallback.predict(data, periods)
        return self.expected(data, baseline.series, periods, baseline.column)

    def _corrected(
        self, data: DataView, periods: Periods, model: Model
    ) -> tuple[_Outlook, Floats, int]:
        """The forecast of each slot of the outlook, and the first that was corrected, or 0."""
        outlook = self._look_out(data, periods, model.spread)
        first = self._observe(data, outlook, model.spread) if len(model.coefficients) else 0
        coefficients, features = model.coefficients, self._features
        values = recent.corrected(outlook.levels, coefficients, features, first, model.floor)
        return outlook, values, first

    def _look_out(self, data: DataView, periods: Periods, spread: Spread) -> _Outlook:
        """The baseline is read again in each clock hour."""
        now_s, outlook = data.now_s, self._outlook
        first_s, last_s = now_s - _WINDOW_S, now_s
        if len(periods.start_s):
            first_s = min(first_s, periods.start_s.item(0))
            last_s = max(last_s, periods.end_s.item(-1) - 1)
        if not (outlook and outlook.start_s <= first_s and last_s < outlook.end_s):
            outlook = self._outlook = _Outlook.covering(first_s, last_s, data.market_timezone)
        if now_s >= outlook.until_s or spread is not outlook.spread:
            baseline = before = outlook.levels[0]
            if source := (self._layout or self._lay_out(data)).baseline:
                baseline = self.expected(data, source.series, outlook.slots, source.column)
            if spread is not outlook.spread or baseline.tobytes() != before.tobytes():
                outlook.levels = np.array([baseline, spread.expect(baseline, outlook.slot_of_day)])
            outlook.spread = spread
            outlook.until_s = (now_s // HOUR_S + 1) * HOUR_S
        return outlook

    def _observe(self, data: DataView, outlook: _Outlook, spread: Spread) -> int:
        """Fills the features. Returns the outlook's first unpublished slot, or 0 if it is old."""
        now_s, layout, features = data.now_s, self._layout or self._lay_out(data), self._features
        sides = data.recent(self.series, layout.sides, WINDOW_SLOTS, SLOT_S)
        first = recent.observe(sides, outlook.levels, outlook.start_s, now_s, spread.unit, features)
        if layout.has_signal:
            minutes = read_signal(data, np.array([now_s // 60 * 60]))[0]
            usual = outlook.levels[1, (now_s - outlook.start_s) // SLOT_S]
            rest = features[recent.PERIOD_FEATURES :]
            recent.signal_features(minutes, now_s % SLOT_S // 60, usual, spread.unit, rest)
        return first
