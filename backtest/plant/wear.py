"""What a run, or any trace of the state of charge, did to the cells."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from backtest.base.errors import BacktestError
from backtest.base.periods import HOUR_S, SLOT_S, Floats
from backtest.compiled.native import Record, compiled
from backtest.plant import ageing
from backtest.plant.assemble import build_model
from backtest.plant.battery import Battery
from backtest.plant.records import DEPTH_CLASSES, HISTORY, STRESS


@dataclass(frozen=True, eq=False)
class AgeingState:
    """All that each unit remembers of its life, to start a later run from."""

    law: str
    stresses: np.ndarray
    histories: np.ndarray

    @classmethod
    def new(cls, law: str, soc: Floats) -> "AgeingState":
        state = cls(law, np.zeros(len(soc), STRESS), np.zeros(len(soc), HISTORY))
        state.stresses["soc"] = state.stresses["slot_soc"] = state.histories["first_soc"] = soc
        state.histories["window_high"] = state.histories["window_low"] = soc
        return state

    def copy(self) -> "AgeingState":
        return AgeingState(self.law, self.stresses.copy(), self.histories.copy())


@dataclass(frozen=True, eq=False)
class Wear:
    """Means over the units, by rated energy. All but `cycles` count from when they were new."""

    cycles: float
    """Energy that left the store in this run, over the rated energy."""
    capacity_fade: float
    calendar_fade: float
    cycle_fade: float
    resistance_growth: float
    mean_depth: float
    """Mean depth of the rainflow cycles."""
    depth_edges: Floats
    depth_counts: Floats
    """Rainflow cycles between each two `depth_edges`, open ones as halves."""
    capacity_fade_by_unit: Floats
    ageing_state: AgeingState


def assess(law: Record, state: AgeingState, weights: Floats, cycles: float) -> Wear:
    """The wear so far, with the hours since the last update and the open cycles counted."""
    final = state.copy()
    _finish(law, final.stresses, final.histories)
    calendar, cycle = final.stresses["calendar_fade"], final.stresses["cycle_fade"]
    totals = final.histories["total"]
    count = weights @ totals["count"]
    return Wear(
        cycles=cycles,
        capacity_fade=float(weights @ (calendar + cycle)),
        calendar_fade=float(weights @ calendar),
        cycle_fade=float(weights @ cycle),
        resistance_growth=float(weights @ final.histories["resistance_growth"]),
        mean_depth=float(weights @ totals["full_cycles"] / count) if count else 0.0,
        depth_edges=np.linspace(0, 1, DEPTH_CLASSES + 1),
        depth_counts=weights @ final.histories["histogram"],
        capacity_fade_by_unit=calendar + cycle,
        ageing_state=state,
    )


@compiled
def _finish(law: Record, stresses: np.ndarray, histories: np.ndarray) -> None:
    for unit in range(len(stresses)):
        stress, history = stresses[unit], histories[unit]
        ageing.update_fade(law, stress, history)
        end = stress.soc
        for point in range(history.points - 1, -1, -1):
            depth, end = abs(end - history.stack[point]), history.stack[point]
            if depth >= law.min_depth:
                history.histogram[ageing.depth_class(depth)] += 0.5


def wear_of_trace(
    battery: Battery, soc: ArrayLike, step_s: float, ageing_state: AgeingState | None = None
) -> Wear:
    """The wear of following `soc`, whose samples are `step_s` apart, by the battery's law."""
    trace = np.array(soc, np.float64)
    if trace.ndim != 1 or not len(trace) or not np.all((trace > -1e-6) & (trace < 1 + 1e-6)):
        raise BacktestError("A trace of the state of charge is a list of fractions from 0 to 1.")
    trace = trace.clip(0, 1)
    law = build_model(battery, SLOT_S)[0]["law"]
    state = resume(battery, trace[:1], ageing_state)
    _follow(
        law, state.stresses[0], state.histories[0], trace, step_s / HOUR_S, battery.temperature_c
    )
    return assess(law, state, np.ones(1), float(np.maximum(-np.diff(trace), 0).sum()))


def resume(battery: Battery, soc: Floats, state: AgeingState | None) -> AgeingState:
    """The state in which units with these states of charge begin a run."""
    if state is None:
        return AgeingState.new(battery.ageing, soc)
    if state.law != battery.ageing or len(state.stresses) not in (1, len(soc)):
        raise BacktestError(
            f"The ageing state is of {len(state.stresses)} units under the law '{state.law}'. "
            f"It cannot start {len(soc)} under '{battery.ageing}'."
        )
    chosen = np.arange(len(soc)) % len(state.stresses)
    resumed = AgeingState(state.law, state.stresses[chosen], state.histories[chosen])
    resumed.stresses["slot_soc"] = soc
    return resumed


@compiled
def _follow(
    law: Record, stress: Record, history: Record, soc: Floats, step_h: float, temperature_c: float
) -> None:
    ageing.follow_soc(law, stress, history, soc[0])
    for index in range(1, len(soc)):
        ageing.follow_soc(law, stress, history, soc[index])
        ageing.pass_time(law, stress, step_h, temperature_c)
        if stress.hours >= ageing.UPDATE_H:
            ageing.update_fade(law, stress, history)
