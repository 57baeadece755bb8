"""Optimisers for one battery: arrays in, schedule out. No clock and no I/O."""

from backtest.planning.bucket import to_grid_side, to_store_side
from backtest.planning.cash import CashCurve
from backtest.planning.firming import Connection, Firming, Offers
from backtest.planning.lots import round_to_lots
from backtest.planning.meter import Meter
from backtest.planning.planner import Planner
from backtest.planning.ramps import Ramp
from backtest.planning.records import Cap, Peak, Plan, Storage
from backtest.planning.whole_lots import to_lots

__all__ = [
    "Cap",
    "CashCurve",
    "Connection",
    "Firming",
    "Meter",
    "Offers",
    "Peak",
    "Plan",
    "Planner",
    "Ramp",
    "Storage",
    "round_to_lots",
    "to_grid_side",
    "to_lots",
    "to_store_side",
]
