"""A strategy's `wear_eur_per_mwh = "auto"`, turned into a number before the run starts."""

from backtest.base.errors import BacktestError
from backtest.base.notes import Notes
from backtest.base.settings import AUTO
from backtest.engine.plugins.strategy import Strategy
from backtest.plant.wear_cost import life_used_per_mwh
from backtest.scenario.scenario import Scenario

_KEY = "wear_eur_per_mwh"


def resolve_wear_cost(strategy: Strategy, scenario: Scenario, notes: Notes) -> None:
    given = getattr(strategy, _KEY, None)
    if not isinstance(given, str) or given != AUTO:
        return
    battery, terms = scenario.battery, scenario.economics
    if not (price := terms.cells_eur_per_mwh):
        raise BacktestError(
            f'strategy.{_KEY} = "auto" needs the price of cells. Set '
            "economics.replacement_eur_per_mwh or economics.capex_eur_per_mwh."
        )
    end_of_life = terms.end_of_life or battery.ageing_options.end_of_life
    # The charge at the start has no bearing on it, and would defeat the cache.
    cost = price * life_used_per_mwh(battery.replace(soc_initial=0.5), end_of_life)
    setattr(strategy, _KEY, cost)
    notes.add(
        "assumption",
        f"Wear costs {cost:,.2f} EUR per MWh discharged. That is the cost of the life that a "
        f"second daily cycle takes from cells which are bought at {price:,.0f} EUR/MWh and are "
        f"worn out at {end_of_life:.0%} of their capacity.",
    )
