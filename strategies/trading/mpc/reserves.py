"""Selling each reserve against the trading and the later reserves that it would displace."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from backtest import HOUR_S, SLOT_S, Context, Floats, Gate, Periods, ReservesView, ReserveTerms
from backtest.planning import to_lots

from ...reserves.calls import CallMargins
from ...reserves.capacity_bids import Ladder, price_ladder
from .battery import CONTINUOUS, Battery, Taken
from .displaced import DisplacedTrading, TradingWorth
from .room import RoomKeeper, needs_per_mw, spread_over

_VOLUME_STEPS = 10
_LATER_SHARES = np.array([0.25, 0.5, 0.75, 1.0])
_PAIR_MIXES = (0.25, 0.5, 0.75)
_LEAD_IN_S = 4 * HOUR_S
"""So early in a run, the battery may not yet have reached a band that it did not start in."""
_NEGLIGIBLE_MW = 1e-6


@dataclass(frozen=True)
class _Venue:
    name: str
    room_mw: Floats
    step_mw: float
    """Every bid is a multiple of this; 0 means any volume."""
    taken_per_mw: Floats
    ladder: Ladder
    energy_margin: Floats
    """Per block, in EUR/MW/h: what the energy of the calls earns beyond the cost of recharging."""


@dataclass(frozen=True)
class _Day:
    """The blocks of one auction. Arrays of what is taken start with the rows of `Taken`, and end
    with the blocks."""

    hours: Floats
    battery: Battery
    trading: TradingWorth | None
    limits: Floats
    """The most that `_used` may come to."""

    def trading_eur(self, taken: Floats) -> Floats:
        if self.trading is None:
            return np.zeros(taken.shape[1:])
        return self.trading.eur(self.battery, Taken(*taken))

    def most_mw(self, taken: Floats, per_mw: Floats) -> Floats:
        """How many times `per_mw` fits beside what is taken."""
        left = np.moveaxis(_used(self.battery, taken), 0, -2)
        left, needed = np.moveaxis(self.limits - left, -2, 0), _used(self.battery, per_mw)
        return np.min([a / b for a, b in zip(left, needed, strict=True) if b > 0], axis=0).clip(0)

    def best_sale(self, taken: Floats, venues: list[_Venue]) -> tuple[Floats, Floats]:
        """The most that one or two venues are expected to add to trading, and what they take."""
        before_eur = self.trading_eur(taken)
        best_eur, best = np.zeros(before_eur.shape), np.zeros(taken.shape)
        for mix in _mixes(venues):
            per_mw = sum(share * venue.taken_per_mw for venue, share in mix)
            most_mw = self.most_mw(taken, np.asarray(per_mw))
            for venue, share in mix:
                most_mw = np.minimum(most_mw, venue.room_mw / share)
            total_mw = np.multiply.outer(_LATER_SHARES, most_mw)
            more = np.zeros((len(taken), *total_mw.shape))
            pay_eur, chances = np.zeros(1), np.ones(1)
            for venue, share in mix:
                mw = to_lots(share * total_mw, venue.step_mw)
                more += np.multiply.outer(venue.taken_per_mw, mw)
                price = venue.ladder.prices + venue.energy_margin
                pay_eur = pay_eur + mw[..., np.newaxis, :] * price * self.hours
                chances = np.minimum(chances, venue.ladder.chances)
            lost_eur = before_eur - self.trading_eur(taken[:, np.newaxis] + more)
            gains_eur = ((pay_eur - lost_eur[..., np.newaxis, :]) * chances).max(axis=-2)
            chosen = gains_eur.argmax(axis=0)[np.newaxis, np.newaxis]
            is_better = gains_eur.max(axis=0) > best_eur
            best_eur = np.maximum(best_eur, gains_eur.max(axis=0))
            best = np.where(is_better, np.take_along_axis(more, chosen, 1)[:, 0], best)
        return best_eur, best


class ReserveBidder:
    def __init__(
        self,
        reserves: ReservesView,
        buffer_hours: float,
        gates: tuple[Gate, ...],
        keeper: RoomKeeper,
        trading: DisplacedTrading,
        margins: CallMargins,
    ) -> None:
        self._reserves, self._buffer_hours = reserves, buffer_hours
        self._keeper, self._trading, self._margins = keeper, trading, margins
        self._gates = [gate for gate in gates if gate.venue in reserves.venues]
        self._ends_s = np.array([gate.periods.end_s[-1] for gate in self._gates], np.int64)
        self._starts_s = np.array([gate.periods.start_s[0] for gate in self._gates], np.int64)
        self._venues: dict[tuple[int, str, bytes], tuple[Ladder, Floats]] = {}

    def bid(self, ctx: Context, gate: Gate) -> None:
        """Offer a curve: each further part of the volume at what it displaces, or above."""
        blocks, gates = gate.periods, self._open_gates(ctx, gate.periods)
        position = next(k for k, other in enumerate(gates) if other.venue == gate.venue)
        later_gates = [other for other in gates[position:] if other.venue != gate.venue]
        day = self._day(ctx, blocks)
        own, *later = (self._venue(ctx, g, blocks, day) for g in (gate, *later_gates))
        before = self._keeper.taken(ctx, blocks)
        most_mw = np.minimum(own.room_mw, day.most_mw(before, own.taken_per_mw))
        volumes_mw = to_lots(np.outer(np.linspace(0, 1, _VOLUME_STEPS + 1), most_mw), own.step_mw)
        if volumes_mw.max() < _NEGLIGIBLE_MW:
            return
        taken = before[:, np.newaxis] + np.multiply.outer(own.taken_per_mw, volumes_mw)
        trading_eur, later_eur = day.trading_eur(taken), day.best_sale(taken, later)[0]
        parts_mwh = np.diff(volumes_mw, axis=0) * day.hours
        # An open bid takes up room. So it displaces the bids of its own instant even if it loses.
        is_crowded = bool(later_gates) and later_gates[0].time_s == gate.time_s
        left_eur = trading_eur if is_crowded else trading_eur + later_eur
        costs = _rising_costs(left_eur, parts_mwh) - own.energy_margin
        prices, margins = own.ladder.best_bids(costs)
        parts_mw = np.diff(volumes_mw, axis=0)
        if is_crowded:
            gains_eur = (margins * parts_mwh).cumsum(axis=0) + later_eur[1:]
            best = np.vstack([later_eur[:1], gains_eur]).argmax(axis=0)
            parts_mw *= np.arange(_VOLUME_STEPS)[:, np.newaxis] < best
        # Only free energy is a reason to pay for providing a reserve.
        prices = np.maximum(prices, np.minimum(-own.energy_margin, 0.0))
        for mw, price in _orders(parts_mw, prices.clip(*gate.price_range)):
            ctx.order(gate.venue, blocks, mw, price)
        self._keeper.note_bid(ctx.now_s, gate.venue, blocks, parts_mw.sum(axis=0))

    def intended(self, ctx: Context, periods: Periods) -> Floats | None:
        """The rows of `Taken` for reserves that are still to be sold in some periods, if any."""
        gates = [gate for gate in self._open_gates(ctx, periods) if gate.time_s > ctx.now_s]
        if not gates:
            return None
        blocks = gates[0].periods
        day = self._day(ctx, blocks)
        venues = [self._venue(ctx, gate, blocks, day) for gate in gates]
        _, taken = day.best_sale(self._keeper.taken(ctx, blocks), venues)
        return spread_over(periods, blocks, taken)

    def _open_gates(self, ctx: Context, periods: Periods) -> list[Gate]:
        """Those that sell the first period and have not closed, in the order in which they do."""
        first_s = periods.start_s[0]
        selling = ((self._starts_s <= first_s) & (first_s < self._ends_s)).nonzero()[0]
        return [self._gates[k] for k in selling if self._gates[k].time_s >= ctx.now_s]

    def _day(self, ctx: Context, blocks: Periods) -> _Day:
        battery = Battery.of(ctx, blocks)
        storage = battery.storage
        stored_mwh, is_early = ctx.stored_mwh, blocks.start_s < ctx.start_s + _LEAD_IN_S
        most_mw = ctx.terms(CONTINUOUS, int(blocks.start_s[0])).most_mw
        # What a response does late in one block must not break the band of the next.
        earlier, later = (Taken(*self._keeper.taken(ctx, _beside(blocks, s))) for s in (-1, 1))
        below_mwh, above_mwh = battery.halves_mwh
        limits = np.broadcast_arrays(
            battery.discharge_mw,
            battery.charge_mw,
            most_mw,
            most_mw,
            below_mwh,
            above_mwh,
            np.minimum(
                np.where(is_early, stored_mwh - storage.min_mwh, np.inf),
                below_mwh - np.maximum(earlier.fall_mwh, battery.spare_mwh),
            ),
            np.minimum(
                np.where(is_early, storage.max_mwh - stored_mwh, np.inf),
                above_mwh - np.maximum(earlier.rise_mwh, battery.spare_mwh),
            ),
            below_mwh - later.stored_mwh,
            above_mwh - later.free_mwh,
        )
        return _Day(blocks.hours, battery, self._trading.worth(ctx, blocks), np.array(limits))

    def _venue(self, ctx: Context, gate: Gate, blocks: Periods, day: _Day) -> _Venue:
        name = gate.venue
        terms = self._reserves.terms(name, int(blocks.start_s[0]))
        by_rules, added = needs_per_mw(self._reserves, name, terms, day.battery, self._buffer_hours)
        self._keeper.added_per_mw[name] = added
        question = ctx.now_s, name, blocks.start_s.tobytes()
        if question not in self._venues:  # Gates of one instant ask the same.
            self._venues = {key: v for key, v in self._venues.items() if key[0] == ctx.now_s}
            ladder = price_ladder(ctx, gate.series, blocks, terms)
            self._venues[question] = ladder, self._margins.expected(ctx, name, blocks, terms)
        lots = np.ceil(terms.min_mw / terms.lot_mw - 1e-9) if terms.lot_mw else 0.0
        room_mw = np.minimum(self._reserves.room_mw(name, blocks), _untraded_mw(ctx, blocks, terms))
        ladder, margin = self._venues[question]
        return _Venue(
            name,
            np.where(ladder.is_known, room_mw, 0.0),
            max(lots, 1.0) * terms.lot_mw or terms.min_mw,
            by_rules + added,
            ladder,
            margin,
        )


def _used(battery: Battery, taken: Floats) -> Floats:
    """Each side's power, recharge power, energy with its margin, energy alone and margin alone."""
    rows, storage = Taken(*taken), battery.storage
    # Any block may follow, so the charge needs room to make up for a call that ends a block late.
    hours = battery.unanswered_hours / 2
    return np.array(
        [
            rows.up_mw + rows.recharge_up_mw,
            rows.down_mw + rows.recharge_down_mw,
            rows.recharge_up_mw,
            rows.recharge_down_mw,
            rows.stored_mwh
            + rows.fall_mwh
            + rows.called_up_mw * hours / storage.discharge_efficiency,
            rows.free_mwh + rows.rise_mwh + rows.called_down_mw * hours * storage.charge_efficiency,
            rows.stored_mwh,
            rows.free_mwh,
            rows.fall_mwh,
            rows.rise_mwh,
        ]
    )


