"""The last word on a day's plan. The optimiser has hindsight and few scenarios, so it can be wrong.

So plans are scored as they would be run: by the real-time rule, on all past days, with the whole
bill. FCR alone and no FCR are always among them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from .cones import Asset
from .daily import Day, DayPlan
from .split import Split


@dataclass(frozen=True)
class Choice:
    name: str
    plan: DayPlan
    costs_eur: dict[str, float]
    """What each plan that was scored is expected to cost, net of FCR revenue."""

    @property
    def cost_eur(self) -> float:
        return self.costs_eur[self.name]


def without_fcr(assets: Sequence[Asset]) -> DayPlan:
    return DayPlan(0.0, [Split.unused(a.storage, a.steps, a.step_h) for a in assets], 0.0)


def fcr_alone(assets: Sequence[Asset], most_fcr_mw: float) -> DayPlan:
    plan = Day(assets, most_fcr_mw).alone()
    return replace(plan, splits=[replace(split, rests=True) for split in plan.splits])


def cheapest(
    plans: dict[str, DayPlan], cost_eur: Callable[[Sequence[Split]], float], fcr_price: float
) -> Choice:
    """Of equals, the first."""
    costs_eur = {
        name: cost_eur(plan.splits) - fcr_price * plan.splits[0].hours * plan.fcr_mw
        for name, plan in plans.items()
    }
    name = min(costs_eur, key=costs_eur.__getitem__)
    return Choice(name, plans[name], costs_eur)
