"""The interface of a market."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, ClassVar

from backtest.base.plugin import Plugin
from backtest.markets.desk import Desk
from backtest.markets.rules.rulebook import Rulebook
from backtest.markets.settlement import Settlement
from backtest.markets.world import World


class Market(Plugin):
    """A way to earn: the desks that take orders, and whatever it pays or charges afterwards."""

    _group: ClassVar[str] = "backtest.markets"

    rules: ClassVar[Sequence[Mapping[str, Any]]] = ()
    """The dated rows of its rule table. A scenario overrides them under `[rules.NAME]`."""

    name = ""
    """What the strategy's `markets` calls it. It also names its account and its rule table."""

    def price_series(self, held: Collection[str], rules: Rulebook) -> list[str]:
        """The series that must cover the run's days. `held` names those of the dataset."""
        return []

    def open(self, world: World) -> list[Desk]:
        """Called once, before the run: the market's venues."""
        return []

    def settle(self, settlement: Settlement) -> None:
        """Called once, after the last period. The fills are already in the ledger."""
