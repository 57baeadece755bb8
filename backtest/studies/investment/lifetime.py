"""A battery's whole life: years run in turn, with the ageing carried over."""

import itertools
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.notes import NoteKind
from backtest.data.dataset import Dataset
from backtest.engine.playing import Progress
from backtest.runs.run import complete
from backtest.scenario.scenario import Scenario, ScenarioSource
from backtest.studies.investment.appraisal import NEW, Year, appraise, cash_flow, share_in_service
from backtest.studies.investment.price_paths import with_scaled_prices
from backtest.studies.search.fcr.tuning import TunedFcr, tune_fcr
from backtest.studies.search.folds import Span
from backtest.studies.study import Study
from backtest.studies.workers import variations as runs
from backtest.studies.workers.journal import Journal
from backtest.studies.workers.variations import Carry, Changes, Row, Variations

HORIZON = "horizon"
_YEAR_DAYS = 365


def lifetime(
    scenario: ScenarioSource,
    changes: Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    progress: Progress | None = None,
) -> Study:
    """Replay the scenario's years until the project of `[economics]` ends, and appraise it."""
    journal, variations = Journal(out, "lifetime"), Variations(Scenario.load(scenario, changes))
    life = Life(variations, {})
    figures, table = life.live(progress)
    summary = figures | variations.describe(life.rows, life.notes, economics=life.terms)
    return journal.finish(Study.of("lifetime", summary, years=table))


def life_row(variations: Variations, changes: Changes) -> Row:
    """A lifetime as one row of a larger study."""
    life = Life(variations, changes)
    figures, _ = life.live()
    context = runs.merge_contexts([row["context"] for row in life.rows], life.notes)
    delivers = figures["ended_by"] != "failing reserve" or figures["life_years"] >= 1
    kept = {k: v for k, v in figures.items() if k not in ("power_mw", "energy_mwh", "end_of_life")}
    return {
        "figures": kept | {"delivers": delivers, "causal": context["causal"]},
        "context": context,
    }


def require_costs(scenario: Scenario) -> None:
    if not scenario.economics.has_capex:
        raise BacktestError(
            "The investment is unknown. Add a table [economics] with capex_eur_per_mwh, "
            "capex_eur_per_mw or capex_eur."
        )


@dataclass(frozen=True)
class _Played:
    year: Year
    carry: Carry


