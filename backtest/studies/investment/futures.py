"""The further lives of an investment case: price scenarios, redrawn history and the tornado's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from backtest.base.errors import BacktestError
from backtest.scenario.futures import Range
from backtest.studies.investment.appraisal import returns
from backtest.studies.investment.cash_flow import CashFlow, revenue_eur
from backtest.studies.investment.financing import Loan
from backtest.studies.investment.life import Life, operation_of
from backtest.studies.investment.sensitivity import bar
from backtest.studies.investment.spread import spread
from backtest.studies.workers.pool import Outcome
from backtest.studies.workers.variations import Changes, Row, Variations

_LIVES_WITH_OUTAGES = 4


def life_job(variations: Variations, task: Changes) -> Row:
    return Life(variations, task["changes"], task["draw"]).live()


@dataclass(frozen=True)
class _Case:
    weight: float
    life: Life
    tasks: list[int]
    """Its lives. The first replays its data in order."""


class Futures:
    """Lists the lives to run, the base case first, and then reads the figures off them."""

    def __init__(self, variations: Variations, base: Life) -> None:
        self._variations, self._base = variations, base
        self._settings = base.terms.range or Range()
        self.tasks: list[Changes] = []
        self.lived: list[Row] = []
        self._names: list[str] = []
        self._task("", {})
        self.cases: dict[str, _Case] = {}
        for name, scenario in base.terms.scenarios.items():
            key, changes = f"economics.scenarios.{name}", scenario.changes_to(base.terms)
            self.cases[name] = self._case(key, scenario.weight, changes)
        # Unless it is asked for, a range is made only where it needs no further life.
        is_free = base.data.choices == 1 and base.data.has_seasons
        if not self.cases and (base.terms.range or is_free):
            self.cases["base"] = self._case("economics.range", 1.0, {})
        if (self._settings.lives or 1) > 1 and not any(
            _is_drawn(c.life) for c in self.cases.values()
        ):
            raise BacktestError(
                "economics.range.lives would repeat one life. It needs several years of history, "
                "or battery.outages.availability."
            )
        self._ends = {
            key: [self._end(key, value) for value in values]
            for key, values in self._settings.tornado.items()
        }

    def _task(self, name: str, changes: Changes, draw: int = 0) -> int:
        task = {"changes": changes, "draw": draw}
        if task not in self.tasks:
            self.tasks.append(task)
            self._names.append(name)
        return self.tasks.index(task)

    def _life(self, name: str, changes: Changes) -> Life:
        """Put together here, so that a slip shows before any life has run."""
        try:
            return Life(self._variations, changes) if changes else self._base
        except BacktestError as error:
            error.args = (f"{name}: {error}",)
            raise

    def _case(self, name: str, weight: float, changes: Changes) -> _Case:
        life = self._life(name, changes)
        is_asked = self._base.terms.range or self._base.terms.scenarios
        least = _LIVES_WITH_OUTAGES if is_asked and life.redraws_outages else 1
        count = (self._settings.lives or max(life.data.choices, least)) if _is_drawn(life) else 1
        return _Case(weight, life, [self._task(name, changes, draw) for draw in range(count)])

    def _end(self, key: str, value: object) -> tuple[Life, int]:
        name, changes = f"economics.range.tornado.{key}", {key: value}
        life = self._life(name, changes)
        is_base = life.scenario == self._base.scenario
        return life, 0 if is_base else self._task(name, changes)

    def take(self, outcomes: Sequence[Outcome]) -> None:
        """Leaving a failed life out would flatter the range, so it stops the study."""
        for name, outcome in zip(self._names, outcomes, strict=True):
            if outcome.row is None:
                raise BacktestError(f"{name}: {outcome.error}" if name else str(outcome.error))
            self.lived.append(outcome.row)

    @property
    def contexts(self) -> list[Row]:
        """Of the tornado's lives, which are not the project, only hindsight must be told."""
        told = {0, *(task for case in self.cases.values() for task in case.tasks)}
        return [
            {"context": lived["context"] | ({} if task in told else {"notes": []})}
            for task, lived in enumerate(self.lived)
        ]

    def range(self, loan: Loan | None) -> tuple[Row, pl.DataFrame]:
        cases, base = self.cases.values(), self._base
        lives = [
            (case.weight / len(case.tasks), operation_of(self.lived[task]))
            for case in cases
            for task in case.tasks
        ]
        figures, table = spread(
            lives, base.terms, loan, self._settings.resamples, base.scenario.seed
        )
        redrawn = [case for case in cases if len(case.tasks) > 1]
        return figures | {
            "lives": len(lives),
            "scenarios": len(base.terms.scenarios),
            "drawn_years": max((case.life.data.choices for case in redrawn), default=1),
            "has_outages": base.scenario.battery.outages is not None,
        }, table

    def scenarios(self, loan: Loan | None) -> pl.DataFrame:
        """Each scenario with its data in order, under the loan of the base case."""
        rows = []
        for name, case in self.cases.items():
            operation, life = operation_of(self.lived[case.tasks[0]]), case.life
            flows = CashFlow(operation, life.terms, loan).flows
            life_years = len(operation.years) - 1 + operation.last_share
            rows.append(
                {"scenario": name, "weight": case.weight, **returns(flows)}
                | {"revenue_eur": math.fsum(revenue_eur(flows)), "life_years": life_years}
                | {"start": life.data.start, "end": life.data.end}
                | {"is_forecast": life.data.is_forecast}
            )
        table = pl.DataFrame(rows, infer_schema_length=None)
        return table.cast({name: pl.Float64 for name, of in table.schema.items() if of == pl.Null})

    def bars(self) -> list[Row]:
        bars = []
        for key, ends in self._ends.items():
            flows = [CashFlow(operation_of(self.lived[n]), life.terms).flows for life, n in ends]
            values = [_as_text(value) for value in self._settings.tornado[key]]
            bars.append(bar(key, values, [returns(flow)["npv_eur"] for flow in flows]))
        return bars


def _is_drawn(life: Life) -> bool:
    return life.data.choices > 1 or life.redraws_outages


def _as_text(value: object) -> str:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return f"{value:,.10g}" if is_number else str(value).lower()
