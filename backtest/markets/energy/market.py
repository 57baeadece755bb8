"""The day-ahead and intraday markets of a run."""

from collections.abc import Collection

from backtest.data.catalog import INTRADAY_AUCTIONS
from backtest.engine.plugins.strategy import RESERVES
from backtest.markets.desk import Desk, World
from backtest.markets.energy.auction import AuctionDesk
from backtest.markets.energy.continuous import INDEX, ContinuousDesk
from backtest.markets.market import Part, Settlement


class EnergyMarkets(Part):
    def __init__(self, world: World, markets: Collection[str], power_mw: float) -> None:
        self._world, self._power_mw = world, power_mw
        self.auctions: list[AuctionDesk] = []
        self.continuous: ContinuousDesk | None = None
        if "day_ahead" in markets:
            self.auctions.append(AuctionDesk(world, "day_ahead", "day_ahead"))
        if "intraday" in markets:
            held = [name for name in INTRADAY_AUCTIONS if name in world.archive.names]
            desks = [AuctionDesk(world, name, "intraday") for name in held]
            self.auctions += [desk for desk in desks if desk.sessions]
        # A reserve provider recharges by continuous trades, whatever else it trades.
        has_index = INDEX in world.archive.names
        if ("intraday" in markets and has_index) or RESERVES.intersection(markets):
            self.continuous = ContinuousDesk(world)

    def desks(self) -> list[Desk]:
        return [*self.auctions, *([self.continuous] if self.continuous else [])]

    def settle(self, settlement: Settlement) -> None:
        for auction in self.auctions:
            lot_mw = max((gate.lot_mw for gate in auction.gates()), default=0.0)
            if self._power_mw < lot_mw:
                self._world.notes.add(
                    "warning",
                    f"The battery is smaller than one lot of {lot_mw:g} MW, so it cannot trade "
                    "alone. Set trading.pooled = true to trade any volume.",
                )
            auction.note_gaps()
        if self.continuous:
            self.continuous.note_fills()
