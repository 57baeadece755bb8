"""Made-up loads. A value depends on its time and seed alone, so runs of any dates agree."""

import numpy as np

from backtest.base.periods import DAY_S, HOUR_S, SLOT_S, Floats, Ints, wall_clock_s

ANNUAL_MWH = {"household": 3.5, "factory": 4000.0}
_YEAR_S = 365.2425 * DAY_S
_MEAN_ACTIVITY = {"household": 0.925, "factory": 0.721}
"""Of the functions below, over many years and seeds."""


def _uniform(counter: Ints, seed: int) -> Floats:
    """The SplitMix64 hash of each counter, from 0 to 1."""
    bits = (counter.astype(np.uint64) + np.uint64(seed << 32 & 2**64 - 1)) * np.uint64(
        0x9E3779B97F4A7C15
    )
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return (bits >> np.uint64(11)) / 2.0**53


class SyntheticLoads:
    def __init__(self, start_s: Ints, timezone: str) -> None:
        local_s = wall_clock_s(start_s, timezone)
        self._slot, self._day = start_s // SLOT_S, local_s // DAY_S
        self._slot_of_day = local_s % DAY_S // SLOT_S
        self._weekend = (self._day + 3) % 7 >= 5
        self._winter = np.cos(2 * np.pi * (self._day * DAY_S / _YEAR_S - 0.04))

    def mw(self, shape: str, seed: int) -> Floats:
        """About `ANNUAL_MWH` a year."""
        activity = self._household(4 * seed) if shape == "household" else self._factory(4 * seed)
        return activity * (ANNUAL_MWH[shape] / _MEAN_ACTIVITY[shape] / (_YEAR_S / HOUR_S))

    def _household(self, seed: int) -> Floats:
        morning, noon, evening = _uniform(np.arange(3), seed)
        hour = np.arange(0, 24, 0.25)

        def peak(at: float, width: float) -> Floats:
            return np.exp(-0.5 * ((hour - at) / width) ** 2)

        usual = 0.6 * peak(6.5 + 2 * morning, 1) + peak(18 + 2.5 * evening, 2)
        workday, weekend = usual + 0.3 * peak(12 + 2 * noon, 2.5), usual + 0.7 * peak(12.5, 3)
        awake = np.stack([workday, weekend])[self._weekend.astype(int), self._slot_of_day]
        appliance = _uniform(self._slot // 2, seed + 1) < 0.12 * awake
        use = awake * (0.4 + 1.2 * _uniform(self._slot, seed + 2)) + 4 * appliance
        return (0.35 + use * (0.6 + 0.8 * _uniform(self._day, seed + 3))) * (1 + 0.2 * self._winter)

    def _factory(self, seed: int) -> Floats:
        hour = self._slot_of_day / 4
        shift = ((hour >= 6) & (hour < 22) & ~self._weekend) * np.where(hour < 14, 1.0, 0.75)
        output = (0.85 + 0.3 * _uniform(self._day, seed)) * (
            0.9 + 0.2 * _uniform(self._slot, seed + 1)
        )
        furnace = _uniform(self._slot // 2, seed + 2) < 0.02
        return (0.3 + shift * (output + 0.5 * furnace)) * (1 + 0.05 * self._winter)
