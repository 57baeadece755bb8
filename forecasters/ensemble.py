"""A weighted mean of forecasters."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from backtest import BacktestError, DataView, Floats, Forecaster, Periods, Positive

_DEFAULT_MEMBERS = ("lightgbm", {"name": "lear", "windows_days": [728, 1456], "refit_days": 14})
_DEFAULT_WEIGHTS = (0.7, 0.3)


class Ensemble(Forecaster):
    """The weighted mean of those members that have a forecast."""

    members: Annotated[list[Any], Field(min_length=1)] | None = None
    """Names, or tables of `name` and settings. By default, LightGBM and LEAR at 70 to 30."""
    weights: list[Positive] | None = None
    """One for each member. Members that you name count equally by default."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        if self.members is None:
            self.members = list(_DEFAULT_MEMBERS)
            self.weights = self.weights or list(_DEFAULT_WEIGHTS)
        self._specs = self.members
        self._weights = np.array(self.weights or [1.0] * len(self._specs))
        if len(self._weights) != len(self._specs):
            raise BacktestError(
                f"An ensemble has {len(self._specs)} members but {len(self._weights)} weights. "
                "Give one weight for each member."
            )
        self._hindsight = any([self.member(spec).uses_hindsight for spec in self._specs])  # noqa: C419

    @property
    def uses_hindsight(self) -> bool:
        return self._hindsight

    @cached_property
    def _members(self) -> list[Forecaster]:
        return [self.member(spec) for spec in self._specs]

    def predict(self, data: DataView, periods: Periods) -> Floats:
        return self._mean(data, lambda member, view: member.predict(view, periods))

    def quantiles(self, data: DataView, periods: Periods, levels: Sequence[float]) -> Floats:
        return self._mean(data, lambda member, view: member.quantiles(view, periods, levels))

    def probabilities(self, data: DataView, periods: Periods, states: Sequence[float]) -> Floats:
        return self._mean(data, lambda member, view: member.probabilities(view, periods, states))

    def _mean(self, data: DataView, ask: Callable[[Forecaster, DataView], Floats]) -> Floats:
        causal = data.as_of(data.now_s)
        answers = [ask(m, data if m.uses_hindsight else causal) for m in self._members]
        stacked = np.stack(answers, axis=-1)
        if not (missing := np.isnan(stacked)).any():
            return stacked @ self._weights / self._weights.sum()
        shares = ~missing @ self._weights
        if (missing.any(-1) & (shares > 0)).any():
            self.note(f"At times only some of the ensemble's members forecast '{self.series}'.")
        return np.where(missing, 0, stacked) @ self._weights / np.where(shares > 0, shares, np.nan)
