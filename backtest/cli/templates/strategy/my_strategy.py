"""A strategy of your own. Positive MW sell and discharge; negative MW buy and charge."""

import numpy as np

from backtest import Context, Gate, Strategy


class NightToEvening(Strategy):
    """Buys for one hour of the night and sells it in the evening, if the forecast says it pays."""

    markets: tuple[str, ...] = ("day_ahead",)
    min_spread_eur_per_mwh: float = 20.0
    """What a MWh must be expected to earn, after the battery's losses."""

    def on_gate(self, ctx: Context, gate: Gate) -> None:
        """Called as each auction closes. `gate.periods` are the next day's products."""
        price = ctx.forecast("day_ahead", gate.periods)  # The true prices are not yet known.
        if np.isnan(price).any():
            return
        hour = gate.periods.hour_of_day(ctx.timezone).astype(int)
        buy = hour == hour[np.where(hour < 6, price, np.inf).argmin()]
        sell = hour == hour[np.where(hour >= 17, price, -np.inf).argmax()]

        round_trip = ctx.battery.charge_efficiency * ctx.battery.discharge_efficiency
        spread = price[sell].mean() - price[buy].mean() / round_trip
        if spread > self.min_spread_eur_per_mwh:
            # A hook trades by placing orders. What it returns is ignored.
            ctx.order(gate.venue, gate.periods[buy], -ctx.battery.power_mw)
            ctx.order(gate.venue, gate.periods[sell], ctx.battery.power_mw * round_trip)
