"""The look-ahead audit: what was not yet published must not change any decision."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from backtest.base.periods import DAY_S, SLOT_S, format_time
from backtest.data.catalog import kind_of
from backtest.data.scramble import ScrambledDataset
from backtest.engine.assembly import Assembly, assemble
from backtest.engine.playing import Progress, play
from backtest.engine.state import Decision
from backtest.scenario.scenario import Scenario, ScenarioSource

_PROBED_DAYS = 7


@dataclass(frozen=True)
class Audit:
    """What `audit` found. Printing it gives the verdict in words."""

    cuts_s: tuple[int, ...]
    """The cut times that were tried."""
    finding: str | None = None
    """The first decision that changed."""
    caution: str | None = None
    """Why a pass may prove less than it seems to."""

    @property
    def passed(self) -> bool:
        return self.finding is None

    def __str__(self) -> str:
        if self.finding is not None:
            return (
                "FAILED: look-ahead. When all data that was still unpublished at "
                f"{format_time(self.cuts_s[-1])} was scrambled, {self.finding}"
            )
        passed = (
            "Passed: no decision changed when the unpublished data was scrambled, at any of "
            f"{len(self.cuts_s)} cut times from {format_time(self.cuts_s[0])} to "
            f"{format_time(self.cuts_s[-1])}."
        )
        return f"{passed}\nCaution: {self.caution}" if self.caution else passed


class _Played(NamedTuple):
    run: Assembly
    decisions: list[Decision]


def audit(
    scenario: ScenarioSource,
    changes: Mapping[str, Any] | None = None,
    *,
    cuts: int = 8,
    progress: Progress | None = None,
) -> Audit:
    """Replay a scenario up to each cut time, with all that was unpublished then scrambled."""
    true = _played(Scenario.load(scenario, changes))
    hindsight = true.run.hindsight
    tried: list[int] = []
    cuts_s = _cut_times_s(true, cuts)
    for cut_s in cuts_s:
        if progress is not None:
            progress((len(tried) + 1) / (len(cuts_s) + 1))
        tried.append(cut_s)
        if finding := _first_change(true, _scrambled(true, cut_s, cut_s), cut_s):
            if hindsight:
                finding += f" The run declares hindsight for {' and '.join(hindsight)}."
            return Audit(tuple(tried), finding)
    if hindsight:
        finding = f"nothing changed, but {' and '.join(hindsight)} may see the future."
        return Audit(tuple(tried), finding)
    return Audit(tuple(tried), caution=_caution(true))


def _played(scenario: Scenario, last_s: int | None = None) -> _Played:
    run = assemble(scenario)
    return _Played(run, play(run, last_s, keep_decisions=True).decisions or [])


def _scrambled(true: _Played, cut_s: int, last_s: int) -> _Played:
    world = true.run.world
    dataset = ScrambledDataset(
        world.archive.dataset, cut_s, world.rules.publication_s, _felt(true.run)
    )
    fixed = {"start": world.start, "end": world.end, "gaps": "report", "dataset": dataset}
    return _played(Scenario.load(true.run.scenario, fixed), last_s)


def _felt(run: Assembly) -> set[str]:
    """The series that move the plant as they happen."""
    if not (run.site or run.markets.reserves):
        return run.project.felt_series
    felt = {name for name in run.world.archive.used if kind_of(name).physical}
    felt |= run.project.felt_series
    activating = run.markets.reserves.activation_series.values() if run.markets.reserves else ()
    # Unless it activates a reserve, the balance delta is only news.
    return felt if "balance_delta" in activating else felt - {"balance_delta"}


def _cut_times_s(true: _Played, count: int) -> list[int]:
    """Cuts at the very moments of each kind of decision, where a leak has least room to hide."""
    times_by_kind: dict[str, dict[int, None]] = {}
    previous: dict[str, tuple] = {}
    for time_s, what, (_, *values) in true.decisions:
        # A decision that only repeats the last is a poor witness: a leak may act on rare events.
        decided = tuple(np.asarray(value, float).tobytes() for value in values)
        if time_s > true.run.clock_start_s:
            is_new = decided != previous.get(what) and any(np.any(value) for value in values)
            times_by_kind.setdefault(what if is_new else "the others", {})[time_s] = None
        previous[what] = decided
    kinds = [list(times) for times in times_by_kind.values()]
    kinds.append(list(range(true.run.world.start_s + SLOT_S, true.run.world.end_s, SLOT_S)))
    count = max(count, len(kinds))
    random = np.random.default_rng(true.run.scenario.seed)
    shares = (np.arange(count) + random.random(count)) / count
    chosen = [(kinds[index % len(kinds)], share) for index, share in enumerate(shares)]
    return sorted({times_s[int(share * len(times_s))] for times_s, share in chosen})


def _first_change(true: _Played, replay: _Played, last_s: int) -> str | None:
    before = [decision for decision in true.decisions if decision[0] <= last_s]
    # An order says more to the reader than the forecast that led to it.
    for is_forecast in (False, True):
        sides = (
            [d for d in decisions if d[1].startswith("the forecast") == is_forecast]
            for decisions in (before, replay.decisions)
        )
        for was, now in zip_longest(*sides):
            if change := _change(was, now):
                return change
    slots = max(true.run.world.slot_of(last_s), 0)
    was_mwh, now_mwh = (each.run.plant.log["requested_mwh"][:slots] for each in (true, replay))
    if (differs := ~np.isclose(was_mwh, now_mwh, rtol=0, atol=1e-12)).any():
        when = format_time(true.run.world.slots.start_s[differs.argmax()])
        return f"the power that the controller asked for changed, in the period from {when}."
    return None


def _change(was: Decision | None, now: Decision | None) -> str | None:
    if was is None or now is None or was[:2] != now[:2] or len(was[2]) != len(now[2]):
        time_s, what, _ = min((d for d in (was, now) if d), key=lambda decision: decision[0])
        return f"{what}, decided at {format_time(time_s)}, was made in only one of the two runs."
    time_s, what, (starts_s, *_) = was
    for index, pair in enumerate(zip(was[2], now[2], strict=True)):
        old, new = (np.atleast_1d(np.asarray(value, float)) for value in pair)
        if old.shape == new.shape and np.array_equal(old, new, equal_nan=True):
            continue
        changed = f"{what}, decided at {format_time(time_s)}, changed"
        if index == 0 or old.shape != new.shape:
            return f"{changed}: it was for other periods."
        where = int(np.argmin((old == new) | (np.isnan(old) & np.isnan(new))))
        is_by_period = starts_s is not None and old.shape == starts_s.shape
        period = f" for {format_time(starts_s[where])}" if is_by_period else ""
        return f"{changed} from {old.flat[where]:g} to {new.flat[where]:g}{period}."
    return None


def _caution(true: _Played) -> str | None:
    """A plug-in that reads files itself is beyond scrambling, but then ignores the dataset."""
    if true.run.site is not None:
        return None
    world = true.run.world
    last_s = min(world.start_s + _PROBED_DAYS * DAY_S, world.end_s - 1)
    blind = _scrambled(true, 0, last_s)
    for series in true.run.scenario.forecast:
        was, now = (_forecasts(each, series, last_s) for each in (true, blind))
        if was and len(was) == len(now) and not any(map(_change, was, now)):
            return (
                f"the first days' forecast of '{series}' stays the same even with all of the data "
                "scrambled. The audit cannot vouch for a forecaster that reads data from elsewhere."
            )
    if _first_change(true, blind, last_s):
        return None
    return (
        "the first days' decisions stay the same even with all of the data scrambled. If the "
        "strategy reads data from elsewhere, the audit cannot vouch for it."
    )


def _forecasts(played: _Played, series: str, last_s: int) -> list[Decision]:
    return [d for d in played.decisions if d[0] <= last_s and d[1] == f"the forecast of {series}"]
