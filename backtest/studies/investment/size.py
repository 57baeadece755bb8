"""The NPV of a whole life, over power and energy."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from backtest.base.currency import errors_in
from backtest.base.errors import BacktestError
from backtest.base.notes import NoteKind
from backtest.engine.playing import Progress
from backtest.plant.battery import Battery
from backtest.scenario.scenario import Scenario, ScenarioSource
from backtest.studies.investment.life import require_costs, sets_own_size
from backtest.studies.investment.lifetime import life_row
from backtest.studies.search.sweep import figures_table
from backtest.studies.study import Study
from backtest.studies.workers.journal import Journal
from backtest.studies.workers.pool import Workers, require_some
from backtest.studies.workers.variations import Notes, Row, Variations

_MULTIPLES = (0.5, 1.0, 1.5, 2.0)


def size(
    scenario: ScenarioSource,
    changes: Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    resume: bool = True,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """Appraise the lifetime of each size in `[size]`, and mark those that cannot deliver."""
    base = Scenario.load(scenario, changes)
    with errors_in(base.currency):
        require_costs(base)
        axes, grid = _grid(base)
    tasks = [_changes(base.battery, row) for row in grid.iter_rows(named=True)]
    journal, variations = Journal(out, "size", resume), Variations(base)
    with errors_in(base.currency), Workers(variations, workers, cluster) as pool:
        outcomes = journal.outcomes(pool, life_row, tasks, progress)
        require_some(outcomes, "size")
    table = grid.hstack(figures_table(outcomes)).with_columns(pl.col("delivers").fill_null(False))
    able = table.filter("delivers").sort("npv_eur", descending=True, maintain_order=True)
    best = able.row(0, named=True) if able.height else None
    rows, notes = [outcome.row for outcome in outcomes], _warnings(table, axes, best)
    summary = {"axes": axes, "best": best, "runs": len(tasks), "reused": journal.reused}
    summary |= variations.describe(rows, notes, economics=base.economics, size=base.size)
    return journal.finish(Study.of("size", summary, sizes=table))


def _grid(scenario: Scenario) -> tuple[list[str], pl.DataFrame]:
    battery, settings = scenario.battery, scenario.size
    if sets_own_size(scenario):
        raise BacktestError(
            "Sizing changes [battery], which the site's own power_mw or energy_mwh overrides. "
            "Remove those."
        )
    energies = settings.energy_mwh or [battery.energy_mwh * times for times in _MULTIPLES]
    powers = settings.power_mw or [battery.power_mw * times for times in _MULTIPLES]
    axes = ["energy_mwh", "c_rate" if settings.c_rate else "power_mw"]
    points = itertools.product(sorted({*energies}), sorted({*(settings.c_rate or powers)}))
    grid = pl.DataFrame(list(points), axes, orient="row")
    if settings.c_rate:
        return axes, grid.with_columns(power_mw=(pl.col("c_rate") * pl.col("energy_mwh")).round(12))
    return axes, grid.with_columns(c_rate=pl.col("power_mw") / pl.col("energy_mwh"))


def _changes(battery: Battery, point: Row) -> Row:
    """Separate charging and discharging limits keep their proportion to the rated power."""
    changes = {f"battery.{key}": point[key] for key in ("power_mw", "energy_mwh")}
    for key in ("charge_power_mw", "discharge_power_mw"):
        if (limit_mw := getattr(battery, key)) is not None:
            changes[f"battery.{key}"] = limit_mw * point["power_mw"] / battery.power_mw
    return changes


def _warnings(table: pl.DataFrame, axes: list[str], best: Row | None) -> Notes:
    notes: list[tuple[NoteKind, str]] = []
    if best is None:
        return [
            (
                "warning",
                "No size can deliver what the scenario asks of it. Try larger ones, or sell less "
                "reserve.",
            )
        ]
    if best["npv_eur"] < 0:
        notes.append(
            ("warning", "No size pays for itself: the best one is only the one that loses least.")
        )
    for axis in axes:
        if table[axis].n_unique() > 1 and best[axis] in (table[axis].min(), table[axis].max()):
            text = (
                f"The best {axis} lies on the edge of the grid. A wider grid may hold a better "
                "size."
            )
            notes.append(("warning", text))
    return notes
