"""A baseline, its usual spread, and a correction from what has just been published."""

from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from backtest import DAY_S, HOUR_S, SLOT_S, DataView, Floats, Forecaster, Periods
from forecasters import recent
from forecasters.day_model import Days
from forecasters.days import Source, day_slots, local_days
from forecasters.nowcast_training import (
    ERROR_LEVELS,
    LEAST_DAYS,
    SIGNAL,
    Layout,
    Model,
    StateModel,
    read_signal,
    train,
    train_states,
)
from forecasters.recent import HORIZON_SLOTS, WINDOW_SLOTS
from forecasters.related import default_baseline, sources
from forecasters.slots import Curve, slot_of_day
from forecasters.spread import Spread

_STATE = "state"


class _Outlook(NamedTuple):
    """Whole local days around now, before any correction."""

    start_s: int
    slots: Periods
    slot_of_day: np.ndarray
    baseline: Floats
    usual: Floats
    spread: Spread | None


class _Moment(NamedTuple):
    features: Floats
    next_slot: int
    """The index in the outlook of the first slot that is not published."""


class Nowcast(Forecaster):
    """For series that follow a baseline: imbalance and intraday prices, load and PV."""

    baseline: str | None = None
    """A series or "series.column", or "none". By default, a stored forecast or an earlier price."""
    refit_days: Days = 7
    """The days between refits."""
    window_days: Annotated[int, Field(ge=LEAST_DAYS, le=1830)] = 365
    """The most days that it trains on."""

    cache_fits = True

    _layout: Layout | None = None
    _outlook: _Outlook | None = None
    _checked: tuple[int, str] | None = None

    def fit(self, data: DataView, *variant: Any) -> Model | StateModel | None:
        minute, of_states = variant
        layout = self._laid_out(data)
        if of_states:
            return train_states(data, layout, self.window_days, minute, self.column)
        return train(data, layout, self.window_days, minute)

    def predict(self, data: DataView, periods: Periods) -> Floats:
        if self.column == _STATE:
            states = np.array([-1.0, 0, 1, 2])
            chances = self.probabilities(data, periods, states.tolist())
            return np.where(np.isnan(chances[0]), np.nan, states[chances.argmax(0)])
        if (model := self._model(data, False)) is None or not len(periods):
            return self._stand_in(data, periods)
        outlook, values, _ = self._corrected(data, periods, model)
        return Curve(outlook.start_s, values).means(periods)

    def quantiles(self, data: DataView, periods: Periods, levels: Sequence[float]) -> Floats:
        """The forecast plus the errors of the last 90 days, by horizon or else by time of day."""
        if (model := self._model(data, False)) is None or not len(periods):
            self._note_stand_in("the rolling profile")
            return self._fallback.quantiles(data, periods, levels)
        outlook, values, near = self._corrected(data, periods, model)
        shares = np.array([np.interp(levels, ERROR_LEVELS, row) for row in _ONE_HOT]).T
        rows = (shares @ model.far_errors)[:, outlook.slot_of_day]
        if near.stop > near.start:
            rows[:, near] = (shares @ model.near_errors)[:, : near.stop - near.start]
        return np.array([Curve(outlook.start_s, values + row).means(periods) for row in rows])

    def probabilities(self, data: DataView, periods: Periods, states: Sequence[float]) -> Floats:
        """A logistic regression for the next periods, and the states' shares after them."""
        if self.column != _STATE:
            raise NotImplementedError
        if (model := self._model(data, True)) is None or not len(periods):
            self._note_stand_in("the rolling profile")
            return self._fallback.probabilities(data, periods, states)
        outlook = self._look_out(data, periods, model.spread)
        rows = np.repeat(model.shares[:, None], len(outlook.slots), axis=1)
        if len(model.coefficients) and (moment := self._moment(data, outlook, model.spread)):
            scores = model.coefficients @ moment.features + model.intercepts
            odds = np.exp(scores - scores.max(1, keepdims=True)).T
            near = rows[:, moment.next_slot : moment.next_slot + odds.shape[1]]
            near[:] = (odds / odds.sum(0))[:, : near.shape[1]]
        rows = np.equal.outer(states, model.states) @ rows
        return np.array([Curve(outlook.start_s, row).means(periods) for row in rows])

    @cached_property
    def _fallback(self) -> Forecaster:
        return self.member("rolling_profile")

    def _laid_out(self, data: DataView) -> Layout:
        if self._layout is None:
            name = self.baseline or default_baseline(data, self.series) or "none"
            baseline = None
            if name != "none":
                found = sources(data, [name])
                baseline = next((s for s in found if s.column == self.column), found[0])
            is_imbalance = self.series == "imbalance"
            target = Source(self.series, "long" if self.column == _STATE else self.column)
            sides = ("long", "short") if is_imbalance else (self.column, self.column)
            self._layout = Layout(target, sides, baseline, is_imbalance and data.has(SIGNAL))
        return self._layout

    def _model(self, data: DataView, of_states: bool) -> Any:
        """With a minute signal, each minute of the period has a model of its own."""
        minute = data.now_s % SLOT_S // 60 if self._laid_out(data).has_signal else 0
        return self.fitted(data, int(minute), of_states)

    def _note_stand_in(self, what: str) -> None:
        self.note(
            f"The nowcast of '{self.series}' had fewer than {LEAST_DAYS} published days to learn "
            f"from; {what} stood in."
        )

    def _stand_in(self, data: DataView, periods: Periods) -> Floats:
        baseline = self._laid_out(data).baseline
        self._note_stand_in(f"'{baseline.series}'" if baseline else "the rolling profile")
        if baseline is None:
            return self._fallback.predict(data, periods)
        return self.expected(data, baseline.series, periods, baseline.column)

    def _corrected(
        self, data: DataView, periods: Periods, model: Model
    ) -> tuple[_Outlook, Floats, slice]:
        """The forecast of each slot of the outlook, and the slots that were corrected."""
        outlook = self._look_out(data, periods, model.spread)
        values, near = outlook.usual, slice(0, 0)
        if len(model.coefficients) and (moment := self._moment(data, outlook, model.spread)):
            near = slice(moment.next_slot, min(moment.next_slot + HORIZON_SLOTS, len(values)))
            values = values.copy()
            values[near] += (model.coefficients @ moment.features)[: near.stop - near.start]
        return outlook, values if model.can_be_negative else np.maximum(values, 0), near

    def _look_out(self, data: DataView, periods: Periods, spread: Spread) -> _Outlook:
        """The baseline is read again each hour, and whenever more of it is published."""
        source, outlook = self._laid_out(data).baseline, self._outlook
        checked = (data.now_s // HOUR_S, data.latest(*source).hex() if source else "")
        first_s = min(data.now_s - (WINDOW_SLOTS + 1) * SLOT_S, periods.start_s[0])
        last_s = max(data.now_s, periods.end_s[-1] - 1)
        if outlook and outlook.start_s <= first_s < outlook.start_s + DAY_S + HOUR_S:
            slots = outlook.slots if last_s < outlook.slots.end_s[-1] else None
            if slots and checked == self._checked and spread is outlook.spread:
                return outlook
        else:
            slots = None
        slots = slots or day_slots(
            *local_days(np.array([first_s, last_s]), data.timezone), data.timezone
        )
        baseline = np.zeros(len(slots))
        if source:
            baseline = self.expected(data, source.series, slots, source.column)
        if not (
            outlook
            and slots is outlook.slots
            and spread is outlook.spread
            and baseline.tobytes() == outlook.baseline.tobytes()
        ):
            slot = slot_of_day(slots, data.timezone)
            usual = spread.expect(baseline, slot)
            outlook = _Outlook(int(slots.start_s[0]), slots, slot, baseline, usual, spread)
        self._outlook, self._checked = outlook, checked
        return outlook

    def _moment(self, data: DataView, outlook: _Outlook, spread: Spread) -> _Moment | None:
        layout = self._laid_out(data)
        running = (data.now_s - outlook.start_s) // SLOT_S
        window = slice(running - WINDOW_SLOTS, running)
        periods = Periods(outlook.slots.start_s[window], outlook.slots.end_s[window])
        low = data.values(self.series, periods, layout.sides[0])
        high = data.values(self.series, periods, layout.sides[1])
        features = np.empty(layout.feature_count)
        first_slot = data.now_s // SLOT_S - WINDOW_SLOTS
        baseline, usual = outlook.baseline[window], outlook.usual[window]
        newest = recent.period_features(
            low, high, baseline, usual, first_slot, spread.unit, features
        )
        if newest < 0:
            return None
        if layout.has_signal:
            minutes = read_signal(data, np.array([data.now_s // 60 * 60]))[0]
            elapsed, rest = data.now_s % SLOT_S // 60, features[recent.PERIOD_FEATURES :]
            recent.signal_features(minutes, elapsed, outlook.usual[running], spread.unit, rest)
        return _Moment(features, window.start + newest + 1)


_ONE_HOT = np.eye(len(ERROR_LEVELS))
