"""A day of FCR with self-consumption (Engels 2020, section 4.5)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from backtest import SLOT_H, Floats

from .bill import FcrFlow, Prices
from .checks import Problem
from .cones import Asset
from .daily import Day, Loads
from .frequency import Activation
from .rule import self_consume
from .scenarios import draw, euclidean_costs, reduce_backward
from .split import Split


@dataclass(frozen=True)
class ConsumptionDay:
    """All that is known beforehand about a kind of day."""

    assets: Sequence[Asset]
    net_mw: Floats
    """Past days' net load, by site, day and slot."""
    activation: Activation
    fcr_price: float
    prices: Prices
    most_fcr_mw: float
    load_scenarios: int
    bills_fcr: bool

    def problem(self, random: np.random.Generator | None = None) -> Problem:
        """On the days that stand best for all, or with `random` on as many drawn by chance."""
        if random is None:
            costs = euclidean_costs(self.net_mw.swapaxes(0, 1))
            reduced = reduce_backward(costs, self.load_scenarios)
        else:
            reduced = draw(random, self.net_mw.shape[1], self.load_scenarios)
        loads = Loads(
            self.net_mw[:, reduced.kept], reduced.weights, self.prices.buy, self.prices.sell
        )
        billed = self.activation if self.bills_fcr else None
        return lambda held: Day(
            self.assets, self.most_fcr_mw, held=held, billed=billed
        ).with_self_consumption(self.fcr_price, loads)

    def bill_eur(self, splits: Sequence[Split]) -> float:
        """The mean bill if the real-time rule met the past days one after another."""
        total_eur = 0.0
        for split, net_mw in zip(splits, self.net_mw, strict=True):
            envelope = split.envelope().by_slot(net_mw.shape[1])
            service_mw = self_consume(split.storage, envelope, split.level_mwh, SLOT_H, net_mw)
            total_eur += float(
                FcrFlow(split, self.activation).bill_eur(net_mw, service_mw, self.prices)
            )
        return total_eur
