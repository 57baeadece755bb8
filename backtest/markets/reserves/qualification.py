"""How much of each reserve a battery qualifies for, and what it must then hold back."""

import math
from functools import lru_cache, partial

import numpy as np

from backtest.base.periods import HOUR_S, MINUTE_S, Bools, Floats, Ints, Periods
from backtest.compiled import lean_jit
from backtest.markets.holdings import NEEDS, Holdings, Need
from backtest.markets.reserves.calendar import Auction
from backtest.markets.reserves.desks import CapacityDesk
from backtest.markets.reserves.rules import CapacityRule, FrequencyRule, Product, RestorationRule
from backtest.markets.world import World
from backtest.plant.battery import Battery
from backtest.plant.capability import double_hump
from backtest.plant.plant import Plant
from backtest.plant.reserves.records import HOLD

# The test is repeated whenever the battery has aged by this much, on the age rounded up.
_FADE_STEP, _RESISTANCE_STEP = 0.002, 0.01
_BISECTIONS = 14
_MOST_NEEDS_KEPT = 1000
_THRESHOLDS = ("normal_on_mwh", "normal_off_mwh", "alert_on_mwh", "alert_off_mwh")


class Qualification:
    def __init__(self, world: World, plant: Plant, holdings: Holdings) -> None:
        self.desks: dict[str, CapacityDesk] = {}
        self.recovering_mwh: dict[str, Floats] = {}
        """By venue with an `energy_recovery` rule: the full energy up and down, in each slot."""
        self._per_mw: dict[str, tuple[Floats, np.ndarray]] = {}
        """Where the need does not depend on the power: a column for each rule, and each slot's."""
        self._holdings = holdings
        self._world, self._plant, battery = world, plant, plant.battery
        self._power_mw = plant.total("max_discharge_mw"), plant.total("max_charge_mw")
        self._rated_mwh = plant.total("energy_mwh")
        is_plain = battery.model == "bucket" and battery.curve == "flat"
        is_lone = plant.unit_count == 1 and self._rated_mwh == battery.energy_mwh
        self._needs_test = is_lone and not is_plain
        self._age = 0.0, 0.0
        self._needs: dict[tuple[str, int, float], Need] = {}
        """By venue, rule and power, for the battery at `_age`."""

    def add(self, desk: CapacityDesk) -> None:
        self.desks[desk.venue] = desk
        auctions, holders = desk.calendar.auctions, self._holdings.holders
        if self._needs_test and isinstance(auctions[0].rule, FrequencyRule):
            holders[desk.venue] = partial(self._add_tested_needs, desk)
        else:
            rules = {id(auction.rule): auction.rule for auction in auctions}
            needs = [self.need(desk.product, rule, 0.0) for rule in rules.values()]
            row = np.empty(len(self._world.slots), np.int16)
            for auction in auctions:
                row[auction.slots] = list(rules).index(id(auction.rule))
            self._per_mw[desk.venue] = per_mw = np.array(needs).T.copy(), row
            holders[desk.venue] = partial(
                _add_needs, *per_mw, desk.known_s, desk.won_mw, desk.bid_mw
            )
        if isinstance(auctions[0].rule, FrequencyRule) and any(
            auction.rule.energy_recovery for auction in auctions
        ):
            self.recovering_mwh[desk.venue] = np.zeros((2, len(self._world.slots)))

    def need(self, product: Product, rule: CapacityRule, mw: float) -> Need:
        """What each MW takes, when `mw` are sold. For cells, the energy depends on that power."""
        if not (self._needs_test and isinstance(rule, FrequencyRule)):
            mw = 0.0
        elif (age := (self._plant.capacity_mwh, self._plant.resistance_growth)) != self._age:
            self._age, self._needs = age, {}
        key = product.venue, id(rule), mw
        if key not in self._needs:
            if len(self._needs) > _MOST_NEEDS_KEPT:
                self._needs.clear()
            self._needs[key] = self._need(product, rule, mw)
        return self._needs[key]

    def _need(self, product: Product, rule: CapacityRule, mw: float) -> Need:
        if isinstance(rule, FrequencyRule):
            spare = rule.power_ratio - 1
            up_hours, down_hours = self._hours(mw, rule.criterion_minutes * MINUTE_S)
        else:
            assert isinstance(rule, RestorationRule)
            charge, discharge = self._plant.battery.planning_efficiencies
            spare = 0.0
            up_hours, down_hours = rule.energy_hours / discharge, rule.energy_hours * charge
        return Need(
            up_mw=float(product.up),
            down_mw=float(product.down),
            recharge_up_mw=spare if product.up else rule.recharge_mw_per_mw,
            recharge_down_mw=spare if product.down else rule.recharge_mw_per_mw,
            up_mwh=up_hours * product.up,
            down_mwh=down_hours * product.down,
        )

    def max_mw(self, product: Product, rule: CapacityRule) -> float:
        """The most that the battery, at its rating and present age, may sell of this alone."""
        return self._fitting_mw(product, rule, (*self._power_mw, self._window_mwh))

    def room_mw(self, venue: str, periods: Periods, now_s: int) -> Floats:
        desk, held = self.desks[venue], self._holdings.held(periods, now_s, without=venue)
        discharge_mw, charge_mw = self._holdings.firm_mw(periods, now_s)
        free = zip(
            (discharge_mw - held.up_mw - held.recharge_up_mw).tolist(),
            (charge_mw - held.down_mw - held.recharge_down_mw).tolist(),
            (held.max_mwh - held.min_mwh).tolist(),
            strict=True,
        )
        cases = list(zip(map(desk.calendar.index, periods.start_s.tolist()), free, strict=True))
        fits = {
            (index, left): self._fitting_mw(desk.product, desk.calendar.auctions[index].rule, left)
            for index, left in set(cases)
        }
        own_mw = self._most_standing_mw(desk, periods, now_s)
        room_mw = np.maximum(np.array([fits[case] for case in cases]) - own_mw, 0.0)
        room_mw[self.is_excluded(venue, periods, now_s)] = 0.0
        return room_mw

    def is_excluded(self, venue: str, periods: Periods, now_s: int) -> Bools:
        desk, excluded = self.desks[venue], np.zeros(len(periods), bool)
        ends_s = (periods.start_s.item(0), periods.start_s.item(-1)) if len(periods) else ()
        for other in self.desks.values():
            if other.market != desk.market and any(_exclude(desk, other, s) for s in ends_s):
                excluded |= self._most_standing_mw(other, periods, now_s) > 0
        return excluded

    def commit(self, venue: str, auction: Auction) -> None:
        """Set the power and the energy that the kernel will look for in an auction's slots."""
        slots = auction.slots
        terms = self._plant.obligations.terms[slots]
        for name in ("fcr_up_mwh", "fcr_down_mwh", "frr_up_mwh", "frr_down_mwh", "normal_hz"):
            terms[name] = 0.0
        terms["up"] = terms["down"] = np.zeros((), HOLD)
        for desk in self.desks.values():
            if not np.count_nonzero(won_mw := desk.won_mw[slots]):
                continue
            energies_mwh = self._taken(desk, slots, won_mw)[-2:]
            for other, part in desk.calendar.within(slots):
                _add_terms(
                    terms[part], desk.product, other.rule, won_mw[part], energies_mwh[:, part]
                )
                if isinstance(other.rule, FrequencyRule) and other.rule.energy_recovery:
                    self.recovering_mwh[desk.venue][:, slots][:, part] = energies_mwh[:, part]

    @property
    def _window_mwh(self) -> float:
        battery = self._plant.battery
        return (battery.soc_max - battery.soc_min) * self._plant.capacity_mwh

    def _most_standing_mw(self, desk: CapacityDesk, periods: Periods, now_s: int) -> Floats:
        slots = self._holdings.slots_under(periods)
        return self._holdings.most(desk.standing_mw(slots, now_s)[np.newaxis], slots, periods)[0]

    def _add_tested_needs(self, desk: CapacityDesk, taken: Floats, first: int, now_s: int) -> None:
        slots = slice(first, first + taken.shape[1])
        taken += self._taken(desk, slots, desk.standing_mw(slots, now_s))

    def _taken(self, desk: CapacityDesk, slots: slice, sold_mw: Floats) -> Floats:
        """A row for each field of `Need`, a column for each slot."""
        if per_mw := self._per_mw.get(desk.venue):
            needs, row = per_mw
            return (needs if needs.shape[1] == 1 else needs[:, row[slots]]) * sold_mw
        taken = np.zeros((NEEDS, len(sold_mw)))
        for auction, part in desk.calendar.within(slots):
            for mw in set(sold_mw[part].tolist()) - {0.0}:
                need = self.need(desk.product, auction.rule, mw)
                column = np.array([per_mw * mw for per_mw in need])[:, np.newaxis]
                np.copyto(taken[:, part], column, where=sold_mw[part] == mw)
        return taken

    def _fitting_mw(self, product: Product, rule: CapacityRule, free: tuple[float, ...]) -> float:
        """The most that fits into free discharge power, charge power and energy."""
        up_mw, down_mw, energy_mwh = max(free[0], 0.0), max(free[1], 0.0), max(free[2], 0.0)

        def energy_mwh_per_mw(mw: float) -> float:
            need = self.need(product, rule, mw)
            return need.up_mwh + need.down_mwh

        need = self.need(product, rule, 0.0)
        high_mw = min(
            _ratio(up_mw, need.up_mw + need.recharge_up_mw),
            _ratio(down_mw, need.down_mw + need.recharge_down_mw),
            rule.max_mw or math.inf,
        )
        if not (self._needs_test and isinstance(rule, FrequencyRule)):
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


