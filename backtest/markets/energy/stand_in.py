"""The stated stand-in for a missing price: day-ahead, made worse by a spread."""

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.periods import Bools, Floats, format_time
from backtest.markets.world import World


def held_over_gaps(values: Floats) -> Floats:
    """Each NaN becomes the last value before it, if there is one."""
    return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]


def with_stand_in(world: World, sell: Floats, buy: Floats) -> tuple[Floats, Floats, Bools]:
    """Per slot, the prices for selling and buying, and where the stand-in replaced them."""
    missing = np.isnan(sell) | np.isnan(buy)
    if not missing.any():
        return sell, buy, missing
    day_ahead = held_over_gaps(world.realised_by_slot("day_ahead"))
    spread = world.trading.adverse_spread_eur_per_mwh
    sell = np.where(missing, day_ahead - spread, sell)
    return sell, np.where(missing, day_ahead + spread, buy), missing


def note_stand_in(world: World, series: str, used: Bools, price: Floats) -> None:
    """Report the slots that were settled at the stand-in, or fail if there was none."""
    if (unpriced := used & np.isnan(price)).any():
        raise BacktestError(
            f"Energy at {format_time(world.slots.start_s[unpriced.argmax()])} has no '{series}' "
            "price and no day-ahead price to stand in. Add either series, or change the dates."
        )
    spread = world.trading.adverse_spread_eur_per_mwh
    policy = f"The energy is settled at the last day-ahead price, made worse by {spread:g} EUR/MWh."
    if series in world.archive.names:
        world.notes.gap(series, world.slots, used, policy)
    elif used.any():
        world.notes.add("assumption", f"The dataset has no '{series}' prices. {policy}")
