"""The power and the band of stored energy that sold reserves leave for trading."""

from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from backtest import HOUR_S, SLOT_S, Context, Floats, Periods, ReserveTerms
from backtest.planning import Storage

from .horizon import Horizon

CONTINUOUS = "intraday_continuous"

_SPARE_HOURS = 0.01
_RECHARGED_SHARE_PER_HOUR = 0.4  # Of a product's energy, as the British terms ask.
_FADE_ALLOWANCE = 1.002  # The battery shrinks a little between a bid and its block.
_CACHED_S = 50 * HOUR_S

Volume = TypeVar("Volume", float, Floats)


class Taken(NamedTuple):
    """What reserves take of the battery. As an array, it has a row for each of these."""

    up_mw: Floats
    down_mw: Floats
    recharge_up_mw: Floats
    recharge_down_mw: Floats
    stored_mwh: Floats
    free_mwh: Floats
    fall_mwh: Floats
    """How far activation may lower the charge between two decisions."""
    rise_mwh: Floats


class Room(NamedTuple):
    """By period. The band is narrowed by what activation may do between two decisions."""

    discharge_mw: Floats
    charge_mw: Floats
    floor_mwh: Floats
    ceiling_mwh: Floats
    kept_up_mw: Floats
    """The power that is kept free, which the connection must have room for too."""
    kept_down_mw: Floats

    def confine(self, horizon: Horizon) -> None:
        horizon.min_mw, horizon.max_mw = -self.charge_mw, self.discharge_mw.copy()
        horizon.floor_mwh, horizon.ceiling_mwh = self.floor_mwh.copy(), self.ceiling_mwh.copy()
        horizon.kept_mw = self.kept_up_mw, self.kept_down_mw


