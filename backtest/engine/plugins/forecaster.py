"""The interface of a forecaster."""

import copy
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

from backtest.base.currency import EURO
from backtest.base.errors import BacktestError
from backtest.base.periods import DAY_S, Floats, Ints, Periods
from backtest.base.plugin import Plugin
from backtest.data.archive import Archive
from backtest.data.dataset import Dataset
from backtest.data.view import DataView
from backtest.engine.plugins.fit_cache import Fit, cached_fit

ForecasterSpec: TypeAlias = "str | type | Mapping[str, Any] | Forecaster"

_MONDAY_S = 4 * DAY_S


def _published(data: DataView, series: str, periods: Periods, column: str | None) -> Floats:
    return data.values(series, periods, column)


def _no_rule(series: str, periods: Periods) -> Ints:
    raise BacktestError(f"'{series}' does not say when it was issued. Add an available_at column.")


@dataclass
class Host:
    """What a run offers its forecasters."""

    country: str = ""
    note: Callable[[str], None] = field(default=lambda text: None)
    expect: Callable[[DataView, str, Periods, str | None], Floats] = _published
    fit_seconds: float = 0.0
    shared: dict[tuple[type, str, str], dict[str, Any]] = field(default_factory=dict)


class Forecaster(Plugin):
    """Predicts one column of one series. The engine sets `series` and `column` before any call."""

    _group: ClassVar[str] = "backtest.forecasters"

    series = ""
    column = ""
    refit_days = 30
    cache_fits = False
    """Keeps fits on disk. Set it only if `fit` reads nothing but its arguments and settings."""

    _host = Host()
    _own: Archive | None = None
    _fits: dict[tuple[Hashable, ...], tuple[int, int, Any]] | None = None
    _fit_notes: list[str] | None = None

    def predict(self, data: DataView, periods: Periods) -> Floats:
        """One value for each period; NaN where there is no forecast."""
        raise NotImplementedError(f"{type(self).__name__} has no method predict(data, periods)")

    def quantiles(self, data: DataView, periods: Periods, levels: Sequence[float]) -> Floats:
        """One row for each level, and one column for each period."""
        raise NotImplementedError

    def probabilities(self, data: DataView, periods: Periods, states: Sequence[float]) -> Floats:
        """For a column of states: one row for each state, and one column for each period."""
        raise NotImplementedError

    def fit(self, data: DataView, *variant: Any) -> Any:
        """Train and return a model, or None if there is too little history. See `fitted`."""
        raise BacktestError(f"{type(self).__name__} calls fitted(), so it needs a fit() method.")

    def fitted(self, data: DataView, *variant: Hashable, every_days: int | None = None) -> Any:
        """What `fit` returns as of the last refit, which comes every `refit_days` from a Monday.

        Each `variant` (numbers, text or tuples of them) has a model of its own. While `fit` returns
        None, it is tried again each day. `every_days` overrides `refit_days`.
        """
        if self._fits is None:
            self._fits = {}
        from_s, until_s, model = self._fits.get(variant, (0, 0, None))
        if not from_s <= data.now_s < until_s:
            every_s = (every_days or self.refit_days) * DAY_S
            from_s = data.now_s - (data.now_s - _MONDAY_S) % every_s
            until_s = from_s + every_s
            while (model := self._fit(data.as_of(from_s), variant)) is None:
                if from_s + DAY_S > data.now_s:
                    until_s = from_s + DAY_S
                    break
                from_s += DAY_S
            self._fits[variant] = from_s, until_s, model
        return model

    @property
    def country(self) -> str:
        """The zone's country code, for its holidays."""
        return self._host.country

    @property
    def shared(self) -> dict[str, Any]:
        """Each column has a forecaster of its own. Those of one series can share work here."""
        return self._host.shared.setdefault((type(self), self.series, repr(self.settings)), {})

    def note(self, text: str) -> None:
        """State a fallback in the run's notes."""
        (self._host.note if self._fit_notes is None else self._fit_notes.append)(text)

    def expected(
        self, data: DataView, series: str, periods: Periods, column: str | None = None
    ) -> Floats:
        """Another series as the strategy sees it: published values, then the run's forecast."""
        if self._fit_notes is not None:
            raise BacktestError("fit() cannot use expected(). Train on data.values() instead.")
        return self._host.expect(data, series, periods, column)

    def member(self, spec: ForecasterSpec) -> "Forecaster":
        """Another forecaster of the same column, to combine with or to fall back on."""
        member = build(spec, f"a member of {type(self).__name__}", self._folder)
        member.series, member.column, member._host = self.series, self.column, self._host
        return member

    def view_of(self, own: Dataset, data: DataView) -> DataView:
        """The forecaster's own tables as of now. Each needs an `available_at` column."""
        if self._own is None or self._own.dataset is not own:
            self._own = Archive(own, data.timezone, _no_rule, None, data.market_timezone)
        return DataView(self._own, data.now_s)

    def _fit(self, data: DataView, variant: tuple[Hashable, ...]) -> Any:
        def train(view: DataView) -> Fit:
            outer, self._fit_notes = self._fit_notes, []
            try:
                return Fit(self.fit(view, *variant), self._fit_notes)
            finally:
                self._fit_notes = outer

        task = (self.series, self.column, self.country, variant)
        fit, seconds = cached_fit(self if self.cache_fits else None, task, data, train)
        self._host.fit_seconds += seconds
        for text in fit.notes:
            self.note(text)
        return fit.model


def build(spec: ForecasterSpec, table: str, folder: Path, currency: str = EURO) -> Forecaster:
    """A fresh forecaster; one given in Python is copied, so that no state passes between runs."""
    if isinstance(spec, Forecaster):
        return copy.deepcopy(spec)
    return Forecaster.load(spec, table, folder, currency)


def name_of(spec: ForecasterSpec) -> str:
    name = spec.get("name") if isinstance(spec, Mapping) else spec
    if isinstance(name, str):
        return name
    return (name if isinstance(name, type) else type(name)).__name__