class Life:
    def __init__(self, variations: Variations, changes: Changes) -> None:
        self._variations, self._changes = variations, changes
        run = variations.prepare(changes)
        require_costs(run.scenario)
        self._dataset, self.terms = run.world.archive.dataset, run.scenario.economics
        self._end_of_life = (
            self.terms.end_of_life or run.scenario.battery.ageing_options.end_of_life
        )
        self._replacements_left = self.terms.replacements
        self._size: Row = {}
        self._tuned: TunedFcr | None = None
        self.rows: list[Row] = []
        self.notes: list[tuple[NoteKind, str]] = []
        self._data_years = self._split(Span(run.world.start, run.world.end))
        if run.scenario.battery.ageing == "none":
            self.notes.append(("warning", 'With ageing = "none", the cells never wear out.'))

    def live(self, progress: Progress | None = None) -> tuple[Row, pl.DataFrame]:
        """The project's figures, and its years."""
        years: list[Year] = []
        before, carry, ended_by, share = NEW, None, HORIZON, 1.0
        for number, days in zip(range(1, self.terms.years + 1), itertools.cycle(self._data_years)):
            played, capacity = self._with_replacements(number, days, before.capacity, carry)
            year, carry = played.year, played.carry
            years.append(year)
            before = replace(before, capacity=capacity)
            shares = share_in_service(before, year, self.terms, self._end_of_life)
            if (share := min(shares.values())) < 1:
                ended_by = min(shares, key=shares.__getitem__)
                break
            before = year
            if progress is not None:
                progress(number / self.terms.years)
        table = cash_flow(years, share, self.terms, **self._size)
        figures = appraise(table, self.terms.discount_rate) | {
            "ended_by": ended_by,
            "replacements": sum(year.replacements for year in years),
            "first_year_eur": years[0].value_eur,
            "end_of_life": self._end_of_life,
        }
        return self._size | figures, table

    def _with_replacements(
        self, number: int, days: list[date], capacity: float, carry: Carry | None
    ) -> tuple[_Played, float]:
        """A year, with new cells from the day on which the old ones wear out.

        Also the capacity from which a straight line over the whole year leads to its end.
        """
        played = self._play(number, days, carry)
        left = played.year.capacity
        if left >= self._end_of_life or not self._replacements_left:
            return played, capacity
        self._replacements_left -= 1
        cut = int(len(days) * (capacity - self._end_of_life) / (capacity - left))
        old = self._play(number, days[:cut], carry) if cut else None
        carry = old.carry if old else carry
        new, fresh = self._with_replacements(number, days[cut:], 1.0, carry and Carry(carry.soc))
        year = replace(new.year, replacements=new.year.replacements + 1)
        fade_per_day = (fresh - year.capacity) / (len(days) - cut)
        if old:
            year = _joined(old.year, year, cut / len(days))
        return _Played(year, new.carry), fresh + fade_per_day * cut

    def _play(self, number: int, days: list[date], carry: Carry | None) -> _Played:
        dataset = with_scaled_prices(self._dataset, self.terms.price_factors(number))
        changes = {key: path[:number][-1] for key, path in self.terms.by_year.items()}
        changes, spans = {**self._changes, **changes}, _spans(days)
        year, done, bound = NEW, 0, 0.0
        if self.terms.retune_fcr:
            tuned = self._retune(changes, spans, carry, dataset)
            changes, bound = changes | tuned.changes, tuned.bound
            self.notes += [("warning", f"In some years, {text}") for text in tuned.warnings]
        for span in spans:
            run = self._variations.prepare(changes | span.changes, carry, dataset)
            summary = complete(run, bound=False).summary
            self._size = self._size or {key: summary[key] for key in ("power_mw", "energy_mwh")}
            context = runs.context_of(summary)
            self.rows.append(
                {
                    "context": runs.with_hindsight(context, "the yearly tuning")
                    if self.terms.retune_fcr
                    else context
                }
            )
            carry, done = Carry.after(run), done + span.days
            year = _joined(year, _year_of(summary, span), 1 - span.days / done)
        assert carry is not None
        return _Played(replace(year, failing_share=max(year.failing_share, bound)), carry)

    def _retune(
        self, changes: Changes, spans: list[Span], carry: Carry | None, dataset: Dataset
    ) -> TunedFcr:
        """Tune for the cells as the year will leave them, or they would fail before its end."""
        changes = {**changes, **(self._tuned.changes if self._tuned else {})}
        for span in spans:
            run = self._variations.prepare(changes | span.changes, carry, dataset)
            complete(run, bound=False)
            carry = Carry.after(run)
        run = self._variations.prepare(changes | spans[0].changes, carry, dataset)
        self._tuned = tune_fcr(run, run.scenario.tune.fcr, self._tuned)
        return self._tuned

    def _split(self, whole: Span) -> list[list[date]]:
        """The days of data that make up each year of life."""
        days = [whole.start + timedelta(days=number) for number in range(whole.days + 1)]
        birthday = whole.start.month, whole.start.day
        birthday = (3, 1) if birthday == (2, 29) else birthday
        marks = [
            0,
            *(n for n, day in enumerate(days) if n > 1 and (day.month, day.day) == birthday),
        ]
        if len(marks) == 1:
            text = f"Each year repeats the same {whole.days} days, so it has no seasons."
            self.notes.append(("warning", text))
            return [list(itertools.islice(itertools.cycle(days[:-1]), _YEAR_DAYS))]
        text = f"The data from {whole.start} to {days[marks[-1]]} is replayed over and over."
        self.notes.append(("assumption", f"{text} It is no forecast of future prices."))
        return [days[first:stop] for first, stop in itertools.pairwise(marks)]


def _spans(days: list[date]) -> list[Span]:
    """The runs of consecutive days."""
    by_offset = itertools.groupby(enumerate(days), lambda pair: pair[1].toordinal() - pair[0])
    groups = [[day for _, day in pairs] for _, pairs in by_offset]
    return [Span(group[0], group[-1] + timedelta(days=1)) for group in groups]


def _year_of(summary: Row, span: Span) -> Year:
    return Year(
        value_eur=runs.value_eur(summary),
        capacity=1 - summary["capacity_fade"],
        failing_share=runs.failing_days(summary) / span.days,
        charged_mwh=summary["energy"]["charged_mwh"],
        discharged_mwh=summary["energy"]["discharged_mwh"],
        cycles=summary["cycles"],
        by_market_eur=runs.cash_by_market_eur(summary),
    )


def _joined(first: Year, second: Year, first_share: float) -> Year:
    by_market = Counter(first.by_market_eur)
    by_market.update(second.by_market_eur)
    summed = ("value_eur", "charged_mwh", "discharged_mwh", "cycles", "replacements")
    return Year(
        capacity=second.capacity,
        failing_share=first_share * first.failing_share + (1 - first_share) * second.failing_share,
        by_market_eur=dict(by_market),
        **{name: getattr(first, name) + getattr(second, name) for name in summed},
    )
