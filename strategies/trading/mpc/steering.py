"""Under a ramp limit: plans that can be delivered, and the path that delivers them."""

import math

import numpy as np

from backtest import HOUR_S, MINUTE_S, SLOT_S, Context, Floats, Periods
from backtest.planning import Plan, Ramp

from .horizon import Horizon

_LEAST_LOOK_ON_S = 2 * HOUR_S
_SWINGS_LOOKED_ON = 2


class Steering:
    """Without a ramp limit it does nothing."""

    def __init__(self, ctx: Context, markets: tuple[str, ...] | list[str]) -> None:
        self._rate, storage = ctx.project.ramp_mw_per_minute, ctx.storage()
        swing_s = MINUTE_S * (storage.charge_mw + storage.discharge_mw) / self._rate
        self._look_on_s = max(_SWINGS_LOOKED_ON * swing_s, _LEAST_LOOK_ON_S)
        # Imbalance trading and an order book move the battery off any path that is planned here.
        self._steers = "imbalance" not in markets and not ctx.has_order_book
        self._start_s = ctx.start_s
        self._edges_mw = np.zeros((ctx.end_s - ctx.start_s) // SLOT_S + 1)

    def limit(self, horizon: Horizon, decided: int) -> None:
        """Keep the ramp in the steps that are decided now, and for a while after them."""
        if math.isinf(self._rate):
            return
        periods = horizon.periods
        steps = periods.start_s.searchsorted(periods.end_s[decided - 1] + self._look_on_s)
        start_mw = self._edges_mw[(periods.start_s[0] - self._start_s) // SLOT_S]
        horizon.ramp = Ramp(self._rate, float(start_mw), int(steps))
        if (meter := horizon.meter) is not None:
            # On a full connection, power that displaced generation would make up no lag.
            free_mw = np.full(len(periods), meter.export_limit_mw) + meter.load_mw
            free_mw -= meter.generation_mw
            horizon.narrow(np.full(len(periods), -np.inf), free_mw.clip(0))

    def follow(self, ctx: Context, horizon: Horizon, plan: Plan, position_mw: Floats) -> None:
        """Steer along a plan in its first periods, which now have this position."""
        if plan.end_mw is None:
            return
        count = len(position_mw)
        periods = horizon.periods[:count]
        lengths = (periods.end_s - periods.start_s) // SLOT_S
        battery_mw = plan.power_mw[:count] if horizon.sells_meter else position_mw
        end_mw = battery_mw.repeat(lengths)
        end_mw[lengths.cumsum() - 1] = plan.end_mw[:count]
        first = (periods.start_s[0] - self._start_s) // SLOT_S + 1
        self._edges_mw[first : first + len(end_mw)] = end_mw
        if self._steers:
            ctx.steer(Periods.between(int(periods.start_s[0]), int(periods.end_s[-1])), end_mw)
