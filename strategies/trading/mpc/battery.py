"""The power and the band of stored energy that sold reserves leave for trading."""

from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from backtest import HOUR_S, Context, Floats, Periods, jit
from backtest.planning import Storage, to_grid_side

from .horizon import Horizon

CONTINUOUS = "intraday_continuous"

SPARE_HOURS = 0.01
_FADE_ALLOWANCE = 1.002  # The battery shrinks a little between a bid and its block.
_LONGEST_CALL_HOURS = 4.0
_DRIFT_SHARE, _DRIFT_HOURS = 0.15, 3.0
"""The frequency can lean one way for hours. The response is then taken to be this share of the
power sold, which is 30 mHz for FCR, or to use up its margin in this time if that is more."""
_RETURN_HOURS = 12.0
"""Within this time the charge can always be brought to where a later sale needs it."""
_MOST_NEEDED_HOURS = 2.0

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
    """A margin for how far the response to the frequency may lower the charge."""
    rise_mwh: Floats
    called_up_mw: Floats
    """The part that the TSO calls, which may last for hours."""
    called_down_mw: Floats
    called_stored_mwh: Floats
    """The energy of that part. What calls have used of it counts as held, so it needs no margin."""
    called_free_mwh: Floats


class Room(NamedTuple):
    """By period. The band is narrowed by what activation may do between two decisions."""

    discharge_mw: Floats
    charge_mw: Floats
    floor_mwh: Floats
    ceiling_mwh: Floats
    kept_up_mw: Floats
    """The power that is kept free, which the connection must have room for too."""
    kept_down_mw: Floats
    headroom: Floats
    """Rows for the engine's rule: the recharge power that trades, up and down; the band that holds
    under a full call; and the sum of the edges of the rules' band."""

    def confine(self, horizon: Horizon) -> None:
        horizon.min_mw, horizon.max_mw = -self.charge_mw, self.discharge_mw.copy()
        horizon.floor_mwh, horizon.ceiling_mwh = self.floor_mwh.copy(), self.ceiling_mwh.copy()
        horizon.kept_mw = self.kept_up_mw, self.kept_down_mw
        self._keep_headroom(horizon)

    def _keep_headroom(self, horizon: Horizon) -> None:
        """A plan that cannot meet its band must still order only what the engine accepts."""
        assert horizon.min_mw is not None and horizon.max_mw is not None
        up_mw, down_mw, low_mwh, high_mwh, edges_mwh = self.headroom[:, 0].tolist()
        storage, start_mwh, hours = horizon.storage, horizon.start_mwh, horizon.hours[0]
        efficiencies = storage.charge_efficiency, storage.discharge_efficiency
        mirrored_mwh = edges_mwh - start_mwh
        if up_mw:
            most_mw = to_grid_side(start_mwh - min(low_mwh, mirrored_mwh), efficiencies) / hours
            horizon.max_mw[0] -= min(max(horizon.max_mw[0] - max(most_mw, 0.0), 0.0), up_mw)
        if down_mw:
            least_mw = to_grid_side(start_mwh - max(high_mwh, mirrored_mwh), efficiencies) / hours
            horizon.min_mw[0] += min(max(min(least_mw, 0.0) - horizon.min_mw[0], 0.0), down_mw)


