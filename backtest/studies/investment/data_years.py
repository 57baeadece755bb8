"""Which days of the data stand for each year of a project."""

import itertools
from datetime import date, timedelta

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.notes import NoteKind
from backtest.scenario.economics import Economics
from backtest.studies.search.folds import Span

_YEAR_DAYS = 365


class DataYears:
    def __init__(self, whole: Span, terms: Economics) -> None:
        self._terms = terms
        days = [whole.start + timedelta(days=number) for number in range(whole.days + 1)]
        birthday = whole.start.month, whole.start.day
        birthday = (3, 1) if birthday == (2, 29) else birthday
        marks = [n for n, day in enumerate(days) if n > 1 and (day.month, day.day) == birthday]
        self.years = [days[first:stop] for first, stop in itertools.pairwise([0, *marks])]
        self.has_seasons = bool(self.years)
        if not self.has_seasons:
            self.years = [list(itertools.islice(itertools.cycle(days[:-1]), _YEAR_DAYS))]
        elif terms.forward_curve and terms.first_year:
            self._start_in(terms.first_year)
        self.start, self.end = self.years[0][0], max(self.years[-1]) + timedelta(days=1)
        self.is_forecast = terms.forward_curve or self.end > date.today() + timedelta(days=2)

    def _start_in(self, first_year: int) -> None:
        held = [days[0].year for days in self.years]
        if first_year not in held:
            raise BacktestError(
                f"economics.first_year = {first_year}, but the forward curve holds the years "
                f"{held[0]} to {held[-1]}."
            )
        self.years = self.years[held.index(first_year) :]

    @property
    def choices(self) -> int:
        """How many years of the data could stand for any one year of the project."""
        return 1 if self._terms.forward_curve else len(self.years)

    def days_of(self, number: int, draw: int, seed: int) -> list[date]:
        """Draw 0 replays the data in order. Over further draws, each year meets all of the data."""
        if self._terms.forward_curve:
            return self.years[:number][-1]
        rounds, turn = divmod(draw, len(self.years))
        order = np.random.default_rng([seed, number, rounds]).permutation(len(self.years))
        if rounds == 0:
            order = np.roll(order, -order.tolist().index((number - 1) % len(self.years)))
        return self.years[order[turn]]

    @property
    def notes(self) -> list[tuple[NoteKind, str]]:
        notes: list[tuple[NoteKind, str]] = []
        span, terms = f"from {self.start} to {self.end}", self._terms
        if not self.has_seasons:
            days = (self.end - self.start).days
            notes.append(
                ("warning", f"Each year repeats the same {days} days, so it has no seasons.")
            )
        if self.is_forecast:
            text = (
                f"The prices {span} are a forward curve, which is someone's forecast and not "
                "history."
            )
            notes.append(("assumption", f"{text} The revenue is only as good as that curve."))
        elif self.has_seasons:
            text = f"The data {span} is replayed over and over."
            notes.append(("assumption", f"{text} It is no forecast of future prices."))
        if self.is_forecast and not terms.forward_curve:
            text = "The data lies in the future, yet its years are replayed over and over."
            notes.append(("warning", f"{text} Set economics.forward_curve = true."))
        if terms.forward_curve and len(self.years) < terms.years:
            text = f"The forward curve ends after {len(self.years)} of {terms.years} years."
            notes.append(("warning", f"{text} Its last year is repeated."))
        if self.is_forecast and terms.inflation:
            text = "Inflation is added to the forward curve, which must be in today's money."
            notes.append(("warning", text))
        return notes


def spans_of(days: list[date]) -> list[Span]:
    """The runs of consecutive days."""
    by_offset = itertools.groupby(enumerate(days), lambda pair: pair[1].toordinal() - pair[0])
    groups = [[day for _, day in pairs] for _, pairs in by_offset]
    return [Span(group[0], group[-1] + timedelta(days=1)) for group in groups]
