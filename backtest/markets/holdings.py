"""The power and energy that sold capacity takes up, in all markets together."""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from backtest.base.periods import SLOT_S, Floats, Ints, Periods
from backtest.compiled import jit
from backtest.markets.desk import Desk
from backtest.markets.slots import add_to_slots
from backtest.markets.world import World
from backtest.plant.plant import Plant


@dataclass(frozen=True)
class Need:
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


NEEDS = len(fields(Need))
Holder = Callable[[slice, int], Floats]
"""Given some slots and the time: a row for each field of `Need`, and a column for each slot."""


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
        slots, edges = self.span(periods)
        taken = np.zeros((NEEDS, slots.stop - slots.start))
        for venue, holder in self.holders.items():
            if venue != without:
                taken += holder(slots, now_s)
        up_mw, down_mw, recharge_up_mw, recharge_down_mw, up_mwh, down_mwh = most(taken, edges)
        battery, capacity_mwh = self._plant.battery, self._plant.capacity_mwh
        min_mwh = battery.soc_min * capacity_mwh + up_mwh
        max_mwh = battery.soc_max * capacity_mwh - down_mwh
        return Held(up_mw, down_mw, recharge_up_mw, recharge_down_mw, min_mwh, max_mwh)

    def change(self, desk: Desk, periods: Periods, before_mw: Floats, after_mw: Floats) -> None:
        """Follow the volume at a desk whose fills hold the battery ready, and commit no energy."""
        if desk.venue not in self._contracted:
            rows = self._contracted[desk.venue] = np.zeros((NEEDS, len(self._world.slots)))
            self.holders[desk.venue] = lambda slots, _now_s: rows[:, slots]
        up_mw, down_mw, _, _, up_mwh, down_mwh = self._contracted[desk.venue]
        span = self._world.start_s, periods.start_s, periods.end_s
        for sign, mw in ((-1.0, before_mw), (1.0, after_mw)):
            needs = (*desk.power_held(mw), *desk.energy_held(mw))
            for row, need in zip((up_mw, down_mw, up_mwh, down_mwh), needs, strict=True):
                add_to_slots(row, *span, sign * np.maximum(need, 0.0))

    def span(self, periods: Periods) -> tuple[slice, np.ndarray]:
        """The run's slots under some periods, and each period's first and end within them."""
        slots = self._world.slots
        first, stop, edges = _edges(periods.start_s, periods.end_s, self._world.start_s, len(slots))
        return slice(first, stop), edges


@jit
def _edges(start_s: Ints, end_s: Ints, first_s: int, slots: int) -> tuple[int, int, Ints]:
    edges = np.empty((len(start_s), 2), np.int64)
    for k in range(len(start_s)):
        edges[k, 0] = min(max((start_s[k] - first_s) // SLOT_S, 0), slots)
        edges[k, 1] = min(max((end_s[k] - first_s) // SLOT_S, 0), slots)
    first, stop = (edges[0, 0], edges[-1, 1]) if len(edges) else (0, 0)
    return first, stop, edges - first


def most(by_slot: Floats, edges: Ints) -> Floats:
    """The largest value within each pair of edges, along the last axis; zero if it is empty."""
    return _most(by_slot, edges) if by_slot.ndim == 2 else _most(by_slot[np.newaxis], edges)[0]


@jit
def _most(rows: Floats, edges: Ints) -> Floats:
    largest = np.zeros((len(rows), len(edges)))
    for row in range(len(rows)):
        for k in range(len(edges)):
            for slot in range(edges[k, 0], min(edges[k, 1], rows.shape[1])):
                if slot == edges[k, 0] or rows[row, slot] > largest[row, k]:
                    largest[row, k] = rows[row, slot]
    return largest
