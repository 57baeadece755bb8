"""The power and energy that sold capacity takes up, in all markets together."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from backtest.base.periods import SLOT_S, Floats, Ints, Periods
from backtest.compiled import lean_jit
from backtest.markets.desk import Desk
from backtest.markets.slots import add_to_slots
from backtest.markets.world import World
from backtest.plant.plant import Plant


class Need(NamedTuple):
    """What one MW of a reserve takes: power, power to recharge, and stored or free energy."""

    up_mw: float
    down_mw: float
    recharge_up_mw: float
    recharge_down_mw: float
    up_mwh: float
    down_mwh: float


@dataclass(frozen=True)
class Held:
    """What sold capacity takes up in each period, at the period's tightest moment."""

    up_mw: Floats
    down_mw: Floats
    recharge_up_mw: Floats
    """Discharge power to keep free for recharge trades; likewise `recharge_down_mw`."""
    recharge_down_mw: Floats
    min_mwh: Floats
    """The band in which the stored energy must stay."""
    max_mwh: Floats


NEEDS = len(Need._fields)
Holder = Callable[[Floats, int, int], None]
"""Adds to an array what one venue takes, given the array's first slot and the time. The array has
a row for each field of `Need`, and a column for each slot."""


class Holdings:
    def __init__(self, world: World, plant: Plant) -> None:
        self._world, self._plant = world, plant
        self.holders: dict[str, Holder] = {}
        """By venue."""
        self._contracted: dict[str, Floats] = {}
        self.firm_mw: Callable[[Periods, int], tuple[Floats, Floats]] = self._rated_mw
        """Given periods and the time: the (discharge, charge) power that capacity can rely on.
        A project with limits or outages puts its own here."""

    def _rated_mw(self, periods: Periods, _now_s: int) -> tuple[Floats, Floats]:
        total, count = self._plant.total, len(periods)
        return np.full(count, total("max_discharge_mw")), np.full(count, total("max_charge_mw"))

    def held(self, periods: Periods, now_s: int, without: str = "") -> Held:
        """All that is won or awaits its result, except at the venue `without`."""
        slots = self.slots_under(periods)
        taken = np.zeros((NEEDS, slots.stop - slots.start))
        for venue, holder in self.holders.items():
            if venue != without:
                holder(taken, slots.start, now_s)
        rows = self.most(taken, slots, periods)
        battery, capacity_mwh = self._plant.battery, self._plant.capacity_mwh
        _narrow_window(rows, battery.soc_min * capacity_mwh, battery.soc_max * capacity_mwh)
        return Held(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5])

    def change(self, desk: Desk, periods: Periods, before_mw: Floats, after_mw: Floats) -> None:
        """Follow the volume at a desk whose fills hold the battery ready, and commit no energy."""
        if desk.venue not in self._contracted:
            rows = self._contracted[desk.venue] = np.zeros((NEEDS, len(self._world.slots)))
            self.holders[desk.venue] = partial(_add_rows, rows)
        up_mw, down_mw, _, _, up_mwh, down_mwh = self._contracted[desk.venue]
        span = self._world.start_s, periods.start_s, periods.end_s
        for sign, mw in ((-1.0, before_mw), (1.0, after_mw)):
            needs = (*desk.power_held(mw), *desk.energy_held(mw))
            for row, need in zip((up_mw, down_mw, up_mwh, down_mwh), needs, strict=True):
                add_to_slots(row, *span, sign * np.maximum(need, 0.0))

    def slots_under(self, periods: Periods) -> slice:
        """The run's slots from the first of some periods to the last."""
        if not len(periods.start_s):
            return slice(0, 0)
        start_s, end_s = self._world.start_s, self._world.end_s
        first_s = min(max(int(periods.start_s[0]), start_s), end_s)
        last_s = min(max(int(periods.end_s[-1]), first_s), end_s)
        return slice((first_s - start_s) // SLOT_S, (last_s - start_s) // SLOT_S)

    def most(self, rows: Floats, slots: slice, periods: Periods) -> Floats:
        """Each row's largest value in each period, or zero. `rows` has a column for each slot."""
        largest = np.zeros((len(rows), len(periods.start_s)))
        first_s = self._world.start_s + slots.start * SLOT_S
        _most(rows, first_s, periods.start_s, periods.end_s, largest)
        return largest


def _add_rows(rows: Floats, taken: Floats, first: int, _now_s: int) -> None:
    taken += rows[:, first : first + taken.shape[1]]


@lean_jit()
def _most(rows: Floats, first_s: int, start_s: Ints, end_s: Ints, largest: Floats) -> None:
    for k in range(len(start_s)):
        first = max((start_s[k] - first_s) // SLOT_S, 0)
        for slot in range(first, min((end_s[k] - first_s) // SLOT_S, rows.shape[1])):
            for row in range(len(rows)):
                if slot == first or rows[row, slot] > largest[row, k]:
                    largest[row, k] = rows[row, slot]


@lean_jit()
def _narrow_window(rows: Floats, min_mwh: float, max_mwh: float) -> None:
    """Turn the energy to keep stored and to keep free, in the last two rows, into a band."""
    for k in range(rows.shape[1]):
        rows[-2, k], rows[-1, k] = min_mwh + rows[-2, k], max_mwh - rows[-1, k]
