"""Imbalance settlement, at one price or two."""

from collections.abc import Collection
from typing import Literal

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.periods import MINUTE_S, SLOT_S, Floats, Ints, Periods
from backtest.base.settings import Settings
from backtest.markets.desk import Desk
from backtest.markets.energy.stand_in import note_stand_in, with_stand_in
from backtest.markets.market import Market
from backtest.markets.rules.rulebook import Rulebook
from backtest.markets.settlement import Settlement
from backtest.markets.world import World

NEGLIGIBLE_MWH = 1e-9


class ImbalanceRule(Settings):
    period_minutes: Literal[15, 30, 60]
    deliberate: bool


class Imbalance:
    def __init__(self, world: World) -> None:
        self._world = world
        parts, self.deliberate_allowed = [], True
        for day, start_s, end_s in world.rules.spans("imbalance", world.start_s, world.end_s):
            rule = world.rules.on(ImbalanceRule, "imbalance", day)
            parts.append(Periods.between(start_s, end_s, rule.period_minutes * MINUTE_S))
            self.deliberate_allowed &= rule.deliberate
        self.periods = Periods.join(*parts)
        self.first_slots: Ints = (self.periods.start_s - world.start_s) // SLOT_S
        self._slot_counts = (self.periods.end_s - self.periods.start_s) // SLOT_S
        self.long_price, self.short_price, self._stand_in = with_stand_in(
            world,
            world.realised_by_slot("imbalance", "long"),
            world.realised_by_slot("imbalance", "short"),
        )

    def by_period(self, by_slot: Floats) -> Floats:
        return np.add.reduceat(by_slot, self.first_slots)

    def cash_eur(self, imbalance_mwh: Floats) -> Floats:
        """Cash per slot. Energy is netted over a settlement period before its side is chosen."""
        net_mwh = np.repeat(self.by_period(imbalance_mwh), self._slot_counts)
        price = np.where(net_mwh > 0, self.long_price, self.short_price)
        material = np.abs(imbalance_mwh) > NEGLIGIBLE_MWH
        note_stand_in(self._world, "imbalance", material & self._stand_in, price)
        return np.where(material, imbalance_mwh * price, 0.0)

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
            f"This run trades imbalance on purpose, which {zone} forbids: a what-if only.",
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
        settlement.ledger.post(self.name, self.prices.cash_eur(settlement.unsettled_mwh))
