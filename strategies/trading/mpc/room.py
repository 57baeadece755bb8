"""Following what the reserves that were sold take of the battery."""

import math
from dataclasses import dataclass

import numpy as np

from backtest import DAY_S, HOUR_S, Context, Floats, Periods, ReservesView, ReserveTerms

from .battery import CONTINUOUS, SPARE_HOURS, Battery, Room, Taken

__all__ = ["CONTINUOUS", "RoomKeeper", "needs_per_mw", "room_beside_contracts", "spread_over"]

_RECHARGED_SHARE_PER_HOUR = 0.4  # Of a product's energy, as the British terms ask.
_BUFFERED_HOURS = 1 / 3
"""The wait for a trade that `fcr_buffer_hours` covers."""
_LASTING_HZ = 50 + np.outer([-1, 1], [0.05, 0.1, 0.15])
"""In any longer wait, the frequency is taken to spend equal times at these values, on one side."""
_KEPT_S = 6 * HOUR_S
"""The battery fades too little in this time to matter."""


def held_by_rules(ctx: Context, periods: Periods) -> Floats:
    """The rows of `Taken` that the rules ask for all capacity that is won or awaits its result."""
    held, storage, none = ctx.held(periods), ctx.storage(), np.zeros(len(periods))
    powers_mw = held.up_mw, held.down_mw, held.recharge_up_mw, held.recharge_down_mw
    energies_mwh = held.min_mwh - storage.min_mwh, storage.max_mwh - held.max_mwh
    return np.array([*powers_mw, *energies_mwh, *[none] * 6])


def room_beside_contracts(ctx: Context, periods: Periods) -> Room:
    """What the capacity sold in plug-in markets leaves, in a run without reserves."""
    rows = held_by_rules(ctx, periods)
    rows[6:8] = SPARE_HOURS * (rows[0] + rows[1])
    return Battery.of(ctx, periods).room(Taken(*rows), Taken(*rows))


def needs_per_mw(
    reserves: ReservesView, venue: str, terms: ReserveTerms, battery: Battery, buffer_hours: float
) -> tuple[Floats, Floats]:
    """The rows of `Taken` that the rules ask for each MW, and those that the strategy adds."""
    sides = np.array([terms.directions != "down", terms.directions != "up"], float)
    mwh, storage = np.array([terms.up_hours, terms.down_hours]), battery.storage
    by_rules, added = np.zeros((2, len(Taken._fields)))
    by_rules[:6] = *sides, *([terms.up_mw_per_mw, terms.down_mw_per_mw] - sides), *mwh
    if not terms.recharge_mw_per_mw:  # Calls use up energy, whether the rules foresee it or not.
        added[2:4] = _RECHARGED_SHARE_PER_HOUR * mwh[::-1]
    per_hour = np.array([1 / storage.discharge_efficiency, storage.charge_efficiency])
    if not terms.follows_frequency:
        added[6:] = *(sides * per_hour * battery.unanswered_hours - mwh).clip(0), *sides, *mwh
        return by_rules, added
    added[6:8] = (buffer_hours + 2 * SPARE_HOURS) * sides
    if not terms.manages_energy:
        lasting = np.abs(reserves.response(venue, terms.start_s, _LASTING_HZ)).mean(axis=1)
        added[6:8] += lasting * per_hour * max(battery.unanswered_hours - _BUFFERED_HOURS, 0.0)
    return by_rules, added


@dataclass(slots=True)
class _Kept:
    periods: Periods
    powers_mw: list[Floats]
    rows: Floats
    """Those of a `Room`."""
    made_s: int
    checked_s: int


