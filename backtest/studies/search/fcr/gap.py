"""What a tuned controller may lose by being tuned on few days (Engels 2020, equation 3.10).

The method is that of Mak, Morton and Wood (1999). Each batch of new days gets a search of its own,
and the controller's excess over that batch's best is, on average, at least its true excess.
"""

import numpy as np
from scipy.special import stdtrit

from backtest.base.periods import Floats, Ints
from backtest.scenario.studies import FcrTuning
from backtest.studies.search.evolution import Population
from backtest.studies.search.fcr.days import SampledDays
from backtest.studies.search.fcr.ranking import has_converged, score

_CONFIDENCE = 0.99


def upper_bound(samples: Floats) -> float:
    """The one-sided Student bound on the mean."""
    count = len(samples)
    margin = stdtrit(count - 1, _CONFIDENCE) * samples.std(ddof=1) / np.sqrt(count)
    return float(samples.mean() + margin)


def sampling_gap_eur(
    days: SampledDays,
    settings: FcrTuning,
    point: Floats,
    hard_days: Ints,
    random: np.random.Generator,
) -> float:
    """A bound on the yearly cost of `point` above that of the best that meets the same days."""
    if len(hard_days):
        hard_days = hard_days[days.outside_share(point[np.newaxis], hard_days)[0] == 0]

    def excess_eur(batch: Ints) -> float:
        def judge(points: Floats) -> tuple[Floats, Floats]:
            return score(days, points, hard_days, batch)

        members = Population(judge, days.bounds, settings.members, random, clips=True, first=point)
        own_eur = float(members.costs[0])
        for _ in range(settings.generations):
            members.breed()
            if has_converged(members, days.capacity_eur, settings.tolerance):
                break
        return own_eur - float(members.costs[members.best])

    batches = [days.draw(random, settings.gap_days) for _ in range(settings.gap_batches)]
    return upper_bound(np.array([excess_eur(batch) for batch in batches]))
