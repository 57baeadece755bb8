"""A grid over scenario keys, into one table."""

import itertools
import json
import math
from collections.abc import Mapping, Sequence
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from backtest.base.currency import errors_in
from backtest.base.errors import BacktestError
from backtest.engine.playing import Progress
from backtest.results.metrics import earnings_bound_eur, stored_energy_eur
from backtest.runs.run import complete
from backtest.scenario.money import internal_keys
from backtest.scenario.scenario import Scenario, ScenarioSource
from backtest.scenario.studies import MOST_RUNS, Sweep
from backtest.studies.investment.lifetime import life_row
from backtest.studies.study import Study
from backtest.studies.workers.journal import Journal
from backtest.studies.workers.pool import Outcome, Workers, require_some
from backtest.studies.workers.variations import (
    Changes,
    Row,
    Variations,
    cash_by_market_eur,
    context_of,
    score_eur,
    value_eur,
)

CASE, YEAR = "case", "year"
_COPIED = ("revenue_eur_per_mw_year", "wear_eur", "cycles", "capacity_fade", "refused_orders")


def sweep(
    scenario: ScenarioSource,
    changes: Mapping[str, Any] | None = None,
    *,
    vary: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    resume: bool = True,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """Run every combination of the values in `[sweep]` and `vary`, on all cores or a Dask cluster.

    With `out`, the result is saved there, and rows that are still valid are not run again.
    """
    base = Scenario.load(scenario, changes)
    with errors_in(base.currency):
        vary = internal_keys(vary or {}, base.currency)
        settings = base.sweep.replace(vary={**base.sweep.vary, **vary})
        journal = Journal(out, "sweep", resume)
        with Workers(Variations(base), workers, cluster) as pool:
            return journal.finish(_swept(settings, pool, journal, progress))


def _swept(settings: Sweep, pool: Workers, journal: Journal, progress: Progress | None) -> Study:
    axes = _axes(settings)
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    tasks = [_changes(point, settings) for point in points]
    variations = pool.variations
    _require_one_currency(variations, tasks)
    job = life_row if settings.lifetime else partial(run_row, bound=settings.bound)
    outcomes = journal.outcomes(pool, job, tasks, progress)
    require_some(outcomes)
    table = pl.DataFrame([_column(key, [point[key] for point in points]) for key in axes])
    table = table.hstack(figures_table(outcomes))
    summary = {
        "axes": list(axes),
        "runs": len(tasks),
        "failed": table["error"].count(),
        "reused": journal.reused,
        **variations.describe([outcome.row for outcome in outcomes], sweep=settings),
    }
    return Study.of("sweep", summary, sweep=table)


def _require_one_currency(variations: Variations, tasks: Sequence[Changes]) -> None:
    """Before anything runs. A dataset that does not open fails only its own rows."""
    places = ({key: task[key] for key in ("dataset", "zone") if key in task} for task in tasks)
    for place in {repr(place): place for place in places if place}.values():
        try:
            dataset = variations.scenario.dataset_with(place)
        except BacktestError:
            continue
        variations.require_currency(dataset)


def run_row(variations: Variations, changes: Changes, bound: bool = False) -> Row:
    summary = complete(variations.prepare(changes), bound=bound).summary
    yardstick = {"hindsight_eur": earnings_bound_eur(summary), "capture": summary["capture"]}
    figures = {
        "value_eur": value_eur(summary),
        "stored_energy_eur": stored_energy_eur(summary),
        "score_eur": score_eur(summary),
        "revenue_eur": summary["revenue_eur"]["total"],
        **cash_by_market_eur(summary),
        **{key: summary[key] for key in _COPIED},
        **(yardstick if bound else {}),
        "causal": summary["causal"],
        "warnings": " ".join(n["text"] for n in summary["notes"] if n["kind"] == "warning") or None,
    }
    return {"figures": figures, "context": context_of(summary)}


def figures_table(outcomes: Sequence[Outcome]) -> pl.DataFrame:
    """A row for each outcome. One that failed has only its error."""
    rows: list[Row] = [outcome.row["figures"] if outcome.row else {} for outcome in outcomes]
    names = dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row)
    columns = [pl.Series(name, [row.get(name) for row in rows], strict=False) for name in names]
    table = pl.DataFrame([*columns, pl.Series("error", [o.error for o in outcomes], pl.String)])
    untyped = [name for name, dtype in table.schema.items() if dtype == pl.Null]
    return table.cast({name: pl.String if name == "warnings" else pl.Float64 for name in untyped})


def _axes(settings: Sweep) -> dict[str, list[Any]]:
    axes = settings.vary | ({CASE: list(settings.cases)} if settings.cases else {})
    if not axes:
        raise BacktestError(
            "There is nothing to sweep. Add a table [sweep.vary] with lines such as "
            "battery.energy_mwh = [1, 2, 4], or give --vary battery.energy_mwh=1,2,4."
        )
    if (count := math.prod(map(len, axes.values()))) > MOST_RUNS:
        raise BacktestError(f"The grid has {count:,} runs. Reduce it to at most {MOST_RUNS:,}.")
    keys = [*settings.vary, *(key for case in settings.cases.values() for key in case)]
    if not settings.lifetime and any(key.startswith("economics") for key in keys):
        raise BacktestError("[economics] has no effect on one run. Set sweep.lifetime = true.")
    for name, case in settings.cases.items():
        for key in case.keys() & settings.vary.keys():
            raise BacktestError(f"Both sweep.vary and the case '{name}' set {key}. Remove one.")
    return axes


def _changes(point: Changes, settings: Sweep) -> Row:
    changes = dict(point)
    if (year := changes.pop(YEAR, None)) is not None:
        changes |= {"start": date(year, 1, 1), "end": date(year + 1, 1, 1)}
    if settings.cases:
        changes |= settings.cases[changes.pop(CASE)]
    # A whole table first, so that it does not undo a change to one of its keys.
    return dict(sorted(changes.items(), key=lambda change: change[0].count(".")))


def _column(name: str, values: list[Any]) -> pl.Series:
    """Numbers, dates and flags keep their type. Anything else becomes text."""
    kinds = {type(value) for value in values if value is not None}
    if kinds == {int, float}:
        return pl.Series(name, values, pl.Float64, strict=False)
    if len(kinds) == 1 and kinds <= {int, float, bool, str, date}:
        return pl.Series(name, values)
    return pl.Series(
        name, [v if isinstance(v, str) else json.dumps(v, default=str) for v in values]
    )
