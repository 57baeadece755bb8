"""Asks each forecaster the same questions at the same times."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from backtest.base.errors import BacktestError, PluginError, suggest
from backtest.base.notes import Notes
from backtest.base.periods import HOUR_S, SLOT_S, Floats, Ints, Periods, format_time
from backtest.data.catalog import kind_of
from backtest.data.scramble import ScrambledDataset
from backtest.data.view import DataView
from backtest.engine.assembly import Assembly, assemble
from backtest.engine.forecasts import Forecasts, NotOfferedError
from backtest.engine.plugins.forecaster import ForecasterSpec

ROLLING = "rolling"
_PROBED_ISSUES = 3
_NOON_BEFORE = "D-1 12:00"
_ROLLING_SERIES = ("imbalance", "intraday_index", "balance_delta", "group_imbalance")


class Issue(NamedTuple):
    time_s: int
    periods: Periods


class Answers(NamedTuple):
    point: Floats
    quantiles: Floats | None
    fit_seconds: float
    causal: bool
    notes: list[str]


@dataclass
class Exam:
    """The forecasts that are asked for, one after the other, and what came true."""

    run: Assembly
    series: str
    column: str
    timing: str
    issues: list[Issue]

    @classmethod
    def of(cls, run: Assembly) -> "Exam":
        contest, world = run.scenario.leaderboard, run.world
        series = contest.series
        if series not in world.archive.names:
            hint = suggest(series, world.archive.names)
            raise BacktestError(f"leaderboard.series: the dataset has no '{series}'. {hint}")
        stored = world.archive.timed(series, world.start_s, world.start_s + 1).series
        stored.column(contest.column)
        column = contest.column or next(iter(stored.columns))
        gates = [Issue(gate.time_s, gate.periods) for gate in run.gates if gate.series == series]
        if gates and contest.issue is None:
            return cls(run, series, column, "gate", gates)
        periods = world.slots
        if not kind_of(series).streamed and (stored.end_s - stored.start_s >= SLOT_S).all():
            periods = stored.periods[np.unique(stored.start_s, return_index=True)[1]]
            periods = periods[(periods.start_s >= world.start_s) & (periods.end_s <= world.end_s)]
        timing = contest.issue or (ROLLING if series in _ROLLING_SERIES else _NOON_BEFORE)
        if timing == ROLLING:
            stops = periods.start_s.searchsorted(periods.start_s + contest.horizon_hours * HOUR_S)
            issues = [Issue(int(periods.start_s[k]), periods[k:n]) for k, n in enumerate(stops)]
        else:
            spans = pairwise(periods.start_s.searchsorted(world.midnights_s))
            issues = [
                Issue(world.market_time_s(timing, day), periods[first:stop])
                for day, (first, stop) in zip(world.days, spans, strict=True)
                if first < stop
            ]
        if not issues:
            raise BacktestError(f"'{series}' has no rows from start to end. Change the dates.")
        return cls(run, series, column, timing, issues)

    @cached_property
    def periods(self) -> Periods:
        return Periods.join(*(issue.periods for issue in self.issues))

    @cached_property
    def issued_s(self) -> Ints:
        counts = [len(issue.periods) for issue in self.issues]
        return np.repeat([issue.time_s for issue in self.issues], counts)

    @cached_property
    def actual(self) -> Floats:
        """NaN where it is missing, and where it was published before it was asked for."""
        archive, parts = self.run.world.archive, []
        for time_s, periods in self.issues:
            known = DataView(archive, time_s).values(self.series, periods, self.column)
            actual = archive.realised(self.series, periods, self.column)
            parts.append(np.where(np.isnan(known), actual, np.nan))
        return np.concatenate(parts)

    def forecasts(self, spec: ForecasterSpec, notes: Notes) -> Forecasts:
        scenario, world = self.run.scenario, self.run.world
        specs = scenario.forecast | {self.series: spec}
        return Forecasts(
            specs, world.archive, world.slots, notes, scenario.folder, world.rules.country
        )

    def ignores_dataset(self, spec: ForecasterSpec, label: str, answers: Answers) -> bool:
        """Whether its first answers are the same on data that is made up throughout."""
        world, issues = self.run.world, self.issues[:_PROBED_ISSUES]
        scrambled = ScrambledDataset(world.archive.dataset, 0, world.rules.publication_s, ())
        fixed = {"start": world.start, "end": world.end, "gaps": "report", "dataset": scrambled}
        blind = replace(self, run=assemble(self.run.scenario.changed(fixed)), issues=issues)
        point = blind.sit(spec, label, []).point
        asked = ~np.isnan(self.actual[: len(point)] + point)
        return bool(asked.any() and (point == answers.point[: len(point)])[asked].all())

    def sit(self, spec: ForecasterSpec, label: str, levels: list[float]) -> Answers:
        notes = Notes()
        forecasts = self.forecasts(spec, notes)
        points, quantiles, fit_seconds = [], [], 0.0
        for time_s, periods in self.issues:
            where = f"At simulated time {format_time(time_s)}, forecaster '{label}'"
            try:
                fit_seconds -= forecasts.fit_seconds
                points.append(forecasts.predict(time_s, self.series, periods, self.column))
                fit_seconds += forecasts.fit_seconds
                if levels:
                    rows = forecasts.quantiles(time_s, self.series, periods, levels, self.column)
                    quantiles.append(rows)
            except NotOfferedError:
                levels = []
            except BacktestError as error:
                error.args = (f"{where}: {error}",)
                raise
            except Exception as error:
                raise PluginError(f"{where} raised {error!r}.") from error
        return Answers(
            np.concatenate(points),
            np.hstack(quantiles) if levels else None,
            max(fit_seconds, 0.0),
            not forecasts.uses_hindsight,
            [note["text"] for note in notes.listed()],
        )
