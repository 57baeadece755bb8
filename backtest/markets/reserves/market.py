"""What every reserve market has: a calendar, capacity desks, and sales to account for."""

from collections.abc import Collection
from typing import ClassVar

import numpy as np

from backtest.base.periods import SLOT_H, Floats
from backtest.base.spill import spilled
from backtest.markets.market import Market
from backtest.markets.reserves.calendar import Calendar
from backtest.markets.reserves.compliance import Delivery, Sales
from backtest.markets.reserves.desks import CapacityDesk
from backtest.markets.reserves.pool import Pool
from backtest.markets.reserves.rules import CapacityRule
from backtest.markets.rules.rulebook import Rulebook
from backtest.markets.world import World

_NOTABLE_UNMEASURED = 0.01


class ReserveMarket(Market):
    """The reserves of a run share one battery, so one pool judges them together."""

    rule_model: ClassVar[type[CapacityRule]]

    def price_series(self, held: Collection[str], rules: Rulebook) -> list[str]:
        if rules.given(self.name, "price_eur_per_mw_h"):
            return []
        return rules.given(self.name, "series")[-1:] or [f"{self.name}_capacity"]

    def plan(self, world: World) -> Calendar:
        """Lay out the auctions. The pool needs every market's products before any opens."""
        self.world = world
        self.calendar: Calendar = Calendar(world, self.name, self.rule_model)
        self.capacity: list[CapacityDesk] = []
        return self.calendar

    def join(self, pool: Pool) -> None:
        self.pool = pool

    def _report_sales(self, offered_mw: Floats, delivery: Delivery) -> None:
        for desk in self.capacity:
            desk.note_gaps()
            desk.demand.note_size(desk.won_mw)
        nothing = np.zeros(len(offered_mw))
        self.pool.sales[self.name] = Sales(
            bid_mw=spilled(sum((desk.bid_mw for desk in self.capacity), nothing)),
            won_mw={desk.venue: spilled(desk.won_mw.copy()) for desk in self.capacity},
            offered_mw=offered_mw,
            pay_eur={desk.venue: spilled(desk.pay_eur_per_h * SLOT_H) for desk in self.capacity},
            tolerance=spilled(self._tolerance()),
            delivery=delivery,
        )

    def _tolerance(self) -> Floats:
        settings = self.pool.settings
        of_product = self.calendar.by_slot("tolerance", float)
        is_general = np.isnan(of_product) | ("tolerance" in settings.model_fields_set)
        return np.where(is_general, settings.tolerance, of_product)

    def _note_what_was_not_replayed(
        self, offered_mw: Floats, series: str, unmeasured: Floats | None
    ) -> None:
        """`unmeasured` is each slot's share without a signal, or None if there was no series."""
        notes, label, sold = self.world.notes, self.calendar.label, offered_mw > 0
        if not sold.any():
            return
        if unmeasured is None:
            notes.add(
                "warning",
                f"{label} was sold but never activated: the dataset has no '{series}' for "
                "these dates. The result holds the capacity pay alone, with no activation energy, "
                "recharge cost or wear, and does not show that the battery could have delivered.",
            )
        elif (share := unmeasured[sold].mean()) > _NOTABLE_UNMEASURED:
            notes.add(
                "warning",
                f"'{series}' was missing or unusable for {share:.0%} of the time that "
                f"{label} was offered. For that time, the result does not show "
                "activation, wear or whether the battery could have delivered.",
            )
        self.pool.note_coarse_step()
