"""A virtual power plant of homes that trades imbalance on price thresholds (Rosman 2017)."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from backtest import (
    SLOT_S,
    BacktestError,
    Context,
    Inputs,
    Periods,
    controller,
)

from ..trading.falling_thresholds import FallingThresholds, fullness_at


class Scheme:
    covers_load: bool


@controller(settings=Scheme)
def follow_signal(inputs: Inputs, scheme: Any, memory: Any) -> float:
    if inputs.schedule.signal > 0:
        return inputs.dischargeable_mw
    if inputs.schedule.signal < 0:
        return -inputs.chargeable_mw
    deficit_mw = inputs.load_mw + inputs.auxiliary_mw - inputs.pv_mw
    most_mw = inputs.dischargeable_mw if scheme.covers_load else 0.0
    return min(max(deficit_mw, -inputs.chargeable_mw), most_mw)


class HouseholdVpp(FallingThresholds):
    """Each quarter-hour, tells every home to sell, to buy, or to look after itself.

    It compares the latest published imbalance prices, or their forecast if the scenario names a
    forecaster for them. Rosman (2017) assumes `forecast.imbalance = "oracle"`.
    """

    markets: tuple[Literal["imbalance"], ...] = ("imbalance",)
    """The markets to trade in."""
    scheme: Literal["demand", "trading", "mixed"] = "mixed"
    """Without a signal, `trading` only stores surplus PV and `mixed` also covers the load.
    `demand` is `mixed` with no signals."""
    sell_above: float = 200.0
    """Sell when the price for a surplus is above this, in EUR/MWh."""
    buy_below: float = 0.0
    """Buy when the price for a shortage is below this, in EUR/MWh."""
    reference_home: Annotated[int, Field(ge=0)] | None = None
    """The home, from 0, whose charge moves the thresholds. By default, the fleet's charge."""

    @property
    def idle_settings(self) -> dict[str, str]:
        if self.scheme == "demand":
            return {"sell_* buy_* soc_* reference_home": 'scheme = "trading" or "mixed"'}
        if self.buy_drop_when_full or self.sell_drop_when_full:
            return {}
        return {"soc_low soc_high reference_home": "buy_drop_when_full or sell_drop_when_full"}

    def start(self, ctx: Context) -> None:
        self._check(ctx)
        self._signals_s: dict[str, list[int]] = {"sell": [], "buy": []}
        ctx.control(follow_signal, {"covers_load": self.scheme != "trading"})
        if self.scheme != "demand":
            self._forecasts = ctx.forecaster("imbalance") is not None
            ctx.every(SLOT_S, self._broadcast)

    def finish(self, ctx: Context) -> None:
        counts: dict[str, int] = {}
        for side, column in (("sell", "discharged_mwh"), ("buy", "charged_mwh")):
            start_s = np.array(self._signals_s[side], np.int64)
            moved_mwh = ctx.metered(Periods(start_s, start_s + SLOT_S), column)
            counts |= {side: len(start_s), f"{side}_followed": int((moved_mwh > 1e-9).sum())}
        ctx.record("signals", counts)

    def thresholds(self, soc: float) -> tuple[float, float]:
        """The selling and the buying threshold at a state of charge."""
        fullness = fullness_at(soc, self.soc_low, self.soc_high)
        return (
            self.sell_above - fullness * self.sell_drop_when_full,
            self.buy_below - fullness * self.buy_drop_when_full,
        )

    def _broadcast(self, ctx: Context) -> None:
        running, sides = ctx.upcoming(), ("long", "short")
        if self._forecasts:
            sell_price, buy_price = (ctx.forecast("imbalance", running, s)[0] for s in sides)
        else:
            sell_price, buy_price = (ctx.data.latest("imbalance", side) for side in sides)
        if math.isnan(sell_price + buy_price):
            ctx.note("Some quarter-hours had no imbalance price to go by, and so no signal.")
            return
        sell_above, buy_below = self.thresholds(self._soc(ctx))
        if signal := int(sell_price > sell_above) - int(buy_price < buy_below):
            ctx.signal(running, signal)
            self._signals_s["sell" if signal > 0 else "buy"].append(ctx.now_s)

    def _soc(self, ctx: Context) -> float:
        if not (self.sell_drop_when_full or self.buy_drop_when_full):
            return 0.0  # Spares adding up the fleet.
        return ctx.soc if self.reference_home is None else ctx.soc_by_unit[self.reference_home]

    def _check(self, ctx: Context) -> None:
        if ctx.site is None or ctx.site.settlement not in ("incremental", "exclusive", "stacked"):
            raise BacktestError(
                "household_vpp needs homes in [site] with retail prices in [site.tariff], and "
                'site.settlement left out or "incremental", "exclusive" or "stacked".'
            )
        if self.soc_low >= self.soc_high:
            raise BacktestError("strategy.soc_low must be below soc_high.")
        if any(sell <= buy for sell, buy in map(self.thresholds, (0, 1))):
            raise BacktestError("strategy.sell_above must be above buy_below at every charge.")
        if (self.reference_home or 0) >= (homes := len(ctx.soc_by_unit)):
            raise BacktestError(f"strategy.reference_home counts from 0 to {homes - 1}.")