class RoomKeeper:
    """Follows what is sold. The rolling plans ask every quarter-hour, so their answer is kept."""

    def __init__(self) -> None:
        self.added_per_mw: dict[str, Floats] = {}
        """By venue, what the strategy keeps free beyond the rules."""
        self._open: list[tuple[int, Periods, Floats]] = []
        self._kept: dict[tuple[bool, int], _Kept] = {}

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
        first_s, end_s = int(periods.start_s[0]), int(periods.end_s[-1])
        step_s = int(periods.end_s[0]) - first_s
        is_even = end_s - first_s == len(periods) * step_s and not first_s % step_s
        if ctx.project.has_limits or not is_even or first_s > ctx.now_s + 2 * HOUR_S:
            return self._room(ctx, periods, recharging)
        kept = self._kept.get((recharging, step_s))
        if kept is None or not self._still_holds(ctx, kept, first_s, end_s):
            # At least a day, so that a short plan reaches the later bands too.
            until_s = min(max(end_s, first_s + DAY_S) + _KEPT_S, ctx.end_s)
            ahead = Periods.between(first_s, until_s, step_s)
            rows = np.vstack(self._room(ctx, ahead, recharging))
            kept = _Kept(ahead, self._powers_mw(ctx, ahead), rows, ctx.now_s, ctx.now_s)
            self._kept[recharging, step_s] = kept
        first = (first_s - int(kept.periods.start_s[0])) // step_s
        rows = kept.rows[:, first : first + len(periods)]
        return Room(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6:])

    def _still_holds(self, ctx: Context, kept: _Kept, first_s: int, end_s: int) -> bool:
        """It looks every hour for the results of auctions."""
        ahead, now_s = kept.periods, ctx.now_s
        if now_s >= kept.made_s + _KEPT_S or first_s < ahead.start_s[0] or end_s > ahead.end_s[-1]:
            return False
        if now_s < kept.checked_s + HOUR_S:
            return True
        kept.checked_s = now_s
        return np.array_equal(kept.powers_mw, self._powers_mw(ctx, ahead))

    def _powers_mw(self, ctx: Context, ahead: Periods) -> list[Floats]:
        """These change whenever an auction is won or lost."""
        held, won_mw = ctx.held(ahead), (ctx.position(ahead, venue) for venue in self.added_per_mw)
        return [held.up_mw, held.down_mw, *won_mw]

    def room_ahead(
        self, ctx: Context, periods: Periods, intended: Floats | None, keeps_free: bool
    ) -> Room:
        """Beside reserves that are still to be sold, too.

        Those need their recharge power free when they are bid. And under a cap on continuous
        trading, a position in that power could not be both undone and reversed.
        """
        if intended is None and not keeps_free:
            return self._room(ctx, periods, recharging=False)
        battery = Battery.of(ctx, periods)
        rows = self._with_earlier_margins(ctx, periods, battery)
        taken = Taken(*rows + (0.0 if intended is None else intended))
        return battery.room(taken, taken)

    def _room(self, ctx: Context, periods: Periods, recharging: bool) -> Room:
        battery = Battery.of(ctx, periods)
        taken = Taken(*self._with_earlier_margins(ctx, periods, battery))
        used = battery.for_recharging(taken) if recharging else battery.for_trading(taken)
        return battery.room(taken, used)

    def _with_earlier_margins(self, ctx: Context, periods: Periods, battery: Battery) -> Floats:
        """A period is traded before it starts, so the response until then counts towards it too."""
        first_s, step_s = int(periods.start_s[0]), int(periods.end_s[0] - periods.start_s[0])
        count = math.ceil(battery.lead_s / step_s)
        earlier = Periods.between(first_s - count * step_s, first_s, step_s)
        rows = self.taken(ctx, Periods.join(earlier, periods))
        margins_mwh = np.max([rows[6:8, k : k + len(periods)] for k in range(count + 1)], axis=0)
        rows = rows[:, count:]
        rows[6:8] = margins_mwh * (rows[0] + rows[1] > 0)
        return rows


def spread_over(periods: Periods, blocks: Periods, by_block: Floats) -> Floats:
    """For each period, the column of the block in which it starts, or zeros."""
    block = blocks.end_s.searchsorted(periods.start_s, "right").clip(max=len(blocks) - 1)
    is_within = (periods.start_s >= blocks.start_s[block]) & (periods.start_s < blocks.end_s[block])
    return by_block[:, block] * is_within
