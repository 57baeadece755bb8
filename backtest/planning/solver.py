"""Solving a problem: by the recursion alone, unless that breaks a cap on discharge.

A toll on each capped MWh turns the problem back into one for the recursion, whose optimum bounds
the capped one. For a few caps, column generation finds the tolls and a blend of tolled schedules
that keeps the caps; where the blend is worth the bound, it is optimal. HiGHS takes the rest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from backtest.base.periods import Floats
from backtest.planning.blocks import Block, split
from backtest.planning.master import Master
from backtest.planning.problem import Problem
from backtest.planning.ramps import MeanChanges, Ramp, Spans
from backtest.planning.records import Cap, Plan
from backtest.planning.recursion import TIE_EUR_PER_MWH, Recursion

if TYPE_CHECKING:
    from backtest.planning.linear import LinearModel
    from backtest.planning.ramped import RampedModel

_MOST_TOLLS = 4  # Column generation needs ever more rounds as caps are added.
_MOST_ROUNDS = 120
_MOST_BRANCHED_STEPS = 800  # Branching on longer horizons takes minutes.


@dataclass(frozen=True)
class _Candidate:
    energy_mwh: Floats
    power_mw: Floats
    value_eur: float
    score_eur: float
    """The value less the penalty on what exceeds the caps."""
    solver: str


class Solver:
    """Solves whatever is loaded into one `Problem`. A cap gives way only if nothing else can."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._recursion = problem, Recursion(problem)
        self._model: LinearModel | None = None
        self._ramped: RampedModel | None = None
        self._tolls: dict[Cap, float] = {}  # Those that gave the tightest bound.

    def solve(self, caps: Sequence[Cap]) -> Plan:
        length = len(self.problem.steps)
        energy_mwh, power_mw = np.empty(length), np.empty(length)
        value_eur = self._recursion.solve(energy_mwh, power_mw)
        if value_eur is None:
            return self._solve_capped(caps, None)
        plan = Plan(power_mw, energy_mwh, value_eur, value_eur, (), "recursion")
        if caps and self.problem.broken(power_mw, caps):
            return self._solve_capped(caps, plan)
        return plan

    def keep_ramp(self, free: Plan, ramp: Ramp | MeanChanges, caps: Sequence[Cap]) -> Plan:
        """The plan without the ramp stands if it keeps the ramp anyway."""
        if isinstance(ramp, MeanChanges):
            if ramp.allow(free.power_mw):
                return free
            return self._ramped_model().bound(free, ramp, caps, self._breach_price())
        if math.isinf(ramp.mw_per_minute):
            return free
        spans = Spans(self.problem, ramp)
        free.end_mw = spans.plain_ends_mw(free)
        if free.end_mw is not None:
            return free
        return self._ramped_model().deliverable(free, spans, caps, self._breach_price())

    def _ramped_model(self) -> "RampedModel":
        from backtest.planning.ramped import RampedModel  # It loads HiGHS and scipy.

        self._ramped = self._ramped or RampedModel(self.problem)
        return self._ramped

    def _breach_price(self) -> float:
        """Per MWh: far more than breaking a limit could earn."""
        steps, store = self.problem.steps, self.problem.store[0]
        dearest = max(np.abs(steps["sell_price"]).max(), np.abs(steps["buy_price"]).max())
        dearest += np.abs(self.problem.bands["price"]).max(initial=0.0)
        dearest += abs(store["wear_eur_per_mwh"]) + abs(store["leftover_eur_per_mwh"]) + 1
        return float(100 * dearest / store["charge_efficiency"])

    def _solve_capped(self, caps: Sequence[Cap], uncapped: Plan | None) -> Plan:
        """`uncapped` is the recursion's plan, or None where it could find none."""
        steps, store = self.problem.steps, self.problem.store[0]
        self._penalty = self._breach_price()
        # The most that the charge on ties can hide, and so the precision of any proof.
        throughput_mwh = (store["charge_mw"] + store["discharge_mw"]) * steps["hours"].sum()
        self._precision_eur = float(2 * TIE_EUR_PER_MWH * throughput_mwh)
        self._caps, self._bound_eur = caps, np.inf
        self._best: _Candidate | None = None

        if uncapped is not None:
            self._bound_eur = uncapped.value_eur
            self._toll_few_caps(uncapped)
        if self._gap_eur() > 0:
            blocks = list(split(self.problem, caps)) if uncapped else []
            if len(blocks) > 1:
                self._solve_in_turn(blocks)
            else:
                self._call_highs(can_recurse=uncapped is not None)
        best, gap_eur = self._best, self._gap_eur()
        assert best is not None
        value_eur = best.value_eur
        notes = (
            "A plan was not proven optimal, so a better one may exist. Its bound_eur is the most "
            "that any could be worth.",
        )
        notes_due = notes if gap_eur else ()
        return Plan(
            best.power_mw, best.energy_mwh, value_eur, value_eur + gap_eur, notes_due, best.solver
        )

    def _gap_eur(self) -> float:
        gap_eur = self._bound_eur - self._best.score_eur if self._best else np.inf
        return gap_eur if gap_eur > self._precision_eur else 0.0

    def _offer(self, energy_mwh: Floats, solver: str) -> _Candidate:
        """Keep the schedule if it is the best so far."""
        power_mw = np.empty_like(energy_mwh)
        value_eur = self.problem.settle(energy_mwh, power_mw)
        used_mwh = self.problem.discharged_mwh(power_mw, self._caps)
        excess_mwh = sum(
            max(mwh - cap.mwh * (1 + 1e-10), 0)
            for cap, mwh in zip(self._caps, used_mwh, strict=True)
        )
        score_eur = value_eur - self._penalty * excess_mwh
        candidate = _Candidate(energy_mwh, power_mw, value_eur, score_eur, solver)
        if self._best is None or score_eur > self._best.score_eur:
            self._best = candidate
        return candidate

    def _tolled(
        self, caps: Sequence[Cap], tolls: Sequence[float]
    ) -> tuple[Floats, float, list[float]] | None:
        """The best energies at these tolls, their value, and their discharge under each cap."""
        column = self.problem.steps["toll"]
        column[:] = 0
        for cap, toll in zip(caps, tolls, strict=True):
            column[cap.first : cap.stop] += toll
        energy_mwh, power_mw = np.empty(len(column)), np.empty(len(column))
        value_eur = self._recursion.solve(energy_mwh, power_mw)
        if value_eur is None:
            return None
        used_mwh = self.problem.discharged_mwh(power_mw, caps)
        by_cap = zip(tolls, caps, used_mwh, strict=True)
        refund_eur = sum(toll * (cap.mwh - mwh) for toll, cap, mwh in by_cap if toll)
        if value_eur + refund_eur < self._bound_eur:
            self._bound_eur = value_eur + refund_eur
            self._tolls = dict(zip(caps, tolls, strict=True))
        return energy_mwh, value_eur, used_mwh

    def _toll_few_caps(self, uncapped: Plan) -> None:
        """Toll the caps that are broken, adding any that break as a result."""
        tolled: list[Cap] = []
        power_mw = uncapped.power_mw
        while more := [
            cap for cap in self.problem.broken(power_mw, self._caps) if cap not in tolled
        ]:
            tolled += more
            if len(tolled) > _MOST_TOLLS:
                return
            power_mw = self._offer(self._generate(tolled, uncapped), "lagrangian").power_mw

    def _generate(self, caps: Sequence[Cap], uncapped: Plan) -> Floats:
        used_mwh = self.problem.discharged_mwh(uncapped.power_mw, caps)
        limits_mwh = [cap.mwh for cap in caps]
        master = Master(limits_mwh, self._penalty, uncapped.value_eur, used_mwh, _MOST_ROUNDS)
        schedules = [uncapped.energy_mwh]
        while len(schedules) < _MOST_ROUNDS:
            found = self._tolled(caps, master.tolls())
            if found is None:
                break
            schedules.append(found[0])
            if self._bound_eur - master.add(found[1], found[2]) <= self._precision_eur / 2:
                break
        return np.sum([weight * schedules[i] for i, weight in master.blend()], axis=0)

    def _solve_in_turn(self, blocks: Sequence[Block]) -> None:
        """Join the blocks' plans. Their tolls, taken together, still bound the whole."""
        energy_mwh, tolls = np.empty(len(self.problem.steps)), dict[Cap, float]()
        start_mwh, gap_eur, names = self.problem.store["start_mwh"][0], 0.0, set()
        for block in blocks:
            solver, caps = Solver(block.problem(self._recursion, start_mwh)), block.caps(self._caps)
            plan = solver.solve(list(caps.values()))
            energy_mwh[block.first : block.horizon] = plan.energy_mwh
            tolls |= {cap: solver._tolls.get(shifted, 0.0) for cap, shifted in caps.items()}
            start_mwh = energy_mwh[block.stop - 1]
            gap_eur += plan.bound_eur - plan.value_eur if block.stop == block.horizon else np.inf
            names.add(plan.solver)
        joined = self._offer(energy_mwh, "highs" if "highs" in names else "lagrangian")
        self._bound_eur = min(self._bound_eur, joined.score_eur + gap_eur)
        self._tolled(list(tolls), list(tolls.values()))

    def _call_highs(self, can_recurse: bool) -> None:
        from backtest.planning.linear import LinearModel  # It loads HiGHS and scipy.

        model = self._model = self._model or LinearModel()
        model.load(self.problem, self._caps, self._penalty)
        relaxed_mwh, tolls = model.relax()
        self._offer(relaxed_mwh, "highs")
        guides = [relaxed_mwh]
        if can_recurse and (found := self._tolled(self._caps, tolls.tolist())):
            guides.insert(0, found[0])
        for guide_mwh in guides:
            if self._gap_eur() > 0:
                self._offer(model.follow(guide_mwh), "highs")
        may_branch = len(relaxed_mwh) <= _MOST_BRANCHED_STEPS or not can_recurse
        if self._gap_eur() > 0 and may_branch and (solution := model.branch()):
            score_eur = self._offer(solution.energy_mwh, "highs").score_eur
            self._bound_eur = min(self._bound_eur, score_eur + solution.gap_eur)
