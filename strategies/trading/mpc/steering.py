"""Under a ramp limit: keep it in a planning problem, and steer the battery along the plan."""

import numpy as np

from backtest import Context, Floats
from backtest.planning import Plan

from ...sites.ramp_path import RampPath, free_export_mw
from .horizon import Horizon


class Steering:
    """Without a ramp limit it does nothing."""

    def __init__(self, ctx: Context, markets: tuple[str, ...] | list[str]) -> None:
        self._path = RampPath(ctx)
        # Imbalance trading moves the battery off any path that is planned here.
        self._steers = "imbalance" not in markets

    def limit(self, horizon: Horizon, decided: int) -> None:
        """Keep the ramp in the steps that are decided now, and for a while after them."""
        horizon.ramp = self._path.ramp(horizon.periods, decided)
        if horizon.ramp is not None and horizon.meter is not None:
            horizon.narrow(np.full(len(horizon.periods), -np.inf), free_export_mw(horizon.meter))

    def follow(self, ctx: Context, horizon: Horizon, plan: Plan, position_mw: Floats) -> None:
        """Steer along a plan in its first periods, which now have this position."""
        if plan.end_mw is None:
            return
        periods = horizon.periods[: min(len(position_mw), len(plan.end_mw))]
        battery_mw = plan.power_mw if horizon.sells_meter else position_mw
        path = self._path.adopt(periods, battery_mw, plan.end_mw)
        if self._steers:
            ctx.steer(*path)