@dataclass(frozen=True)
class Battery:
    """The battery in some periods, before any reserve is sold."""

    storage: Storage
    hours: Floats
    discharge_mw: Floats | float
    charge_mw: Floats | float
    locked_hours: float = 0.0
    """From a product's start to that of the first one which can still be traded."""
    unanswered_hours: float = 0.0
    """From the last moment to trade a product to its end. Calls in this time move the charge."""
    lot_mwh: float = 0.0
    """How far rounding one continuous trade can take the charge from its plan."""
    lead_s: int = 0
    """How long before its start a product is last traded."""

    @classmethod
    def of(cls, ctx: Context, periods: Periods) -> "Battery":
        storage = ctx.storage()
        own = ctx.project.limits(periods) if ctx.project.has_limits else storage
        if ctx.reserves is None:
            return cls(storage, periods.hours, own.discharge_mw, own.charge_mw)
        terms = ctx.terms(CONTINUOUS, int(periods.start_s[0]))
        return cls(
            storage,
            periods.hours,
            own.discharge_mw,
            own.charge_mw,
            terms.locked_s / HOUR_S,
            (terms.lead_s + terms.period_s) / HOUR_S,
            terms.lot_mw * terms.period_s / HOUR_S / storage.discharge_efficiency / 2,
            terms.lead_s,
        )

    @property
    def halves_mwh(self) -> tuple[float, float]:
        """The energy below and above the charge that lasts equally long in both directions.

        Every band is made to contain that charge, so that any block can follow any other.
        """
        storage = self.storage
        window_mwh = storage.max_mwh - storage.min_mwh
        below_mwh = window_mwh / (1 + storage.charge_efficiency * storage.discharge_efficiency)
        return below_mwh, window_mwh - below_mwh

    @property
    def spare_mwh(self) -> float:
        """The least margin at an edge of the band, for rounding and for errors of the plan."""
        return self.lot_mwh + SPARE_HOURS * self.storage.discharge_mw * bool(self.locked_hours)

    def for_recharging(self, taken: Taken) -> Taken:
        """With the recharge power free to trade, and no more of a margin than usual."""
        none = 0 * taken.up_mw
        return taken._replace(recharge_up_mw=none, recharge_down_mw=none)

    def for_trading(self, taken: Taken) -> Taken:
        """With the recharge power free to trade, wherever that is worth a narrower band.

        The engine allows it only where the band would hold under a full call.
        """
        fall_mwh, rise_mwh = self.full_call_mwh(
            taken.up_mw * (taken.recharge_up_mw > 0), taken.down_mw * (taken.recharge_down_mw > 0)
        )
        freed = self.for_recharging(taken)._replace(
            fall_mwh=np.maximum(taken.fall_mwh, fall_mwh + self.lot_mwh * (fall_mwh > 0)),
            rise_mwh=np.maximum(taken.rise_mwh, rise_mwh + self.lot_mwh * (rise_mwh > 0)),
        )
        is_better = self._size(freed) > self._size(taken)
        is_better &= freed.stored_mwh + freed.fall_mwh <= self.halves_mwh[0] * _FADE_ALLOWANCE
        is_better &= freed.free_mwh + freed.rise_mwh <= self.halves_mwh[1] * _FADE_ALLOWANCE
        changed = ("recharge_up_mw", "recharge_down_mw", "fall_mwh", "rise_mwh")
        return taken._replace(
            **{n: np.where(is_better, getattr(freed, n), getattr(taken, n)) for n in changed}
        )

    def full_call_mwh(self, up_mw: Volume, down_mw: Volume) -> tuple[Volume, Volume]:
        """How far the charge can fall and rise before a trade answers, with a little to spare."""
        storage, hours = self.storage, self.locked_hours + SPARE_HOURS
        return (
            up_mw * hours / storage.discharge_efficiency,
            down_mw * hours * storage.charge_efficiency,
        )

    def plain_room(self, taken: Taken) -> Floats:
        """The first four rows of a `Room` for trading, without regard to other periods."""
        used, storage = self.for_trading(taken), self.storage
        below_mwh, above_mwh = map(np.minimum, self._kept_mwh(used), self.halves_mwh)
        return np.array(
            [*self._free_mw(used), storage.min_mwh + below_mwh, storage.max_mwh - above_mwh]
        )

    def room(self, taken: Taken, used: Taken) -> Room:
        """Each period ends well inside its own band, and within reach of those that follow.

        `used` is `taken`, or that with its recharge power set free. A band that is too narrow
        shrinks to its middle.
        """
        storage, (stored_mwh, free_mwh) = self.storage, self._kept_mwh(used)
        below_mwh = np.maximum(_or_next(stored_mwh), self._for_later_mwh(taken, 0))
        above_mwh = np.maximum(_or_next(free_mwh), self._for_later_mwh(taken, 1))
        floor_mwh, ceiling_mwh = storage.min_mwh + below_mwh, storage.max_mwh - above_mwh
        middle_mwh = (floor_mwh + ceiling_mwh) / 2
        low_mwh, high_mwh = storage.min_mwh + taken.stored_mwh, storage.max_mwh - taken.free_mwh
        fall_mwh, rise_mwh = self.full_call_mwh(taken.up_mw, taken.down_mw)
        headroom = (
            taken.recharge_up_mw - used.recharge_up_mw,
            taken.recharge_down_mw - used.recharge_down_mw,
            low_mwh + fall_mwh,
            high_mwh - rise_mwh,
            low_mwh + high_mwh,
        )
        return Room(
            *self._free_mw(used),
            np.minimum(floor_mwh, middle_mwh),
            np.maximum(ceiling_mwh, middle_mwh),
            used.up_mw + used.recharge_up_mw,
            used.down_mw + used.recharge_down_mw,
            np.array(headroom),
        )

    def _for_later_mwh(self, taken: Taken, side: int) -> Floats:
        """What later periods need to be stored (side 0) or free (side 1) at each period's end."""
        storage, half_mwh = self.storage, self.halves_mwh[side]
        per_mwh = 1 / storage.discharge_efficiency, storage.charge_efficiency
        back_mw = (self.charge_mw - taken.down_mw, self.discharge_mw - taken.up_mw)[side]
        most_mwh = _MOST_NEEDED_HOURS * (storage.discharge_mw, storage.charge_mw)[side]
        margin_mwh = (taken.fall_mwh, taken.rise_mwh)[side]
        called_mw = (taken.called_up_mw, taken.called_down_mw)[side]
        following_mw = (taken.up_mw, taken.down_mw)[side] - called_mw
        drift_mw = np.maximum(_DRIFT_SHARE * following_mw, margin_mwh / _DRIFT_HOURS)
        drift_mw *= bool(self.locked_hours)  # A plug-in market's contract follows no frequency.
        needed_mwh = _needed_mwh(
            self.hours,
            (taken.stored_mwh, taken.free_mwh)[side],
            np.maximum(margin_mwh, self.spare_mwh),
            called_mw * per_mwh[side],
            (taken.called_stored_mwh, taken.called_free_mwh)[side],
            np.maximum(back_mw * per_mwh[1 - side] - drift_mw, 0.0),
            self.unanswered_hours,
            min(half_mwh, most_mwh) * bool(self.locked_hours),
        )
        return np.minimum(needed_mwh, half_mwh)

    def _size(self, taken: Taken) -> Floats:
        """The power times the energy of a plain battery that could trade about as much."""
        discharge_mw, charge_mw = self._free_mw(taken)
        power_mw = 2 * discharge_mw * charge_mw / np.maximum(discharge_mw + charge_mw, 1e-12)
        held_mwh = taken.stored_mwh + taken.free_mwh + taken.fall_mwh + taken.rise_mwh
        return power_mw * np.maximum(self.storage.max_mwh - self.storage.min_mwh - held_mwh, 0.0)

    def _kept_mwh(self, taken: Taken) -> tuple[Floats, Floats]:
        """The energy to keep stored and free, with its margins."""
        return (
            taken.stored_mwh + np.maximum(taken.fall_mwh, self.spare_mwh * (taken.up_mw > 0)),
            taken.free_mwh + np.maximum(taken.rise_mwh, self.spare_mwh * (taken.down_mw > 0)),
        )

    def _free_mw(self, taken: Taken) -> tuple[Floats, Floats]:
        return (
            np.maximum(self.discharge_mw - taken.up_mw - taken.recharge_up_mw, 0.0),
            np.maximum(self.charge_mw - taken.down_mw - taken.recharge_down_mw, 0.0),
        )


