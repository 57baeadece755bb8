"""A strategy for the market in own_market.py."""

import numpy as np

from backtest import Strategy
from backtest.planning import Planner


class EveningSeller(Strategy):
    """Sells half of its power for the evening, and trades day-ahead with what that leaves."""

    markets = ("evening", "day_ahead")

    def on_gate(self, ctx, gate):
        if gate.market == "evening":
            return ctx.order(gate.venue, gate.periods, ctx.battery.power_mw / 2)
        storage, held = ctx.storage(), ctx.held(gate.periods)
        price = ctx.forecast("day_ahead", gate.periods)
        plan = Planner().plan(
            storage,
            gate.periods.hours,
            price,
            price,
            start_mwh=ctx.expected_mwh(gate.periods.start_s[0]),
            max_mw=storage.discharge_mw - held.up_mw,
            floor_mwh=np.maximum(held.min_mwh, np.roll(held.min_mwh, -1)) * 1.05,
        )
        ctx.order(gate.venue, gate.periods, plan.power_mw)
