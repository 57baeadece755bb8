"""The warning of prices that no market could have had."""

import numpy as np

from backtest.base.periods import Floats, format_time
from backtest.markets.world import World


def check_price_range(
    world: World, series: str, price: Floats, floor: Floats | float, cap: Floats | float
) -> None:
    """Each array has a value for each slot."""
    beyond = np.nan_to_num(np.maximum(price - cap, floor - price), neginf=0.0)
    if count := np.count_nonzero(beyond > 0):
        slot = beyond.argmax()
        low, high = (np.broadcast_to(limit, price.shape)[slot] for limit in (floor, cap))
        world.notes.add(
            "warning",
            f"'{series}' lies outside the market's range of {low:g} to {high:g} in {count:,} "
            f"quarter-hours, and reaches {price[slot]:,g} at "
            f"{format_time(world.slots.start_s[slot])}. Check its unit and currency.",
        )
