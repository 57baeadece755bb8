"""Buy when the price is low and sell when it is high."""

import math
from operator import attrgetter
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from backtest import (
    DAY_S,
    SLOT_S,
    BacktestError,
    Context,
    Floats,
    Fraction,
    Gate,
    Inputs,
    Periods,
    controller,
    jit,
)
from backtest.planning import to_grid_side, to_lots, to_store_side

from .falling_thresholds import FallingThresholds, fullness_at

_WATCHED = {
    "imbalance": (("imbalance", "long"), ("imbalance", "short")),
    "balance_delta": (("balance_delta", "up_price"), ("balance_delta", "down_price")),
}


class Rule(NamedTuple):
    buy_below: float
    sell_above: float
    buy_drop: float
    sell_drop: float
    soc_low: float
    soc_high: float
    forecast_long: float = math.nan
    forecast_short: float = math.nan
    watches: bool = True


class Store(NamedTuple):
    """`Storage` in a form that compiled code takes."""

    charge_mw: float
    discharge_mw: float
    min_mwh: float
    max_mwh: float
    charge_efficiency: float
    discharge_efficiency: float
    self_discharge_per_hour: float
    capacity_mwh: float


_storage_fields = attrgetter(*Store._fields[:-1])


@jit
def side(rule: Any, sell_price: float, buy_price: float, soc: float) -> int:
    """1 to sell, -1 to buy, and 0 if neither or both thresholds are crossed."""
    fullness = fullness_at(soc, rule.soc_low, rule.soc_high)
    sells = sell_price > rule.sell_above - fullness * rule.sell_drop
    buys = buy_price < rule.buy_below - fullness * rule.buy_drop
    return int(sells) - int(buys)


@controller(settings=Rule)
def react(inputs: Inputs, rule: Any, memory: Any) -> float:
    if rule.watches:
        wanted = side(rule, inputs.watched[0], inputs.watched[1], inputs.soc)
    else:
        wanted = side(rule, rule.forecast_long, rule.forecast_short, inputs.soc)
    if wanted == 0:
        return inputs.schedule.position_mw * inputs.share
    return inputs.dischargeable_mw if wanted > 0 else -inputs.chargeable_mw


@jit
def _schedule(
    rule: Rule, store: Store, price: Floats, hours: Floats, stored_mwh: float, lot_mw: float
) -> Floats:
    power_mw = np.zeros(len(price))
    efficiencies = store.charge_efficiency, store.discharge_efficiency
    for k in range(len(price)):
        stored_mwh *= (1 - store.self_discharge_per_hour) ** hours[k]
        wanted = side(rule, price[k], price[k], stored_mwh / store.capacity_mwh)
        if wanted > 0:
            content_mwh = to_grid_side(stored_mwh - store.min_mwh, efficiencies)
            mw = min(store.discharge_mw, content_mwh / hours[k])
        else:
            room_mwh = -to_grid_side(stored_mwh - store.max_mwh, efficiencies)
            mw = min(store.charge_mw, room_mwh / hours[k])
        if wanted and mw > 1e-9:
            power_mw[k] = wanted * to_lots(mw, lot_mw)
            stored_mwh -= to_store_side(power_mw[k] * hours[k], efficiencies)
    return power_mw


