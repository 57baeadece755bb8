"""The day-ahead and intraday markets of a run."""

from collections.abc import Collection

from backtest.data.catalog import INTRADAY_AUCTIONS
from backtest.engine.part import Part, Settlement
from backtest.engine.strategy import RESERVES
from backtest.markets.auction import AuctionDesk
from backtest.markets.continuous import INDEX, ContinuousDesk
from backtest.markets.desk import Desk, Marketplace


class EnergyMarkets(Part):
    def __init__(self, place: Marketplace, markets: Collection[str], power_mw: float) -> None:
        self._place, self._power_mw = place, power_mw
        self.auctions: list[AuctionDesk] = []
        self.continuous: ContinuousDesk | None = None
        if "day_ahead" in markets:
            self.auctions.append(AuctionDesk(place, "day_ahead", "day_ahead"))
        if "intraday" in markets:
            held = [name for name in INTRADAY_AUCTIONS if name in place.archive.names]
            desks = [AuctionDesk(place, name, "intraday") for name in held]
            self.auctions += [desk for desk in desks if desk.sessions]
        # A reserve provider recharges by continuous trades, whatever else it trades.
        has_index = INDEX in place.archive.names
        if ("intraday" in markets and has_index) or RESERVES.intersection(markets):
            self.continuous = ContinuousDesk(place)

    def desks(self) -> list[Desk]:
        return [*self.auctions, *([self.continuous] if self.continuous else [])]

    def settle(self, settlement: Settlement) -> None:
        for auction in self.auctions:
            lot_mw = max((gate.lot_mw for gate in auction.gates()), default=0.0)
            if self._power_mw < lot_mw:
                self._place.notes.add(
                    "warning",
                    f"The battery is smaller than one lot of {lot_mw:g} MW, so it cannot trade "
                    "alone. Set trading.pooled = true to trade any volume.",
                )
            auction.note_gaps()
        if self.continuous:
            self.continuous.note_fills()
