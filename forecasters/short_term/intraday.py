"""An intraday price, given the day-ahead price and the auctions before it.

The model learns on published prices. Where an earlier price is still to come, the run's forecast
takes its place, so that no two markets seem to differ merely because their forecasters do.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from backtest import DAY_S, HOUR_S, SLOT_S, DataView, Floats, Forecaster, Ints, Periods

from ..common.related import prices_before
from ..common.ridge import ridge
from ..common.slots import SLOTS_PER_DAY, Curve, from_wall_clock_s, slot_of_day
from ..daily.days import Source, day_slots, known_mean, local_days, newest_days, read_days
from ..daily.model import Days
from .intraday_terms import habits, hourly, is_hourly, terms, without_gaps

_LEAST_DAYS = 14
_PAST_DAYS = 140
_HALF_LIFE_DAYS = 180
_PENALTY = 100.0
_SMALL_ERRORS = 5.0  # In mean errors. Larger ones weigh less, as with Huber's loss.
_ERROR_SLOTS = 8  # Errors are pooled over two hours of the day.


class _Model(NamedTuple):
    unit: float
    """The day-ahead price's mean step from hour to hour."""
    coefficients: Floats


class _Past(NamedTuple):
    days: Ints
    chain: Floats
    prices: Floats


class _Day(NamedTuple):
    """A day's forecast, which stands while the earlier prices do."""

    earlier: bytes
    values: Floats


