"""One planning problem: prices over some periods, and all that is already committed in them."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from backtest import HOUR_S, Floats, Periods
from backtest.planning import (
    Cap,
    CashCurve,
    Meter,
    Plan,
    Planner,
    Ramp,
    Storage,
    round_to_lots,
    to_grid_side,
    to_lots,
)

PROHIBITIVE_EUR_PER_MWH = 1e4
"""A price at which the planner trades only what a limit forces it to."""
_LEVEL_LASTS_HOURS = 12
_TIE = 3e-7  # In EUR/MWh: among equal plans, a meter keeps to its position.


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
    curve: CashCurve | None = None
    """Levies, by the battery's power."""
    meter: Meter | None = None
    sells_meter: bool = False
    """Whether the position and the prices are for the meter's flow, and not the battery's."""
    impact: CashCurve | None = None
    """Price impact, by the flow that is traded."""
    kept_mw: tuple[Floats, Floats] | None = None
    """What reserves need of the connection, upwards and downwards."""
    min_power_mw: tuple[float, float] | None = None
    ramp: Ramp | None = None

    def mean_worth(self) -> float:
        """What a stored MWh would earn at the mean price."""
        price, storage = self.sell_price, self.storage
        if math.isnan(total := np.add.reduce(price)):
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

    def end_with_at_least(self, energy_mwh: float) -> None:
        """What is left beyond that is worth nothing."""
        if self.floor_mwh is None or self.ceiling_mwh is None:
            self.floor_mwh = np.full(len(self.hours), -np.inf)
            self.ceiling_mwh = np.full(len(self.hours), np.inf)
        most_mwh = min(self.ceiling_mwh[-1], self.storage.max_mwh)
        self.floor_mwh[-1] = max(self.floor_mwh[-1], min(energy_mwh, most_mwh))
        self.leftover_eur_per_mwh = 0.0

    def hold_where_unpriced(self) -> None:
        """With no forecast there is no reason to trade, so the position stands."""
        if not math.isnan(self.sell_price.dot(self.buy_price)):
            return
        unpriced = np.isnan(self.sell_price + self.buy_price)
        if self.sells_meter:  # Load and generation must be traded all the same.
            usual = 0.0 if unpriced.all() else self.sell_price[~unpriced].mean()
            self.sell_price = np.where(unpriced, usual, self.sell_price)
            self.buy_price = np.where(unpriced, usual, self.buy_price)
            return
        self.sell_price = np.where(unpriced, -PROHIBITIVE_EUR_PER_MWH, self.sell_price)
        self.buy_price = np.where(unpriced, PROHIBITIVE_EUR_PER_MWH, self.buy_price)

    def narrow(self, min_mw: Floats, max_mw: Floats) -> None:
        """Add limits on the power, as far as those set before allow."""
        if self.min_mw is not None and self.max_mw is not None:
            min_mw, max_mw = (mw.clip(self.min_mw, self.max_mw) for mw in (min_mw, max_mw))
        self.min_mw, self.max_mw = min_mw, max_mw

    def plan(self, planner: Planner, decided: int = 0) -> Plan:
        """The least power is kept in the first `decided` steps; later ones will be planned anew."""
        terms = self._terms()
        terms["ramp"] = self.ramp
        if self.meter is not None:
            terms["meter"] = meter = self._meter()
            if self.sells_meter:
                cash = CashCurve.kinked(
                    self.position_mw, self.buy_price + _TIE, self.sell_price - _TIE
                )
                terms |= {
                    "meter": replace(meter, cash=cash + meter.cash + self.impact),
                    "sell_price": np.zeros(len(self.hours)),
                    "buy_price": None,
                    "position_mw": None,
                    "curve": self.curve,
                }
        if self.min_power_mw is not None and decided:
            is_decided = np.arange(len(self.hours)) < decided
            terms["min_power_mw"] = tuple(mw * is_decided for mw in self.min_power_mw)
        return planner.plan(
            self.storage, self.hours, leftover_eur_per_mwh=self.leftover_eur_per_mwh, **terms
        )

    def without_meter(self, plan: Plan) -> "Horizon":
        """The same problem for the battery alone, within the peaks that a plan chose."""
        if self.meter is None:
            return self
        min_mw, max_mw, cash = self._meter().for_battery(self.storage, plan)
        alone = replace(self, meter=None, curve=cash + self.curve)
        alone.narrow(min_mw, max_mw)
        return alone

    def in_lots(self, plan: Plan, lot_mw: float) -> Floats:
        """The new position."""
        if self.sells_meter:
            return self.position_mw + self._meter_trade_mw(plan, lot_mw)
        if not lot_mw:
            return plan.power_mw
        terms = self.without_meter(plan)._terms()
        terms["min_power_mw"] = self.min_power_mw
        return round_to_lots(self.storage, self.hours, plan, lot_mw, **terms)

    def first_trade_mw(self, plan: Plan, lot_mw: float) -> float:
        """The first step's trade in the nearest whole lots that the store and the power allow."""
        if self.sells_meter:
            return self._meter_trade_mw(plan, lot_mw)[0]
        position_mw = self.position_mw[0]
        if not lot_mw:
            return plan.power_mw[0] - position_mw
        least_mw, most_mw = self.without_meter(plan)._first_limits_mw()
        lots = round((plan.power_mw[0] - position_mw) / lot_mw)
        power_mw = position_mw + lots * lot_mw
        lots += int(power_mw < least_mw - 1e-9) - int(power_mw > most_mw + 1e-9)
        if self.min_power_mw is not None:
            power_mw, (charge_mw, discharge_mw) = position_mw + lots * lot_mw, self.min_power_mw
            if -charge_mw < power_mw < discharge_mw:  # The converter would stay idle.
                lots = round(-position_mw / lot_mw)
        return lots * lot_mw

    def _first_limits_mw(self) -> tuple[float, float]:
        """Outside its window the store must return, but no faster than its power allows."""
        storage, hours = self.storage, self.hours[0]
        least_mw = -storage.charge_mw if self.min_mw is None else self.min_mw[0]
        most_mw = storage.discharge_mw if self.max_mw is None else self.max_mw[0]
        efficiencies = storage.charge_efficiency, storage.discharge_efficiency
        to_full_mw = to_grid_side(self.start_mwh - storage.max_mwh, efficiencies) / hours
        to_empty_mw = to_grid_side(self.start_mwh - storage.min_mwh, efficiencies) / hours
        return min(max(to_full_mw, least_mw), most_mw), max(min(to_empty_mw, most_mw), least_mw)

    def _meter_trade_mw(self, plan: Plan, lot_mw: float) -> Floats:
        """In the nearest lots, or in fewer where those would pass a limit of the connection."""
        assert plan.meter_mw is not None
        trade_mw = plan.meter_mw - self.position_mw
        if not lot_mw:
            return trade_mw
        meter, nearest_mw = self._meter(), np.round(trade_mw / lot_mw) * lot_mw
        flow_mw = self.position_mw + nearest_mw
        fits = (flow_mw - 1e-9 <= meter.export_limit_mw) & (
            -flow_mw - 1e-9 <= meter.import_limit_mw
        )
        return np.where(fits, nearest_mw, to_lots(trade_mw, lot_mw))

    def _meter(self) -> Meter:
        meter = self.meter
        assert meter is not None
        if self.kept_mw is None:
            return meter
        export_mw, import_mw = (
            np.maximum(limit_mw - kept_mw, np.minimum(limit_mw, 0.0))
            for limit_mw, kept_mw in zip(
                (meter.export_limit_mw, meter.import_limit_mw), self.kept_mw, strict=True
            )
        )
        return replace(meter, export_limit_mw=export_mw, import_limit_mw=import_mw)

    @property
    def battery_curve(self) -> CashCurve | None:
        return self.curve if self.impact is None else self.impact + self.curve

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
            "curve": self.battery_curve,
        }


def with_a_like_day(
    periods: Periods, sell: Floats, buy: Floats
) -> tuple[Periods, tuple[Floats, Floats]]:
    """Repeat the periods, to value what is left after them. Prices go on from where they ended."""
    again = periods.shifted(int(periods.end_s[-1] - periods.start_s[0]))
    hours_in = (again.start_s - again.start_s[0]) / HOUR_S
    jump = np.nan_to_num(sell[-1] - sell[0]) * np.exp(-hours_in / _LEVEL_LASTS_HOURS)
    return Periods.join(periods, again), (np.append(sell, sell + jump), np.append(buy, buy + jump))
