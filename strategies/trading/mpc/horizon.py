"""One planning problem: prices over some periods, and all that is already committed in them."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from backtest import HOUR_S, Floats, Periods
from backtest.planning import Cap, Plan, Planner, Storage, round_to_lots

PROHIBITIVE_EUR_PER_MWH = 1e4
"""A price at which the planner trades only what a limit forces it to."""
_LEVEL_LASTS_HOURS = 12


@dataclass(slots=True)
class Horizon:
    storage: Storage
    periods: Periods
    hours: Floats
    sell_price: Floats
    buy_price: Floats
    start_mwh: float
    position_mw: Floats
    min_mw: Floats | None = None
    max_mw: Floats | None = None
    floor_mwh: Floats | None = None
    ceiling_mwh: Floats | None = None
    leftover_eur_per_mwh: float = 0.0
    caps: list[Cap] = field(default_factory=list)

    def mean_worth(self) -> float:
        """What a stored MWh would earn at the mean price."""
        price, storage = self.sell_price, self.storage
        if math.isnan(total := price.sum()):
            price = price[~np.isnan(price)]
            total = price.sum()
        return (
            total / max(len(price), 1) - storage.wear_eur_per_mwh
        ) * storage.discharge_efficiency

    def pin_energy(self, steps: np.ndarray, energy_mwh: float) -> None:
        """Fix the energy at the end of some steps, as far as limits set before allow."""
        if self.floor_mwh is None or self.ceiling_mwh is None:
            self.floor_mwh = np.full(len(self.hours), -np.inf)
            self.ceiling_mwh = np.full(len(self.hours), np.inf)
        allowed_mwh = np.clip(energy_mwh, self.floor_mwh[steps], self.ceiling_mwh[steps])
        self.floor_mwh[steps] = self.ceiling_mwh[steps] = allowed_mwh

    def hold_where_unpriced(self) -> None:
        """With no forecast there is no reason to trade, so the position stands."""
        if not np.isnan(self.sell_price.dot(self.buy_price)):
            return
        unpriced = np.isnan(self.sell_price + self.buy_price)
        self.sell_price = np.where(unpriced, -PROHIBITIVE_EUR_PER_MWH, self.sell_price)
        self.buy_price = np.where(unpriced, PROHIBITIVE_EUR_PER_MWH, self.buy_price)

    def plan(self, planner: Planner) -> Plan:
        return planner.plan(
            self.storage,
            self.hours,
            leftover_eur_per_mwh=self.leftover_eur_per_mwh,
            **self._terms(),
        )

    def in_lots(self, plan: Plan, lot_mw: float) -> Floats:
        return round_to_lots(self.storage, self.hours, plan, lot_mw, **self._terms())

    def first_trade_mw(self, plan: Plan, lot_mw: float) -> float:
        """The first step's trade in the nearest whole lots that the store and the power allow."""
        position_mw = self.position_mw[0]
        if not lot_mw:
            return plan.power_mw[0] - position_mw
        lots = (plan.power_mw[0] - position_mw) / lot_mw
        storage, hours, power_mw = self.storage, self.hours[0], position_mw + round(lots) * lot_mw
        most_mw = min(
            storage.discharge_mw if self.max_mw is None else self.max_mw[0],
            (self.start_mwh - storage.min_mwh) * storage.discharge_efficiency / hours,
        )
        least_mw = max(
            -storage.charge_mw if self.min_mw is None else self.min_mw[0],
            (self.start_mwh - storage.max_mwh) / storage.charge_efficiency / hours,
        )
        return (
            round(lots) - int(power_mw > most_mw + 1e-9) + int(power_mw < least_mw - 1e-9)
        ) * lot_mw

    def _terms(self) -> dict[str, Any]:
        return {
            "sell_price": self.sell_price,
            "buy_price": self.buy_price,
            "start_mwh": self.start_mwh,
            "position_mw": self.position_mw,
            "min_mw": self.min_mw,
            "max_mw": self.max_mw,
            "floor_mwh": self.floor_mwh,
            "ceiling_mwh": self.ceiling_mwh,
            "caps": self.caps,
        }


def with_a_like_day(
    periods: Periods, sell: Floats, buy: Floats
) -> tuple[Periods, tuple[Floats, Floats]]:
    """Repeat the periods, to value what is left after them. Prices go on from where they ended."""
    again = periods.shifted(int(periods.end_s[-1] - periods.start_s[0]))
    hours_in = (again.start_s - again.start_s[0]) / HOUR_S
    jump = np.nan_to_num(sell[-1] - sell[0]) * np.exp(-hours_in / _LEVEL_LASTS_HOURS)
    return Periods.join(periods, again), (np.append(sell, sell + jump), np.append(buy, buy + jump))