def _or_next(values: Floats) -> Floats:
    """The larger of each period's value and the next one's."""
    return np.maximum(values, np.append(values[1:], values[-1]))


@jit(error_model="numpy")
def _needed_mwh(
    hours: Floats,
    held_mwh: Floats,
    margin_mwh: Floats,
    called_mw: Floats,
    excused_mwh: Floats,
    back_mw: Floats,
    unanswered_hours: float,
    unsold_mwh: float,
) -> Floats:
    """For one side of the store, at the end of each period. Powers are on the store's side.

    The bands of the next hours must be reached even under a full call, which eats up the power to
    recharge with. And blocks that are still unsold may come to need `unsold_mwh`.
    """
    count, needed_mwh = len(hours), np.zeros(len(hours))
    for period in range(count):
        called_mwh, excuse_mwh = called_mw[period] * unanswered_hours, excused_mwh[period]
        back_mwh = passed_hours = 0.0
        for later in range(period + 1, count):
            excuse_mwh = min(excuse_mwh, excused_mwh[later])
            if held_mwh[later] > 0:
                lost_mwh = margin_mwh[later - 1] + max(called_mwh - excuse_mwh, 0.0)
                needed_mwh[period] = max(needed_mwh[period], held_mwh[later] + lost_mwh - back_mwh)
            called_mwh += called_mw[later] * hours[later] * (passed_hours < _LONGEST_CALL_HOURS)
            back_mwh += back_mw[later] * hours[later]
            passed_hours += hours[later]
            if passed_hours >= _RETURN_HOURS:
                needed_mwh[period] = max(needed_mwh[period], unsold_mwh - back_mwh)
                break
    return needed_mwh
