"""Rounding a plan to whole lots that the battery can still deliver.

Rounding each step alone lets the errors add up until the store runs over. This searches forward
instead, keeping the best schedule for each small band of energy around the plan's.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from backtest.base.errors import BacktestError
from backtest.base.periods import Floats
from backtest.planning.cash import CashCurve
from backtest.planning.problem import (
    Problem,
    Records,
    clip,
    curve_value_eur,
    grid_mw,
    kernel,
    outflow_mwh,
    step_value_eur,
)
from backtest.planning.records import Cap, Plan, Storage

_BANDS_PER_LOT = 8
_BANDS = 4 * _BANDS_PER_LOT + 1  # Two lots to either side of the plan.
_WINDOW_WEIGHT = 1e4  # Leaving the window is worse than missing any other limit.
_TRACKING_WEIGHT = 1e-3
_STATE = np.dtype(
    [("energy_mwh", "f8"), ("breach_mwh", "f8"), ("score", "f8"), ("mw", "f8"), ("parent", "i8")]
)
_TERMS = np.dtype(
    [
        ("lot_mw", "f8"),
        ("lot_mwh", "f8"),
        ("priced", "?"),
        ("end_price", "f8"),
        ("least_charge_mw", "f8"),
        ("least_discharge_mw", "f8"),
    ]
)


def round_to_lots(
    storage: Storage,
    hours: ArrayLike,
    plan: Plan,
    lot_mw: float,
    *,
    start_mwh: float,
    sell_price: ArrayLike | None = None,
    buy_price: ArrayLike | None = None,
    position_mw: ArrayLike | None = None,
    min_mw: ArrayLike | None = None,
    max_mw: ArrayLike | None = None,
    floor_mwh: ArrayLike | None = None,
    ceiling_mwh: ArrayLike | None = None,
    caps: Sequence[Cap] = (),
    curve: CashCurve | None = None,
    min_power_mw: tuple[float, float] | None = None,
) -> Floats:
    """Power near the plan's that differs from `position_mw` by whole lots and keeps the limits.

    With prices it keeps the most value, and without them it keeps closest to the plan. The plan's
    last energy, and any that a floor and a ceiling pin down, are met to within half a lot.
    """
    if not 0 <= lot_mw < math.inf:
        raise BacktestError(f"The lot is {lot_mw} MW. Give a size above zero, or 0 for no lots.")
    if lot_mw == 0:
        return plan.power_mw.copy()
    problem = Problem(len(plan.power_mw), 0 if curve is None else curve.eur_per_mwh.shape[1])
    if curve is not None:
        problem.load_curve(curve)
    given = (sell_price, sell_price if buy_price is None else buy_price, position_mw)
    limits = (min_mw, max_mw, floor_mwh, ceiling_mwh)
    defaults = (0.0, 0.0, 0.0, -math.inf, math.inf, -math.inf, math.inf)
    inputs = [d if x is None else x for x, d in zip(given + limits, defaults, strict=True)]
    problem.load(storage, [hours, *inputs], start_mwh, None, 0.0)
    problem.check(caps)
    steps = problem.steps
    lot_mwh = lot_mw * steps["hours"].max() / storage.discharge_efficiency
    end_price = (steps["sell_price"].mean() + steps["buy_price"].mean()) / 2
    terms = np.array(
        [(lot_mw, lot_mwh, sell_price is not None, end_price, *(min_power_mw or (0.0, 0.0)))],
        _TERMS,
    )
    states = np.empty((len(steps) + 1, _BANDS), _STATE)
    power_mw = np.empty(len(steps))
    held: list[Cap] = []
    while True:
        _round(
            steps,
            problem.bands,
            problem.store,
            terms,
            plan.power_mw,
            plan.energy_mwh,
            states,
            power_mw,
        )
        broken = [cap for cap in problem.broken(power_mw, caps) if cap not in held]
        if not broken:
            return power_mw
        held += broken
        for cap in broken:  # The plan keeps the cap, so any schedule that discharges less does.
            span = slice(cap.first, cap.stop)
            steps["max_mw"][span] = np.minimum(steps["max_mw"][span], plan.power_mw[span].clip(0))


@kernel
def _round(
    steps: Records,
    bands: Records,
    stores: Records,
    terms: Records,
    planned_mw: Floats,
    planned_mwh: Floats,
    states: Records,
    power_mw: Floats,
) -> None:
    length = len(steps)
    for t in range(length + 1):
        for band in range(_BANDS):
            states[t, band].breach_mwh = math.inf
    start = states[0, 0]
    start.energy_mwh, start.breach_mwh, start.score = stores[0].start_mwh, 0.0, 0.0
    for t in range(length):
        _advance(steps[t], bands, stores[0], terms[0], planned_mw[t], planned_mwh[t], states, t)

    band = 0
    for other in range(_BANDS):
        state = states[length, other]
        if state.breach_mwh < math.inf:
            off_mwh = state.energy_mwh - planned_mwh[length - 1]
            state.breach_mwh += max(abs(off_mwh) - terms[0].lot_mwh / 2, 0.0) / _WINDOW_WEIGHT
            state.score += off_mwh * terms[0].end_price
            if other != band and _beats(state.breach_mwh, state.score, states[length, band]):
                band = other
    for t in range(length, 0, -1):
        power_mw[t - 1], band = states[t, band].mw, states[t, band].parent


@kernel
def _beats(breach_mwh: float, score: float, rival: Any) -> bool:
    if abs(breach_mwh - rival.breach_mwh) > 1e-12:
        return breach_mwh < rival.breach_mwh
    return score > rival.score


@kernel
def _advance(
    step: Any,
    bands: Records,
    store: Any,
    terms: Any,
    planned_mw: float,
    planned_mwh: float,
    states: Records,
    t: int,
) -> None:
    """Extend each schedule by the lots next to the planned power, and those that undo its drift."""
    fewest, most = _lots_allowed(step, store, terms.lot_mw)
    planned_lots = (planned_mw - step.position_mw) / terms.lot_mw
    for parent in range(_BANDS):
        state = states[t, parent]
        if state.breach_mwh == math.inf:
            continue
        held_mwh = state.energy_mwh * step.retained
        return_mw = grid_mw(store, held_mwh - planned_mwh, step.hours)
        return_lots = (return_mw - step.position_mw) / terms.lot_mw
        first = clip(np.floor(min(planned_lots, return_lots) + 1e-9), fewest, most)
        last = clip(np.ceil(max(planned_lots, return_lots) - 1e-9), first, most)
        for lots in range(int(first), int(last) + 1):
            mw = step.position_mw + lots * terms.lot_mw
            energy_mwh = held_mwh - outflow_mwh(store, mw, step.hours)
            drift = (energy_mwh - planned_mwh) / terms.lot_mwh
            change_mwh = abs(mw - planned_mw) * step.hours
            if terms.priced:
                gain = step_value_eur(step, store, mw) - _TRACKING_WEIGHT * change_mwh
                gain += curve_value_eur(step, bands, t, mw)
            else:
                gain = -change_mwh - _TRACKING_WEIGHT * abs(energy_mwh - planned_mwh)
            breach_mwh = state.breach_mwh + _breach_mwh(step, store, energy_mwh, terms.lot_mwh)
            if abs(mw) > 1e-9 and -terms.least_charge_mw < mw < terms.least_discharge_mw:
                breach_mwh += abs(mw) * step.hours  # The converter would stay idle.
            band = int(clip(drift * _BANDS_PER_LOT + _BANDS / 2, 0.0, _BANDS - 1.0))
            rival = states[t + 1, band]
            if _beats(breach_mwh, state.score + gain, rival):
                rival.energy_mwh, rival.breach_mwh = energy_mwh, breach_mwh
                rival.score, rival.mw, rival.parent = state.score + gain, mw, parent


@kernel
def _lots_allowed(step: Any, store: Any, lot_mw: float) -> tuple[float, float]:
    rated_low = np.ceil((-store.charge_mw - step.position_mw) / lot_mw - 1e-9)
    rated_high = np.floor((store.discharge_mw - step.position_mw) / lot_mw + 1e-9)
    least_mw = grid_mw(store, step.least_out_mwh, step.hours)
    most_mw = min(grid_mw(store, step.most_out_mwh, step.hours), max(step.max_mw, 0.0))
    fewest = np.ceil((least_mw - step.position_mw) / lot_mw - 1e-9)
    most = np.floor((most_mw - step.position_mw) / lot_mw + 1e-9)
    if fewest > most:  # No whole lot fits the limits: either neighbour will have to do.
        return clip(most, rated_low, rated_high), clip(fewest, rated_low, rated_high)
    return fewest, most


@kernel
def _breach_mwh(step: Any, store: Any, energy_mwh: float, lot_mwh: float) -> float:
    outside_mwh = max(store.min_mwh - energy_mwh, energy_mwh - store.max_mwh)
    missed_mwh = max(step.floor_mwh - energy_mwh, energy_mwh - step.ceiling_mwh)
    missed_mwh -= max(lot_mwh - abs(step.ceiling_mwh - step.floor_mwh), 0.0) / 2
    dust_mwh = 1e-11 * store.max_mwh
    return _WINDOW_WEIGHT * max(outside_mwh - dust_mwh, 0.0) + max(missed_mwh - dust_mwh, 0.0)