@dataclass(frozen=True)
class Battery:
    """The battery in some periods, before any reserve is sold."""

    storage: Storage
    discharge_mw: Floats | float
    charge_mw: Floats | float
    locked_hours: float
    """How long a call can last before a continuous trade answers it."""
    lot_mwh: float
    """How far rounding one continuous trade can take the charge from its plan."""

    @classmethod
    def of(cls, ctx: Context, periods: Periods) -> "Battery":
        storage = ctx.storage()
        own = ctx.project.limits(periods) if ctx.project.has_limits else storage
        if ctx.reserves is None:
            return cls(storage, own.discharge_mw, own.charge_mw, 0.0, 0.0)
        terms = ctx.terms(CONTINUOUS, int(periods.start_s[0]))
        lot_mwh = terms.lot_mw * terms.period_s / HOUR_S / storage.discharge_efficiency / 2
        return cls(storage, own.discharge_mw, own.charge_mw, terms.locked_s / HOUR_S, lot_mwh)

    @property
    def halves_mwh(self) -> tuple[float, float]:
        """The energy below and above the charge that lasts equally long in both directions.

        Every band is made to contain that charge, so that any block can follow any other.
        """
        storage = self.storage
        window_mwh = storage.max_mwh - storage.min_mwh
        below_mwh = window_mwh / (1 + storage.charge_efficiency * storage.discharge_efficiency)
        return below_mwh, window_mwh - below_mwh

    def for_recharging(self, taken: Taken) -> Taken:
        """With the recharge power free to trade, and no more of a margin than usual."""
        none = 0 * taken.up_mw
        return taken._replace(recharge_up_mw=none, recharge_down_mw=none)

    def for_trading(self, taken: Taken) -> Taken:
        """With the recharge power free to trade, wherever that is worth a narrower band.

        The engine allows it only where the band would hold under a full call.
        """
        fall_mwh, rise_mwh = self.full_call_mwh(taken.up_mw, taken.down_mw)
        freed = self.for_recharging(taken)._replace(
            fall_mwh=np.maximum(taken.fall_mwh, fall_mwh + self.lot_mwh * (fall_mwh > 0)),
            rise_mwh=np.maximum(taken.rise_mwh, rise_mwh + self.lot_mwh * (rise_mwh > 0)),
        )
        is_better = np.prod(self.size(freed), axis=0) > np.prod(self.size(taken), axis=0)
        is_better &= freed.stored_mwh + freed.fall_mwh <= self.halves_mwh[0] * _FADE_ALLOWANCE
        is_better &= freed.free_mwh + freed.rise_mwh <= self.halves_mwh[1] * _FADE_ALLOWANCE
        return Taken(*np.where(is_better, freed, taken))

    def full_call_mwh(self, up_mw: Volume, down_mw: Volume) -> tuple[Volume, Volume]:
        """How far the charge can fall and rise before a trade answers, with a little to spare."""
        storage, hours = self.storage, self.locked_hours + _SPARE_HOURS
        return (
            up_mw * hours / storage.discharge_efficiency,
            down_mw * hours * storage.charge_efficiency,
        )

    def size(self, taken: Taken) -> tuple[Floats, Floats]:
        """The power and energy of a plain battery that could trade about as much as is left."""
        discharge_mw, charge_mw = self._free_mw(taken)
        power_mw = 2 * discharge_mw * charge_mw / np.maximum(discharge_mw + charge_mw, 1e-12)
        held_mwh = taken.stored_mwh + taken.free_mwh + taken.fall_mwh + taken.rise_mwh
        return power_mw, np.maximum(self.storage.max_mwh - self.storage.min_mwh - held_mwh, 0.0)

    def room(self, taken: Taken) -> Room:
        """Each period ends well inside both its own band and the next one's.

        A band that is too narrow for that shrinks to its middle.
        """
        held_mwh, margin_mwh = np.array(taken[4:6]), np.array(taken[6:])
        # A call late in one block must not take the charge out of the next block's band either.
        across_mwh = np.minimum(
            _or_next(held_mwh) + margin_mwh, np.reshape(self.halves_mwh, (2, 1))
        )
        below_mwh, above_mwh = np.maximum(_or_next(held_mwh + margin_mwh), across_mwh)
        floor_mwh, ceiling_mwh = self.storage.min_mwh + below_mwh, self.storage.max_mwh - above_mwh
        middle_mwh = (floor_mwh + ceiling_mwh) / 2
        return Room(
            *self._free_mw(taken),
            np.minimum(floor_mwh, middle_mwh),
            np.maximum(ceiling_mwh, middle_mwh),
            taken.up_mw + taken.recharge_up_mw,
            taken.down_mw + taken.recharge_down_mw,
        )

    def _free_mw(self, taken: Taken) -> tuple[Floats, Floats]:
        return (
            np.maximum(self.discharge_mw - taken.up_mw - taken.recharge_up_mw, 0.0),
            np.maximum(self.charge_mw - taken.down_mw - taken.recharge_down_mw, 0.0),
        )


def _or_next(rows: Floats) -> Floats:
    """The larger of each period's value and the next one's."""
    return np.maximum(rows, np.concatenate([rows[:, 1:], rows[:, -1:]], axis=1))


def held_by_rules(ctx: Context, periods: Periods) -> Floats:
    """The rows of `Taken` that the rules ask for all capacity that is won or awaits its result."""
    held, storage, none = ctx.held(periods), ctx.storage(), np.zeros(len(periods))
    powers_mw = held.up_mw, held.down_mw, held.recharge_up_mw, held.recharge_down_mw
    energies_mwh = held.min_mwh - storage.min_mwh, storage.max_mwh - held.max_mwh
    return np.array([*powers_mw, *energies_mwh, none, none])


def room_beside_contracts(ctx: Context, periods: Periods) -> Room:
    """What the capacity sold in plug-in markets leaves, in a run without reserves."""
    rows = held_by_rules(ctx, periods)
    rows[6:] = _SPARE_HOURS * (rows[0] + rows[1])
    return Battery.of(ctx, periods).room(Taken(*rows))


