import numpy as np

from backtest import Context, Gate, Strategy


class NightToEvening(Strategy):
    """Buy in the cheapest night hour and sell in the dearest evening hour, if that pays."""

    min_spread: float = 20.0

    def on_gate(self, ctx: Context, gate: Gate) -> None:
        price = ctx.forecast("day_ahead", gate.periods)
        hour = gate.periods.hour_of_day(ctx.timezone)
        buy = np.where(hour < 6, price, np.inf).argmin()
        sell = np.where(hour >= 17, price, -np.inf).argmax()
        if price[sell] - price[buy] > self.min_spread:
            ctx.order("day_ahead", gate.periods[buy], -1.0)
            ctx.order("day_ahead", gate.periods[sell], 0.9)
