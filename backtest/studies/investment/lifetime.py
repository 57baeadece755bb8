"""The investment case: a life and its appraisal, with its range and its tornado."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from backtest.base.currency import errors_in
from backtest.base.notes import NoteKind
from backtest.engine.playing import Progress
from backtest.reporting.studies.lifetime.workbook import write_workbook
from backtest.results.folder import EXCEL_FILE
from backtest.scenario.economics import Economics
from backtest.scenario.scenario import Scenario, ScenarioSource
from backtest.studies.investment.appraisal import appraise
from backtest.studies.investment.cash_flow import CashFlow
from backtest.studies.investment.futures import Futures, life_job
from backtest.studies.investment.life import Life, operation_of
from backtest.studies.investment.sensitivity import break_even_factor, standard_bars
from backtest.studies.study import Study
from backtest.studies.workers.journal import Journal
from backtest.studies.workers.pool import Workers
from backtest.studies.workers.variations import Changes, Row, Variations, merge_contexts

_Notes = list[tuple[NoteKind, str]]


def lifetime(
    scenario: ScenarioSource,
    changes: Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    resume: bool = True,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """Replay the scenario's years until the project of `[economics]` ends, and appraise it.

    Price scenarios, the range and the tornado need further lives, which run on all cores or on a
    Dask cluster. With `out`, the page and the workbook are saved there.
    """
    base = Scenario.load(scenario, changes)
    journal, variations = Journal(out, "lifetime", resume), Variations(base)
    with errors_in(base.currency), Workers(variations, workers, cluster) as pool:
        life = Life(variations, {})
        futures = Futures(variations, life)
        if len(futures.tasks) == 1 and cluster is None:
            futures.lived = [life.live(progress)]
        else:
            futures.take(journal.outcomes(pool, life_job, futures.tasks, progress))
        summary, tables, notes = _case(life, futures)
    summary |= variations.describe(futures.contexts, notes, economics=life.terms)
    study = journal.finish(Study.of("lifetime", summary, **tables))
    if out is not None:
        write_workbook(study, Path(out, EXCEL_FILE))
    return study


def life_row(variations: Variations, changes: Changes) -> Row:
    """A lifetime's base case as one row of a larger study."""
    life = Life(variations, changes)
    lived = life.live()
    table = CashFlow(operation_of(lived), life.terms).table()
    figures = _figures(lived, table, life.terms)
    notes = _debt_warnings(table, life.terms)
    if life.terms.scenarios or life.terms.range:
        text = "Each row is the base case. Price scenarios and the range are left to `lifetime`."
        notes.append(("assumption", text))
    context = merge_contexts([lived["context"]], notes)
    delivers = figures["ended_by"] != "failing reserve" or figures["life_years"] >= 1
    return {
        "figures": figures | {"delivers": delivers, "causal": context["causal"]},
        "context": context,
    }


def _figures(lived: Row, table: pl.DataFrame, terms: Economics) -> Row:
    years = lived["operation"]["years"]
    return appraise(table, terms.discount_rate) | {
        "ended_by": lived["ended_by"],
        "replacements": sum(year["replacements"] for year in years),
        "first_year_eur": years[0]["value_eur"],
    }


def _case(life: Life, futures: Futures) -> tuple[Row, dict[str, pl.DataFrame], _Notes]:
    terms, lived = life.terms, futures.lived[0]
    operation = operation_of(lived)
    cash = CashFlow(operation, terms)
    tables = {"years": (years := cash.table())}
    summary: Row = {"power_mw": operation.power_mw, "energy_mwh": operation.energy_mwh}
    summary |= _figures(lived, years, terms) | {
        "end_of_life": life.end_of_life,
        "basis": terms.basis,
        "break_even_revenue_factor": break_even_factor(operation, terms),
        "ageing": {"law": life.scenario.battery.ageing},
        "project": _project(life, lived),
    }
    notes = _debt_warnings(years, terms)
    if life.scenario.battery.warranty:
        summary["ageing"]["warranty"] = _warranty_use(life, years, operation.energy_mwh, notes)
    if futures.cases:
        summary["range"], tables["range"] = futures.range(cash.loan)
    if terms.scenarios:
        tables["scenarios"] = futures.scenarios(cash.loan)
    if bars := [*standard_bars(operation, terms), *futures.bars()]:
        width = (pl.col("high_npv_eur") - pl.col("low_npv_eur")).abs()
        tables["tornado"] = pl.DataFrame(bars).sort(width, descending=True)
    return summary, tables, notes


def _project(life: Life, lived: Row) -> Row:
    """What the first page says of the project, with the defaults filled in."""
    scenario, years = life.scenario, lived["operation"]["years"]
    charge, discharge = scenario.battery.planning_efficiencies
    return {
        "strategy": lived["strategy"],
        "markets": lived["markets"],
        "accounts": list(dict.fromkeys(name for year in years for name in year["by_market_eur"])),
        "round_trip_efficiency": charge * discharge,
        "window": [scenario.battery.soc_min, scenario.battery.soc_max],
        "price_impact": bool(scenario.trading.price_impact),
        "availability": sum(year["availability"] for year in years) / len(years),
        "start": life.data.start.isoformat(),
        "end": life.data.end.isoformat(),
        "is_forecast": life.data.is_forecast,
    }


def _debt_warnings(years: pl.DataFrame, terms: Economics) -> _Notes:
    if not terms.debt:
        return []
    notes: _Notes = []
    if (life_years := years["share"].sum()) < terms.debt.years:
        text = (
            f"economics.debt.years = {terms.debt.years} outlives the project, which ends after "
            f"{life_years:.1f} years. The loan is repaid in full by then."
        )
        notes.append(("warning", text))
    if (short := years.filter(pl.col("cover_ratio") < 1 - 1e-9)).height:
        text = (
            f"The cash does not cover the debt service in {short.height} of the years, first in "
            f"year {short['year'][0]}. The owners are taken to pay the rest."
        )
        notes.append(("warning", text))
    return notes


def _warranty_use(life: Life, years: pl.DataFrame, rated_mwh: float, notes: _Notes) -> Row:
    """All energy that is discharged within the term counts, that of later cells too."""
    warranty = life.scenario.battery.warranty
    assert warranty
    limit_mwh = warranty.limit_mwh(rated_mwh * (1 + life.terms.oversize))
    in_term = (warranty.term_years - years["year"] + 1).clip(0, 1)
    used_mwh = (years["discharged_mwh"] * in_term).cum_sum()
    over = years["year"].filter(used_mwh > (limit_mwh or float("inf")))
    if len(over):
        notes.append(("warning", f"The warranty's throughput is used up in year {over[0]}."))
    if life.scenario.battery.ageing == "warranty" and years["share"].sum() > warranty.term_years:
        text = (
            f"The warranty ends after {warranty.term_years:g} years. After that, the cells are "
            "taken to fade as in its last year."
        )
        notes.append(("warning", text))
    return {
        "term_years": warranty.term_years,
        "limit_mwh": limit_mwh,
        "used_mwh": used_mwh[-1],
        "used_up_in_year": over.first(),
    }
