"""Tuning the FCR controller under a chance constraint (Engels 2020, section 3.3, algorithm 1).

Differential evolution lowers energy cost and wear. From time to time the best member is tried on
thousands of new days; if too many fail, the worst days that may not fail join a set of hard days,
on which every member must then stay in its band. The thesis adds one such day at a time.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import betaincinv

from backtest.base.errors import BacktestError
from backtest.base.periods import DAY_S, SLOT_S, Floats, Ints
from backtest.engine.assembly import Assembly
from backtest.scenario.studies import FcrTuning
from backtest.studies.search.evolution import Population
from backtest.studies.search.fcr.days import KEYS, SampledDays
from backtest.studies.search.fcr.gap import sampling_gap_eur
from backtest.studies.search.fcr.ranking import has_converged, score

_FIRST_CHECK, _CHECK_GROWTH = 10, 1.5
_FIRST_PART = 10
_NEW_HARD_DAYS = 4
_DECIMALS = 4  # So that what is printed is what was checked.


@dataclass(frozen=True)
class TunedFcr:
    changes: dict[str, float]
    """By dotted scenario key."""
    bound: float
    """The upper confidence bound on the share of days outside the band."""
    passed: bool
    cost_eur: float
    """Energy, levies and wear in a year like the sampled days."""
    generations: int
    checks: pl.DataFrame
    """The best member at each check."""
    warnings: list[str]
    hard_days_s: Ints
    """The starts of the days on which every member had to stay in its band."""
    gap_eur: float | None
    """With `gap_batches`: a 99 % bound on what more sampled days could save in a year."""


def failure_bound(failures: int | Ints, days: int, confidence: float) -> Floats:
    """The largest chance of failure that so few failures leave plausible (Clopper and Pearson)."""
    successes = days - np.asarray(failures)
    return np.where(successes > 0, betaincinv(days - successes + 1, successes, confidence), 1.0)


def most_failures(days: int, failure_share: float, confidence: float) -> int:
    """How many of the days may fail; -1 if not even none would be enough."""
    counts = np.arange(int(days * failure_share) + 1)
    return int((failure_bound(counts, days, confidence) <= failure_share).sum()) - 1


def tune_fcr(run: Assembly, settings: FcrTuning, earlier: TunedFcr | None = None) -> TunedFcr:
    """The best settings for the days of an unplayed run, and for its battery at its age.

    The search starts from the settings and the hard days of an `earlier` tuning.
    """
    if settings.gap_batches == 1:
        raise BacktestError(
            "tune.fcr.gap_batches = 1 is too few to measure a spread. Give at least 2, or 0."
        )
    for key in ("check_days", "final_check_days"):
        if most_failures(getattr(settings, key), settings.failure_share, settings.confidence) < 0:
            least = np.ceil(np.log1p(-settings.confidence) / np.log1p(-settings.failure_share))
            raise BacktestError(
                f"tune.fcr.{key} is too few to show a failure share of {settings.failure_share:g}. "
                f"Give at least {least:.0f}."
            )
    days = SampledDays(run, settings)
    random, first, hard_days = np.random.default_rng(run.scenario.seed), None, np.empty(0, np.int64)
    if earlier is not None:
        first = np.array([*earlier.changes.values()]).clip(*days.bounds.T).round(_DECIMALS)
        slots = (earlier.hard_days_s - run.world.start_s) // SLOT_S
        hard_days = np.intersect1d(slots, days.first_slots)
    search = _Search(days, settings, random, first, hard_days)
    best = search.evolve() if days.qualifies else search.best_point
    bound, _ = search.check(best, settings.final_check_days)
    passed, warnings = days.qualifies and bound <= settings.failure_share, []
    if not passed:
        warnings.append(
            "no settings were shown to keep the battery in its charge band often enough. It may be "
            "too small, or too worn, for this much FCR."
        )
    if len(run.world.days) * settings.failure_share < 1:
        warnings.append(
            f"the history was shorter than the {1 / settings.failure_share:.0f} days in which one "
            "failure is allowed. Sampled days overlap, so the bound holds for those days only."
        )
    gap_eur = None
    if settings.gap_batches and days.qualifies:
        gap_eur = sampling_gap_eur(days, settings, best, search.hard_days, random)
    return TunedFcr(
        changes={f"strategy.{key}": float(value) for key, value in zip(KEYS, best, strict=True)},
        bound=bound,
        passed=passed,
        cost_eur=float(days.cost_eur(best[np.newaxis], search.cost_days)[0]),
        generations=search.members.generation,
        checks=pl.DataFrame(search.checks),
        warnings=warnings,
        hard_days_s=run.world.start_s + search.hard_days * SLOT_S,
        gap_eur=gap_eur,
    )


class _Search:
    """Members rank by their worst share outside the band on the hard days, then by cost."""

    def __init__(
        self,
        days: SampledDays,
        settings: FcrTuning,
        random: np.random.Generator,
        first: Floats | None,
        hard_days: Ints,
    ) -> None:
        self._days, self._settings, self._random = days, settings, random
        self.cost_days = days.draw(random, settings.cost_days)
        self.hard_days = hard_days
        self.checks: list[dict[str, float]] = []
        self.members = Population(
            self._score,
            days.bounds,
            settings.members,
            random,
            decimals=_DECIMALS,
            clips=True,
            first=first,
        )

    @property
    def best_point(self) -> Floats:
        return self.members.points[self.members.best].copy()

    def evolve(self) -> Floats:
        """The last member that passed a check; if none did, the best."""
        settings, interval, due = self._settings, float(_FIRST_CHECK), _FIRST_CHECK
        last_penalty, passed = np.inf, None
        while self.members.generation < settings.generations:
            self.members.breed()
            converged = has_converged(self.members, self._days.capacity_eur, settings.tolerance)
            if not converged and self.members.generation < due:
                continue
            point, penalty = self.best_point, self.members.penalties[self.members.best]
            bound, hard_days = self.check(point, settings.check_days, stop_early=True)
            if bound <= settings.failure_share:
                passed = point
                if converged:
                    break
                interval *= _CHECK_GROWTH
            elif penalty == 0:
                self._add_hard_days(hard_days)
                interval = _FIRST_CHECK
            elif converged or penalty >= last_penalty:
                break  # Not even the hard days so far can be met.
            last_penalty = self.members.penalties[self.members.best] or np.inf
            due = self.members.generation + round(interval)
        return self.best_point if passed is None else passed

    def check(self, point: Floats, count: int, stop_early: bool = False) -> tuple[float, Ints]:
        """A point's bound on new days, and its failed days beyond those allowed, worst first."""
        settings = self._settings
        sample = self._days.draw(self._random, count)
        allowed = most_failures(count, settings.failure_share, settings.confidence)
        shares = self._days.outside_share(point[np.newaxis], sample[: count // _FIRST_PART + 1])[0]
        if stop_early and np.count_nonzero(shares) > allowed:  # The rest cannot save it.
            count, allowed = len(shares), allowed // _FIRST_PART
        else:
            rest = self._days.outside_share(point[np.newaxis], sample[len(shares) :])[0]
            shares = np.append(shares, rest)
        failures = int(np.count_nonzero(shares))
        bound = float(failure_bound(failures, count, settings.confidence))
        figures = {"generation": self.members.generation, "hard_days": len(self.hard_days)}
        figures |= {"checked_days": count, "failed_days": failures}
        self.checks.append(
            figures | dict(zip(KEYS, point.tolist(), strict=True)) | {"bound_share": bound}
        )
        return bound, sample[np.argsort(-shares)[allowed:failures]]

    def _add_hard_days(self, first_slots: Ints) -> None:
        """Half of the members start afresh: they may have gathered where none is allowed now."""
        for _ in range(_NEW_HARD_DAYS):
            self.hard_days = np.append(self.hard_days, first_slots[:1])
            first_slots = first_slots[np.abs(first_slots - first_slots[:1]) >= DAY_S // SLOT_S]
        self.members.renew_worse_half()

    def _score(self, points: Floats) -> tuple[Floats, Floats]:
        return score(self._days, points, self.hard_days, self.cost_days)
