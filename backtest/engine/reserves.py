"""The reserve markets of a run."""

from collections.abc import Collection

from backtest.engine.part import Part
from backtest.markets.desk import Marketplace
from backtest.markets.reserve_settings import Reserves
from backtest.plant.plant import Plant


class ReserveMarkets(Part):
    def __init__(
        self, place: Marketplace, markets: Collection[str], settings: Reserves, plant: Plant
    ) -> None:
        self.view = settings
        """What a strategy gets as `ctx.reserves`."""