def _beside(blocks: Periods, side: int) -> Periods:
    """The slot before (-1) or after (1) each block."""
    start_s = blocks.end_s if side > 0 else blocks.start_s - SLOT_S
    return Periods(start_s, start_s + SLOT_S)


def _mixes(venues: list[_Venue]) -> list[list[tuple[_Venue, float]]]:
    """Each venue alone, and each pair in a few proportions."""
    venues = [venue for venue in venues if venue.room_mw.any()]
    pairs = combinations(venues, 2)
    mixed = [[(one, share), (other, 1 - share)] for one, other in pairs for share in _PAIR_MIXES]
    return [[(venue, 1.0)] for venue in venues] + mixed


def _rising_costs(left_eur: Floats, parts_mwh: Floats) -> Floats:
    """What each part displaces per MW and hour. A dear part shares its cost with cheaper ones after
    it, since those cannot be sold without it: these are the slopes of the concave envelope."""
    sold_mwh = np.vstack([0 * parts_mwh[:1], parts_mwh.cumsum(axis=0)])
    spans_mwh = sold_mwh[np.newaxis, 1:] - sold_mwh[:-1, np.newaxis]
    lost_eur = left_eur[:-1, np.newaxis] - left_eur[np.newaxis, 1:]
    means = np.where(spans_mwh > 0, lost_eur / np.maximum(spans_mwh, 1e-12), np.inf)
    cheapest_on = np.minimum.accumulate(means[:, ::-1], axis=1)[:, ::-1]
    is_from_before = np.triu(np.ones(means.shape[:2], bool))[..., np.newaxis]
    costs = np.where(is_from_before, cheapest_on, -np.inf).max(axis=0)
    return np.where(parts_mwh > 0, costs, 0.0)


