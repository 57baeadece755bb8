"""A made-up power system at 15 minutes: weather drives load, renewables and prices."""

from datetime import date
from functools import cache, cached_property

import numpy as np

from backtest.base.periods import (
    DAY_S,
    SLOT_S,
    Bools,
    Floats,
    Periods,
    local_to_seconds,
    wall_clock_s,
)
from backtest.data.demo.noise import generator, wander

TIMEZONE = "Europe/Berlin"
START_S = local_to_seconds(date(2015, 1, 1), TIMEZONE)
END_S = local_to_seconds(date(2027, 1, 1), TIMEZONE)
QUARTER_HOURLY_FROM_S = local_to_seconds(date(2025, 10, 1), TIMEZONE)
SLOTS_PER_DAY = 96
_HOURS = np.arange(SLOTS_PER_DAY) / 4


class System:
    def __init__(self) -> None:
        self.slots = Periods.between(START_S, END_S)
        self._slot_of_day = wall_clock_s(self.slots.start_s, TIMEZONE) % DAY_S // SLOT_S
        self.summer = -np.cos(2 * np.pi * (self.slots.start_s / DAY_S + 10) / 365.2425)

    def noise(self, name: str, memory_hours: float) -> Floats:
        return wander(name, len(self.slots), 4 * memory_hours)

    def peak(self, hour: float, width_hours: float) -> Floats:
        return np.exp(-(((_HOURS - hour) / width_hours) ** 2))[self._slot_of_day]

    def every(self, hours: float) -> Bools:
        """Marks the slots at which the local clock shows a multiple of `hours`."""
        return (_HOURS % hours == 0)[self._slot_of_day]

    def spikes(self, name: str, per_day: float) -> Floats:
        """Mostly zero, with rare heavy-tailed jumps."""
        random, count = generator(name), len(self.slots)
        return (random.random(count) < per_day / SLOTS_PER_DAY) * random.lognormal(0, 0.7, count)

    @cached_property
    def clear_sky(self) -> Floats:
        first_day_s = self.slots.start_s[:SLOTS_PER_DAY]
        hour_angle = 2 * np.pi * ((first_day_s + 450) % DAY_S / DAY_S - 0.475)
        height = np.resize(0.61 * np.cos(hour_angle), len(self.slots)) + 0.31 * self.summer
        return np.power(height, 1.3, out=np.zeros_like(height), where=height > 0)

    @cached_property
    def _clouds(self) -> Floats:
        return self.noise("clouds", 30)

    @cached_property
    def _wind(self) -> Floats:
        return self.noise("wind", 40)

    def _missed(self, truth: Floats, error: float, name: str, memory_hours: float) -> Floats:
        return truth + error * self.noise(name, memory_hours) if error else truth

    def solar(self, error: float = 0.0, issue: str = "") -> Floats:
        """Output per MW installed; with `error`, a forecast of it."""
        clouds = self._missed(self._clouds, error, f"cloud error {issue}", 6)
        return self.clear_sky * (0.25 + 0.7 / (1 + np.exp(1.3 * clouds - 0.5)))

    def wind_mw(self, error: float = 0.0) -> Floats:
        weather = self._missed(self._wind, error, "wind error", 8) - 0.45 * self.summer
        return 52_000 / (1 + np.exp(0.9 - 1.1 * weather))

    @cached_property
    def load_mw(self) -> Floats:
        workday = self.slots.weekday(TIMEZONE) < 5
        activity = self.peak(8.5, 2.5) + 0.75 * self.peak(13, 3) + 1.1 * self.peak(19, 3)
        level = 42_000 + 4_000 * workday - 4_000 * self.summer + 1_200 * self.noise("load", 48)
        return level + activity * (10_000 + 6_000 * workday)

    @cached_property
    def expected_load_mw(self) -> Floats:
        return self._missed(self.load_mw, 900, "load error", 5)

    @cached_property
    def expected_wind_mw(self) -> Floats:
        return self.wind_mw(0.15)

    @cached_property
    def expected_solar(self) -> Floats:
        return self.solar(0.35, "evening")

    @cached_property
    def expected_residual_mw(self) -> Floats:
        return self.expected_load_mw - self.expected_wind_mw - 62_000 * self.expected_solar

    @cached_property
    def spot_price(self) -> Floats:
        """The price of each quarter-hour as seen on the day before."""
        residual_gw = self.expected_residual_mw / 1000
        merit_order = 12 + 2.1 * residual_gw + 0.3 * np.maximum(residual_gw - 46, 0) ** 2
        scarcity = np.convolve(self.spikes("scarcity", 0.25), np.hanning(11))[: len(self.slots)]
        fuel = np.exp(0.12 * self.noise("fuel", 1500))
        return merit_order * fuel + 6 * self.noise("bids", 2) + 160 * scarcity * self.peak(19, 2.5)

    @cached_property
    def surprise(self) -> Floats:
        """How much shorter the system turned out than expected, in EUR/MWh."""
        residual_mw = self.load_mw - self.wind_mw() - 62_000 * self.solar()
        return (residual_mw - self.expected_residual_mw) * 0.005

    @cached_property
    def shortage_mw(self) -> Floats:
        return 2 * self.surprise + 95 * self.noise("shortage", 0.7)


@cache
def system() -> System:
    return System()
