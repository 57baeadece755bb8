"""The best schedule for one battery at given prices."""

from collections.abc import Sequence
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from backtest.base.errors import BacktestError
from backtest.base.periods import Floats
from backtest.planning.problem import NOTICEABLE, Problem, Trouble, notes_on, prepare
from backtest.planning.records import Cap, Plan, Storage
from backtest.planning.solver import Solver

_MOST_STEPS_KEPT = 50_000
_NO_LIMIT_BELOW = -inf
_CAP_NOTE = "A cap on discharge is exceeded, by the least that the other limits force."


class Planner:
    """Plans one battery exactly. Keep one and call it often: it reuses its buffers and models.

    It is not safe to share between threads.
    """

    def __init__(self) -> None:
        self._solvers: dict[int, Solver] = {}

    def __reduce__(self) -> tuple[type["Planner"], tuple[()]]:
        return Planner, ()  # Buffers are views and models are native; a copy starts afresh.

    def plan(
        self,
        storage: Storage,
        hours: ArrayLike,
        sell_price: Floats | Sequence[float],
        buy_price: ArrayLike | None = None,
        *,
        start_mwh: float,
        position_mw: ArrayLike | None = None,
        min_mw: ArrayLike | None = None,
        max_mw: ArrayLike | None = None,
        floor_mwh: ArrayLike | None = None,
        ceiling_mwh: ArrayLike | None = None,
        end_mwh: float | None = None,
        leftover_eur_per_mwh: float = 0.0,
        caps: Sequence[Cap] = (),
    ) -> Plan:
        """The schedule that earns most. Each array has a value per step, or is one number.

        Power above `position_mw` earns `sell_price`, and power below it costs `buy_price`.
        `min_mw` and `max_mw` limit each step's power, and `floor_mwh` and `ceiling_mwh` the energy
        at its end. A limit that is out of reach gives the nearest plan and a note.
        """
        length = len(sell_price)
        solver = self._solvers.get(length) or self._add_solver(length)
        problem = solver.problem
        inputs = (
            hours,
            sell_price,
            sell_price if buy_price is None else buy_price,
            0.0 if position_mw is None else position_mw,
            _NO_LIMIT_BELOW if min_mw is None else min_mw,
            inf if max_mw is None else max_mw,
            _NO_LIMIT_BELOW if floor_mwh is None else floor_mwh,
            inf if ceiling_mwh is None else ceiling_mwh,
        )
        trouble = problem.load(storage, inputs, start_mwh, end_mwh, leftover_eur_per_mwh)
        if caps:
            problem.check(caps)
        plan = solver.solve(caps)
        if plan.solver != "recursion" and problem.broken(plan.power_mw, caps):
            if end_mwh is not None and (eased := _ease_end(solver, caps, plan)):
                plan, trouble = eased, trouble | Trouble.END
            if problem.broken(plan.power_mw, caps):
                plan.notes += (_CAP_NOTE,)
        if trouble:
            plan.notes += notes_on(trouble)
        return plan

    def _add_solver(self, length: int) -> Solver:
        if not length:
            raise BacktestError("The planner got no prices. Give it at least one step.")
        if sum(self._solvers) + length > _MOST_STEPS_KEPT:
            self._solvers.clear()
        self._solvers[length] = Solver(Problem(length))
        return self._solvers[length]


def _ease_end(solver: Solver, caps: Sequence[Cap], plan: Plan) -> Plan | None:
    """The plan with its end target raised by what it took beyond the caps, if that helps."""
    problem = solver.problem

    def ending_at(end_mwh: float) -> Plan:
        problem.store["end_mwh"] = end_mwh
        prepare(problem.steps, problem.store)
        return solver.solve(caps)

    def excess_mwh(plan: Plan) -> float:
        used_mwh = problem.discharged_mwh(plan.power_mw, caps)
        return max(mwh - cap.mwh for cap, mwh in zip(caps, used_mwh, strict=True))

    avoidable_mwh = excess_mwh(plan) - max(excess_mwh(ending_at(np.nan)), 0.0)
    if avoidable_mwh <= NOTICEABLE * problem.store["max_mwh"][0]:
        return None
    return ending_at(plan.energy_mwh[-1] + avoidable_mwh)