@lean_jit()
def _add_needs(
    needs: Floats,
    rule_of_slot: np.ndarray,
    known_s: Ints,
    won_mw: Floats,
    bid_mw: Floats,
    taken: Floats,
    first: int,
    now_s: int,
) -> None:
    """Add the needs of what is won, or else on offer, in the slots from `first` on."""
    for slot in range(first, first + taken.shape[1]):
        mw = won_mw[slot] if known_s[slot] <= now_s else bid_mw[slot]
        for row in range(NEEDS):
            taken[row, slot - first] += needs[row, rule_of_slot[slot]] * mw


def _add_terms(
    terms: np.ndarray, product: Product, rule: CapacityRule, mw: Floats, energies_mwh: Floats
) -> None:
    kind = "fcr" if isinstance(rule, FrequencyRule) else "frr"
    for side, delivers, mwh in zip(
        ("up", "down"), (product.up, product.down), energies_mwh, strict=True
    ):
        if not delivers:
            continue
        hold = terms[side]
        hold[f"{kind}_mw"] += mw
        terms[f"{kind}_{side}_mwh"] += mwh
        if not isinstance(rule, FrequencyRule):
            continue
        if rule.energy_recovery:
            hold["relief_mwh"] += mwh
        elif management := rule.energy_management:
            minute_mwh = mwh / rule.criterion_minutes
            minutes = (*management.normal_minutes, *management.alert_minutes)
            for name, left in zip(_THRESHOLDS, minutes, strict=True):
                hold[name] += left * minute_mwh
            hold["relief_mwh"] += mwh - minutes[0] * minute_mwh
            hold["normal_mw"] += management.shift * mw
            terms["normal_hz"][mw > 0] = management.normal_hz


def _exclude(desk: CapacityDesk, other: CapacityDesk, time_s: int) -> bool:
    own_rule, other_rule = (each.calendar.auction_at(time_s).rule for each in (desk, other))
    return other.market in own_rule.exclusive_with or desk.market in other_rule.exclusive_with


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
