"""How much of each reserve a battery qualifies for, and what it must then hold back."""

import math
from dataclasses import dataclass, fields
from functools import lru_cache

import numpy as np

from backtest.base.periods import HOUR_S, MINUTE_S, SLOT_S, Floats, Periods
from backtest.markets.desk import World
from backtest.markets.reserves.desks import CapacityDesk
from backtest.markets.reserves.rules import Auction, CapacityRule, FcrRule, FrrRule
from backtest.plant.battery import Battery
from backtest.plant.capability import double_hump
from backtest.plant.plant import Plant

# The test is repeated whenever the battery has aged by this much, on the age rounded up.
_FADE_STEP, _RESISTANCE_STEP = 0.002, 0.01
_BISECTIONS = 14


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
    """What the reserves take up in each period; at its tightest moment, if it has several."""

    up_mw: Floats
    down_mw: Floats
    recharge_up_mw: Floats
    """Discharge power to keep free for recharge trades; likewise `recharge_down_mw`."""
    recharge_down_mw: Floats
    min_mwh: Floats
    """The band in which the stored energy must stay."""
    max_mwh: Floats


class Qualification:
    def __init__(self, world: World, plant: Plant) -> None:
        self.desks: dict[str, CapacityDesk] = {}
        self._world, self._plant, battery = world, plant, plant.battery
        self._power_mw = plant.total("max_discharge_mw"), plant.total("max_charge_mw")
        self._rated_mwh = plant.total("energy_mwh")
        is_plain = battery.model == "bucket" and battery.curve == "flat"
        is_lone = plant.unit_count == 1 and self._rated_mwh == battery.energy_mwh
        self._needs_test = is_lone and not is_plain

    def need(self, product: str, rule: CapacityRule, mw: float) -> Need:
        """Per MW, when `mw` are sold. Cells need more or less at another power."""
        if isinstance(rule, FcrRule):
            spare = rule.power_ratio - 1
            return Need(1, 1, spare, spare, *self._hours(mw, rule.criterion_minutes * MINUTE_S))
        assert isinstance(rule, FrrRule)
        charge, discharge = self._plant.battery.planning_efficiencies
        if product.endswith("up"):
            return Need(1, 0, 0, rule.recharge_mw_per_mw, rule.energy_hours / discharge, 0)
        return Need(0, 1, rule.recharge_mw_per_mw, 0, 0, rule.energy_hours * charge)

    def max_mw(self, product: str, rule: CapacityRule) -> float:
        """The most that the battery, as it is now, may sell of this reserve alone."""
        return self._fitting_mw(product, rule, (*self._power_mw, self._window_mwh))

    def room_mw(self, venue: str, periods: Periods, now_s: int) -> Floats:
        desk, held = self.desks[venue], self.held(periods, now_s, without=venue)
        free = zip(
            (self._power_mw[0] - held.up_mw - held.recharge_up_mw).tolist(),
            (self._power_mw[1] - held.down_mw - held.recharge_down_mw).tolist(),
            (held.max_mwh - held.min_mwh).tolist(),
            strict=True,
        )
        cases = list(zip(map(desk.calendar.index, periods.start_s), free, strict=True))
        fits = {
            (index, left): self._fitting_mw(venue, desk.calendar.auctions[index].rule, left)
            for index, left in set(cases)
        }
        slots, edges = self._span(periods)
        own_mw = _most(desk.standing_mw(slots, now_s), edges)
        return np.maximum(np.array([fits[case] for case in cases]) - own_mw, 0.0)

    def held(self, periods: Periods, now_s: int, without: str = "") -> Held:
        slots, edges = self._span(periods)
        taken = np.zeros((len(fields(Need)), slots.stop - slots.start))
        for venue, desk in self.desks.items():
            if venue != without:
                taken += self._taken(desk, slots, desk.standing_mw(slots, now_s))
        up_mw, down_mw, recharge_up_mw, recharge_down_mw, up_mwh, down_mwh = _most(taken, edges)
        battery, capacity_mwh = self._plant.battery, self._plant.capacity_mwh
        min_mwh = battery.soc_min * capacity_mwh + up_mwh
        max_mwh = battery.soc_max * capacity_mwh - down_mwh
        return Held(up_mw, down_mw, recharge_up_mw, recharge_down_mw, min_mwh, max_mwh)

    def commit(self, venue: str, auction: Auction) -> None:
        """Set the energy that the kernel will look for."""
        kind, slots = "fcr" if venue == "fcr" else "frr", auction.slots
        desks = [desk for name, desk in self.desks.items() if kind in name]
        *_, up_mwh, down_mwh = np.sum([self._taken(d, slots, d.won_mw[slots]) for d in desks], 0)
        terms = self._plant.obligations.terms
        terms[f"{kind}_up_mwh"][slots], terms[f"{kind}_down_mwh"][slots] = up_mwh, down_mwh

    @property
    def _window_mwh(self) -> float:
        battery = self._plant.battery
        return (battery.soc_max - battery.soc_min) * self._plant.capacity_mwh

    def _span(self, periods: Periods) -> tuple[slice, np.ndarray]:
        """The run's slots under some periods, and each period's first and end within them."""
        times_s = np.column_stack([periods.start_s, periods.end_s]) - self._world.start_s
        edges = (times_s // SLOT_S).clip(0, len(self._world.slots))
        first, stop = (int(edges[0, 0]), int(edges[-1, 1])) if len(edges) else (0, 0)
        return slice(first, stop), edges - first

    def _taken(self, desk: CapacityDesk, slots: slice, sold_mw: Floats) -> Floats:
        """A row for each field of `Need`, a column for each slot."""
        taken = np.zeros((len(fields(Need)), len(sold_mw)))
        if not sold_mw.any():
            return taken
        calendar, starts_s = desk.calendar, self._world.slots.start_s[slots]
        first, last = calendar.index(starts_s[0]), calendar.index(starts_s[-1])
        for auction in calendar.auctions[first : last + 1]:
            part = slice(
                max(auction.slots.start - slots.start, 0), auction.slots.stop - slots.start
            )
            for mw in set(sold_mw[part].tolist()) - {0.0}:
                need = np.array([*vars(self.need(desk.venue, auction.rule, mw)).values()])
                taken[:, part] += np.outer(need * mw, sold_mw[part] == mw)
        return taken

    def _fitting_mw(self, product: str, rule: CapacityRule, free: tuple[float, ...]) -> float:
        """The most that fits into free discharge power, charge power and energy."""
        up_mw, down_mw, energy_mwh = (max(value, 0.0) for value in free)

        def energy_mwh_per_mw(mw: float) -> float:
            need = self.need(product, rule, mw)
            return need.up_mwh + need.down_mwh

        need = self.need(product, rule, 0.0)
        high_mw = min(
            _ratio(up_mw, need.up_mw + need.recharge_up_mw),
            _ratio(down_mw, need.down_mw + need.recharge_down_mw),
        )
        if not (self._needs_test and product == "fcr"):
            return min(high_mw, _ratio(energy_mwh, need.up_mwh + need.down_mwh))
        if high_mw * energy_mwh_per_mw(high_mw) <= energy_mwh:
            return high_mw
        low_mw = 0.0
        for _ in range(_BISECTIONS):
            mw = (low_mw + high_mw) / 2
            fits = mw * energy_mwh_per_mw(mw) <= energy_mwh
            low_mw, high_mw = (mw, high_mw) if fits else (low_mw, mw)
        return low_mw

    def _hours(self, fcr_mw: float, criterion_s: int) -> tuple[float, float]:
        """The stored and the free MWh per MW that meet the criterion."""
        plant, battery = self._plant, self._plant.battery
        if not (self._needs_test and fcr_mw > 0 and criterion_s):
            charge, discharge = battery.planning_efficiencies
            return criterion_s / HOUR_S / discharge, criterion_s / HOUR_S * charge
        fade = _rounded_up(1 - plant.capacity_mwh / self._rated_mwh, _FADE_STEP)
        growth = _rounded_up(plant.resistance_growth, _RESISTANCE_STEP)
        low, high = _band(battery, fcr_mw, criterion_s, min(fade, 0.99), growth)
        per_mw = plant.capacity_mwh / fcr_mw
        return (low - battery.soc_min) * per_mw, (battery.soc_max - high) * per_mw


@lru_cache(maxsize=1024)
def _band(
    battery: Battery, fcr_mw: float, criterion_s: int, fade: float, growth: float
) -> tuple[float, float]:
    test = double_hump(
        battery, fcr_mw, criterion_s=criterion_s, capacity_fade=fade, resistance_growth=growth
    )
    return test.soc_low, test.soc_high


def _rounded_up(value: float, step: float) -> float:
    return math.ceil(value / step - 1e-9) * step


def _ratio(free: float, per_mw: float) -> float:
    return free / per_mw if per_mw else math.inf


def _most(by_slot: Floats, edges: np.ndarray) -> Floats:
    """The largest value within each pair of edges, along the last axis; zero if it is empty."""
    padded = np.concatenate([by_slot, np.zeros((*by_slot.shape[:-1], 1))], axis=-1)
    return np.maximum.reduceat(padded, edges.ravel(), axis=-1)[..., ::2] * (
        edges[:, 1] > edges[:, 0]
    )
