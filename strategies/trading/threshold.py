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
from backtest.planning import Planner, round_to_lots, to_grid_side, to_lots, to_store_side

from ..sites.ramp_path import RampPath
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
    """The store of a `Storage`, in a form that compiled code takes."""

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
    rule: Rule,
    store: Store,
    price: Floats,
    hours: Floats,
    stored_mwh: float,
    lot_mw: float,
    limits_mw: tuple[Floats, Floats],
) -> Floats:
    """`limits_mw` holds the most that each period can charge, and discharge."""
    power_mw = np.zeros(len(price))
    efficiencies = store.charge_efficiency, store.discharge_efficiency
    for k in range(len(price)):
        stored_mwh *= (1 - store.self_discharge_per_hour) ** hours[k]
        wanted = side(rule, price[k], price[k], stored_mwh / store.capacity_mwh)
        if wanted > 0:
            content_mwh = to_grid_side(stored_mwh - store.min_mwh, efficiencies)
            mw = min(limits_mw[1][k], content_mwh / hours[k])
        else:
            room_mwh = -to_grid_side(stored_mwh - store.max_mwh, efficiencies)
            mw = min(limits_mw[0][k], room_mwh / hours[k])
        if wanted and mw > 1e-9:
            power_mw[k] = wanted * to_lots(mw, lot_mw)
            stored_mwh -= to_store_side(power_mw[k] * hours[k], efficiencies)
    return power_mw


def _limits_mw(ctx: Context, periods: Periods) -> tuple[Floats, Floats]:
    """What known outages and the connection leave for charging, and for discharging."""
    project = ctx.project
    if not project.has_limits:
        storage, ones = ctx.storage(), np.ones(len(periods))
        return storage.charge_mw * ones, storage.discharge_mw * ones
    limits = project.limits(periods)
    import_mw = (limits.import_mw - project.auxiliary_mw).clip(0)
    export_mw = limits.export_mw
    if (site := ctx.site) is not None and site.settlement != "wholesale":
        # The position is the battery's own, and load and generation may make room for it.
        import_mw = import_mw + (math.inf if site.has_pv or site.has_wind else 0.0)
        export_mw = export_mw + (math.inf if site.has_load else 0.0)
    return np.minimum(limits.charge_mw, import_mw), np.minimum(limits.discharge_mw, export_mw)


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
        self._path, self._planner = RampPath(ctx), Planner()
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
        start_mwh = ctx.expected_mwh(gate.periods.start_s[0])
        power_mw = _schedule(
            self._rolling_rule(ctx, gate.series, None, None),
            store,
            ctx.forecast(gate.series, gate.periods),
            gate.periods.hours,
            start_mwh,
            float(gate.lot_mw),
            _limits_mw(ctx, gate.periods),
        )
        if any(ctx.project.min_power_mw) or math.isfinite(ctx.project.ramp_mw_per_minute):
            power_mw = self._deliverable_mw(ctx, gate, power_mw, start_mwh)
        ctx.order(gate.venue, gate.periods, power_mw)

    def _deliverable_mw(
        self, ctx: Context, gate: Gate, wanted_mw: Floats, start_mwh: float
    ) -> Floats:
        """As much of the rule's schedule as the ramp and the least power let the battery give."""
        periods, storage, least_mw = gate.periods, ctx.storage(), ctx.project.min_power_mw
        terms: dict[str, Any] = {
            "sell_price": np.sign(wanted_mw),
            "start_mwh": start_mwh,
            "min_mw": wanted_mw.clip(max=0),
            "max_mw": wanted_mw.clip(min=0),
            "min_power_mw": least_mw if any(least_mw) else None,
        }
        ramp = self._path.ramp(periods, len(periods))
        plan = self._planner.plan(storage, periods.hours, ramp=ramp, **terms)
        power_mw = plan.power_mw
        if gate.lot_mw:
            power_mw = round_to_lots(storage, periods.hours, plan, gate.lot_mw, **terms)
        if plan.end_mw is not None and "imbalance" not in self.markets:
            ctx.steer(*self._path.adopt(periods, power_mw, plan.end_mw))
        return power_mw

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
