"""The markets of one run, opened on its data and its battery."""

from collections.abc import Sequence

import polars as pl

from backtest.base.errors import BacktestError, PluginError
from backtest.markets.desk import Desk
from backtest.markets.energy.auction import AuctionDesk
from backtest.markets.energy.continuous import ContinuousDesk
from backtest.markets.energy.forfeits import settle_forfeits
from backtest.markets.energy.imbalance import ImbalanceMarket
from backtest.markets.energy.market import Recharge
from backtest.markets.holdings import Holdings
from backtest.markets.market import Market
from backtest.markets.reserves.market import ReserveMarket
from backtest.markets.reserves.pool import Pool
from backtest.markets.reserves.settings import Reserves
from backtest.markets.settlement import Settlement
from backtest.markets.world import World
from backtest.plant.plant import Plant


class OpenMarkets:
    def __init__(
        self,
        names: tuple[str, ...],
        markets: Sequence[Market],
        world: World,
        plant: Plant,
        reserve_settings: Reserves,
    ) -> None:
        self.names = names
        """As the strategy gave them."""
        self.desks: dict[str, Desk] = {}
        self.holdings = Holdings(world, plant)
        self._imbalance = ImbalanceMarket()
        self._imbalance.open(world)
        self.imbalance = self._imbalance.prices
        if "imbalance" in names:
            self.imbalance.require_deliberate_allowed()
        self._markets = [m for m in markets if not isinstance(m, ImbalanceMarket)]
        self.reserves = self._pool(world, plant, reserve_settings)
        for market in self._markets:
            self._open(market, world)
        if self.reserves and not self.continuous:
            self._markets.insert(0, recharge := Recharge())
            self._open(recharge, world)

    @property
    def auctions(self) -> list[AuctionDesk]:
        """The energy auctions, in the order in which they close."""
        return [desk for desk in self.desks.values() if isinstance(desk, AuctionDesk)]

    @property
    def continuous(self) -> ContinuousDesk | None:
        return next((d for d in self.desks.values() if isinstance(d, ContinuousDesk)), None)

    @property
    def plug_ins(self) -> list[str]:
        """The names of the markets that are not built in."""
        ours = "backtest.markets."
        return [m.name for m in self._markets if not type(m).__module__.startswith(ours)]

    def settle(self, settlement: Settlement) -> None:
        """Every market but imbalance, which takes what all the others leave."""
        for market in self._markets:
            try:
                market.settle(settlement)
            except BacktestError:
                raise
            except Exception as error:
                raise PluginError(f"Settling '{market.name}' raised {error!r}.") from error

    def settle_imbalance(self, world: World, settlement: Settlement) -> None:
        self._imbalance.settle(settlement)
        venues = [venue for venue, desk in self.desks.items() if desk.commits == "position_mw"]
        trades = settlement.tables["trades"].filter(pl.col("venue").is_in(venues))
        settle_forfeits(world, settlement, trades, self.imbalance, self.continuous)

    def _pool(self, world: World, plant: Plant, settings: Reserves) -> Pool | None:
        reserves = [market for market in self._markets if isinstance(market, ReserveMarket)]
        if not reserves:
            return None
        calendars = [market.plan(world) for market in reserves]
        pool = Pool(world, plant, self.holdings, settings, calendars, "imbalance" in self.names)
        for market in reserves:
            market.join(pool)
        return pool

    def _open(self, market: Market, world: World) -> None:
        try:
            desks = list(market.open(world))
        except BacktestError:
            raise
        except Exception as error:
            raise PluginError(f"Opening the market '{market.name}' raised {error!r}.") from error
        for desk in desks:
            desk.market, desk.venue = market.name, desk.venue or market.name
            if desk.venue in self.desks:
                raise BacktestError(
                    f"Two desks are named '{desk.venue}'. Give each desk of '{market.name}' a "
                    "`venue` of its own."
                )
            self.desks[desk.venue] = desk
