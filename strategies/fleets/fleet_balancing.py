"""Home batteries that offset a balance group's imbalance (Moisl 2016)."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from backtest import (
    SLOT_H,
    SLOT_S,
    BacktestError,
    Context,
    Floats,
    Inputs,
    NonNegative,
    Strategy,
    controller,
    jit,
)
from backtest.planning import to_grid_side, to_store_side


class Report:
    """What a home tells the aggregator, with the charge it would have had without overrides."""

    reference_soc: float = math.nan
    surplus_mw: float
    auxiliary_mw: float
    capacity_mwh: float
    soc_min: float
    soc_max: float
    max_charge_mw: float
    max_discharge_mw: float
    charge_efficiency: float
    discharge_efficiency: float


@controller
def obey(inputs: Inputs, settings: Any, memory: Any) -> float:
    """Self-consumption, moved towards full power by the signal: a share from -1 to 1."""
    deficit_mw = inputs.load_mw + inputs.auxiliary_mw - inputs.pv_mw
    own_mw = min(max(deficit_mw, -inputs.chargeable_mw), inputs.dischargeable_mw)
    signal = inputs.schedule.signal
    full_mw = inputs.dischargeable_mw if signal > 0 else -inputs.chargeable_mw
    return own_mw + abs(signal) * (full_mw - own_mw)


@controller(memory=Report)
def obey_and_report(inputs: Inputs, settings: Any, home: Any) -> float:
    home.surplus_mw, home.capacity_mwh = inputs.pv_mw - inputs.load_mw, inputs.capacity_mwh
    home.auxiliary_mw = inputs.auxiliary_mw
    home.soc_min, home.soc_max = inputs.soc_min, inputs.soc_max
    home.max_charge_mw, home.max_discharge_mw = inputs.max_charge_mw, inputs.max_discharge_mw
    home.charge_efficiency = inputs.charge_efficiency
    home.discharge_efficiency = inputs.discharge_efficiency
    if math.isnan(home.reference_soc):
        home.reference_soc = inputs.soc
    mw = _options_mw(home, home.reference_soc, home.surplus_mw, inputs.step_h)[1]
    if mw != 0:
        drawn_mw = to_store_side(mw, (home.charge_efficiency, home.discharge_efficiency))
        home.reference_soc -= drawn_mw * inputs.step_h / home.capacity_mwh
    return obey(inputs, settings, home)


@jit
def _options_mw(home: Any, soc: float, surplus_mw: float, hours: float) -> tuple[float, ...]:
    """A home's lowest power, the power that it would choose, and its highest."""
    swing_mw = home.capacity_mwh / hours
    efficiencies = home.charge_efficiency, home.discharge_efficiency
    room_mw = -to_grid_side(-max(home.soc_max - soc, 0.0) * swing_mw, efficiencies)
    content_mw = to_grid_side(max(soc - home.soc_min, 0.0) * swing_mw, efficiencies)
    low_mw, high_mw = -min(home.max_charge_mw, room_mw), min(home.max_discharge_mw, content_mw)
    return low_mw, min(max(home.auxiliary_mw - surplus_mw, low_mw), high_mw), high_mw


@jit
def _share_needed(homes: np.ndarray, soc: Floats, surplus_mw: Floats, group_mw: float) -> float:
    """The signed share of the fleet's potential that cancels the imbalance and the rebound."""
    up_mw = down_mw = 0.0
    for index, home in enumerate(homes):
        low_mw, own_mw, high_mw = _options_mw(home, soc[index], surplus_mw[index], SLOT_H)
        group_mw += own_mw - _options_mw(home, home.reference_soc, surplus_mw[index], SLOT_H)[1]
        up_mw += high_mw - own_mw
        down_mw += own_mw - low_mw
    potential_mw = down_mw if group_mw > 0 else up_mw
    return min(max(-group_mw / potential_mw, -1.0), 1.0) if potential_mw > 0 else 0.0


