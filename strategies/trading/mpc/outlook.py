"""Forecasts, commitments and the strategy's limits, put together as planning problems."""

from backtest import Bools, Context, Floats, Periods
from backtest.planning import Planner

from .cycles import CycleBudget, daily_caps
from .horizon import Horizon
from .reserves import ReserveBidder
from .settings import MpcSettings

CONTINUOUS = "intraday_continuous"
INDEX = "intraday_index"

Prices = tuple[Floats, Floats]
"""What a sale is expected to earn, and a purchase to cost."""


class Outlook:
    def __init__(self, settings: MpcSettings, ctx: Context) -> None:
        self.settings, self._ctx, self.planner = settings, ctx, Planner()
        intraday = INDEX if ctx.data.has(INDEX) else "intraday_auction"
        series = {"day_ahead": "day_ahead", "intraday": intraday, "imbalance": "imbalance"}
        self.series = [series[market] for market in series if market in settings.markets]
        """The prices of the energy markets that are traded, in gate order."""
        self.reserves = self._budget = None
        if ctx.reserves is not None:
            self.reserves = ReserveBidder(ctx.reserves, settings.fcr_buffer_hours, ctx.gates)
        if (cycles := settings.max_cycles_per_year) is not None:
            last = self.series[-1] if self.series else "day_ahead"
            self._budget = CycleBudget(cycles, last, settings.wear_eur_per_mwh)

    def prices(self, series: str, periods: Periods, fee_eur_per_mwh: float = 0.0) -> Prices:
        """Net of what trading costs: an auction's given fee, or what follows from the series."""
        ctx, risk = self._ctx, self.settings.risk
        cost = fee_eur_per_mwh + (series != "day_ahead") * self.settings.margin_eur_per_mwh
        if series == INDEX:
            fee = ctx.terms(CONTINUOUS, int(periods.start_s[0])).fee_eur_per_mwh
            cost += fee + ctx.trading.slippage_eur_per_mwh
        columns = ("long", "short") if series == "imbalance" else (None, None)
        if risk.measure == "quantile":
            sell = ctx.quantiles(series, periods, [risk.level], columns[0])[0]
            buy = ctx.quantiles(series, periods, [1 - risk.level], columns[1])[0]
        else:
            sell = ctx.forecast(series, periods, columns[0])
            buy = ctx.forecast(series, periods, columns[1]) if columns[1] else sell
        return (sell - cost, buy + cost) if cost else (sell, buy)

    def expected_mwh(self, periods: Periods) -> float:
        """The energy at the start of the periods; recharge trades will bring it into the band."""
        expected_mwh = self._ctx.expected_mwh(int(periods.start_s[0]))
        if self.reserves is None:
            return expected_mwh
        floor_mwh, ceiling_mwh = self.reserves.room(self._ctx, periods[:1]).band_mwh()
        return min(max(expected_mwh, floor_mwh[0]), ceiling_mwh[0])

    def horizon(
        self, periods: Periods, prices: Prices, start_mwh: float, recharging: bool = False
    ) -> Horizon:
        ctx, settings = self._ctx, self.settings
        storage, position_mw = ctx.storage(settings.wear_eur_per_mwh), ctx.position(periods)
        horizon = Horizon(storage, periods, periods.hours, *prices, start_mwh, position_mw)
        if self.reserves is not None:
            self.reserves.room(ctx, periods, recharging).confine(horizon)
        if recharging:
            return horizon  # The duty to deliver comes before the strategy's own limits.
        leftover = settings.leftover_eur_per_mwh
        horizon.leftover_eur_per_mwh = horizon.mean_worth() if leftover is None else leftover
        horizon.hold_where_unpriced()
        if settings.soc_end_of_day is not None:
            at_midnight = _ends_a_day(ctx, periods)
            horizon.pin_energy(at_midnight, settings.soc_end_of_day * ctx.capacity_mwh)
        if settings.max_cycles_per_day is not None:
            horizon.caps = daily_caps(ctx, horizon, settings.max_cycles_per_day)
        if self._budget is not None:
            self._budget.apply(ctx, horizon)
        return horizon


def _ends_a_day(ctx: Context, periods: Periods) -> Bools:
    return (
        ctx.midnights_s.take(ctx.midnights_s.searchsorted(periods.end_s), mode="clip")
        == periods.end_s
    )