class Intraday(Forecaster):
    """For intraday auctions and the intraday index: a regression on all prices set before them."""

    refit_days: Days = 28
    """The days between refits."""
    window_days: Annotated[int, Field(ge=_LEAST_DAYS, le=1830)] = 240
    """The most days that it trains on."""

    cache_fits = True

    _hour = _newest = _published_s = -1
    _names: list[str] | None = None
    _model: _Model | None = None
    _curve = Curve(0, np.empty(0))

    def fit(self, data: DataView, *variant: Any) -> _Model | None:
        if (past := self._read(data, self.window_days)) is None:
            return None
        known = np.isfinite(past.prices + past.chain[-1])
        if known.any(1).sum() < _LEAST_DAYS:
            return None
        steps = np.abs(np.diff(hourly(past.chain[0])[:, ::4]))
        unit = max(float(np.nan_to_num(known_mean(steps.ravel(), 0)[0])), 1.0)
        chain, prices = past.chain / unit, past.prices / unit
        usual = habits(chain, prices, past.days, past.days, is_hourly(chain[-1]), self._lag_days)
        table, wanted = terms(chain, usual)[known], (prices - chain[-1])[known]
        weights = 0.5 ** ((past.days[-1] - past.days[known.nonzero()[0]]) / _HALF_LIFE_DAYS)
        weights /= np.maximum(np.abs(table).max(1) / 5, 1)  # So that no spike decides a term.
        errors = wanted
        for _ in range(2):
            size = np.abs(errors) / (_SMALL_ERRORS * np.abs(errors).mean() + 1e-12)
            coefficients = ridge(table, wanted, _PENALTY, weights / np.maximum(size, 1))
            errors = wanted - table @ coefficients
        return _Model(unit, coefficients)

    def predict(self, data: DataView, periods: Periods) -> Floats:
        """New publications are looked for once in each clock hour."""
        if data.now_s // HOUR_S != self._hour:
            self._update(data)
        if self._model is None:
            return self._stand_in().predict(data, periods)
        if not self._curve.covers(periods):
            ends_s = np.array([periods.start_s[0], periods.end_s[-1] - 1])
            first, last = local_days(ends_s, data.market_timezone).tolist()
            days = [self._day(data, self._model, day) for day in range(first, last + 1)]
            self._curve = Curve(int(self._clock(data, first)[0].start_s[0]), np.hstack(days))
        return self._curve.means(periods)

    def quantiles(self, data: DataView, periods: Periods, levels: Sequence[float]) -> Floats:
        """The forecast, plus how the price lately strayed from the last one that is now known."""
        point = self.predict(data, periods)
        if self._model is None:
            return self._stand_in().quantiles(data, periods, levels)
        known = np.zeros(len(periods), int)
        for link, name in enumerate(self._earlier(data)):
            known[np.isfinite(data.values(name, periods))] = link
        part = slot_of_day(periods, data.market_timezone) // _ERROR_SLOTS
        rows = np.empty((len(levels), len(periods)))
        for link in np.unique(known).tolist():
            chosen = known == link
            rows[:, chosen] = point[chosen] + self._errors(link, tuple(levels))[:, part[chosen]]
        return rows

    @property
    def _lag_days(self) -> int:
        """How old the newest published day is when a day is traded."""
        return 2 if self.series == "intraday_index" else 1

    @cached_property
    def _fallback(self) -> Forecaster:
        return self.member("nowcast")

    @cached_property
    def _clocks(self) -> dict[int, tuple[Periods, Ints, Ints]]:
        return {}

    def _stand_in(self) -> Forecaster:
        self.note(
            f"The forecast of '{self.series}' had fewer than {_LEAST_DAYS} days to learn from; the "
            "nowcast stood in."
        )
        return self._fallback

    def _earlier(self, data: DataView) -> list[str]:
        self._names = self._names or prices_before(data, self.series)
        return self._names

    def _read(self, data: DataView, count: int) -> _Past | None:
        names = self._earlier(data)
        if (newest := newest_days(data, self.series, np.array([data.now_s]))[0]) < 0:
            return None
        days, now_s = np.arange(newest + 1 - count, newest + 1), np.full(count, data.now_s)
        sources = [Source(name, data.columns(name)[0]) for name in names]
        sources.append(Source(self.series, self.column))
        prices = np.array([read_days(data, source, days, now_s, SLOT_S) for source in sources])
        first = np.isfinite(prices[-1]).any(1).argmax()
        return _Past(days[first:], without_gaps(prices[:-1, first:]), prices[-1, first:])

    def _update(self, data: DataView) -> None:
        self._hour, self._curve = data.now_s // HOUR_S, Curve(0, np.empty(0))
        model = self.fitted(data)
        newest = self._newest
        if (published_s := data.published_s(self.series)) != self._published_s:
            self._published_s = published_s
            newest = int(newest_days(data, self.series, np.array([data.now_s]))[0])
        if model is not self._model or newest != self._newest:
            self._model, self._newest = model, newest
            past = self._read(data, _PAST_DAYS) if model else None
            self._past = past or _Past(np.empty(0, np.int64), np.empty(0), np.empty(0))
            self._days: dict[int, _Day] = {}
            self._habits: dict[bool, list[Floats]] = {}
            self._spreads: dict[tuple[int, tuple[float, ...]], Floats] = {}
            self._clocks.clear()

    def _clock(self, data: DataView, day: int) -> tuple[Periods, Ints, Ints]:
        """A day's slots, the slot at each time of day, and the time of day of each slot."""
        if day not in self._clocks:
            zone = data.market_timezone
            slots = day_slots(day, day, zone)
            times_s = from_wall_clock_s(day * DAY_S + SLOT_S * np.arange(SLOTS_PER_DAY), zone)
            at_time = ((times_s - slots.start_s[0]) // SLOT_S).clip(0, len(slots) - 1)
            self._clocks[day] = slots, at_time, slot_of_day(slots, zone)
        return self._clocks[day]

    def _day(self, data: DataView, model: _Model, day: int) -> Floats:
        slots, at_time, time_of_day = self._clock(data, day)
        earlier = np.array([self.expected(data, name, slots) for name in self._earlier(data)])
        if day not in self._days or self._days[day].earlier != earlier.tobytes():
            chain = without_gaps(earlier)
            scaled = chain[:, None, at_time] / model.unit
            usual = self._usual(model, bool(is_hourly(scaled[-1])[0]))
            step = model.unit * terms(scaled, usual)[0] @ model.coefficients
            step *= np.isfinite(self._past.prices).any(0)  # An auction may leave out the morning.
            self._days[day] = _Day(earlier.tobytes(), chain[-1] + step[time_of_day])
        return self._days[day].values

    def _usual(self, model: _Model, after_hourly: bool) -> list[Floats]:
        if after_hourly not in self._habits:
            days, chain, prices = self._past
            scaled = chain / model.unit, prices / model.unit
            self._habits[after_hourly] = habits(*scaled, days, days[-1:], np.r_[after_hourly], 0)
        return self._habits[after_hourly]

    def _errors(self, link: int, levels: tuple[float, ...]) -> Floats:
        """Level, part of the day: the steps from one earlier price, less their usual size."""
        if (link, levels) not in self._spreads:
            steps = (self._past.prices - self._past.chain[link])[-28:]
            errors = (steps - known_mean(steps, 0)).T.reshape(SLOTS_PER_DAY // _ERROR_SLOTS, -1)
            parts = [part[np.isfinite(part)] for part in errors]
            rows = [np.quantile(part if len(part) else [0.0], levels) for part in parts]
            self._spreads[link, levels] = np.array(rows).T
        return self._spreads[link, levels]
