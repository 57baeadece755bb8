"""Model-predictive control: at each gate, plan on forecasts around what is already sold."""

from backtest import BacktestError, Context, Gate, Periods

from .auctions import AuctionBidder
from .energy_bids import EnergyBidder
from .live import LiveTrader, trades_each_minute
from .outlook import Outlook
from .real_time import ContinuousTrader, Firmer, ImbalanceTrader
from .rolling_intrinsic import BookTrader
from .sequence import AUCTIONS
from .settings import MpcSettings


class Mpc(MpcSettings):
    """Plans the best schedule on forecasts at every gate, in any set of markets."""

    def start(self, ctx: Context) -> None:
        self._reserve_venues = ctx.reserves.venues if ctx.reserves else ()
        self._outlook = outlook = Outlook(self, ctx)
        self._check(ctx)
        self._auctions = AuctionBidder(outlook, ctx)
        if outlook.project.auxiliary_mw:
            ctx.cover_auxiliary(Periods.between(ctx.start_s, ctx.end_s))
        trades_continuously = outlook.trades_intraday or outlook.reserves is not None
        if outlook.trades_intraday and ctx.has_order_book:
            BookTrader(outlook, ctx).start(ctx)
        elif trades_continuously:
            ContinuousTrader(outlook, ctx).start(ctx)
        if (reserves := ctx.reserves) is not None:
            for market in reserves.activation_series:
                if f"{market}_up" in reserves.venues:
                    EnergyBidder(outlook, reserves, market).start(ctx)
        if trades_each_minute(outlook, ctx):
            LiveTrader(outlook).start(ctx)
        elif "imbalance" in self.markets:
            ImbalanceTrader(outlook).start(ctx)
        elif outlook.delivery and outlook.series and not trades_continuously:
            Firmer(outlook, outlook.delivery).start(ctx)

    def on_gate(self, ctx: Context, gate: Gate) -> None:
        if self._outlook.reserves and gate.venue in self._reserve_venues:
            self._outlook.reserves.bid(ctx, gate)
        elif gate.market in AUCTIONS:
            self._auctions.bid(ctx, gate)
        else:
            raise BacktestError(
                f"mpc cannot bid in '{gate.market}'. Remove it from strategy.markets, or bid there "
                "in a strategy of your own, which may be a subclass of mpc."
            )

    def _check(self, ctx: Context) -> None:
        if not self.markets:
            raise BacktestError(
                'strategy.markets is empty. Name at least one, such as "day_ahead".'
            )
        plans_risk = self.risk.measure == "cvar" or self.risk.limit_prices
        if plans_risk and self._outlook.project.sells_meter:
            raise BacktestError(
                "risk.limit_prices and CVaR are for a battery that trades alone, and this site has "
                'load or generation. Remove them, or use risk.measure = "quantile".'
            )
        if ctx.reserves is not None and not any(
            gate.venue in self._reserve_venues for gate in ctx.gates
        ):
            raise BacktestError(
                "mpc sells reserve capacity, and the dataset has no capacity prices. Import them, "
                "or bid for energy alone with the afrr strategy."
            )
