"""The rules of FCR, aFRR and mFRR, and the calendar of auctions that follows from them."""

from dataclasses import dataclass
from datetime import date, time, timedelta
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, NonNegativeInt

from backtest.base.errors import BacktestError
from backtest.base.periods import MINUTE_S, SLOT_S, Ints, Periods, local_to_seconds
from backtest.base.settings import Fraction, NonNegative, Positive, Settings
from backtest.markets.desk import World
from backtest.markets.rules.timing import DayTime, instant_s

LABELS = {"fcr": "FCR", "afrr": "aFRR", "mfrr": "mFRR"}
_BLOCK_HOURS = 4


class CapacityRule(Settings):
    open: bool
    product: Literal["4h", "day", "week"]
    gate: DayTime | Annotated[tuple[DayTime, ...], Field(min_length=7, max_length=7)]
    pay_as_bid: bool
    lot_mw: NonNegative
    min_mw: NonNegative
    recovery_minutes: NonNegativeInt


class FcrRule(CapacityRule):
    power_ratio: Annotated[float, Field(ge=1)]
    criterion_minutes: NonNegativeInt
    full_activation_hz: Positive
    dead_band_hz: NonNegative
    overdelivery: Fraction
    reserve_mode: bool


class FrrRule(CapacityRule):
    energy_hours: NonNegative
    recharge_mw_per_mw: NonNegative
    energy_product: Literal["quarter_hour", "block", "with_capacity"]
    energy_lead_minutes: NonNegativeInt
    energy_price: Literal["bid", "marginal", "period_marginal"]
    area_mw: Positive


@dataclass(frozen=True)
class Auction:
    gate_s: int
    rule: CapacityRule
    products: Periods
    """Cut to the run."""
    whole_products: Periods
    slots: slice


class Calendar:
    """The auctions of one reserve that deliver during a run."""

    def __init__(self, world: World, market: str) -> None:
        self.market, self.label, self._world = market, LABELS[market], world
        self.auctions: list[Auction] = []
        day = world.start
        while day < world.end:
            day = self._add_auction(day)
        self.products = Periods.join(*(auction.products for auction in self.auctions))
        self._ends_s = np.array([auction.products.end_s[-1] for auction in self.auctions])

    def index(self, time_s: int) -> int:
        """The auction that delivers at a time; outside the run, the nearest."""
        return min(int(self._ends_s.searchsorted(time_s, "right")), len(self.auctions) - 1)

    def by_slot(self, key: str) -> np.ndarray:
        """One key of the rules, for each slot."""
        values = [getattr(auction.rule, key) for auction in self.auctions]
        return np.repeat(values, np.diff(self._ends_s, prepend=self._world.start_s) // SLOT_S)

    @cached_property
    def energy_products(self) -> tuple[Periods, Ints]:
        """What an energy bid is for, and the last moment to place it."""
        parts, gates_s = [], []
        for auction in self.auctions:
            rule, products, whole = auction.rule, auction.products, auction.whole_products
            assert isinstance(rule, FrrRule)
            if rule.energy_product == "quarter_hour":
                products = whole = self._world.slots[auction.slots]
            gate_s = whole.start_s - rule.energy_lead_minutes * MINUTE_S
            if rule.energy_product == "with_capacity":
                gate_s[:] = auction.gate_s
            parts.append(products)
            gates_s.append(gate_s)
        return Periods.join(*parts), np.concatenate(gates_s)

    def _add_auction(self, day: date) -> date:
        """Add the auction that delivers on a day; the day after its last."""
        world, zone = self._world, self._world.rules.timezone
        model = FcrRule if self.market == "fcr" else FrrRule
        rule: CapacityRule = world.rules.on(model, self.market, day)
        if not rule.open:
            raise BacktestError(
                f"{world.rules.zone} has no {self.label} market in the rule tables on {day}. Trade "
                f"other markets, or set rules.{self.market}.open = true to use the German rules."
            )
        first, stop = day, day + timedelta(days=1)
        if rule.product == "week":
            first = day - timedelta(days=day.weekday())
            while stop.weekday() and world.rules.on(model, self.market, stop).product == "week":
                stop += timedelta(days=1)
        hours = range(0, 24, _BLOCK_HOURS) if rule.product == "4h" else [0]
        starts_s = [local_to_seconds(first, zone, time(hour)) for hour in hours]
        edges_s = np.array([*starts_s, local_to_seconds(stop, zone)])
        cut_s = edges_s.clip(local_to_seconds(day, zone), world.end_s)
        gate = rule.gate if isinstance(rule.gate, str) else rule.gate[first.weekday()]
        if (gate_s := instant_s(gate, first, zone)) >= edges_s[0]:
            raise BacktestError(f'rules.{self.market}.gate = "{gate}" is not before delivery.')
        products, whole = (Periods(at_s[:-1], at_s[1:]) for at_s in (cut_s, edges_s))
        slots = slice(world.slot_of(int(cut_s[0])), world.slot_of(int(cut_s[-1])))
        self.auctions.append(Auction(gate_s, rule, products, whole, slots))
        return stop