def needs_per_mw(
    terms: ReserveTerms, battery: Battery, buffer_hours: float
) -> tuple[Floats, Floats]:
    """The rows of `Taken` that the rules ask for each MW, and those that the strategy adds."""
    up, down = float(terms.directions != "down"), float(terms.directions != "up")
    recharge_mw = terms.up_mw_per_mw - up, terms.down_mw_per_mw - down
    by_rules = np.array([up, down, *recharge_mw, terms.up_hours, terms.down_hours, 0.0, 0.0])
    added = np.zeros(len(by_rules))
    if not terms.recharge_mw_per_mw:  # Calls use up energy, whether the rules foresee it or not.
        added[2:4] = _RECHARGED_SHARE_PER_HOUR * np.array([terms.down_hours, terms.up_hours])
    if terms.follows_frequency:
        added[6:] = (buffer_hours + 2 * _SPARE_HOURS) * np.array([up, down])
    else:
        added[6:] = battery.full_call_mwh(up, down)
    return by_rules, added


class RoomKeeper:
    """Follows what is sold. The rolling plans ask every quarter-hour, so their answer is kept."""

    def __init__(self) -> None:
        self.added_per_mw: dict[str, Floats] = {}
        """By venue, what the strategy keeps free beyond the rules."""
        self._open: list[tuple[int, Periods, Floats]] = []
        self._kept: dict[bool, tuple[int, int, Floats]] = {}

    def note_bid(self, now_s: int, venue: str, blocks: Periods, mw: Floats) -> None:
        """Bids of one instant must leave each other room, before any result is known."""
        self._open = [bid for bid in self._open if bid[0] == now_s]
        self._open.append((now_s, blocks, np.outer(self.added_per_mw[venue], mw)))
        self._kept.clear()

    def taken(self, ctx: Context, periods: Periods) -> Floats:
        """The rows of `Taken`, with a column for each period."""
        rows = held_by_rules(ctx, periods)
        for venue, added in self.added_per_mw.items():
            rows += np.outer(added, ctx.position(periods, venue))
        for time_s, blocks, added in self._open:
            if time_s == ctx.now_s:
                rows += spread_over(periods, blocks, added)
        return rows

    def room(self, ctx: Context, periods: Periods, recharging: bool) -> Room:
        first_s, count = int(periods.start_s[0]), len(periods)
        is_slots = periods.end_s[-1] - first_s == count * SLOT_S <= _CACHED_S - 2 * HOUR_S
        if ctx.project.has_limits or not is_slots or first_s > ctx.now_s + 2 * HOUR_S:
            return self._room(ctx, periods, recharging)
        made_s, from_s, rows = self._kept.get(recharging, (0, 0, np.empty(0)))
        if ctx.now_s >= made_s + HOUR_S or not from_s <= first_s <= from_s + 2 * HOUR_S:
            made_s, from_s = ctx.now_s, first_s
            slots = Periods.between(first_s, min(first_s + _CACHED_S, ctx.end_s))
            rows = np.array(self._room(ctx, slots, recharging))
            self._kept[recharging] = made_s, from_s, rows
        first = (first_s - from_s) // SLOT_S
        if first + count > rows.shape[1]:
            return self._room(ctx, periods, recharging)
        return Room(*rows[:, first : first + count])

    def room_ahead(
        self, ctx: Context, periods: Periods, intended: Floats | None, keeps_free: bool
    ) -> Room:
        """Beside reserves that are still to be sold, too.

        Those need their recharge power free when they are bid. And under a cap on continuous
        trading, a position in that power could not be both undone and reversed.
        """
        if intended is None and not keeps_free:
            return self._room(ctx, periods, recharging=False)
        rows = self.taken(ctx, periods) + (0.0 if intended is None else intended)
        return Battery.of(ctx, periods).room(Taken(*rows))

    def _room(self, ctx: Context, periods: Periods, recharging: bool) -> Room:
        battery, taken = Battery.of(ctx, periods), Taken(*self.taken(ctx, periods))
        return battery.room((battery.for_recharging if recharging else battery.for_trading)(taken))


def spread_over(periods: Periods, blocks: Periods, by_block: Floats) -> Floats:
    """For each period, the column of the block in which it starts, or zeros."""
    block = blocks.end_s.searchsorted(periods.start_s, "right").clip(max=len(blocks) - 1)
    is_within = (periods.start_s >= blocks.start_s[block]) & (periods.start_s < blocks.end_s[block])
    return by_block[:, block] * is_within
