"""The site of a run."""

from backtest.engine.part import Part
from backtest.markets.desk import Marketplace
from backtest.plant.battery import Battery
from backtest.plant.plant import Plant
from backtest.plant.units import Sites
from backtest.plant.wear import AgeingState
from backtest.sites.site import Site


class SitePart(Part):
    def __init__(
        self,
        place: Marketplace,
        site: Site,
        battery: Battery,
        seed: int,
        ageing_state: AgeingState | None,
    ) -> None:
        self.plant = Plant(
            battery, place.start_s, place.end_s, sites=Sites(), ageing_state=ageing_state
        )
        self.view = site
        """What a strategy gets as `ctx.site`."""
