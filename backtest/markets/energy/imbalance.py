"""Imbalance settlement, at one price or two."""

from typing import Literal

import numpy as np

from backtest.base.periods import MINUTE_S, SLOT_S, Floats, Ints, Periods
from backtest.base.settings import Settings
from backtest.markets.desk import World
from backtest.markets.energy.stand_in import note_stand_in, with_stand_in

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
