"""The baseline that delivery is measured from, which the calls of a quarter-hour cannot move.

A controller may declare its own baseline, but it has seen the call by then. So the engine asks a
twin: the same controller, with a copy of the memory from the start of the quarter-hour, that is
never shown a call. An honest controller and its twin declare the same.
"""

import math
from typing import Any

import numpy as np

from backtest.compiled.native import (
    Record,
    call_controller,
    copy_bytes,
    floats_of,
    inlined,
)
from backtest.plant.records import INPUTS, MOST_WATCHED, SCHEDULE
from backtest.plant.reserves.records import NOMINAL_HZ

SCRATCH_RECORDS = 4
"""The controller's inputs, a copy of them, the twin's, and a spare that keeps threads apart."""
_SAVED, _TWIN = 1, 2
_INPUTS_WORDS, _SCHEDULE_WORDS = INPUTS.itemsize // 8, SCHEDULE.itemsize // 8


@inlined
def take_commands(
    hook: Any, terms: Record, state: Record, schedule: Record, index: int, slot: int, is_new: bool
) -> None:
    """Pass the strategy's commands on to the twin, unless it has seen this slot's calls."""
    state.is_new_slot, state.is_steady = is_new, False
    if is_new:
        _copy_memory(hook, index)
    if is_new or not terms.calls_were_seen:
        _copy(schedule, state.schedule, _SCHEDULE_WORDS)
        settings = hook.settings + slot * hook.settings_per_slot + index * hook.settings_per_unit
        copy_bytes(settings, hook.twin_settings + index * hook.settings_size, hook.settings_size)


@inlined
def fix(
    hook: Any, terms: Record, state: Record, unit: Record, index: int, scratch: np.ndarray
) -> None:
    """Before the step: settle the baseline, and in a slot's first step the unit's share of FCR."""
    inputs = scratch[0]
    state.shown_mw = state.baseline_mw = inputs.baseline_mw
    if terms.calls_were_seen:
        is_dispatched = not math.isnan(state.schedule.dispatch_mw)
        own_mw = state.schedule.dispatch_mw * unit.share if is_dispatched else state.scheduled_mw
        state.baseline_mw = own_mw + state.managed_mw
    state.asks_twin = state.declares | state.is_new_slot
    if state.asks_twin:
        _ask_twin(hook, state, unit, index, scratch)


@inlined
def _ask_twin(hook: Any, state: Record, unit: Record, index: int, scratch: np.ndarray) -> None:
    twin = scratch[_TWIN]
    _copy(scratch[0], scratch[_SAVED], _INPUTS_WORDS)
    _copy(scratch[0], twin, _INPUTS_WORDS)
    _copy(state.schedule, twin.schedule, _SCHEDULE_WORDS)
    if state.is_new_slot:
        state.given_mwh = 0.0
    twin.baseline_mw = state.baseline_mw
    twin.reserve_mw = twin.fcr_response = twin.fcr_optional = 0.0
    twin.delivered_mw -= state.given_mw
    twin.metered_mwh -= state.given_mwh
    if not math.isnan(twin.frequency_hz):
        twin.frequency_hz = NOMINAL_HZ
    for column in range(MOST_WATCHED):
        if state.watched_frequencies >> column & 1:
            twin.watched[column] = NOMINAL_HZ
    settings = hook.twin_settings + index * hook.settings_size
    call_controller(hook.code, twin, settings, hook.twin_memory + index * hook.memory_per_unit)
    if math.isfinite(twin.baseline_mw):
        state.baseline_mw = twin.baseline_mw
    if state.is_new_slot:
        is_pooled = unit.share < 1 and 0 <= twin.fcr_share <= 1
        state.fcr_share = twin.fcr_share if is_pooled else unit.share


@inlined
def declared_mw(hook: Any, state: Record, index: int, scratch: np.ndarray, lag_mw: float) -> float:
    """After the step: the baseline that the controller declared, having seen the call.

    Where a ramp limit made the battery lag behind its own power, the baseline lags with it.
    """
    mw = scratch[0].baseline_mw
    if mw != state.shown_mw:
        if not math.isfinite(mw):
            mw = state.baseline_mw
        elif not state.asks_twin:  # Its first declaration: from here on the twin runs too.
            _copy_memory(hook, index)
            state.baseline_mw = mw
        state.declares = not state.is_trusted
    if state.asks_twin:  # So that nothing written into the inputs reaches the twin.
        _copy(scratch[_SAVED], scratch[0], _INPUTS_WORDS)
    state.baseline_mw += lag_mw
    return mw + lag_mw


@inlined
def _copy_memory(hook: Any, index: int) -> None:
    offset = index * hook.memory_per_unit
    copy_bytes(hook.memory + offset, hook.twin_memory + offset, hook.memory_per_unit)


@inlined
def _copy(source: Record, target: Record, words: int) -> None:
    source_words, target_words = floats_of(source), floats_of(target)
    for word in range(words):
        target_words[word] = source_words[word]
