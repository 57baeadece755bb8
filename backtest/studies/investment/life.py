"""A battery's whole life: years run in turn, with the ageing carried over."""

from dataclasses import asdict, replace
from datetime import date
from typing import cast

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.notes import NoteKind
from backtest.data.dataset import Dataset
from backtest.engine.assembly import Assembly
from backtest.engine.forecasts import Forecasts
from backtest.engine.playing import Progress
from backtest.results.metrics import daily_earnings
from backtest.runs.result import Result
from backtest.runs.run import complete
from backtest.scenario.scenario import Scenario
from backtest.studies.investment.cell_bank import CellBank
from backtest.studies.investment.data_years import DataYears, spans_of
from backtest.studies.investment.operation import Operation, Year, joined, share_in_service
from backtest.studies.investment.price_paths import price_group, with_scaled_prices
from backtest.studies.investment.repeated_forecasts import Repeating, Transcripts
from backtest.studies.search.fcr.tuning import TunedFcr, tune_fcr
from backtest.studies.search.folds import Span
from backtest.studies.workers import variations as runs
from backtest.studies.workers.variations import Carry, Changes, Row, Variations

HORIZON = "horizon"
_LEAST_KNOWN_HEALTH = 0.6


def require_costs(scenario: Scenario) -> None:
    if not scenario.economics.has_capex:
        raise BacktestError(
            "The investment is unknown. Add a table [economics] with capex_eur_per_mwh, "
            "capex_eur_per_mw or capex_eur."
        )


def sets_own_size(scenario: Scenario) -> bool:
    """Whether the site's own power or energy takes the place of [battery]'s."""
    parts = (scenario.site, *scenario.site.groups) if scenario.site else ()
    return any(part.power_mw or part.energy_mwh for part in parts)


