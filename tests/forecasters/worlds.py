"""Made-up markets whose laws are known, and a way to ask a forecaster about them."""

from pathlib import Path

import numpy as np
import polars as pl

from backtest import Dataset, Periods
from backtest.base.notes import Notes
from backtest.data.archive import Archive
from backtest.data.series import to_instants
from backtest.engine.forecasts import Forecasts
from backtest.markets.rules.rulebook import Rulebook
from tests.builders import seconds

ZONE = "Europe/Berlin"
SETTLED_LATE = {"imbalance": "D+1 10:00"}
SMALL_TREES = {"name": "lightgbm", "trees": 15}
SMALL_LEAR = {"name": "lear", "windows_days": [120], "refit_days": 30}


def span(first, stop, minutes=60):
    return Periods.between(seconds(first), seconds(stop), 60 * minutes)


def frame(periods, available_s=None, **columns):
    times = {"start": periods.start_s, "end": periods.end_s, "available_at": available_s}
    instants = [to_instants(name, value) for name, value in times.items() if value is not None]
    values = [pl.Series(n, np.asarray(v, float), nan_to_null=True) for n, v in columns.items()]
    return pl.DataFrame(instants + values)


def windy_market(first="2024-01-01", stop="2024-05-01"):
    """The price is 60 + a daily wave - 2 x the wind, which is new each day and so unforeseeable."""
    hours, random = span(first, stop), np.random.default_rng(1)
    hour = hours.hour_of_day(ZONE)
    wind = random.uniform(0, 30, len(hours))[np.cumsum(hour == 0)] + random.normal(0, 1, len(hours))
    price = 60 + 25 * np.sin(hour / 24 * 4 * np.pi) - 2 * wind + random.normal(0, 1, len(hours))
    return {
        "day_ahead": frame(hours, price=price),
        "wind_solar_forecast": frame(hours, wind_mw=wind, solar_mw=0 * wind),
        "load_forecast": frame(hours, mw=70 + 12.5 * np.sin(hour / 24 * 4 * np.pi)),
    }


def regulated_market():
    """Twelve days at 60 EUR. Each period is regulated up at 110 or down at 10, at random.

    A third of those that begin upwards turn in their tenth minute, and end in state 2.
    """
    slots, minutes = (span("2024-01-01", "2024-01-13", step) for step in (15, 1))
    state = np.random.default_rng(2).choice([-1, 1, 2], len(slots), p=[1 / 2, 1 / 3, 1 / 6])
    minute = np.arange(15)
    up = ((state[:, None] == 1) | ((state[:, None] == 2) & (minute < 9))).ravel()
    mw = 80 + np.tile(minute % 2, len(slots))
    prices = {"up_price": np.where(up, 110, np.nan), "down_price": np.where(up, np.nan, 10)}
    long, short = np.where(state == 1, 110, 10), np.where(state == -1, 10, 110)
    return {
        "day_ahead": frame(slots, price=np.full(len(slots), 60)),
        "imbalance": frame(slots, long=long, short=short, state=state),
        "balance_delta": frame(minutes, up_mw=mw * up, down_mw=mw * ~up, **prices),
    }, state


class Desk:
    def __init__(self, tables, specs, zone="NL", publication=None, folder=Path()):
        rules = Rulebook(zone, {"publication": publication or {}})
        self.archive = Archive(Dataset.from_tables(tables, zone), ZONE, rules.publication_s)
        self._notes, slots = Notes(), span("2020-01-01", "2027-01-01", 15)
        self.forecasts = Forecasts(specs, self.archive, slots, self._notes, folder, rules.country)
        self.series = next(iter(specs))

    @property
    def notes(self):
        return " ".join(note["text"] for note in self._notes.listed())

    def predict(self, now, periods, column=None):
        return self.forecasts.predict(_time_s(now), self.series, periods, column)

    def quantiles(self, now, periods, levels, column=None):
        return self.forecasts.quantiles(_time_s(now), self.series, periods, levels, column)

    def actual(self, periods, column=None):
        return self.archive.realised(self.series, periods, column)

    def day_ahead_mae(self, first, days):
        errors = []
        for start_s in seconds(first) + 86400 * np.arange(days):
            hours = Periods.between(start_s, start_s + 86400, 3600)
            errors.append(self.predict(start_s - 12 * 3600, hours) - self.actual(hours))
        return np.abs(errors).mean()


def _time_s(now):
    return seconds(now) if isinstance(now, str) else int(now)