class FleetBalancing(Strategy):
    """Overrides the homes' self-consumption: discharge when the group is short, charge when long.

    It goes by the latest published `group_imbalance` or price, or by the forecast if the scenario
    names a forecaster for it. Moisl (2016) assumes `forecast.group_imbalance = "oracle"`.
    """

    markets: tuple[Literal["imbalance"], ...] = ()
    """Overriding by price is deliberate imbalance, and sets this itself."""
    override: Literal["capped", "uncapped", "price", "none"] = "capped"
    """`uncapped`, Moisl's rule, uses full power whatever the imbalance's size. `capped` uses
    just enough, rebound included. `price` ignores the group. `none` only measures the potential."""
    lag_periods: Annotated[int, Field(ge=1)] | None = None
    """Go by the imbalance of this many quarter-hours ago, rather than the latest."""
    dead_band_mw: NonNegative = 0.0
    """An imbalance up to this size counts as none."""
    sell_above: float = 200.0
    """`price`: discharge at this price and above, in EUR/MWh."""
    buy_below: float = 0.0
    """`price`: charge at this price and below, in EUR/MWh."""
    hindsight: bool = False
    """`capped`: size the override on the homes' coming load and PV, not their last."""

    def _configure(self, settings: Any, table: str) -> None:
        super()._configure(settings, table)
        if self.override == "price":
            self.markets = ("imbalance",)

    @property
    def uses_hindsight(self) -> bool:
        return self.hindsight

    @property
    def idle_settings(self) -> dict[str, str]:
        idle = {}
        if self.override != "price":
            idle["sell_above buy_below"] = 'override = "price"'
        if self.override != "capped":
            idle["hindsight"] = 'override = "capped"'
        if self.override == "none":
            idle["lag_periods"] = 'an override other than "none"'
        return idle

    def start(self, ctx: Context) -> None:
        if ctx.site is None or ctx.site.settlement != "balance_group":
            raise BacktestError(
                "fleet_balancing works for a balance group. Describe the homes in [site], and set "
                'site.settlement = "balance_group".'
            )
        if self.sell_above <= self.buy_below:
            raise BacktestError("strategy.sell_above must be above buy_below.")
        self._site = ctx.site
        self._series = "imbalance" if self.override == "price" else "group_imbalance"
        self._forecasts = ctx.forecaster(self._series) is not None
        if self._forecasts and self.lag_periods:
            raise BacktestError(f"Give strategy.lag_periods or forecast.{self._series}, not both.")
        ctx.control(obey_and_report if self.override == "capped" else obey)
        if self.override != "none":
            ctx.every(SLOT_S, self._broadcast)

    def _broadcast(self, ctx: Context) -> None:
        signal = self._by_price(ctx) if self.override == "price" else self._by_imbalance(ctx)
        if math.isnan(signal):
            ctx.note(f"Some quarter-hours had no '{self._series}' to go by, and so no override.")
        elif signal:
            ctx.signal(ctx.upcoming(), signal)

    def _by_price(self, ctx: Context) -> float:
        sell_price, buy_price = self._expected(ctx, "long"), self._expected(ctx, "short")
        if math.isnan(sell_price + buy_price):
            return math.nan
        return int(sell_price >= self.sell_above) - int(buy_price <= self.buy_below)

    def _by_imbalance(self, ctx: Context) -> float:
        group_mw = self._expected(ctx, "mw") * self._site.balance_group_scale
        if abs(group_mw) <= self.dead_band_mw:
            group_mw = 0.0
        if self.override == "uncapped" or math.isnan(group_mw):
            return -np.sign(group_mw)
        if ctx.now_s == ctx.start_s:
            return 0.0  # No home has reported yet.
        homes = ctx.memory
        if self.hindsight:
            surplus_mw = self._site.surplus_by_unit_mw(ctx.hindsight, ctx.upcoming())[0]
        else:
            surplus_mw = homes["surplus_mw"].copy()
        return _share_needed(homes, ctx.soc_by_unit, surplus_mw, group_mw)

    def _expected(self, ctx: Context, column: str) -> float:
        if self._forecasts:
            return ctx.forecast(self._series, ctx.upcoming(), column)[0]
        if self.lag_periods:
            earlier = ctx.upcoming().shifted(-self.lag_periods * SLOT_S)
            return ctx.data.values(self._series, earlier, column)[0]
        return ctx.data.latest(self._series, column)
