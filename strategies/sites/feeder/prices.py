"""The prices that the feeder plans on. The ledger always uses the published ones."""

from typing import NamedTuple

import numpy as np

from backtest import DAY_S, SLOT_S, DataView, Floats, Periods

PROHIBITIVE_EUR_PER_MWH = 1e4
SIGNAL = "balance_delta"
STATES = (-1, 0, 1, 2)
"""The system is long, needs no regulation, is short, or is regulated both ways."""


class Prices(NamedTuple):
    """What a surplus earns and a shortfall costs."""

    surplus: Floats
    shortfall: Floats


def settlement_prices(
    state: int, up: float, down: float, mid: float, incentive: float = 0.0
) -> tuple[float, float]:
    """TenneT's prices of a surplus and of a shortfall. `up` includes any emergency power."""
    surplus, shortfall = {-1: (down, down), 0: (mid, mid), 1: (up, up), 2: (down, up)}[state]
    return surplus - incentive, shortfall + incentive


def last_incentive(data: DataView) -> float:
    """The incentive component in the newest published period that shows it, or else zero.

    Outside state 2 it is all that parts the two prices. Data without states shows it as the least
    gap of the last day.
    """
    now_s = data.now_s // SLOT_S * SLOT_S
    week = Periods.between(now_s - 7 * DAY_S, now_s)
    halves = (data.values("imbalance", week, "short") - data.values("imbalance", week, "long")) / 2
    if "state" in data.columns("imbalance"):
        shown = halves[np.isfinite(halves) & (data.values("imbalance", week, "state") < 2)][-1:]
    else:
        shown = halves[np.isfinite(halves)][-DAY_S // SLOT_S :]
    return max(float(shown.min()), 0.0) if len(shown) else 0.0


def running_period(
    data: DataView, start_s: int, incentive: float = 0.0
) -> tuple[int, float, float] | None:
    """The state and prices if the period ended with its last published minute; None before any."""
    minutes = Periods.between(start_s, data.now_s, 60)
    up, down, mid = (data.values(SIGNAL, minutes, f"{n}_price") for n in ("up", "down", "mid"))
    up, down, mid = (prices[~np.isnan(prices)] for prices in (up, down, mid))
    if not len(mid):
        return None
    state = 2 if len(up) and len(down) else bool(len(up)) - bool(len(down))
    extremes = up.max(initial=-np.inf), down.min(initial=np.inf)
    return state, *settlement_prices(state, *extremes, mid[-1], incentive)


def planning_prices(settled: Prices, chances: Floats) -> Prices:
    """In states 0 and 2 any imbalance counts as a loss. `chances` has a row for each state."""
    unsure = chances[1] + chances[3]
    surplus, shortfall = settled
    return Prices(
        surplus - unsure * (surplus + np.abs(surplus)),
        shortfall + unsure * (np.abs(shortfall) - shortfall),
    )


def terminal_prices(settled: Prices, chances: Floats) -> Prices:
    """For energy left over or missing: in a long system, energy left over is a loss too."""
    planning = planning_prices(settled, chances)
    burden = chances[0] * (settled.surplus + np.abs(settled.surplus))
    return Prices(planning.surplus - burden, planning.shortfall)
