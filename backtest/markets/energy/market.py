"""The day-ahead and intraday markets."""

from collections.abc import Collection

from backtest.data.catalog import BOOK, INTRADAY_AUCTIONS
from backtest.markets.desk import Desk
from backtest.markets.energy.auction import AuctionDesk
from backtest.markets.energy.continuous import INDEX
from backtest.markets.energy.order_book import continuous_desk
from backtest.markets.market import Market
from backtest.markets.rules.rulebook import Rulebook
from backtest.markets.settlement import Settlement
from backtest.markets.world import World


class DayAhead(Market):
    def price_series(self, held: Collection[str], rules: Rulebook) -> list[str]:
        return ["day_ahead"]

    def open(self, world: World) -> list[Desk]:
        self._auction = AuctionDesk(world, "day_ahead", self.name)
        return [self._auction]

    def settle(self, settlement: Settlement) -> None:
        self._auction.settle(settlement)


class Intraday(Market):
    """Each intraday auction that the dataset holds, and continuous trading on a book or index."""

    def price_series(self, held: Collection[str], rules: Rulebook) -> list[str]:
        return [next((name for name in (BOOK, INDEX, *INTRADAY_AUCTIONS) if name in held), INDEX)]

    def open(self, world: World) -> list[Desk]:
        held = world.archive.names
        auctions = [AuctionDesk(world, n, self.name) for n in INTRADAY_AUCTIONS if n in held]
        self._auctions = [desk for desk in auctions if desk.sessions]
        is_continuous = INDEX in held or world.trading.uses_book(held)
        self._continuous = [continuous_desk(world)] if is_continuous else []
        return [*self._auctions, *self._continuous]

    def settle(self, settlement: Settlement) -> None:
        for auction in self._auctions:
            auction.settle(settlement)
        for continuous in self._continuous:
            continuous.settle(settlement)


class Recharge(Market):
    """Continuous trading for a provider of reserves, which needs it whatever else it trades."""

    name = "intraday"

    def open(self, world: World) -> list[Desk]:
        self._continuous = continuous_desk(world)
        return [self._continuous]

    def settle(self, settlement: Settlement) -> None:
        self._continuous.settle(settlement)