def _orders(parts_mw: Floats, prices: Floats) -> list[tuple[Floats, Floats]]:
    """The volume and price of each order, by block. Parts at one price, to the cent, go in one."""
    parts_mw, prices, orders = parts_mw.copy(), np.floor(prices * 100 + 1e-6) / 100, []
    while (is_left := parts_mw > _NEGLIGIBLE_MW).any():
        price = prices[is_left.argmax(axis=0), np.arange(prices.shape[1])]
        orders.append(((parts_mw * is_left * (prices == price)).sum(axis=0), price))
        parts_mw[prices == price] = 0.0
    return orders


def _untraded_mw(ctx: Context, blocks: Periods, terms: ReserveTerms) -> Floats | float:
    """The capacity that fits beside energy which was traded before the reserve's gate."""
    slots = Periods.between(int(blocks.start_s[0]), int(blocks.end_s[-1]))
    position_mw, storage = ctx.position(slots), ctx.storage()
    if not position_mw.any():
        return np.inf
    held, limits = ctx.held(slots), ctx.project.limits(slots)
    most_mw = np.full(len(slots), storage.discharge_mw), np.full(len(slots), storage.charge_mw)
    if ctx.site is not None and ctx.site.settlement == "wholesale":
        generates = ctx.site.has_pv or ctx.site.has_wind
        most_mw = (
            limits.export_mw if generates else np.minimum(limits.export_mw, most_mw[0]),
            limits.import_mw if ctx.site.has_load else np.minimum(limits.import_mw, most_mw[1]),
        )
    sides = (
        (most_mw[0] - position_mw - held.up_mw - held.recharge_up_mw, terms.up_mw_per_mw),
        (most_mw[1] + position_mw - held.down_mw - held.recharge_down_mw, terms.down_mw_per_mw),
    )
    fits_mw = np.min([free_mw / per_mw for free_mw, per_mw in sides if per_mw], axis=0)
    return np.minimum.reduceat(fits_mw, slots.start_s.searchsorted(blocks.start_s)).clip(0)