class Life:
    """`draw` 0 replays the data in order. Each other draws its years of data and its outages."""

    def __init__(self, variations: Variations, changes: Changes, draw: int = 0) -> None:
        self._variations, self._changes, self._draw = variations, changes, draw
        run = variations.prepare(changes)
        self.scenario, self.terms = run.scenario, run.scenario.economics
        self._refuse_what_cannot_act(run)
        self._dataset = run.world.archive.dataset
        self.data = DataYears(Span(run.world.start, run.world.end), self.terms)
        battery, plan = run.scenario.battery, self.terms.augmentation
        self.end_of_life = self.terms.end_of_life or battery.ageing_options.end_of_life
        if plan and plan.floor:
            self.end_of_life = 0.0
        # The seed also makes a fleet's homes, which must stay the same from year to year.
        is_drawn = bool(battery.outages and battery.outages.availability)
        self.redraws_outages = is_drawn and run.plant.unit_count == 1
        self._replacements_left = self.terms.replacements
        self._rated_mw, self._rated_mwh = map(run.plant.total, ("rating_mw", "energy_mwh"))
        self._tuned: TunedFcr | None = None
        self._contexts: list[Row] = []
        self._first: Row = {}
        self._transcripts = Transcripts()
        self._data_read: dict[str, Row] = {}
        """By transcript, what identifies the data that its forecasters and its run read."""
        self._notes: list[tuple[NoteKind, str]] = self.data.notes
        moved = self.terms.price_growth.keys() | self.terms.price_path.keys()
        for group in sorted(moved - {price_group(name) for name in self._dataset.names}):
            text = f"The data has no {group}_capacity, so the path of its prices has no effect."
            self._notes.append(("warning", text))
        if battery.ageing == "none":
            self._notes.append(("warning", 'With ageing = "none", the cells never wear out.'))

    def _refuse_what_cannot_act(self, run: Assembly) -> None:
        require_costs(self.scenario)
        terms = self.terms
        if (terms.augmentation or terms.oversize) and sets_own_size(self.scenario):
            raise BacktestError(
                "economics.augmentation and oversize change [battery], which the site's own "
                "power_mw or energy_mwh overrides. Remove those."
            )
        if terms.augmentation and run.plant.unit_count > 1:
            raise BacktestError("economics.augmentation needs one battery, and not a fleet.")
        for key in terms.by_year:
            if key.startswith("tune.") and not (terms.retune_fcr and key.startswith("tune.fcr.")):
                raise BacktestError(f"economics.by_year: {key} has no effect on a life. Remove it.")
        has_outages = self.scenario.battery.outages or "battery.outages" in str(terms.by_year)
        for index, contract in enumerate(terms.contracts):
            if contract.guarantee and not has_outages:
                raise BacktestError(
                    f"economics.contracts.{index} guarantees availability, but the battery never "
                    "fails. Set battery.outages.availability."
                )

    def live(self, progress: Progress | None = None) -> Row:
        """The life as plain data, which `operation_of` reads."""
        years: list[Year] = []
        bank = CellBank(1 + self.terms.oversize)
        before, ended_by, share = Year(0.0, bank.capacity), HORIZON, 1.0
        for number in range(1, self.terms.years + 1):
            days = self.data.days_of(number, self._draw, self.scenario.seed)
            year, bank, capacity = self._with_replacements(number, days, bank)
            before = replace(before, capacity=capacity)
            shares = share_in_service(before, year, self.terms, self.end_of_life)
            if (share := min(shares.values())) < 1:
                ended_by = min(shares, key=shares.__getitem__)
                years.append(year)
                break
            added = bank.wanted(self.terms, number + 1, self._rated_mwh)
            years.append(replace(year, added_mwh=added * self._rated_mwh))
            before, bank = year, bank.with_more(added)
            if progress is not None:
                progress(number / self.terms.years)
        if bank.added and bank.first_health < _LEAST_KNOWN_HEALTH:
            text = f"The first cells are used down to {bank.first_health:.0%} of their capacity."
            self._notes.append(("warning", f"{text} Real cells may fail before that."))
        operation = Operation(
            years, share, self._rated_mw, self._rated_mwh, self._first["power_mw"]
        )
        return {
            "operation": asdict(operation),
            "ended_by": ended_by,
            "markets": self._first["markets"],
            "battery": self._first["scenario"]["battery"],
            "strategy": self._first["scenario"]["strategy"]["name"],
            "context": runs.merge_contexts(self._contexts, self._notes),
        }

    def _with_replacements(
        self, number: int, days: list[date], bank: CellBank
    ) -> tuple[Year, CellBank, float]:
        """A year, with new cells from the day on which the old ones wear out.

        Also the capacity from which a straight line over the whole year leads to its end.
        """
        year, worn = self._play(number, days, bank)
        capacity = bank.capacity
        if year.capacity >= self.end_of_life or not self._replacements_left:
            return year, worn, capacity
        self._replacements_left -= 1
        cut = int(len(days) * (capacity - self.end_of_life) / (capacity - year.capacity))
        old, bank = self._play(number, days[:cut], bank) if cut else (None, bank)
        year, bank, fresh = self._with_replacements(number, days[cut:], bank.renewed())
        year = replace(year, replacements=year.replacements + 1)
        fade_per_day = (fresh - year.capacity) / (len(days) - cut)
        if old:
            year = joined(old, year, cut / len(days))
        return year, bank, fresh + fade_per_day * cut

    def _play(self, number: int, days: list[date], bank: CellBank) -> tuple[Year, CellBank]:
        dataset = with_scaled_prices(self._dataset, self.terms.price_factors(number))
        changes, spans = self._changes_of(number), spans_of(days)
        year, done, bound = Year(0.0, bank.capacity), 0, 0.0
        if self.terms.retune_fcr:
            tuned = self._retune(changes | self._sized(bank), spans, bank.carry, dataset)
            changes, bound = changes | tuned.changes, tuned.bound
            self._notes += [("warning", f"In some years, {text}") for text in tuned.warnings]
        for span in spans:
            keys, size = changes | self._sized(bank) | span.changes, bank.size_to_run
            run = self._variations.prepare(keys, bank.carry, dataset)
            result, context = self._complete(run, keys)
            self._first = self._first or result.summary
            if self.terms.retune_fcr:
                context = runs.with_hindsight(context, "the yearly tuning")
            self._contexts.append(context)
            bank, done = bank.after(run), done + span.days
            year = joined(year, _year_of(result, span, bank.capacity, size), 1 - span.days / done)
        return replace(year, failing_share=max(year.failing_share, bound)), bank

    def _complete(self, run: Assembly, keys: Changes) -> tuple[Result, Row]:
        """Play a run, with the forecasts of an earlier year if that had the same data."""
        derives_series = run.site is not None and bool(run.site.layout.series)
        if derives_series or run.world.archive.dataset is not self._dataset:
            result = complete(run, bound=False)
            return result, runs.context_of(result.summary)
        key = repr({k: v for k, v in keys.items() if k != "seed" and not k.startswith("battery.")})
        forecasts = self._transcripts.sharing(key, run.forecasts)
        result = complete(replace(run, forecasts=cast(Forecasts, forecasts)), bound=False)
        context = runs.context_of(result.summary)
        first_read = self._data_read.setdefault(key, context["data"])
        if isinstance(forecasts, Repeating) and forecasts.is_repeating:
            context["data"] = first_read
        return result, context

    def _changes_of(self, number: int) -> Row:
        changes = dict(self._changes)
        if self.redraws_outages:
            seeds = np.random.SeedSequence([self.scenario.seed, self._draw, number])
            changes["seed"] = int(seeds.generate_state(1)[0])
        return changes | {key: path[:number][-1] for key, path in self.terms.by_year.items()}

    def _sized(self, bank: CellBank) -> Row:
        energy_mwh = self.scenario.battery.energy_mwh * bank.size_to_run
        return {} if bank.size_to_run == 1 else {"battery.energy_mwh": energy_mwh}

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


def operation_of(lived: Row) -> Operation:
    years = [Year(**year) for year in lived["operation"]["years"]]
    return Operation(**lived["operation"] | {"years": years})


def _year_of(result: Result, span: Span, capacity: float, size: float) -> Year:
    summary = result.summary
    return Year(
        value_eur=runs.value_eur(summary),
        capacity=capacity,
        failing_share=runs.failing_days(summary) / span.days,
        charged_mwh=summary["energy"]["charged_mwh"],
        discharged_mwh=summary["energy"]["discharged_mwh"],
        cycles=summary["cycles"] * size,
        by_market_eur=runs.cash_by_market_eur(summary),
        availability=summary.get("availability", 1.0),
        daily_eur=daily_earnings(result)["total_eur"].to_list(),
    )
