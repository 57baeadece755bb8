"""What the energy markets share of the model of price impact."""

import numpy as np

from backtest.base.periods import Floats
from backtest.markets.desk import PriceSteps
from backtest.markets.settlement import Settlement
from backtest.markets.world import World

_STEPS = 8
_NOTABLE_SHARE = 0.05


def step_edges_mw(most_mw: float) -> Floats:
    """Zero, and then the upper edge of each step. Small volumes get the finer ones."""
    return most_mw * np.linspace(0, 1, _STEPS + 1) ** 1.5


def sloped_steps(slope_eur_per_mwh_per_mw: float, most_mw: float, period_count: int) -> PriceSteps:
    """Each further MW also worsens the price of all before it, so it costs twice the slope."""
    edges_mw = step_edges_mw(most_mw)
    costs = np.tile(slope_eur_per_mwh_per_mw * (edges_mw[:-1] + edges_mw[1:]), (period_count, 1))
    return PriceSteps(edges_mw[1:], costs, costs.copy())


def report_impact(settlement: Settlement, market: str, cost_eur: float) -> None:
    impact = settlement.summary.setdefault("price_impact", {"cost_eur": 0.0, "by_market_eur": {}})
    impact["cost_eur"] += cost_eur
    impact["by_market_eur"][market] = impact["by_market_eur"].get(market, 0.0) + cost_eur


def check_price_taking(world: World, venue: str, net_mw: Floats, limit_mw: Floats) -> None:
    """Both arrays have a value for each slot."""
    size_mw = np.abs(net_mw)
    beyond_mw = (size_mw - limit_mw).clip(0)
    if beyond_mw.sum() > _NOTABLE_SHARE * size_mw.sum():
        slot = beyond_mw.argmax()
        world.notes.banner(
            "Too large for a price taker",
            f"The run put up to {size_mw[slot]:,.0f} MW into {venue}, where prices move beyond "
            f"about {limit_mw[slot]:g} MW. Its revenue is overstated. Set trading.price_impact = "
            "true to let its volume move prices.",
        )
