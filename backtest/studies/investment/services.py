"""The value of each service alone for one battery, causal beside hindsight (Engels 2020, ch. 2)."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from backtest.base.currency import errors_in
from backtest.base.errors import BacktestError, suggest
from backtest.base.notes import NoteKind
from backtest.engine.playing import Progress
from backtest.reporting.wording import label
from backtest.results.metrics import earnings_bound_eur, stored_energy_eur
from backtest.runs.run import complete
from backtest.scenario.economics import Economics
from backtest.scenario.scenario import Scenario, ScenarioSource
from backtest.studies.investment.economics import capital_recovery_factor
from backtest.studies.search.sweep import figures_table
from backtest.studies.study import Study
from backtest.studies.workers.journal import Journal
from backtest.studies.workers.pool import Workers, require_some
from backtest.studies.workers.variations import (
    Changes,
    Row,
    Variations,
    context_of,
    failing_days,
    score_eur,
    value_eur,
)

_ON_MARKETS = {
    "fcr": "fcr",
    "afrr": "afrr",
    "mfrr": "afrr",
    "day_ahead": "mpc",
    "intraday": "mpc",
    "imbalance": "mpc",
}
"""By service, which is also its market, the strategy."""
_ON_SITES = ("self_consumption", "peak_shaving", "time_of_use")
_WITH_FORESIGHT = (
    "This is what the same strategy earns when it is shown the future. It is not a bound."
)


def services(
    scenario: ScenarioSource,
    changes: Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    resume: bool = True,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """Run the scenario's battery in each service alone. The values cannot be added up."""
    base = Scenario.load(scenario, changes)
    journal, variations = Journal(out, "services", resume), Variations(base)
    with errors_in(base.currency), Workers(variations, workers, cluster) as pool:
        world, cases = variations.prepare({}).world, _cases(base)
        tasks = [{"start": world.start, "end": world.end} | case for case in cases.values()]
        outcomes = journal.outcomes(pool, service_row, tasks, progress)
        require_some(outcomes, "service")
    table = pl.DataFrame({"service": list(cases)}).hstack(figures_table(outcomes))
    rows = [_signed(o.row, name) for name, o in zip(cases, outcomes, strict=True) if o.row]
    notes: list[tuple[NoteKind, str]] = [
        ("assumption", "Each service has the whole battery, so their values cannot be added up.")
    ]
    if (days := len(world.days)) < 365:
        notes.append(("warning", f"The yearly values are extrapolated from {days} days."))
    summary = rows[0]["size"] | {"break_even_eur_per_year": None}
    if base.economics.has_capex and base.economics.revenue_share < 1:
        summary["break_even_eur_per_year"] = _break_even_eur(base.economics, **rows[0]["size"])
    summary |= variations.describe(rows, notes, services=base.services)
    table = table.sort("score_eur", descending=True, nulls_last=True, maintain_order=True)
    return journal.finish(Study.of("services", summary, services=table))


def service_row(variations: Variations, changes: Changes) -> Row:
    run = variations.prepare(changes)
    summary = complete(run).summary
    hindsight_eur, method = earnings_bound_eur(summary), summary["hindsight_method"]
    if hindsight_eur is None and (foresight := _foresight(summary["scenario"])):
        seer = variations.prepare({**changes, **foresight})
        hindsight_eur, method = value_eur(complete(seer, bound=False).summary), _WITH_FORESIGHT
    earned_eur, years = value_eur(summary), summary["years"]
    figures = {
        "value_eur": earned_eur,
        "value_eur_per_year": earned_eur / years,
        "hindsight_eur_per_year": None if hindsight_eur is None else hindsight_eur / years,
        "capture": earned_eur / hindsight_eur if hindsight_eur and hindsight_eur > 0.005 else None,
        "cycles_per_year": summary["cycles"] / years,
        "capacity_fade": summary["capacity_fade"],
        "failing_days": failing_days(summary),
        "causal": summary["causal"],
        "what_if": "imbalance" in run.markets.names
        and not run.markets.imbalance.deliberate_allowed,
        "hindsight_method": method,
        "stored_energy_eur": stored_energy_eur(summary),
        "score_eur": score_eur(summary),
    }
    size = {key: summary[key] for key in ("power_mw", "energy_mwh")}
    return {"figures": figures, "size": size, "context": context_of(summary)}


def _signed(row: Row, service: str) -> Row:
    """With the name of its service on each note."""
    context = row["context"]
    notes = [note | {"text": f"{label(service)}: {note['text']}"} for note in context["notes"]]
    return row | {"context": context | {"notes": notes}}


def _foresight(resolved: Row) -> Row:
    """The changes that show a strategy the future, if it has any use for it."""
    changes: Row = {"strategy.hindsight": True} if "hindsight" in resolved["strategy"] else {}
    return changes | {f"forecast.{series}": "oracle" for series in resolved["forecast"]}


def _cases(scenario: Scenario) -> dict[str, Row]:
    settings = scenario.services
    cases: dict[str, Row] = {
        market: {"site": None, "strategy": _strategy(scenario, name) | {"markets": [market]}}
        for market, name in _ON_MARKETS.items()
    }
    if scenario.site is not None:
        cases |= {name: {"strategy": _strategy(scenario, name)} for name in _ON_SITES}
    for name, changes in settings.cases.items():
        cases[name] = cases.get(name, {}) | changes
    for name in settings.only or ():
        if name not in cases:
            hint = "It needs a [site]." if name in _ON_SITES else suggest(name, cases)
            raise BacktestError(f"services.only: there is no service '{name}'. {hint}")
    return {name: cases[name] for name in settings.only or cases}


def _strategy(scenario: Scenario, name: str) -> Row:
    """With the scenario's own settings, if it uses the same strategy."""
    given, cap = scenario.strategy, scenario.services.max_cycles_per_year
    own = dict(given) if isinstance(given, Mapping) and given.get("name") == name else {}
    return own | {"name": name} | ({"max_cycles_per_year": cap} if cap and name == "mpc" else {})


def _break_even_eur(terms: Economics, power_mw: float, energy_mwh: float) -> float:
    """The revenue that covers the investment's annuity, the fixed costs and the revenue share."""
    investment_eur = terms.investment_eur(power_mw, energy_mwh)
    share = capital_recovery_factor(terms.discount_rate, terms.years) + terms.opex_share_of_capex
    fixed_eur = terms.opex_eur_per_year + terms.grid_fee_eur_per_mw_year * power_mw
    return (investment_eur * share + fixed_eur) / (1 - terms.revenue_share)
