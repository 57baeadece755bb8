"""How a search for FCR settings ranks its members, and when it has converged."""

import numpy as np

from backtest.base.periods import Floats, Ints
from backtest.studies.search.evolution import Population
from backtest.studies.search.fcr.days import SampledDays


def score(
    days: SampledDays, points: Floats, hard_days: Ints, cost_days: Ints
) -> tuple[Floats, Floats]:
    """Each point's worst share outside the band on the hard days and, if that is none, its cost."""
    penalty, cost_eur = np.zeros(len(points)), np.full(len(points), np.inf)
    if len(hard_days):
        penalty = days.outside_share(points, hard_days).max(axis=1)
    if (allowed := penalty == 0).any():
        cost_eur[allowed] = days.cost_eur(points[allowed], cost_days)
    return penalty, cost_eur


def has_converged(members: Population, capacity_eur: float, tolerance: float) -> bool:
    if members.penalties.any():
        return bool(np.ptp(members.penalties) == 0)
    net_eur = capacity_eur - members.costs
    return bool(net_eur.std() <= tolerance * abs(net_eur.mean()))
