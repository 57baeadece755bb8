"""Model-predictive control: at each gate, plan on forecasts around what is already sold."""

import numpy as np

from backtest import HOUR_S, BacktestError, Context, Gate, Periods

from .auctions import AuctionBidder
from .horizon import Horizon
from .outlook import INDEX, Outlook
from .real_time import ContinuousTrader, ImbalanceTrader
from .reserves import LEAD_IN_S, VENUES
from .settings import MpcSettings

_MARKETS = ("day_ahead", "intraday", "imbalance", "fcr", "afrr", "mfrr")
_RECHARGE_SPREAD_EUR_PER_MWH = 20.0


class Mpc(MpcSettings):
    """Plans the best schedule on forecasts at every gate, in any set of markets."""

    def start(self, ctx: Context) -> None:
        self._check(ctx)
        self._outlook = outlook = Outlook(self, ctx)
        self._auctions = AuctionBidder(outlook, [g for g in ctx.gates if g.venue not in VENUES])
        if INDEX in outlook.series or outlook.reserves:
            ContinuousTrader(outlook, ctx).start(ctx)
        if "imbalance" in self.markets:
            ImbalanceTrader(outlook).start(ctx)

    def on_gate(self, ctx: Context, gate: Gate) -> None:
        if self._outlook.reserves and gate.venue in VENUES:
            self._outlook.reserves.bid(ctx, gate, self._displaced_trading(ctx, gate))
        else:
            self._auctions.bid(ctx, gate)

    def _displaced_trading(self, ctx: Context, gate: Gate) -> Horizon:
        """The trading that a gate's reserves would displace, hour by hour."""
        outlook, first_s = self._outlook, max(int(gate.periods.start_s[0]) - LEAD_IN_S, ctx.start_s)
        periods = Periods.between(first_s, int(gate.periods.end_s[-1]), HOUR_S)
        spread = np.full(len(periods), _RECHARGE_SPREAD_EUR_PER_MWH)
        prices = outlook.prices(outlook.series[0], periods) if outlook.series else (-spread, spread)
        return outlook.horizon(periods, prices, outlook.expected_mwh(periods))

    def _check(self, ctx: Context) -> None:
        if not self.markets:
            raise BacktestError(
                'strategy.markets is empty. Name at least one, such as "day_ahead".'
            )
        if other := next((m for m in self.markets if m not in _MARKETS), None):
            raise BacktestError(
                f"mpc cannot bid in '{other}'. Remove it from strategy.markets, or choose another "
                "strategy."
            )
        if ctx.site is not None and ctx.site.settlement != "incremental":
            raise BacktestError(
                'mpc trades the battery alone. Set site.settlement = "incremental", or choose a '
                "strategy for sites, such as self_consumption, pv_plant or feeder."
            )
        if ctx.reserves is not None and not any(gate.venue in VENUES for gate in ctx.gates):
            raise BacktestError(
                "mpc sells reserve capacity, and the dataset has no capacity prices. Import them, "
                "or bid for energy alone with the afrr strategy."
            )
