"""The order book of a run: it checks orders, has the desks clear them, and keeps the trades."""

from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from backtest.base.errors import BacktestError, suggest
from backtest.base.periods import Bools, Floats, Ints, Periods
from backtest.base.spill import spilled
from backtest.compiled import lean_jit
from backtest.data.series import to_instants
from backtest.engine.backing import Backing
from backtest.engine.clock import Clock, Phase
from backtest.engine.headroom import Headroom
from backtest.engine.resting import RestingOrders
from backtest.markets.desk import Desk, Fill, Order, Refused
from backtest.markets.ledger import Ledger, trade_cash_eur
from backtest.markets.opening import OpenMarkets
from backtest.markets.slots import add_to_slots, gather_slots, slot_range
from backtest.markets.world import World
from backtest.sites.project import Project

_TOLERANCE_MW = 1e-6
_MOST_LOOSE_FILLS = 2000
_NONE_KEPT = np.empty(0), np.empty(0)
_BELOW_A_LOT = (
    "Orders below one lot, the smallest volume that the market takes, did not trade. Set "
    "trading.pooled = true to trade any volume."
)


@lean_jit()
def _take_room(
    room_mw: Floats,
    first_s: int,
    start_s: Ints,
    end_s: Ints,
    up_mw: Floats,
    down_mw: Floats,
    kept_up_mw: Floats,
    kept_down_mw: Floats,
    fits: Bools,
) -> None:
    """Take discharge (row 0) and charge (row 1) power for each period in which both are free."""
    for k in range(len(start_s)):
        slots = range(*slot_range(room_mw.shape[1], first_s, start_s[k], end_s[k]))
        kept_up, kept_down = (kept_up_mw[k], kept_down_mw[k]) if len(kept_up_mw) else (0.0, 0.0)
        fits[k] = True
        for slot in slots:
            if (
                up_mw[k] > max(room_mw[0, slot] - kept_up, 0.0) + _TOLERANCE_MW
                or down_mw[k] > max(room_mw[1, slot] - kept_down, 0.0) + _TOLERANCE_MW
            ):
                fits[k] = False
        if fits[k]:
            for slot in slots:
                room_mw[0, slot] -= max(up_mw[k], 0.0)
                room_mw[1, slot] -= max(down_mw[k], 0.0)


@lean_jit()
def _settle_room(
    room_mw: Floats,
    first_s: int,
    start_s: Ints,
    end_s: Ints,
    up_mw: Floats,
    down_mw: Floats,
    used_up_mw: Floats,
    used_down_mw: Floats,
) -> None:
    """Swap what an open order took for what its fill uses. A sale frees power for charging."""
    for k in range(len(start_s)):
        for slot in range(*slot_range(room_mw.shape[1], first_s, start_s[k], end_s[k])):
            room_mw[0, slot] += max(up_mw[k], 0.0) - used_up_mw[k]
            room_mw[1, slot] += max(down_mw[k], 0.0) - used_down_mw[k]


