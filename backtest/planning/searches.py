"""Two terms that are not a price on each step: a demand charge, and a least power.

Each is met by a search around the planner, which stays exact for every candidate.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from backtest.base.periods import Floats
from backtest.planning.cash import CashCurve
from backtest.planning.meter import Meter, Surroundings
from backtest.planning.records import Peak, Plan, Storage

Solve = Callable[..., Plan]
"""Plans with the keywords `min_mw`, `max_mw` and, behind a meter, `curve`. All else is fixed."""

_GOLDEN = (math.sqrt(5) - 1) / 2
_NARROWINGS = 36
_MOST_NODES = 600
_GAP = 1e-6
_MARGIN = 1 + 1e-7  # So that rounding does not leave a power just under the least.


class MeterSearch:
    """Plans behind a meter. Its plans' values include all of the meter's cash and demand charge."""

    def __init__(
        self, solve: Solve, meter: Meter, storage: Storage, hours: Floats, position_mw: Floats
    ) -> None:
        self._solve, self._peaks, self._site = solve, meter.peaks, Surroundings(meter)
        self._storage, self._hours, self._position_mw = storage, hours, position_mw

    def plan(self, min_mw: Floats, max_mw: Floats, curve: CashCurve | None) -> Plan:
        """The peaks that it chooses stay in force for `plan_within_peaks`."""
        self._terms = min_mw, max_mw, curve
        plan = self.plan_within_peaks(*self._terms)
        for peak in self._peaks:
            plan = self._lower(peak, plan)
        return plan

    def plan_within_peaks(self, min_mw: Floats, max_mw: Floats, curve: CashCurve | None) -> Plan:
        site, storage = self._site, self._storage
        least_mw, most_mw = site.battery_limits_mw()
        most_mw = np.minimum(np.maximum(most_mw, min_mw), max_mw)
        least_mw = np.minimum(np.maximum(least_mw, min_mw), most_mw)
        cash = site.battery_cash(storage.charge_mw, storage.discharge_mw)
        plan = self._solve(min_mw=least_mw, max_mw=most_mw, curve=cash + curve)
        plan.meter_mw, eur_per_hour = site.flows(plan.power_mw)
        # The planner counted the curve from the position, and the meter's whole cash replaces that.
        counted = cash.eur_per_hour(self._position_mw, plan.power_mw)
        more_eur = float((eur_per_hour - counted) @ self._hours)
        for peak in self._peaks:
            more_eur -= peak.eur_per_mw * max(_peak_mw(plan, peak) - peak.billed_mw, 0.0)
        plan.value_eur, plan.bound_eur = plan.value_eur + more_eur, plan.bound_eur + more_eur
        return plan

    def _lower(self, peak: Peak, free: Plan) -> Plan:
        """The best plan over all limits on one peak. Its value is concave in that limit."""
        limit_mw = self._site.import_limit_mw[peak.first : peak.stop]
        given_mw, low_mw, high_mw = limit_mw.copy(), peak.billed_mw, _peak_mw(free, peak)
        plans, dust_mw = {max(high_mw, low_mw): free}, 1e-9 * max(high_mw, 0.0) + 1e-12

        def value_eur(mw: float) -> float:
            limit_mw[:] = np.minimum(given_mw, mw)
            plan = self.plan_within_peaks(*self._terms)
            if _peak_mw(plan, peak) > mw + dust_mw or len(plan.notes) > len(free.notes):
                return -math.inf
            plans[mw] = plan
            return plan.value_eur

        if high_mw > low_mw + dust_mw:
            at_billed_eur = value_eur(low_mw)
            step_mw = 1e-5 * (high_mw - low_mw)
            if at_billed_eur == -math.inf or value_eur(low_mw + step_mw) > at_billed_eur:
                _climb(value_eur, low_mw, high_mw)
        best_mw = max(plans, key=lambda mw: plans[mw].value_eur)
        limit_mw[:] = np.minimum(given_mw, best_mw)
        return plans[best_mw]


def _peak_mw(plan: Plan, peak: Peak) -> float:
    assert plan.meter_mw is not None
    return -float(plan.meter_mw[peak.first : peak.stop].min(initial=math.inf))


def _climb(value: Callable[[float], float], low: float, high: float) -> None:
    """Golden-section search for the top of a function that is -inf only at its low end."""
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    at_left, at_right = value(left), value(right)
    for _ in range(_NARROWINGS):
        if at_left > at_right:
            high, right, at_right = right, left, at_left
            at_left = value(left := high - _GOLDEN * (high - low))
        else:
            low, left, at_left = left, right, at_right
            at_right = value(right := low + _GOLDEN * (high - low))


def avoid_low_power(
    solve: Solve,
    relaxed: Plan,
    limits_mw: tuple[Floats, Floats],
    min_power_mw: tuple[ArrayLike, ArrayLike],
) -> Plan:
    """Branch and bound: a step either rests, or runs at the least power or more.

    If the nodes run out, `bound_eur` says how much better the best plan could be.
    """
    charge_mw, discharge_mw = (np.broadcast_to(mw, len(relaxed.power_mw)) for mw in min_power_mw)
    best: Plan | None = None
    nodes, solved = [(relaxed, *limits_mw)], 0
    while nodes and (solved < _MOST_NODES or (best is None and solved < 10 * _MOST_NODES)):
        plan, min_mw, max_mw = nodes.pop()
        if best is not None and plan.value_eur <= best.value_eur + _GAP * abs(best.value_eur):
            continue
        power_mw = plan.power_mw
        is_low = (power_mw != 0) & (power_mw > -charge_mw) & (power_mw < discharge_mw)
        if not is_low.any():
            best = plan
            continue
        step, children = int(is_low.argmax()), []
        least = charge_mw[step] * _MARGIN, discharge_mw[step] * _MARGIN
        for low, high in ((-math.inf, -least[0]), (least[1], math.inf), (0.0, 0.0)):
            low_mw, high_mw = min_mw.copy(), max_mw.copy()
            low_mw[step], high_mw[step] = max(low, min_mw[step]), min(high, max_mw[step])
            if low_mw[step] <= high_mw[step]:
                child, solved = solve(min_mw=low_mw, max_mw=high_mw), solved + 1
                keeps = low - 1e-9 <= child.power_mw[step] <= high + 1e-9
                if keeps and len(child.notes) <= len(relaxed.notes):
                    child.power_mw[step] = min(max(child.power_mw[step], low), high)
                    children.append((child, low_mw, high_mw))
        nodes += sorted(children, key=lambda node: node[0].value_eur)
    if best is None:
        note = (
            "No plan was found that always runs above the converter's minimum power, so the "
            "battery stays idle in some steps."
        )
        return replace(relaxed, notes=(*relaxed.notes, note))
    return replace(best, bound_eur=max([best.bound_eur, *(node[0].bound_eur for node in nodes)]))
