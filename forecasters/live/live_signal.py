"""The forecaster of imbalance prices and states that reads the minute signal."""

from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from backtest import (
    DAY_S,
    HOUR_S,
    MINUTE_S,
    SLOT_S,
    BacktestError,
    DataView,
    Floats,
    Forecaster,
    Ints,
    Periods,
    jit,
)

from ..common.related import default_baseline, sources
from ..common.slots import slot_means, slot_of_day
from ..daily.days import Source, day_slots, local_days
from ..daily.model import Days
from ..short_term.training import LEAST_DAYS, SIGNAL, level_shares
from . import training
from .features import COLUMNS, FEATURE_COUNT, WINDOW_MINUTES, describe
from .network import answer
from .training import HORIZON_OF_SLOT, PRICE_OUTPUTS, SIDES, STATES, Model

_REFIT_DAYS_BY_AGE = ((14, 2), (112, 14))


class _Outlook(NamedTuple):
    """Whole local days around now, before the signal is heard."""

    start_s: int
    end_s: int
    slot_of_day: Ints
    baseline: Floats
    usual: Floats
    """Side, slot."""
    settings: Floats


@jit
def _corrected(usual: Floats, running: int, outputs: Floats, unit: float) -> Floats:
    prices = usual.copy()
    for ahead, horizon in enumerate(HORIZON_OF_SLOT[: usual.shape[1] - running]):
        slot = running + ahead
        prices[0, slot] += unit * outputs[2 * horizon]
        prices[1, slot] += unit * outputs[2 * horizon + 1]
        if prices[0, slot] > prices[1, slot]:  # A surplus never earns more than a shortfall costs.
            prices[0, slot] = prices[1, slot] = (prices[0, slot] + prices[1, slot]) / 2
    return prices