class Book:
    def __init__(
        self,
        world: World,
        clock: Clock,
        markets: OpenMarkets,
        schedule: np.ndarray,
        power_mw: tuple[float, float],
        backing: Backing,
        headroom: Headroom,
        project: Project,
    ) -> None:
        self._project, self._power_mw = project, power_mw
        self.backing, self._headroom, self._continuous = backing, headroom, markets.continuous
        self._world, self._clock = world, clock
        self.desks, self._holdings = markets.desks, markets.holdings
        self._plug_in_venues = {v for v, d in self.desks.items() if d.market in markets.plug_ins}
        self.room_mw = spilled(np.outer(power_mw, np.ones(len(schedule))))
        """Per slot, the discharge and charge power that is neither sold nor on offer."""
        self.range_mw = float(sum(power_mw))
        """The largest order, which turns a full sale into a full purchase."""
        self.filled_mw = {venue: spilled(np.zeros(len(schedule))) for venue in self.desks}
        self._committed = {d.commits: schedule[d.commits] for d in self.desks.values() if d.commits}
        self.resting = RestingOrders()
        self._fills: list[tuple[Order, Fill]] = []
        self._trades: list[pl.DataFrame] = []
        self._refusals: list[tuple[Order, str]] = []

    def desk(self, venue: str) -> Desk:
        if venue not in self.desks:
            raise BacktestError(
                f"'{venue}' is not a venue of this run. {suggest(venue, self.desks)} "
                "A venue needs its market in the strategy's `markets`, and its prices in the data."
            )
        return self.desks[venue]

    def submit(self, order: Order) -> None:
        """Take an order with no zero volumes. What breaks a rule is refused and listed."""
        desk, world = self.desk(order.venue), self._world
        start_s, end_s = order.periods.start_s, order.periods.end_s
        if start_s[0] < world.start_s or end_s[-1] > world.end_s:
            within = (start_s >= world.start_s) & (end_s <= world.end_s)
            self._refusals.append((order.part(~within), "The period is outside the run."))
            return self.submit(order.part(within)) if within.any() else None
        wanted = np.count_nonzero(order.mw)
        try:
            order = desk.accept(order)
        except Refused as refusal:
            return self._refusals.append((order, str(refusal)))
        if desk.is_trade and np.count_nonzero(order.mw) < wanted:
            world.notes.add("warning", _BELOW_A_LOT, order.decided_s)
        if desk.commits is None and not (fits := self._energy_fits(desk, order)).all():
            self._refusals.append((order.part(~fits), "The battery cannot hold that much energy."))
            return self.submit(order.part(fits)) if fits.any() else None
        kept_mw = self._kept_free_mw(desk, order)
        fits = self._take(desk, order, kept_mw)
        if np.count_nonzero(fits) < len(fits):
            self._refusals.append(
                (
                    order.part(~fits),
                    "The order needs more power than the battery has left in that period.",
                )
            )
            if not fits.any():
                return
            order = order.part(fits)
        self._clear(desk, order, self.resting.new_ticket())

    def cancel(self, venue: str, periods: Periods | None) -> None:
        """What fills before the cancellation arrives, or in that same second, stays filled."""
        desk = self.desk(venue)
        withdraw = partial(self._withdraw, desk, periods, self.resting.new_ticket())
        if desk.latency_s:
            self._clock.at(self._clock.now_s + desk.latency_s, Phase.PUBLICATION, withdraw)
        else:
            withdraw()

    def _withdraw(self, desk: Desk, periods: Periods | None, before_ticket: int) -> None:
        for order in self.resting.withdraw(desk.venue, periods, before_ticket):
            self._swap(desk, order, 0 * order.mw)

    def _energy_fits(self, desk: Desk, order: Order) -> Bools:
        held = self._holdings.held(order.periods, order.decided_s)
        return np.add(*desk.energy_held(order.mw)) <= held.max_mwh - held.min_mwh + _TOLERANCE_MW

    def _kept_free_mw(self, desk: Desk, order: Order) -> tuple[Floats, Floats]:
        """What reserves keep for recharging, and what known limits and outages take away."""
        kept_mw = _NONE_KEPT
        if self._holdings.holders and not desk.may_use_recharge_power:
            held = self._holdings.held(order.periods, order.decided_s)
            kept_mw = held.recharge_up_mw, held.recharge_down_mw
            if desk.commits and self._continuous:
                mw = order.mw if desk.is_trade else np.subtract(*desk.power_held(order.mw))
                locked_s = self._continuous.terms(int(order.periods.start_s[0])).locked_s
                holds = self._headroom.band_holds(order.periods, mw, held, locked_s)
                kept_mw[0][holds] = kept_mw[1][holds] = 0.0
        if not self._project.has_limits:
            return kept_mw
        tradable_mw = self._project.tradable_mw(order.periods, order.decided_s)
        is_limited = ~self._unwinds(desk, order)  # An outage must not trap a position.
        up_mw, down_mw = (
            (self._power_mw[side] - tradable_mw[side]).clip(0) * is_limited
            + (kept if len(kept) else 0.0)
            for side, kept in enumerate(kept_mw)
        )
        return up_mw, down_mw

    def _unwinds(self, desk: Desk, order: Order) -> Bools:
        """Where an order only takes the position towards zero."""
        position_mw = np.zeros(len(order.mw))
        if desk.commits == "position_mw":
            span = self._world.start_s, order.periods.start_s, order.periods.end_s
            gather_slots(self._committed[desk.commits], *span, position_mw, True)
        is_smaller = np.abs(order.mw) <= np.abs(position_mw) + _TOLERANCE_MW
        return is_smaller & (order.mw * position_mw < 0)

    def _take(self, desk: Desk, order: Order, kept_mw: tuple[Floats, Floats]) -> Bools:
        """Set aside what an open order needs of the battery, in each period in which it fits."""
        span = self._world.start_s, order.periods.start_s, order.periods.end_s
        fits = np.empty(len(order.mw), bool)
        _take_room(self.room_mw, *span, *desk.power_held(order.mw), *kept_mw, fits)
        if desk.commits is None:
            self._holdings.change(desk, order.periods, 0 * order.mw, order.mw * fits)
        return fits

    def _clear(self, desk: Desk, order: Order, ticket: int) -> None:
        fill = desk.clear(order)
        if desk.venue in self._plug_in_venues:
            _check_fill(desk, order, fill, max(fill.known_s, self._clock.now_s))
        if desk.commits == "position_mw" and np.count_nonzero(fill.mw):
            is_last_chance = desk.is_last_chance(order)
            self.backing.add(self._clock.now_s, desk.venue, order.periods, fill.mw, is_last_chance)
        if fill.known_s <= self._clock.now_s:
            self._apply(desk, order, fill, ticket)
        else:
            self._clock.at(
                fill.known_s, Phase.FILL, partial(self._apply, desk, order, fill, ticket)
            )

    def _swap(self, desk: Desk, order: Order, filled_mw: Floats) -> None:
        """Give back what an open order held, and commit the battery to what filled of it."""
        span = self._world.start_s, order.periods.start_s, order.periods.end_s
        needed_mw = desk.power_held(order.mw)
        used_mw = needed_mw if filled_mw is order.mw else desk.power_held(filled_mw)
        _settle_room(self.room_mw, *span, *needed_mw, *used_mw)
        add_to_slots(self.filled_mw[desk.venue], *span, filled_mw)
        if desk.commits:
            add_to_slots(self._committed[desk.commits], *span, filled_mw)
        else:
            self._holdings.change(desk, order.periods, order.mw, filled_mw)

    def _apply(self, desk: Desk, order: Order, fill: Fill, ticket: int) -> None:
        self._swap(desk, order, fill.mw)
        if desk.is_trade:
            self._fills.append((order, fill))
            if len(self._fills) >= _MOST_LOOSE_FILLS:
                self._pack_fills()
        if fill.retry_s is not None:
            left = replace(order, mw=order.mw - fill.mw, retried_s=fill.retry_s)
            self._rest(desk, left if fill.lapsed is None else left.part(~fill.lapsed), ticket)

    def _rest(self, desk: Desk, left: Order, ticket: int) -> None:
        """Keep what did not fill in the book, with its power, until it is cleared again."""
        assert left.retried_s is not None
        retry_s = left.retried_s
        rests = (np.abs(left.mw) > _TOLERANCE_MW) & (left.periods.start_s >= retry_s)
        if rests.any():
            left = left.part(rests)
            self.resting.by_ticket[ticket] = left.part(self._take(desk, left, _NONE_KEPT))
            self._clock.at(retry_s, Phase.FILL, partial(self._retry, desk, ticket))

    def _retry(self, desk: Desk, ticket: int) -> None:
        order = self.resting.by_ticket.pop(ticket, None)
        if order is not None and len(order.mw):
            self._clear(desk, order, ticket)

    def settle(self, ledger: Ledger) -> pl.DataFrame:
        """Post every trade and its fee to the ledger, and return the trades."""
        self._pack_fills()
        markets = {venue: desk.market for venue, desk in self.desks.items()}
        trades = (
            pl.concat(self._trades)
            .with_columns(market=pl.col("venue").replace(markets))
            .select(
                "decided_at", "market", "start", "end", "mw", "price", "venue", "fee_eur_per_mwh"
            )
            .sort("decided_at", maintain_order=True)
        )
        for (market,), rows in trades.group_by("market", maintain_order=True):
            ledger.post(str(market), self._by_slot(rows, _cash_eur(rows)[0]))
        ledger.post("fees", self._by_slot(trades, _cash_eur(trades)[1]))
        return trades

    def refusals(self) -> pl.DataFrame:
        reasons = pl.Series("reason", [reason for _, reason in self._refusals], pl.String)
        orders = [order for order, _ in self._refusals]
        return _order_frame(orders).with_columns(reasons.gather(_order_of_row(orders)))

    def _pack_fills(self) -> None:
        """A row takes a tenth of the memory that an order and its fill do."""
        orders, fills = [order for order, _ in self._fills], [fill for _, fill in self._fills]
        trades = _order_frame(orders).with_columns(
            mw=np.concatenate([np.empty(0), *(fill.mw for fill in fills)]),
            price=np.concatenate([np.empty(0), *(fill.price for fill in fills)]),
            fee_eur_per_mwh=np.array([fill.fee_eur_per_mwh for fill in fills])[
                _order_of_row(orders)
            ],
        )
        self._trades.append(trades.filter(pl.col("mw") != 0))
        self._fills.clear()

    def _by_slot(self, trades: pl.DataFrame, eur_per_slot: Floats) -> Floats:
        cash_eur = np.zeros(len(self._world.slots))
        start_s, end_s = (trades[c].dt.epoch("s").to_numpy(writable=True) for c in ("start", "end"))
        add_to_slots(cash_eur, self._world.start_s, start_s, end_s, eur_per_slot)
        return cash_eur


