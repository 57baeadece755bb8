"""Selling reserves against the opportunity cost of trading, and keeping room for them."""

import dataclasses
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from backtest import DAY_S, HOUR_S, Context, Floats, Gate, Periods, ReservesView, ReserveTerms
from backtest.planning import Planner, to_lots

from .horizon import Horizon

LEAD_IN_S = 4 * HOUR_S
"""Planned before the first block, because the battery must get into its band in time."""

_BID_LEVELS = np.linspace(0.1, 0.9, 9)
_SWEEPS = 2
_SPARE_SHARE = 0.01


@dataclass(frozen=True)
class Room:
    """What the reserves leave, per period: power to trade with, and a band of stored energy."""

    discharge_mw: Floats
    charge_mw: Floats
    min_mwh: Floats
    max_mwh: Floats
    drift_mwh: Floats
    """How far activation may move the charge between two decisions."""
    kept_up_mw: Floats
    """The power that is kept free, which the connection must have room for too."""
    kept_down_mw: Floats

    def band_mwh(self) -> tuple[Floats, Floats]:
        """Where each period should end: well inside both its own band and the next one's."""
        low, high, drift = (
            pick(values, np.concatenate([values[1:], values[-1:]]))
            for pick, values in (
                (np.maximum, self.min_mwh),
                (np.minimum, self.max_mwh),
                (np.maximum, self.drift_mwh),
            )
        )
        return low + drift, high - drift

    def confine(self, horizon: Horizon, or_nearest: bool = True) -> None:
        """With `or_nearest`, a band that is too narrow for the drift shrinks to its middle."""
        horizon.min_mw, horizon.max_mw = -self.charge_mw.clip(0), self.discharge_mw.clip(0)
        horizon.kept_mw = self.kept_up_mw, self.kept_down_mw
        floor_mwh, ceiling_mwh = self.band_mwh()
        if or_nearest:
            middle_mwh = (floor_mwh + ceiling_mwh) / 2
            floor_mwh, ceiling_mwh = (
                np.minimum(floor_mwh, middle_mwh),
                np.maximum(ceiling_mwh, middle_mwh),
            )
        horizon.floor_mwh, horizon.ceiling_mwh = floor_mwh, ceiling_mwh

    def less(self, taken: Floats) -> "Room":
        """`taken` has rows of discharge power, charge power, stored and free energy, and drift."""
        return Room(
            self.discharge_mw - taken[0],
            self.charge_mw - taken[1],
            self.min_mwh + taken[2],
            self.max_mwh - taken[3],
            self.drift_mwh + taken[4],
            self.kept_up_mw + taken[0],
            self.kept_down_mw + taken[1],
        )


def _room(
    ctx: Context,
    periods: Periods,
    band_mwh: tuple[Floats, Floats],
    kept_mw: tuple[Floats, Floats],
    drift_mwh: Floats,
) -> Room:
    own = ctx.project.limits(periods) if ctx.project.has_limits else ctx.storage()
    free_mw = (own.discharge_mw - kept_mw[0]).clip(0), (own.charge_mw - kept_mw[1]).clip(0)
    return Room(*free_mw, *band_mwh, drift_mwh, *kept_mw)


def room_beside_contracts(ctx: Context, periods: Periods) -> Room:
    """What the capacity sold in plug-in markets leaves, in a run without reserves."""
    held = ctx.held(periods)
    return _room(
        ctx, periods, (held.min_mwh, held.max_mwh), (held.up_mw, held.down_mw), 0 * held.up_mw
    )


@dataclass(frozen=True)
class _Venue:
    name: str
    room_mw: Floats
    lot_mw: float
    min_mw: float
    taken_per_mw: Floats
    bids: Floats
    """Per block, the prices to choose from; a single row where all earn the marginal price."""
    chances: Floats
    energy_gain: Floats
    """Per block, in EUR/MW/h: the worth of response energy that comes free or is given away."""

    @property
    def expected_price(self) -> Floats:
        return (self.bids * self.chances[:, None]).max(axis=0) + self.energy_gain

    def volume_mw(self, share: float) -> Floats:
        mw = to_lots(share * self.room_mw, self.lot_mw)
        return np.where((mw >= self.min_mw) & (self.expected_price > 0), mw, 0.0)


