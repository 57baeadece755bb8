"""Finding the best settings for a span of days."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from functools import reduce
from typing import Any

import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import Floats
from backtest.runs.run import complete
from backtest.scenario.studies import MOST_RUNS, Tune
from backtest.studies.search.fcr.tuning import tune_fcr
from backtest.studies.search.folds import Span
from backtest.studies.search.optimisers import differential_evolution, zooming_grid
from backtest.studies.workers.pool import Outcome, Workers, require_some
from backtest.studies.workers.variations import Carry, Changes, Row, Variations, score_eur

_NOT_TUNABLE = ("start", "end", "seed", "battery.soc_initial")


@dataclass(frozen=True)
class Tuned:
    values: dict[str, Any]
    """By dotted scenario key."""
    figures: Row
    """How they did on the days that they were tuned on."""
    tried: pl.DataFrame
    warnings: list[str]
    first_error: str | None = None


class Tuner(ABC):
    months_per_period = 1
    waits_for_prices = True
    """Whether a search would otherwise see prices that were not yet published."""

    def __init__(self, pool: Workers, settings: Tune) -> None:
        self.pool, self.variations, self.settings = pool, pool.variations, settings
        self.runs = 0
        self.workable, self.whole = self._first_that_runs()
        """Values with which the scenario runs, and its days."""

    @abstractmethod
    def search(self, days: Span, carry: Carry | None = None) -> Tuned:
        """The best values for these days, and for a battery that has come this far."""

    def _first_that_runs(self) -> tuple[Row, Span]:
        """Play one day, to learn what data the scenario draws on and what its settings are."""
        ranges, errors = self.settings.vary, []
        middles = [(a + b) // 2 if type(a + b) is int else (a + b) / 2 for a, b in ranges.values()]
        corners = itertools.islice(itertools.product(*ranges.values()), 64)
        for point in (middles, *corners):
            values = dict(zip(ranges, point, strict=True))
            try:
                world = self.variations.prepare(values).world
                last_day = Span(world.end - timedelta(days=1), world.end)
                self.probe = self.variations.prepare(values | last_day.changes)
                self.resolved = complete(self.probe, bound=False).summary["scenario"]
            except BacktestError as error:
                errors.append(error)
            else:
                return values, Span(world.start, world.end)
        raise errors[0]


class BoxTuner(Tuner):
    """Scores each point by a whole run of a new battery, through the same engine as any other."""

    def search(self, days: Span, carry: Carry | None = None) -> Tuned:
        settings, seen = self.settings, dict[tuple[float, ...], Outcome]()

        def score(points: Floats) -> list[float]:
            batch = [tuple(self._values(point).values()) for point in points]
            new = [point for point in dict.fromkeys(batch) if point not in seen]
            tasks = [dict(zip(settings.vary, point, strict=True)) | days.changes for point in new]
            outcomes = dict(self.pool.map(score_row, tasks))
            seen.update((point, outcomes[index]) for index, point in enumerate(new))
            require_some(list(seen.values()), f"run from {days.start} to {days.end}")
            return [self._score_eur(seen[point]) for point in batch]

        bounds = list(settings.vary.values())
        if settings.method != "evolution":
            found = zooming_grid(score, bounds, points=settings.points, stages=settings.stages)
        else:
            found = differential_evolution(
                score,
                bounds,
                members_per_dimension=settings.members_per_key,
                generations=settings.generations,
                seed=self.variations.scenario.seed,
            )
        self.runs += len(seen)
        tried = pl.DataFrame(list(seen), list(settings.vary), orient="row").with_columns(
            pl.Series("score_eur", map(self._score_eur, seen.values())).fill_nan(None),
            pl.Series("error", [outcome.error for outcome in seen.values()], pl.String),
        )
        warnings = [
            f"the best {key} lay on the edge of its range. A wider range may do better."
            for key in itertools.compress(settings.vary, found.on_boundary)
        ]
        first_error = next(iter(tried["error"].drop_nulls()), None)
        figures = {"train_score_eur_per_day": found.best_score / days.days}
        return Tuned(self._values(found.best), figures, tried, warnings, first_error)

    def _values(self, point: Floats) -> dict[str, Any]:
        """Rounded, so that what is printed is what was run."""
        values = {}
        for (key, (low, high)), value in zip(self.settings.vary.items(), point, strict=True):
            digits = 5 - math.floor(math.log10(high - low))
            rounded = float(min(max(round(float(value), digits), low), high))
            values[key] = round(rounded) if self._is_whole(key) else rounded
        return values

    def _is_whole(self, key: str) -> bool:
        def inside(table: Any, name: str) -> Any:
            return table.get(name) if isinstance(table, Mapping) else None

        return type(reduce(inside, key.split("."), self.resolved)) is int

    def _score_eur(self, outcome: Outcome) -> float:
        if (row := outcome.row) is None:
            return math.nan
        return row["score_eur"] - self.settings.wear_eur_per_mwh * row["discharged_mwh"]


class FcrTuner(Tuner):
    """The FCR controller on sampled days, under its chance constraint."""

    months_per_period = 3
    waits_for_prices = False

    def search(self, days: Span, carry: Carry | None = None) -> Tuned:
        found = tune_fcr(self.variations.prepare(days.changes, carry), self.settings.fcr)
        self.runs += found.generations * self.settings.fcr.members
        figures = {"failure_bound": found.bound, "train_cost_eur_per_year": found.cost_eur}
        if found.gap_eur is not None:
            figures["sampling_gap_eur_per_year"] = found.gap_eur
        return Tuned(found.changes, figures, found.checks, found.warnings)


def score_row(variations: Variations, changes: Changes) -> Row:
    summary = complete(variations.prepare(changes), bound=False).summary
    return {"score_eur": score_eur(summary), "discharged_mwh": summary["energy"]["discharged_mwh"]}


def _has_sampler(variations: Variations) -> bool:
    return hasattr(variations.prepare({}).strategy, "sampler")


def tuner_for(pool: Workers, settings: Tune) -> Tuner:
    if settings.method == "fcr" and settings.vary:
        raise BacktestError('tune.method = "fcr" has its own keys and ranges. Remove tune.vary.')
    if settings.method == "fcr" or (
        not settings.method and not settings.vary and _has_sampler(pool.variations)
    ):
        return FcrTuner(pool, settings)
    if not settings.vary:
        raise BacktestError(
            "There is nothing to tune. Add a table [tune.vary] with lines such as "
            "strategy.sell_above = [50, 500], or give --vary strategy.sell_above=50:500."
        )
    for key in settings.vary.keys() & _NOT_TUNABLE:
        raise BacktestError(f"tune.vary: {key} cannot be tuned. Remove it, or sweep it.")
    if settings.method != "evolution" and settings.points ** len(settings.vary) > MOST_RUNS // 10:
        raise BacktestError(
            f"A grid of {settings.points} points in {len(settings.vary)} keys is too large. "
            'Lower tune.points, or set tune.method = "evolution".'
        )
    return BoxTuner(pool, settings)