class LiveSignal(Forecaster):
    """For `imbalance`: a small neural network on the published minutes of `balance_delta`.

    It needs no recent settled price. One network serves all minutes and all columns.
    """

    refit_days: Days = 56
    """The days between refits; fewer while the prices are under 16 weeks old."""
    window_days: Annotated[int, Field(ge=LEAST_DAYS, le=1830)] = 365
    """The most days that it trains on."""

    _heard_s = _hour = _day = -1
    _model: Model | None = None
    _outlook = _Outlook(0, 0, *[np.empty(0)] * 4)  # type: ignore[arg-type]
    _outputs: Floats | None = None

    def fit(self, data: DataView, *variant: Any) -> Model | None:
        return training.train(data, self._baseline(data), self.window_days)

    def predict(self, data: DataView, periods: Periods) -> Floats:
        if self.column == "state":
            rows = self.probabilities(data, periods, STATES)
            return np.where(np.isnan(rows[0]), np.nan, np.take(STATES, rows.argmax(0)))
        lead = self._lead
        if self.column not in SIDES or lead._listen(data, periods) is None:
            return self._stand_in().predict(data, periods)
        return lead._means(lead._prices[SIDES.index(self.column)], periods)

    def quantiles(self, data: DataView, periods: Periods, levels: Sequence[float]) -> Floats:
        """The forecast plus its errors, by the minute of the period or else by time of day."""
        lead = self._lead
        if self.column not in SIDES or (model := lead._listen(data, periods)) is None:
            return self._stand_in().quantiles(data, periods, levels)
        side, shares = SIDES.index(self.column), level_shares(tuple(levels))
        rows = (shares @ model.far_errors[side])[:, lead._outlook.slot_of_day]
        if lead._outputs is not None:
            errors = model.near_errors[
                data.now_s % SLOT_S // MINUTE_S, side : PRICE_OUTPUTS - 2 : 2
            ]
            near = rows[:, lead._running : lead._running + len(errors)]
            near[:] = (shares @ errors.T)[:, : near.shape[1]]
        return np.array([lead._means(lead._prices[side] + row, periods) for row in rows])

    def probabilities(self, data: DataView, periods: Periods, states: Sequence[float]) -> Floats:
        """From the signal for this period and the next, and the states' shares after them."""
        lead = self._lead
        if self.column != "state" or (model := lead._listen(data, periods)) is None:
            return self._stand_in().probabilities(data, periods, states)
        rows = np.repeat(model.state_shares[:, None], len(lead._outlook.baseline), axis=1)
        if lead._outputs is not None and not np.isnan(rows[0, 0]):
            near = rows[:, lead._running : lead._running + 2]
            scores = lead._outputs[PRICE_OUTPUTS:].reshape(2, -1)
            near[:] = training.chances(scores).T[:, : near.shape[1]]
        return np.array(
            [lead._means(row, periods) for row in np.equal.outer(states, STATES) @ rows]
        )

    @cached_property
    def _lead(self) -> "LiveSignal":
        """The one among the columns' forecasters that does the work for all."""
        return self.shared.setdefault("lead", self)

    @cached_property
    def _fallback(self) -> Forecaster:
        return self.member({"name": "nowcast", "read_signal": False})

    def _stand_in(self) -> Forecaster:
        if self.column in (*SIDES, "state"):
            self.note(
                f"The forecast of 'imbalance' had fewer than {LEAST_DAYS} days of prices with a "
                f"prompt '{SIGNAL}' to learn from; the nowcast stood in, without that signal."
            )
        return self._fallback

    def _baseline(self, data: DataView) -> Source | None:
        if self.series != "imbalance" or not data.has(SIGNAL):
            raise BacktestError(
                f"forecast.{self.series}: live_signal is for 'imbalance', in a dataset with "
                f"'{SIGNAL}'. Choose another forecaster, such as \"nowcast\"."
            )
        name = default_baseline(data, self.series)
        return sources(data, [name])[0] if name else None

    def _means(self, by_slot: Floats, periods: Periods) -> Floats:
        return slot_means(by_slot, self._outlook.start_s, periods.start_s, periods.end_s)

    def _listen(self, data: DataView, periods: Periods) -> Model | None:
        """Brings `_prices` and `_outputs` up to date. This runs in every minute."""
        now_s, outlook = data.now_s, self._outlook
        first_s, last_s = now_s - HOUR_S, now_s + HOUR_S
        if len(periods.start_s):
            first_s = min(first_s, periods.start_s.item(0))
            last_s = max(last_s, periods.end_s.item(-1) - 1)
        is_covered = outlook.start_s <= first_s and last_s < outlook.end_s
        if now_s // HOUR_S != self._hour or (self._model and not is_covered):
            self._look_out(data, first_s, last_s)
        if (model := self._model) is None or now_s == self._heard_s:
            return model
        outlook, self._heard_s = self._outlook, now_s
        self._running = running = (now_s - outlook.start_s) // SLOT_S
        minutes = data.recent(SIGNAL, self._columns, WINDOW_MINUTES, MINUTE_S)
        if len(minutes) < len(COLUMNS):
            self._minutes[self._rows] = minutes
            minutes = self._minutes
        elapsed, setting = now_s % SLOT_S // MINUTE_S, outlook.settings[running]
        self._prices, self._outputs = outlook.usual, None
        if describe(minutes, elapsed, setting, model.units, self._features):
            self._outputs = answer(self._features, *model.network)
            self._prices = _corrected(outlook.usual, running, self._outputs, model.units.item(0))
        return model

    def _look_out(self, data: DataView, first_s: int, last_s: int) -> None:
        """The model is looked at again on each day, and the baseline in each clock hour."""
        before, outlook = self._model, self._outlook
        self._hour, self._heard_s = data.now_s // HOUR_S, -1
        if (day := data.now_s // DAY_S) != self._day:
            self._day, self._model = day, self.fitted(data, every_days=self._refit_days(data))
        model = self._model
        if model is None:
            return
        if model is not before:
            self._source = self._baseline(data)
            self._columns = tuple(column for column in COLUMNS if column in data.columns(SIGNAL))
            self._rows = np.array([COLUMNS.index(column) for column in self._columns])
            self._minutes = np.full((len(COLUMNS), WINDOW_MINUTES), np.nan)
            self._features = np.zeros(FEATURE_COUNT)
        is_covered = outlook.start_s <= first_s and last_s < outlook.end_s
        if not is_covered:
            first, last = local_days(np.array([first_s, last_s]), data.market_timezone).tolist()
            self._slots = day_slots(first, last, data.market_timezone)
        slots, baseline = self._slots, np.zeros(len(self._slots))
        if self._source:
            baseline = self.expected(data, self._source.series, slots, self._source.column)
        if is_covered and model is before and baseline.tobytes() == outlook.baseline.tobytes():
            return
        slot = slot_of_day(slots, data.market_timezone)
        usual = np.array([spread.expect(baseline, slot) for spread in model.spreads])
        usual = np.where(usual[0] > usual[1], usual.mean(0), usual)
        settings = training.settings(baseline, usual, slot, model.units[0])
        span_s = int(slots.start_s[0]), int(slots.end_s[-1])
        self._outlook = _Outlook(*span_s, slot, baseline, usual, settings)

    def _refit_days(self, data: DataView) -> int:
        today_s = data.now_s - data.now_s % DAY_S
        for age_days, refit_days in _REFIT_DAYS_BY_AGE:
            if np.isnan(data.as_of(today_s - age_days * DAY_S).latest(self.series, SIDES[0])):
                return min(refit_days, self.refit_days)
        return self.refit_days
