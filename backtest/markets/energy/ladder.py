"""The model of what a battery's own imbalance does to the imbalance price.

The TSO activates balancing bids in order of price: the ladder. A battery that helps the system
takes the place of the dearest of them, and past the whole activation it turns the system round.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from backtest.base.periods import MINUTE_S, SLOT_S, Floats, Periods
from backtest.base.settings import NonNegative, Positive, Settings
from backtest.data.archive import Archive
from backtest.markets.energy.stand_in import held_over_gaps

LookUp = Callable[[str, Periods, str | None], Floats]
"""A series, some periods and a column give the mean over each period."""

_SLOTS_AT_ONCE = 7 * 96


class Ladder(Settings):
    ladder_mw: tuple[Positive, ...] = Field(min_length=2)
    """Depths of activation."""
    ladder_up_eur_per_mwh: tuple[Positive, ...]
    """How far the upward bid at each depth lies above the middle price."""
    ladder_down_eur_per_mwh: tuple[Positive, ...]
    """How far the downward bid at each depth lies below it."""
    dead_band_mw: NonNegative
    """The system takes this much in the wrong direction before its state turns."""
    dual_price: bool
    """Whether activation in both directions within a period costs either side its premium."""

    @model_validator(mode="after")
    def _check_ladder(self) -> Self:
        for name in ("ladder_mw", "ladder_up_eur_per_mwh", "ladder_down_eur_per_mwh"):
            values = getattr(self, name)
            if len(values) != len(self.ladder_mw) or any(a >= b for a, b in pairwise(values)):
                raise ValueError(f"{name} must rise, with one value for each of ladder_mw.")
        return self


@dataclass(frozen=True)
class System:
    """By slot, how things stood without the battery. Upward activation is positive."""

    middle_price: Floats
    highest_mw: Floats
    """The most and the least activation at any moment. Both are NaN if the data does not say."""
    lowest_mw: Floats

    @classmethod
    def read(cls, archive: Archive, look_up: LookUp, slots: Periods) -> "System":
        def values(series: str, column: str | None = None) -> Floats:
            if series in archive.names:
                time_s = int(slots.start_s[0])
                if column in (None, *archive.timed(series, time_s, time_s).series.columns):
                    return look_up(series, slots, column)
            return np.full(len(slots), np.nan)

        middle, day_ahead = values("balance_delta", "mid_price"), values("day_ahead")
        middle = np.where(np.isnan(middle), held_over_gaps(day_ahead), middle)
        highest_mw = lowest_mw = -values("system_imbalance")
        if "balance_delta" in archive.names:
            firsts = range(0, len(slots), _SLOTS_AT_ONCE)
            weeks = [
                _extremes_mw(look_up, slots[first : first + _SLOTS_AT_ONCE]) for first in firsts
            ]
            highest_mw, lowest_mw = np.hstack(weeks)
        return cls(middle, highest_mw, lowest_mw)

    def __getitem__(self, slots: slice | np.ndarray) -> "System":
        return System(self.middle_price[slots], self.highest_mw[slots], self.lowest_mw[slots])


def _extremes_mw(look_up: LookUp, slots: Periods) -> Floats:
    minutes = Periods.between(int(slots.start_s[0]), int(slots.end_s[-1]), MINUTE_S)
    up_mw, down_mw = (np.abs(look_up("balance_delta", minutes, c)) for c in ("up_mw", "down_mw"))
    net_mw = (up_mw - down_mw).reshape(-1, SLOT_S // MINUTE_S)
    return np.array([np.fmax.reduce(net_mw, axis=1), np.fmin.reduce(net_mw, axis=1)])


def worse_eur_per_mwh(ladder: Ladder, system: System, price: Floats, mw: Floats) -> Floats:
    """How much worse than `price` the battery's side is settled, for an imbalance of `mw`.

    It is never negative, is zero for no imbalance, and grows with the imbalance.
    """
    up, down = ladder.ladder_up_eur_per_mwh, ladder.ladder_down_eur_per_mwh
    premium = np.nan_to_num(price - system.middle_price)
    size_mw, highest_mw, lowest_mw = np.abs(mw), system.highest_mw, system.lowest_mw
    long = _worse(ladder, up, down, premium, highest_mw, lowest_mw, size_mw)
    short = _worse(ladder, down, up, -premium, -lowest_mw, -highest_mw, size_mw)
    return np.where(mw > 0, long, short)


def _worse(
    ladder: Ladder,
    replaced_bids: tuple[float, ...],
    opposite_bids: tuple[float, ...],
    premium: Floats,
    highest_mw: Floats,
    lowest_mw: Floats,
    mw: Floats,
) -> Floats:
    """For a battery that is long by `mw`, and earns `premium` over the middle price."""
    replaced, opposite = (_line(ladder.ladder_mw, bids) for bids in (replaced_bids, opposite_bids))
    # Where the data gives no activation that explains the price, the price gives it.
    needed_mw = np.where(
        highest_mw > 0, highest_mw, _line(replaced_bids, ladder.ladder_mw)(premium)
    )
    surplus_mw = np.where(
        lowest_mw < 0, -lowest_mw, _line(opposite_bids, ladder.ladder_mw)(-premium)
    )
    against = opposite(surplus_mw + mw) - opposite(surplus_mw)

    left = replaced(needed_mw - mw) / np.maximum(replaced(needed_mw), 1e-9)
    least_needed_mw = needed_mw
    if ladder.dual_price:
        least_needed_mw = np.where(highest_mw > 0, lowest_mw.clip(0), needed_mw)
    excess_mw = mw - least_needed_mw
    turned = premium + opposite(excess_mw)
    helping = np.where(excess_mw > ladder.dead_band_mw, turned, premium * (1 - left))
    return np.where(premium > 0, helping, against)


def _line(x: tuple[float, ...], y: tuple[float, ...]) -> Callable[[Floats], Floats]:
    """Zero up to zero, through the points, and on with the last slope."""
    slope = (y[-1] - y[-2]) / (x[-1] - x[-2])
    return lambda at: np.interp(at, (0, *x), (0, *y)) + slope * (at - x[-1]).clip(0)
