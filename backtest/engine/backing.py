"""How much of what a run traded its store could not have delivered when it was ordered.

All that one venue fills at one moment is judged together, from the charge at that moment and the
positions that already stood. What it adds to the energy that cannot be delivered is unbacked, and
so is the later trade that undoes it.
"""

from typing import NamedTuple

import numpy as np

from backtest.base.periods import SLOT_H, SLOT_S, Floats, Periods
from backtest.base.spill import spilled
from backtest.compiled import lean_jit
from backtest.engine.projection import follow
from backtest.markets.slots import add_to_slots
from backtest.planning import Storage
from backtest.planning.bucket import to_grid_side, to_store_side
from backtest.plant.plant import Plant

_NEGLIGIBLE_MW = 1e-6


class _Store(NamedTuple):
    window_mwh: tuple[float, float]
    efficiencies: tuple[float, float]
    loss_per_hour: float
    others_mw: tuple[float, float]
    """The most that other generation, and other load, can add to the traded flow."""


class Backing:
    def __init__(self, plant: Plant, storage: Storage, others_mw: tuple[float, float]) -> None:
        """`storage` is the battery at a capacity of one MWh."""
        self._plant, self._storage, self._others_mw = plant, storage, others_mw
        self._dispatch_mw = plant.schedule["dispatch_mw"]
        self._position_mw, self._new_mw, self._unbacked_mw, self._verdict_mw = spilled(
            np.zeros((4, len(plant.schedule)))
        )
        """By slot: all earlier fills, known or not, and this moment's; then what was unbacked of
        either."""
        self._moment: tuple[int, str] | None = None
        self._first = self._stop = self._last_stop = 0
        self._traded_mwh = self._unbacked_mwh = self._verdict_mwh = 0.0

    def add(
        self, now_s: int, venue: str, periods: Periods, mw: Floats, is_last_chance: bool
    ) -> None:
        """A trade at the last chance needs to be deliverable only in its own period.

        That is how a rolling strategy works: it mends the later periods when their turn comes.
        """
        plant, storage = self._plant, self._storage
        first = (int(periods.start_s[0]) - plant.start_s) // SLOT_S
        stop = (int(periods.end_s[-1]) - plant.start_s) // SLOT_S
        if self._moment != (now_s, venue):
            self._close_moment()
            self._moment, self._first, self._stop = (now_s, venue), first, stop
        self._first, self._stop = min(self._first, first), max(self._stop, stop)
        self._last_stop = max(self._last_stop, stop)
        add_to_slots(self._new_mw, plant.start_s, periods.start_s, periods.end_s, mw)
        capacity_mwh = plant.capacity_mwh
        self._verdict_mwh = _judge(
            (storage.min_mwh * capacity_mwh, storage.max_mwh * capacity_mwh),
            (storage.charge_efficiency, storage.discharge_efficiency),
            storage.self_discharge_per_hour,
            self._others_mw,
            plant.stored_mwh,
            plant.now_s - plant.start_s,
            self._first,
            self._stop if is_last_chance else self._last_stop,
            self._dispatch_mw,
            self._position_mw,
            self._new_mw,
            self._verdict_mw,
        )

    def unbacked_share(self) -> float:
        self._close_moment()
        return self._unbacked_mwh / self._traded_mwh if self._traded_mwh else 0.0

    def _close_moment(self) -> None:
        traded_mwh, undone_mwh = _take_in(
            self._first,
            self._stop,
            self._position_mw,
            self._new_mw,
            self._unbacked_mw,
            self._verdict_mw,
        )
        self._traded_mwh += traded_mwh
        self._unbacked_mwh += min(self._verdict_mwh + undone_mwh, traded_mwh)
        self._moment, self._verdict_mwh = None, 0.0


@lean_jit()
def _judge(
    window_mwh: tuple[float, float],
    efficiencies: tuple[float, float],
    loss_per_hour: float,
    others_mw: tuple[float, float],
    stored_mwh: float,
    from_s: int,
    first: int,
    stop: int,
    dispatch_mw: Floats,
    position_mw: Floats,
    new_mw: Floats,
    verdict_mw: Floats,
) -> float:
    """The energy that the new trades add to what cannot be delivered. Sets `verdict_mw` by slot."""
    store = _Store(window_mwh, efficiencies, loss_per_hour, others_mw)
    start_mwh, _ = follow(
        dispatch_mw,
        position_mw,
        from_s,
        first * SLOT_S,
        stored_mwh,
        window_mwh,
        efficiencies,
        loss_per_hour,
    )
    lead_h = max(first * SLOT_S - from_s, 0) / SLOT_S * SLOT_H
    before = after = (
        max(start_mwh - others_mw[1] * lead_h, min(window_mwh[0], start_mwh)),
        min(start_mwh + others_mw[0] * lead_h, max(window_mwh[1], start_mwh)),
    )
    added_mw = 0.0
    for slot in range(first, stop):
        before, short_before_mw = _step(store, before, position_mw[slot])
        after, short_after_mw = _step(store, after, position_mw[slot] + new_mw[slot])
        added_mw += abs(short_after_mw) - abs(short_before_mw)
        own_mw = min(max(short_after_mw, min(new_mw[slot], 0.0)), max(new_mw[slot], 0.0))
        verdict_mw[slot] = own_mw
    return added_mw * SLOT_H if added_mw > _NEGLIGIBLE_MW else 0.0


@lean_jit()
def _step(
    store: _Store, reach_mwh: tuple[float, float], mw: float
) -> tuple[tuple[float, float], float]:
    """The least and the most that can be stored after a slot, and the signed power that fails."""
    kept = (1 - store.loss_per_hour) ** SLOT_H
    least_mwh, most_mwh = reach_mwh[0] * kept, reach_mwh[1] * kept
    low_mwh, high_mwh = min(store.window_mwh[0], most_mwh), max(store.window_mwh[1], least_mwh)
    must_give_mw, must_take_mw = mw - store.others_mw[0], mw + store.others_mw[1]
    can_give_mw = to_grid_side(most_mwh - low_mwh, store.efficiencies) / SLOT_H
    can_take_mw = to_grid_side(least_mwh - high_mwh, store.efficiencies) / SLOT_H
    short_mw = max(must_give_mw - can_give_mw, 0.0) + min(must_take_mw - can_take_mw, 0.0)
    least_mwh -= to_store_side(must_take_mw * SLOT_H, store.efficiencies)
    most_mwh -= to_store_side(must_give_mw * SLOT_H, store.efficiencies)
    return (min(max(least_mwh, low_mwh), high_mwh), min(max(most_mwh, low_mwh), high_mwh)), short_mw


@lean_jit()
def _take_in(
    first: int,
    stop: int,
    position_mw: Floats,
    new_mw: Floats,
    unbacked_mw: Floats,
    verdict_mw: Floats,
) -> tuple[float, float]:
    """Add a moment's trades to the position: their energy, and what undid unbacked trades."""
    traded_mw = undone_mw = 0.0
    for slot in range(first, stop):
        mw = new_mw[slot]
        if mw * unbacked_mw[slot] < 0:
            undoing_mw = min(abs(mw), abs(unbacked_mw[slot]))
            undone_mw += undoing_mw
            unbacked_mw[slot] += np.sign(mw) * undoing_mw
        unbacked_mw[slot] += verdict_mw[slot]
        position_mw[slot] += mw
        traded_mw += abs(mw)
        new_mw[slot] = verdict_mw[slot] = 0.0
    return traded_mw * SLOT_H, undone_mw * SLOT_H