class ReserveBidder:
    def __init__(
        self, reserves: ReservesView, buffer_hours: float, gates: tuple[Gate, ...]
    ) -> None:
        self._reserves, self._buffer_hours = reserves, buffer_hours
        self._series = {gate.venue: gate.series for gate in gates if gate.venue in reserves.venues}
        first_s = {gate.venue: int(gate.periods.start_s[0]) for gate in reversed(gates)}
        shares = {name: _drift_share(reserves.terms(name, first_s[name])) for name in self._series}
        self._following = {name: share for name, share in shares.items() if share}
        self._order = list(self._series)
        """Gates of one instant come in this order."""
        self._planner = Planner()

    def room(self, ctx: Context, periods: Periods, recharging: bool = False) -> Room:
        """Only recharge trades may use the power that is kept free for them."""
        held = ctx.held(periods)
        up_mw, down_mw = held.up_mw, held.down_mw
        following_mw = sum(ctx.position(periods, n) * share for n, share in self._following.items())
        drift_mwh = self._drift_mwh(following_mw, up_mw + down_mw)
        if not recharging:
            up_mw, down_mw = up_mw + held.recharge_up_mw, down_mw + held.recharge_down_mw
        return _room(ctx, periods, (held.min_mwh, held.max_mwh), (up_mw, down_mw), drift_mwh)

    def bid(self, ctx: Context, gate: Gate, horizon: Horizon) -> None:
        """Find the best use of each block, then bid the price at which this venue is as good."""
        first_s = int(gate.periods.start_s[0])
        gates_s = {name: self._reserves.terms(name, first_s).gate_s for name in self._series}
        later = [
            n
            for n in gates_s
            if (gates_s[n], self._order.index(n)) > (gate.time_s, self._order.index(gate.venue))
        ]
        venues = [self._venue(ctx, name, gate.periods) for name in (gate.venue, *later)]
        volumes_mw = _options_mw(venues)
        if not volumes_mw[:, 0].any():
            return
        values_eur = self._values_eur(ctx, gate.periods, horizon, venues, volumes_mw)
        mw, break_even = _offer(venues[0], volumes_mw[:, 0], values_eur, gate.periods.hours)
        if any(gates_s[name] == gate.time_s for name in later):
            # An open bid takes up room, so a long shot would crowd out the other direction.
            mw[break_even > venues[0].expected_price] = 0.0
        price = _bid_price(venues[0], break_even - venues[0].energy_gain).clip(*gate.price_range)
        ctx.order(gate.venue, gate.periods, mw, price)

    def _drift_mwh(self, following_mw: Floats | float, both_ways_mw: Floats | float) -> Floats:
        return np.asarray(self._buffer_hours * following_mw + _SPARE_SHARE * both_ways_mw)

    def _venue(self, ctx: Context, name: str, blocks: Periods) -> _Venue:
        terms, series = self._reserves.terms(name, int(blocks.start_s[0])), self._series[name]
        column, is_bid = terms.price_column, terms.pay_as_bid and terms.fixed_price is None
        if terms.fixed_price is not None:
            bids = np.full((1, len(blocks)), terms.fixed_price)
        elif is_bid:
            bids = ctx.quantiles(series, blocks, _BID_LEVELS.tolist(), column)
        else:
            bids = ctx.forecast(series, blocks, column)[None, :]
        sides = 2 if terms.directions == "symmetric" else 1
        drift = self._drift_mwh(_drift_share(terms), sides)
        return _Venue(
            name,
            np.minimum(self._reserves.room_mw(name, blocks), _untraded_mw(ctx, blocks, terms)),
            terms.lot_mw,
            terms.min_mw,
            np.array(
                [terms.up_mw_per_mw, terms.down_mw_per_mw, terms.up_hours, terms.down_hours, drift]
            ),
            np.nan_to_num(bids),
            1 - _BID_LEVELS if is_bid else np.ones(1),
            self._energy_gain(ctx, name, blocks) if terms.energy_is_unpaid else 0 * blocks.hours,
        )

    def _energy_gain(self, ctx: Context, name: str, blocks: Periods) -> Floats:
        """The last day's mean response, at the day-ahead price and after the battery's losses."""
        if not (ctx.data.has("frequency") and ctx.data.has("day_ahead")):
            return 0 * blocks.hours
        _, hz = ctx.data.history("frequency", since_s=ctx.now_s - DAY_S)
        if not len(hz := hz[(hz > 47) & (hz < 53)]):
            return 0 * blocks.hours
        mw = self._reserves.response(name, int(blocks.start_s[0]), hz).mean()
        storage = ctx.storage()
        round_trip = storage.charge_efficiency * storage.discharge_efficiency
        price = np.nan_to_num(ctx.forecast("day_ahead", blocks))
        return -mw * price * (1 / round_trip if mw > 0 else round_trip)

    def _values_eur(
        self,
        ctx: Context,
        blocks: Periods,
        horizon: Horizon,
        venues: list[_Venue],
        volumes_mw: Floats,
    ) -> Floats:
        """Per option and block, what the horizon earns with the other blocks at their best."""
        room, trial = self.room(ctx, horizon.periods), dataclasses.replace(horizon)
        prices = np.array([venue.expected_price for venue in venues])
        pay_eur = (volumes_mw * prices).sum(axis=1) * blocks.hours
        takes = np.einsum("ovb,vr->obr", volumes_mw, np.array([v.taken_per_mw for v in venues]))
        taken = np.zeros((takes.shape[-1], len(horizon.periods)))
        edges = horizon.periods.start_s.searchsorted([blocks.start_s, blocks.end_s]).T

        def trading() -> tuple[float, int]:
            room.less(taken).confine(trial, or_nearest=False)
            plan = trial.plan(self._planner)
            return plan.value_eur, len(plan.notes)

        _, trouble_before = trading()
        values_eur = np.full(pay_eur.shape, -np.inf)
        for block, (first, stop) in list(enumerate(edges)) * _SWEEPS:
            for option in range(len(takes)):
                taken[:, first:stop] = takes[option, block, :, None]
                value_eur, trouble = trading()
                is_deliverable = option == 0 or trouble <= trouble_before
                values_eur[option, block] = (
                    value_eur + pay_eur[option, block] if is_deliverable else -np.inf
                )
            taken[:, first:stop] = takes[values_eur[:, block].argmax(), block, :, None]
        return values_eur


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