class Threshold(FallingThresholds):
    """Runs at full power whenever the price crosses a threshold.

    Day-ahead compares the forecast. Imbalance compares the latest published price, or the forecast
    if the scenario names a forecaster for it.
    """

    markets: tuple[Literal["day_ahead", "imbalance"], ...] = ("day_ahead",)
    """The markets to trade in."""
    buy_below: float | None = None
    """A fixed price in EUR/MWh. Without it, `buy_quantile` applies."""
    sell_above: float | None = None
    """A fixed price in EUR/MWh. Without it, `sell_quantile` applies."""
    buy_quantile: Fraction = 0.25
    """Buy below this quantile of the prices of the last `window_days`."""
    sell_quantile: Fraction = 0.75
    """Sell above this quantile of the prices of the last `window_days`."""
    window_days: Annotated[int, Field(ge=1)] = 7
    """The days of published prices behind the quantiles, which are renewed daily."""
    signal: Literal["imbalance", "balance_delta"] = "imbalance"
    """What imbalance trading watches: settled prices, or the minute signal's marginal prices."""
    react_minutes: Literal[1, 3, 5, 15] | None = None
    """How often imbalance trading decides: by default 15, or 1 on the minute signal."""

    @property
    def idle_settings(self) -> dict[str, str]:
        fixed = {"buy_quantile": "buy_below", "sell_quantile": "sell_above"}
        return super().idle_settings | {
            key: f"{price} to be left out"
            for key, price in fixed.items()
            if getattr(self, price) is not None
        }

    def start(self, ctx: Context) -> None:
        self._check()
        if "imbalance" not in self.markets:
            return
        if ctx.site is not None:  # The battery's flow goes to the market, not onto the bill.
            ctx.signal(Periods.between(ctx.start_s, ctx.end_s), 1)
        step_s = 60 * (self.react_minutes or (1 if self.signal == "balance_delta" else 15))
        watches = ctx.forecaster("imbalance") is None
        if not watches and self.signal != "imbalance":
            raise BacktestError("Give either strategy.signal or forecast.imbalance, not both.")
        rule = self._rule(math.nan, math.nan)._replace(watches=watches)
        ctx.control(react, rule, watch=_WATCHED[self.signal] if watches else (), step_s=step_s)
        if self.buy_below is None or self.sell_above is None:
            ctx.every(DAY_S, self._renew_thresholds)
        if not watches:
            ctx.every(step_s, self._pass_forecast)

    def on_gate(self, ctx: Context, gate: Gate) -> None:
        store = Store._make((*_storage_fields(ctx.storage()), ctx.capacity_mwh))
        power_mw = _schedule(
            self._rolling_rule(ctx, gate.series, None, None),
            store,
            ctx.forecast(gate.series, gate.periods),
            gate.periods.hours,
            ctx.expected_mwh(gate.periods.start_s[0]),
            float(gate.lot_mw),
        )
        ctx.order(gate.venue, gate.periods, power_mw)

    def _check(self) -> None:
        pairs = [("soc_low", "soc_high"), ("buy_below", "sell_above")]
        for low, high in [*pairs, ("buy_quantile", "sell_quantile")]:
            values = getattr(self, low), getattr(self, high)
            if None not in values and values[0] >= values[1]:
                raise BacktestError(
                    f"strategy.{low} = {values[0]:g} must be below {high} = {values[1]:g}."
                )

    def _rule(self, rolling_buy: float, rolling_sell: float) -> Rule:
        return Rule(
            float(rolling_buy if self.buy_below is None else self.buy_below),
            float(rolling_sell if self.sell_above is None else self.sell_above),
            float(self.buy_drop_when_full),
            float(self.sell_drop_when_full),
            float(self.soc_low),
            float(self.soc_high),
        )

    def _rolling_rule(self, ctx: Context, series: str, buy: str | None, sell: str | None) -> Rule:
        if self.buy_below is not None and self.sell_above is not None:
            return self._rule(math.nan, math.nan)
        latest, _ = ctx.data.latest_at(series, np.array([ctx.now_s]))
        since_s = int(latest.end_s[0]) - self.window_days * DAY_S

        def quantile(column: str | None, level: float) -> float:
            periods, price = ctx.data.history(series, column, since_s)
            price = np.repeat(price, (periods.end_s - periods.start_s) // SLOT_S)
            price = np.sort(price[~np.isnan(price)])
            if not len(price):
                ctx.note(f"No '{series}' prices were published yet, so there were no thresholds.")
                return math.nan
            return float(np.interp(level * (len(price) - 1), np.arange(len(price)), price))

        return self._rule(quantile(buy, self.buy_quantile), quantile(sell, self.sell_quantile))

    def _renew_thresholds(self, ctx: Context) -> None:
        rule = self._rolling_rule(ctx, "imbalance", "short", "long")
        ctx.adjust({"buy_below": rule.buy_below, "sell_above": rule.sell_above})

    def _pass_forecast(self, ctx: Context) -> None:
        running = ctx.upcoming()
        sides = ("long", "short")
        ctx.adjust({f"forecast_{s}": ctx.forecast("imbalance", running, s)[0] for s in sides})
