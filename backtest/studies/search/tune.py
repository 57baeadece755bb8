"""Tuning settings walk-forward, with the hindsight result beside it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from backtest.base.currency import errors_in
from backtest.base.errors import BacktestError
from backtest.base.notes import NoteKind
from backtest.engine.playing import Progress
from backtest.runs.run import complete
from backtest.scenario.money import internal_keys
from backtest.scenario.scenario import Scenario, ScenarioSource
from backtest.studies.search.folds import History, Span, periods_to_test
from backtest.studies.search.tuners import Tuned, Tuner, tuner_for
from backtest.studies.study import Study
from backtest.studies.workers.journal import Journal
from backtest.studies.workers.pool import Workers
from backtest.studies.workers.variations import (
    Carry,
    Changes,
    Row,
    Variations,
    context_of,
    failing_days,
    value_eur,
    with_hindsight,
)

_SEAMS = (
    "Each period is a run of its own, which takes over the charge and the ageing that the one "
    "before left, and knows that charge when it places its first bids."
)


@dataclass(frozen=True)
class Fold:
    test: Span
    train: Span


def tune(
    scenario: ScenarioSource,
    changes: Mapping[str, Any] | None = None,
    *,
    vary: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """Search the ranges in `[tune]` and `vary` on earlier days, and test on the days after.

    The best values for the whole period are tested too, and are marked as hindsight.
    """
    base = Scenario.load(scenario, changes)
    with errors_in(base.currency):
        settings = base.tune.replace(vary=base.tune.vary | internal_keys(vary or {}, base.currency))
    journal, variations = Journal(out, "tune"), Variations(base)
    with errors_in(base.currency), Workers(variations, workers, cluster) as pool:
        tuner = tuner_for(pool, settings)
        notes: list[tuple[NoteKind, str]] = [("assumption", _SEAMS)]
        tests = periods_to_test(tuner.whole, settings.test_days, tuner.months_per_period)
        folds = _folds(tuner, tests, notes) if settings.walk_forward else []
        tests = [fold.test for fold in folds] or tests
        whole = Span(tests[0].start, tests[-1].end)
        walked, tuned = _walk(tuner, folds, progress)
        best = tuner.search(whole)
    chains = {"out_of_sample": walked, "in_sample": _chain(variations, tests, best.values)}
    with suppress(BacktestError):  # The scenario may leave the tuned keys open.
        chains["untuned"] = _chain(variations, tests, {})
    chains = {name: rows for name, rows in chains.items() if rows}
    notes += _search_warnings([*tuned, best])
    summary = {
        "keys": list(best.values),
        "walk_forward": bool(folds),
        "results": {name: _totals(name, rows) for name, rows in chains.items()},
        "latest": tuned[-1].values if tuned else None,
        "in_sample": best.values,
        "runs": tuner.runs,
        "counts_stored_energy": "score_eur" in best.tried.columns,
        **variations.describe(walked or chains["in_sample"], notes, tune=settings),
    }
    if not folds:
        summary = with_hindsight(summary, "the tuning")
    table = _table(tests, folds, tuned, chains)
    return journal.finish(Study.of("tune", summary, folds=table, in_sample_search=best.tried))


def _folds(tuner: Tuner, tests: list[Span], notes: list[tuple[NoteKind, str]]) -> list[Fold]:
    """Unless the scenario fixes the start, periods with too little history only train."""
    history = History(tuner.probe, tuner.settings.train_days, tuner.waits_for_prices)
    folds: list[Fold] = []
    for test in tests:
        train = history.training(tuner.variations.prepare({**tuner.workable, **test.changes}))
        if train is not None:
            folds.append(Fold(test, train))
        elif folds or tuner.variations.scenario.start or test is tests[-1]:
            raise history.too_short(test.start)
    if len(folds) < len(tests):
        notes.append(
            (
                "assumption",
                f"The days before {folds[0].test.start} only train, and are not in the totals.",
            )
        )
    return folds


def _walk(
    tuner: Tuner, folds: Sequence[Fold], progress: Progress | None
) -> tuple[list[Row], list[Tuned]]:
    rows: list[Row] = []
    tuned, carry = [], None
    for fold in folds:
        tuned.append(tuner.search(fold.train, carry))
        row, carry = _test(tuner.variations, fold.test, tuned[-1].values, carry)
        rows.append(row)
        if progress is not None:
            progress(len(rows) / (len(folds) + 1))
    return rows, tuned


def _chain(variations: Variations, tests: Sequence[Span], values: Changes) -> list[Row]:
    rows, carry = [], None
    for test in tests:
        row, carry = _test(variations, test, values, carry)
        rows.append(row)
    return rows


def _test(
    variations: Variations, test: Span, values: Changes, carry: Carry | None
) -> tuple[Row, Carry]:
    run = variations.prepare({**values, **test.changes}, carry)
    summary = complete(run, bound=False).summary
    row = {key: summary[key] for key in ("cycles", "capacity_fade")} | {
        "value_eur": value_eur(summary),
        "discharged_mwh": summary["energy"]["discharged_mwh"],
        "failing_days": failing_days(summary),
        "context": context_of(summary),
    }
    return row, Carry.after(run)


def _totals(name: str, rows: Sequence[Row]) -> Row:
    summed = ("value_eur", "discharged_mwh", "cycles", "failing_days")
    return {key: sum(row[key] for row in rows) for key in summed} | {
        "capacity_fade": rows[-1]["capacity_fade"],
        "causal": name != "in_sample" and all(row["context"]["causal"] for row in rows),
    }


def _table(
    tests: Sequence[Span],
    folds: Sequence[Fold],
    tuned: Sequence[Tuned],
    chains: Mapping[str, list[Row]],
) -> pl.DataFrame:
    rows: list[Row] = [dict(test.changes) for test in tests]
    for row, fold, found in zip(rows, folds, tuned, strict=False):
        row |= {"train_start": fold.train.start, "train_end": fold.train.end}
        row |= found.values | found.figures
    values = {f"{name}_eur": [row["value_eur"] for row in chain] for name, chain in chains.items()}
    return pl.DataFrame(rows, infer_schema_length=None).hstack(pl.DataFrame(values))


def _search_warnings(searches: Sequence[Tuned]) -> list[tuple[NoteKind, str]]:
    told = [text for search in searches for text in search.warnings]
    notes = [
        f"In {told.count(text)} of {len(searches)} searches, {text}" for text in dict.fromkeys(told)
    ]
    errors = [error for search in searches if (error := search.first_error)]
    return [("warning", text) for text in notes] + [
        ("fallback", f"Values with which the run failed were left out. The first said: {error}")
        for error in errors[:1]
    ]