def _drift_share(terms: ReserveTerms) -> float:
    """How much of the buffer a product needs. An upward and a downward one need one together."""
    if not terms.follows_frequency:
        return 0.0
    return 1.0 if terms.directions == "symmetric" else 0.5


def _options_mw(venues: list[_Venue]) -> Floats:
    """MW by option, venue and block: nothing, one venue in full or in part, or two in halves."""
    alone = np.eye(len(venues))
    shares = [0 * alone[0], *alone, *(0.8 * alone), *(alone / 2)]
    shares += [(one + other) / 2 for one, other in combinations(alone, 2)]
    options = np.array(
        [[v.volume_mw(s) for v, s in zip(venues, row, strict=True)] for row in shares]
    )
    _, firsts = np.unique(options.reshape(len(options), -1), axis=0, return_index=True)
    return options[np.sort(firsts)]


def _offer(
    venue: _Venue, volumes_mw: Floats, values_eur: Floats, hours: Floats
) -> tuple[Floats, Floats]:
    """Per block, the best volume at this venue, and the price at which it breaks even."""
    with_eur = np.where(volumes_mw > 0, values_eur, -np.inf)
    without_eur = np.where(volumes_mw > 0, -np.inf, values_eur).max(axis=0)
    best, blocks = with_eur.argmax(axis=0), np.arange(len(hours))
    possible = np.isfinite(with_eur[best, blocks])
    mw = np.where(possible, volumes_mw[best, blocks], 0.0)
    gain_eur = np.where(possible, with_eur[best, blocks] - without_eur, 0.0)
    return mw, (venue.expected_price - gain_eur / np.where(possible, mw * hours, 1.0)).clip(0)


def _bid_price(venue: _Venue, break_even: Floats) -> Floats:
    """Cost where all earn the marginal price; else the bid with the best expected margin."""
    if len(venue.bids) == 1:
        return break_even
    best = ((venue.bids - break_even) * venue.chances[:, None]).argmax(axis=0)
    return np.maximum(venue.bids[best, np.arange(len(break_even))], break_even)