def _cash_eur(trades: pl.DataFrame) -> tuple[Floats, Floats]:
    return trade_cash_eur(*(trades[name].to_numpy() for name in ("mw", "price", "fee_eur_per_mwh")))


def _check_fill(desk: Desk, order: Order, fill: Fill, now_s: int) -> None:
    """A plug-in's fill, with one number for all periods spread over them."""
    fill.mw, fill.price = (np.full(len(order.mw), v, float) for v in (fill.mw, fill.price))
    lowest_mw, highest_mw = np.minimum(order.mw, 0), np.maximum(order.mw, 0)
    fault = None
    if not (np.abs(fill.mw - fill.mw.clip(lowest_mw, highest_mw)) <= _TOLERANCE_MW).all():
        fault = "filled more than was ordered"
    elif (order.periods.start_s[fill.mw != 0] < now_s).any():
        fault = "made a fill known after its period had begun"
    elif fill.retry_s is not None and fill.retry_s <= now_s:
        fault = "gave a retry_s that is not in the future"
    if fault:
        raise BacktestError(f"The desk '{desk.venue}' {fault}. Correct its clear method.")


def _order_of_row(orders: list[Order]) -> Ints:
    return np.repeat(np.arange(len(orders)), [len(order.mw) for order in orders])


def _order_frame(orders: list[Order]) -> pl.DataFrame:
    rows, none = _order_of_row(orders), np.empty(0, np.int64)
    return pl.DataFrame(
        [
            to_instants("decided_at", np.array([o.decided_s for o in orders], np.int64)[rows]),
            pl.Series("venue", [order.venue for order in orders], pl.String).gather(rows),
            to_instants("start", np.concatenate([none, *(o.periods.start_s for o in orders)])),
            to_instants("end", np.concatenate([none, *(o.periods.end_s for o in orders)])),
            pl.Series("mw", np.concatenate([np.empty(0), *(order.mw for order in orders)])),
        ]
    )
