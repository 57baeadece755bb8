"""The best schedule for one battery at given prices."""

from collections.abc import Sequence
from functools import partial
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from backtest.base.errors import BacktestError
from backtest.base.periods import Floats
from backtest.planning.cash import CashCurve
from backtest.planning.meter import Meter
from backtest.planning.problem import NOTICEABLE, Problem, Trouble, notes_on, prepare
from backtest.planning.ramps import MeanChanges, Ramp
from backtest.planning.records import Cap, Plan, Storage
from backtest.planning.searches import MeterSearch, avoid_low_power
from backtest.planning.solver import Solver

_MOST_STEPS_KEPT = 50_000
_NO_LIMIT_BELOW = -inf
_CAP_NOTE = (
    "A plan could not keep both its cap on discharge and its other limits, so it exceeded the cap "
    "by as little as it could."
)


class Planner:
    """Plans one battery exactly. Keep one and call it often: it reuses its buffers and models.

    It is not safe to share between threads.
    """

    def __init__(self) -> None:
        self._solvers: dict[tuple[int, int], Solver] = {}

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
        curve: CashCurve | None = None,
        meter: Meter | None = None,
        min_power_mw: tuple[ArrayLike, ArrayLike] | None = None,
        ramp: Ramp | MeanChanges | None = None,
    ) -> Plan:
        """The schedule that earns most. Each array has a value per step, or is one number.

        Power above `position_mw` earns `sell_price`, and power below it costs `buy_price`.
        `min_mw` and `max_mw` limit each step's power, and `floor_mwh` and `ceiling_mwh` the energy
        at its end. A limit that is out of reach gives the nearest plan and a note.

        `curve` adds cash that depends on the power, counted from the position. `meter` adds the
        cash, limits and demand charge of a site. With `min_power_mw`, a pair for charging and
        discharging, each step either rests or runs at least at that power. With a `ramp`, the
        plan is one that a battery with that limit can deliver.
        """
        length = len(sell_price)
        if meter is not None or min_power_mw is not None:
            solve = partial(
                self.plan,
                storage,
                hours,
                sell_price,
                buy_price,
                start_mwh=start_mwh,
                position_mw=position_mw,
                floor_mwh=floor_mwh,
                ceiling_mwh=ceiling_mwh,
                end_mwh=end_mwh,
                leftover_eur_per_mwh=leftover_eur_per_mwh,
                caps=caps,
                ramp=ramp,
            )
            limits_mw = _each(min_mw, -inf, length), _each(max_mw, inf, length)
            if meter is None:
                plan = solve(min_mw=limits_mw[0], max_mw=limits_mw[1], curve=curve)
            else:
                by_step = _each(hours, 0.0, length), _each(position_mw, 0.0, length)
                search = MeterSearch(solve, meter, storage, *by_step)
                plan, solve = search.plan(*limits_mw, curve), partial(search.plan_within_peaks)
            if min_power_mw is None:
                return plan
            return avoid_low_power(partial(solve, curve=curve), plan, limits_mw, min_power_mw)
        shape = length, 0 if curve is None else curve.eur_per_mwh.shape[1]
        solver = self._solvers.get(shape) or self._add_solver(*shape)
        problem = solver.problem
        if curve is not None:
            problem.load_curve(curve)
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
        if ramp is not None:
            free, plan = plan, solver.keep_ramp(plan, ramp, caps)
            if (
                plan is not free
                and _CAP_NOTE not in plan.notes
                and problem.broken(plan.power_mw, caps)
            ):
                plan.notes += (_CAP_NOTE,)
        if trouble:
            plan.notes += notes_on(trouble)
        return plan

    def _add_solver(self, length: int, bands: int) -> Solver:
        if not length:
            raise BacktestError("The planner got no prices. Give it at least one step.")
        if sum(steps for steps, _ in self._solvers) + length > _MOST_STEPS_KEPT:
            self._solvers.clear()
        self._solvers[length, bands] = Solver(Problem(length, bands))
        return self._solvers[length, bands]


def _each(values: ArrayLike | None, default: float, length: int) -> Floats:
    given = default if values is None else values
    try:
        return np.full(length, given, float)
    except (TypeError, ValueError):
        raise BacktestError(
            f"The planner got an array of shape {np.shape(given)}. Give one number, or one for "
            f"each of the {length} steps."
        ) from None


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
