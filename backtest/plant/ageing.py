"""Streaming rainflow counting (ASTM E1049), and ageing on a fixed clock.

Turning points are found at every step, stress is gathered every slot, and capacity is updated
every 24 hours. So neither the step length nor the way a run is cut up changes the result.
"""

import math

from backtest.compiled.native import Record, compiled, floats_of, inlined
from backtest.plant.laws import add_calendar_time, add_cycle, add_window, cycle_ageing, soc_stress
from backtest.plant.records import CYCLES, DEPTH_CLASSES, DEPTH_TABLE, STACK_SIZE, size

UPDATE_H = 24
_CYCLE_SUMS = size(CYCLES)
_ROUNDING = 1e-12  # A smaller move is arithmetic, not a cycle.


@inlined
def follow_soc(law: Record, stress: Record, history: Record, soc: float) -> None:
    """Take the next sample of the state of charge.

    The stack holds the open turning points; `stress.soc` is the moving end of the last range.
    """
    change = soc - stress.soc
    change = change if abs(change) >= _ROUNDING else 0.0
    if change * stress.direction < abs(change):  # A reversal, or the very first move.
        _turn(law, history, stress.soc)
        stress.direction = math.copysign(1.0, change)
    stress.slot_travel += abs(change)
    stress.soc = soc if change else stress.soc


@compiled
def _turn(law: Record, history: Record, soc: float) -> None:
    history.window_high = max(history.window_high, soc)
    history.window_low = min(history.window_low, soc)
    _close_cycles(law, history, soc)
    if history.points == STACK_SIZE:  # Only ever-shrinking swings get here.
        _close_oldest(law, history)
    history.stack[history.points] = soc
    history.points += 1


@inlined
def _close_cycles(law: Record, history: Record, soc: float) -> None:
    stack = history.stack
    while history.points >= 2:
        older, newer = stack[history.points - 2], stack[history.points - 1]
        if abs(soc - newer) < abs(newer - older):
            return
        if history.points == 2:
            _close_oldest(law, history)
        else:
            _count(law, history, 1.0, older, newer)
            history.points -= 2


@compiled
def _close_oldest(law: Record, history: Record) -> None:
    _count(law, history, 0.5, history.stack[0], history.stack[1])
    history.points -= 1
    for index in range(history.points):
        history.stack[index] = history.stack[index + 1]


@inlined
def _count(law: Record, history: Record, weight: float, start: float, end: float) -> None:
    depth = abs(end - start)
    if depth >= law.min_depth:
        history.histogram[depth_class(depth)] += weight
        add_cycle(law, history.closed, weight, depth, (start + end) / 2)


@inlined
def depth_class(depth: float) -> int:
    return min(int(depth * DEPTH_CLASSES + 1e-9), DEPTH_CLASSES - 1)


@inlined
def pass_time(law: Record, stress: Record, hours: float, temperature_c: float) -> None:
    """Gather the stress of the stretch that ends at the last sample."""
    weigh_charge(law, stress, hours)
    close_stretch(stress, hours, temperature_c)


@inlined
def weigh_charge(law: Record, stress: Record, hours: float) -> None:
    stress.soc_stress_h += soc_stress(law, (stress.slot_soc + stress.soc) / 2) * hours


@inlined
def close_stretch(stress: Record, hours: float, temperature_c: float) -> None:
    stress.hours += hours
    stress.soc_h += (stress.slot_soc + stress.soc) / 2 * hours
    stress.temperature_h += temperature_c * hours
    stress.travel += stress.slot_travel
    stress.travel_rate += stress.slot_travel**2 * (1 / hours)
    stress.slot_soc, stress.slot_travel = stress.soc, 0.0


@compiled
def update_fade(law: Record, stress: Record, history: Record) -> None:
    """Bring the fades up to date, counting the ranges still open as half cycles."""
    _close_cycles(law, history, stress.soc)
    closed, total = floats_of(history.closed), floats_of(history.total)
    for index in range(_CYCLE_SUMS):
        total[index] = closed[index]
    for index in range(history.points):
        start = history.stack[index]
        end = history.stack[index + 1] if index + 1 < history.points else stress.soc
        if abs(end - start) >= law.min_depth:
            add_cycle(law, history.total, 0.5, abs(end - start), (start + end) / 2)
    if stress.hours > 0:
        add_calendar_time(law, stress, history)
        add_window(law, stress, history)
        stress.hours = stress.soc_h = stress.soc_stress_h = stress.temperature_h = 0.0
    fade, resistance = cycle_ageing(law, stress, history)
    stress.cycle_fade = max(stress.cycle_fade, fade)
    stress.calendar_fade = history.calendar_fade
    if law.kind == DEPTH_TABLE:  # Life ends by cycles or by age, whichever comes first.
        stress.calendar_fade = max(history.calendar_fade - stress.cycle_fade, 0.0)
    history.resistance_growth = history.calendar_resistance + resistance


@inlined
def remaining_capacity(stress: Record) -> float:
    return max(1 - stress.calendar_fade - stress.cycle_fade, 0.01)
