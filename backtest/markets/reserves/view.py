"""`ctx.reserves`: what a strategy may sell of each reserve, and what it must hold back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from backtest.base.errors import BacktestError, suggest
from backtest.base.periods import Floats, Periods
from backtest.markets.holdings import Held, Holdings
from backtest.markets.reserves.curves import curve_of
from backtest.markets.reserves.desks import ReserveDesk
from backtest.markets.reserves.energy_bids import EnergyBidDesk
from backtest.markets.reserves.qualification import Qualification
from backtest.markets.reserves.rules import FrequencyRule, RestorationRule
from backtest.plant.reserves.frequency import responses


@dataclass(frozen=True)
class ReserveTerms:
    """One product of one venue, for the battery as it is now."""

    start_s: int
    end_s: int
    gate_s: int
    pay_as_bid: bool
    free_bids: bool
    """Whether energy may be bid without a sale of capacity."""
    lot_mw: float
    min_mw: float
    max_mw: float
    """The most capacity that the battery qualifies for, if it sells no other reserve. Unlike
    `room_mw`, it leaves out outages and the limits of the connection."""
    recharge_mw_per_mw: float
    """Power to keep free: for FCR on both sides, for aFRR and mFRR on the opposite side."""
    up_hours: float
    """MWh to keep stored above `soc_min`, per MW."""
    down_hours: float
    """MWh to keep free below `soc_max`, per MW."""
    up_mw_per_mw: float = 0.0
    """The discharge power that each MW takes, with what is kept free for recharging."""
    down_mw_per_mw: float = 0.0
    """The charge power that each MW takes, likewise."""
    directions: str = "symmetric"
    """Which way the product delivers: "up", "down" or "symmetric"."""
    follows_frequency: bool = False
    """False for a reserve that the TSO calls."""
    price_column: str | None = None
    """The column of the gate's series that holds this venue's price."""
    fixed_price: float | None = None
    """The pay in EUR/MW/h, where the rules fix it and no series is needed."""
    energy_is_unpaid: bool = False
    """Whether the response's energy is given away upward, and comes free downward."""
    manages_energy: bool = False
    """Whether the engine itself steers the charge back after a response, as in the Nordics."""


class ReservesView:
    """`ctx.reserves`: the products on offer, and the room that the battery has for them."""

    def __init__(
        self,
        desks: Mapping[str, ReserveDesk],
        qualification: Qualification,
        holdings: Holdings,
        activation_series: Mapping[str, str],
        now_s: Callable[[], int],
    ) -> None:
        self._desks, self._qualification, self._now_s = desks, qualification, now_s
        self._holdings = holdings
        self.venues = tuple(desks)
        """The venues of this run. Capacity is on offer only where the dataset has its prices."""
        self.activation_series = dict(activation_series)
        """For each market that the dataset can activate, the series that does."""

    def terms(self, venue: str, time_s: int) -> ReserveTerms:
        """The terms of the product that delivers at a time."""
        desk = self._desk(venue, self._desks)
        auction = desk.calendar.auction_at(time_s)
        rule, products = auction.rule, auction.blocks
        if isinstance(desk, EnergyBidDesk) and isinstance(rule, RestorationRule):
            times_s, pay_as_bid = desk.product_at(time_s), rule.energy_price == "bid"
        else:
            row = min(int(products.end_s.searchsorted(time_s, "right")), len(products) - 1)
            times_s = int(products.start_s[row]), int(products.end_s[row]), auction.gate_s
            pay_as_bid = rule.pay_as_bid
        max_mw = self._qualification.max_mw(desk.product, rule)
        need = self._qualification.need(desk.product, rule, max_mw)
        return ReserveTerms(
            *times_s,
            pay_as_bid,
            isinstance(rule, RestorationRule) and rule.energy_product != "with_capacity",
            *desk.lot_and_minimum_mw(rule),
            max_mw=max_mw,
            recharge_mw_per_mw=max(need.recharge_up_mw, need.recharge_down_mw),
            up_hours=need.up_mwh,
            down_hours=need.down_mwh,
            up_mw_per_mw=need.up_mw + need.recharge_up_mw,
            down_mw_per_mw=need.down_mw + need.recharge_down_mw,
            directions=desk.product.directions,
            follows_frequency=isinstance(rule, FrequencyRule),
            price_column=desk.product.price_column,
            fixed_price=rule.price_eur_per_mw_h,
            energy_is_unpaid=isinstance(rule, FrequencyRule) and rule.response_energy == "unpaid",
            manages_energy=isinstance(rule, FrequencyRule) and rule.energy_management is not None,
        )

    def response(self, venue: str, time_s: int, frequency_hz: Floats) -> Floats:
        """What each MW sold must deliver at these frequencies, by the rules in force at a time."""
        desk = self._desk(venue, self._desks)
        rule = desk.calendar.auction_at(time_s).rule
        if not isinstance(rule, FrequencyRule):
            raise BacktestError(f"{venue} is called by the TSO. It does not follow the frequency.")
        return responses(curve_of(rule, desk.product), frequency_hz)

    def room_mw(self, venue: str, periods: Periods) -> Floats:
        """The capacity that may still be bid, beside all that is won or awaits its result."""
        self._desk(venue, self._qualification.desks)
        return self._qualification.room_mw(venue, periods, self._now_s())

    def held(self, periods: Periods) -> Held:
        """The power and energy taken up by all capacity that is won or awaits its result."""
        return self._holdings.held(periods, self._now_s())

    @staticmethod
    def _desk(venue: str, desks: Mapping[str, ReserveDesk]) -> ReserveDesk:
        if venue not in desks:
            raise BacktestError(
                f"'{venue}' is not such a reserve venue of this run. {suggest(venue, desks)} "
                "A venue needs its market in the strategy's `markets`, and its prices in the data."
            )
        return desks[venue]
