"""The auctions of one reserve, and the blocks that each sells."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Generic, TypeVar
from zoneinfo import ZoneInfo

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.periods import HOUR_S, SLOT_S, Ints, Periods
from backtest.markets.reserves.rules import CapacityRule
from backtest.markets.world import World

Rule = TypeVar("Rule", bound=CapacityRule)

_DAY = timedelta(days=1)
_EVEN_BLOCKS_S = {"30min": HOUR_S // 2, "1h": HOUR_S}


@dataclass(frozen=True)
class Auction(Generic[Rule]):
    gate_s: int
    rule: Rule
    blocks: Periods
    """Cut to the run."""
    whole_blocks: Periods
    slots: slice


class Calendar(Generic[Rule]):
    """The auctions that deliver during a run. Their blocks cover it without a gap."""

    def __init__(self, world: World, market: str, model: type[Rule]) -> None:
        self.market, self._world, self._model = market, world, model
        first_rule = self._rule(world.start)
        self.label = first_rule.label or market
        self.products = first_rule.products(market)
        self.auctions: list[Auction[Rule]] = list(self._auctions())
        self.blocks = Periods.join(*(auction.blocks for auction in self.auctions))
        self._ends_s = [int(auction.blocks.end_s[-1]) for auction in self.auctions]

    def index(self, time_s: int) -> int:
        """The auction that delivers at a time; outside the run, the nearest."""
        return bisect_right(self._ends_s, time_s, 0, len(self.auctions) - 1)

    def auction_at(self, time_s: int) -> Auction[Rule]:
        return self.auctions[self.index(time_s)]

    def within(self, slots: slice) -> Iterator[tuple[Auction[Rule], slice]]:
        """The auctions that deliver in some slots, each with its part of them."""
        first, last = (
            self.index(self._world.start_s + slot * SLOT_S)
            for slot in (slots.start, slots.stop - 1)
        )
        for auction in self.auctions[first : last + 1]:
            start, stop = auction.slots.start - slots.start, auction.slots.stop - slots.start
            yield auction, slice(max(start, 0), stop)

    def by_slot(self, key: str, dtype: type | None = None) -> np.ndarray:
        """One key of the rules, for each slot. As a float, a key that is not set is NaN."""
        values: np.ndarray = np.array([getattr(each.rule, key) for each in self.auctions], dtype)
        return np.repeat(values, np.diff(self._ends_s, prepend=self._world.start_s) // SLOT_S)

    def _rule(self, day: date) -> Rule:
        return self._world.rules.on(self._model, self.market, day)

    def _auctions(self) -> Iterator[Auction[Rule]]:
        world, day = self._world, self._world.start
        while self._day_start_s(day) > world.start_s:
            day -= _DAY
        covered_s = world.start_s
        while covered_s < world.end_s:
            rule, (first, stop) = self._rule(day), self._days_sold_with(day)
            edges_s = self._edges_s(rule, first, stop)
            cut_s = edges_s.clip(covered_s, world.end_s)
            if (kept := cut_s[1:] > cut_s[:-1]).any():
                self._require_on_offer(rule, day)
                blocks, whole = (Periods(at_s[:-1], at_s[1:])[kept] for at_s in (cut_s, edges_s))
                slots = slice(world.slot_of(covered_s), world.slot_of(int(cut_s[-1])))
                yield Auction(self._gate_s(rule, first, edges_s[0]), rule, blocks, whole, slots)
            day, covered_s = stop, int(cut_s[-1])

    def _days_sold_with(self, day: date) -> tuple[date, date]:
        """The first day of a day's auction, and the day after its last."""
        first, stop = day, day + _DAY
        if self._rule(day).product == "week":
            first = day - day.weekday() * _DAY
            while stop.weekday() and self._rule(stop).product == "week":
                stop += _DAY
        return first, stop

    def _day_start_s(self, day: date) -> int:
        text = self._rule(day).first_block
        if (start_s := self._world.market_time_s(text, day)) % SLOT_S:
            raise BacktestError(
                f'rules.{self.market}.first_block = "{text}" must be on a quarter-hour.'
            )
        return start_s

    def _edges_s(self, rule: Rule, first: date, stop: date) -> Ints:
        start_s, end_s = self._day_start_s(first), self._day_start_s(stop)
        starts_s = [start_s]
        if rule.product in _EVEN_BLOCKS_S:
            starts_s = list(range(start_s, end_s, _EVEN_BLOCKS_S[rule.product]))
        elif (
            rule.product == "4h"
        ):  # By the wall clock, so a clock change makes one of 3 or 5 hours.
            start = datetime.fromtimestamp(start_s, ZoneInfo(self._world.rules.market_timezone))
            starts_s = [int((start + timedelta(hours=h)).timestamp()) for h in range(0, 24, 4)]
        return np.array([*starts_s, end_s]).clip(max=end_s)

    def _gate_s(self, rule: Rule, first: date, delivery_s: int) -> int:
        gate = rule.gate if isinstance(rule.gate, str) else rule.gate[first.weekday()]
        if (gate_s := self._world.market_time_s(gate, first)) >= delivery_s:
            raise BacktestError(f'rules.{self.market}.gate = "{gate}" is not before delivery.')
        return gate_s

    def _require_on_offer(self, rule: Rule, day: date) -> None:
        if not rule.open:
            raise BacktestError(
                f"{self._world.rules.zone} has no {self.label} market in the rule tables on {day}. "
                f"Trade other markets, or set rules.{self.market}.open = true to use the rules "
                "that it has elsewhere."
            )
        if rule.products(self.market) != self.products:
            raise BacktestError(
                f"rules.{self.market}: the directions or price columns change on {day}. End the "
                "run there, and start another."
            )
