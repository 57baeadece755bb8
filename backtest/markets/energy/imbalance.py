"""Imbalance settlement, at one price or two."""

from collections.abc import Collection
from functools import cached_property, partial
from typing import Literal

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.periods import DAY_S, MINUTE_S, SLOT_H, SLOT_S, Floats, Ints, Periods
from backtest.base.settings import Positive
from backtest.data.view import DataView
from backtest.markets.desk import Desk, PriceSteps
from backtest.markets.energy.impact import check_price_taking, report_impact, step_edges_mw
from backtest.markets.energy.ladder import Ladder, System, worse_eur_per_mwh
from backtest.markets.energy.price_range import check_price_range
from backtest.markets.energy.stand_in import note_stand_in, with_stand_in
from backtest.markets.market import Market
from backtest.markets.rules.rulebook import Rulebook
from backtest.markets.settlement import Settlement
from backtest.markets.world import World

NEGLIGIBLE_MWH = 1e-9
_HISTORY_S, _REFRESH_S = 28 * DAY_S, 7 * DAY_S
_LEAST_HISTORY_SLOTS = 96


class ImbalanceRule(Ladder):
    period_minutes: Literal[15, 30, 60]
    deliberate: bool
    price_floor: float = -99_999.0
    price_cap: float = 99_999.0
    price_taker_mw: Positive
    """Beyond this imbalance, a run without price impact gets a banner."""


class Imbalance:
    def __init__(self, world: World) -> None:
        self._world = world
        parts, self.deliberate_allowed = [], True
        self._rules: list[tuple[slice, ImbalanceRule]] = []
        self._expected: tuple[int, float, PriceSteps] | None = None
        for day, start_s, end_s in world.rules.spans("imbalance", world.start_s, world.end_s):
            rule = world.rules.on(ImbalanceRule, "imbalance", day)
            parts.append(Periods.between(start_s, end_s, rule.period_minutes * MINUTE_S))
            self._rules.append((slice(world.slot_of(start_s), world.slot_of(end_s)), rule))
            self.deliberate_allowed &= rule.deliberate
        self.periods = Periods.join(*parts)
        self.first_slots: Ints = (self.periods.start_s - world.start_s) // SLOT_S
        self._slot_counts = (self.periods.end_s - self.periods.start_s) // SLOT_S
        self.long_price, self.short_price, self.stand_in = with_stand_in(
            world,
            world.realised_by_slot("imbalance", "long"),
            world.realised_by_slot("imbalance", "short"),
        )

    def by_period(self, by_slot: Floats) -> Floats:
        return np.add.reduceat(by_slot, self.first_slots)

    def cash_eur(self, imbalance_mwh: Floats) -> Floats:
        """Cash per slot. Energy is netted over a settlement period before its side is chosen."""
        price = self.settled_price(imbalance_mwh)
        material = np.abs(imbalance_mwh) > NEGLIGIBLE_MWH
        note_stand_in(self._world, "imbalance", material & self.stand_in, price)
        return np.where(material, imbalance_mwh * price, 0.0)

    def settled_price(self, imbalance_mwh: Floats) -> Floats:
        net_mw = self._net_mw(imbalance_mwh)
        price = np.where(net_mw > 0, self.long_price, self.short_price)
        if self._world.trading.price_impact:
            price -= np.sign(net_mw) * self._worse_eur_per_mwh(net_mw)
        return price

    def settle(self, settlement: Settlement) -> None:
        world, imbalance_mwh = self._world, settlement.unsettled_mwh
        settlement.ledger.post("imbalance", self.cash_eur(imbalance_mwh))
        net_mw = self._net_mw(imbalance_mwh)
        if world.trading.price_impact:
            cost_eur = np.abs(net_mw) * SLOT_H * self._worse_eur_per_mwh(net_mw)
            report_impact(settlement, "imbalance", float(cost_eur.sum()))
        else:
            check_price_taking(world, "imbalance", net_mw, self._by_slot("price_taker_mw"))
        if (np.abs(imbalance_mwh) > NEGLIGIBLE_MWH).any():
            price = np.where(net_mw > 0, self.long_price, self.short_price)
            price[self.stand_in] = np.nan
            limits = self._by_slot("price_floor"), self._by_slot("price_cap")
            check_price_range(world, "imbalance", price, *limits)

    def price_steps(self, data: DataView, periods: Periods, most_mw: float) -> PriceSteps:
        """What each volume would have cost on average over the last published weeks."""
        week = data.now_s // _REFRESH_S
        if self._expected is None or self._expected[:2] != (week, most_mw):
            self._expected = week, most_mw, self._mean_steps(data, most_mw)
        steps = self._expected[2]
        costs = steps.sell_eur_per_mwh, steps.buy_eur_per_mwh
        sell, buy = (np.tile(row, (len(periods), 1)) for row in costs)
        return PriceSteps(steps.mw.copy(), sell, buy)

    def _mean_steps(self, data: DataView, most_mw: float) -> PriceSteps:
        end_s = data.now_s - data.now_s % SLOT_S
        slots, edges_mw = Periods.between(end_s - _HISTORY_S, end_s), step_edges_mw(most_mw)
        slot = self._world.slot_of(end_s)
        rule = next((rule for span, rule in self._rules if slot < span.stop), self._rules[-1][1])
        system, costs = System.read(self._world.archive, partial(self._published, data), slots), []
        for column, sign in (("long", 1), ("short", -1)):
            price = np.full(len(slots), np.nan)
            if data.has("imbalance"):
                price = self._published(data, "imbalance", slots, column)
            known = ~np.isnan(price + system.middle_price)
            if known.sum() < _LEAST_HISTORY_SLOTS:  # Then the ladder alone, from a balanced system.
                known[:] = True
            worse = [
                worse_eur_per_mwh(
                    rule, system[known], price[known], np.full(known.sum(), sign * mw)
                )
                for mw in edges_mw
            ]
            marginal = np.diff(edges_mw * np.mean(worse, axis=1)) / np.diff(edges_mw)
            costs.append(np.maximum.accumulate(marginal))
        return PriceSteps(edges_mw[1:], *costs)

    def _published(
        self, data: DataView, series: str, periods: Periods, column: str | None
    ) -> Floats:
        """A series of which nothing says when it came out is taken to be unknown."""
        world = self._world
        is_dated = world.archive.covering(series, periods).series.available_s is not None
        if is_dated or world.rules.given("publication", series):
            return data.values(series, periods, column)
        return np.full(len(periods), np.nan)

    @cached_property
    def _system(self) -> System:
        world = self._world
        return System.read(world.archive, world.archive.realised, world.slots)

    def _worse_eur_per_mwh(self, net_mw: Floats) -> Floats:
        price = np.where(net_mw > 0, self.long_price, self.short_price)
        return np.concatenate(
            [worse_eur_per_mwh(r, self._system[s], price[s], net_mw[s]) for s, r in self._rules]
        )

    def _net_mw(self, imbalance_mwh: Floats) -> Floats:
        """For each slot, the mean over its settlement period."""
        net_mw = self.by_period(imbalance_mwh) / self.periods.hours
        return np.repeat(net_mw, self._slot_counts)

    def _by_slot(self, key: str) -> Floats:
        return np.concatenate([np.full(s.stop - s.start, getattr(r, key)) for s, r in self._rules])

    def require_deliberate_allowed(self) -> None:
        """Stop a run that seeks imbalance where that is forbidden, unless it is a what-if."""
        if self.deliberate_allowed:
            return
        zone = self._world.rules.zone
        if not self._world.trading.deliberate_imbalance:
            raise BacktestError(
                f"The strategy trades imbalance, but {zone} forbids deliberate imbalance. Trade "
                "other markets, or set trading.deliberate_imbalance = true for a what-if."
            )
        self._world.notes.add(
            "warning",
            f"This run trades imbalance on purpose, which {zone} forbids. Read it only as a "
            "what-if.",
        )


class ImbalanceMarket(Market):
    """It takes no orders. Every run has it, to settle the energy that no other market pays for."""

    name = "imbalance"

    def price_series(self, held: Collection[str], rules: Rulebook) -> list[str]:
        return ["imbalance"]

    def open(self, world: World) -> list[Desk]:
        self.prices = Imbalance(world)
        return []

    def settle(self, settlement: Settlement) -> None:
        self.prices.settle(settlement)
