"""The scenario's [battery.warranty] table."""

from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator, model_validator

from backtest.base.periods import Floats
from backtest.base.settings import Efficiency, NonNegative, Positive, Settings
from backtest.plant.options import TABLE_ROWS

MOST_CURVES = 8


class Warranty(Settings):
    """A supplier's warranty. The cells age by it, unless `battery.ageing` names another law."""

    capacity: Annotated[tuple[tuple[Efficiency, ...], ...], Field(max_length=MOST_CURVES)]
    """The fraction of new capacity that is left after each year: one list, or a list for each of
    `cycles_per_year`."""
    years: tuple[NonNegative, ...] | None = None
    """The ages to which the capacities belong. By default 1, 2, 3 and so on."""
    cycles_per_year: tuple[NonNegative, ...] | None = None
    """The use to which each list of capacities belongs."""
    throughput_mwh: Positive | None = None
    """The most energy that may be discharged over the whole term. In a fleet, by all together."""
    max_cycles_per_year: Positive | None = None
    """Instead, that limit as full cycles for each year of the term."""

    @field_validator("capacity", mode="before")
    @classmethod
    def _as_curves(cls, given: Any) -> Any:
        is_flat = isinstance(given, list | tuple) and not any(np.ndim(item) for item in given)
        return [given] if is_flat else given

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        lengths = {len(curve) for curve in self.capacity}
        if len(lengths) != 1 or not 0 < min(lengths) < TABLE_ROWS:
            raise ValueError(f"capacity needs lists of one length, of 1 to {TABLE_ROWS - 1} years.")
        if self.years is not None and {len(self.years)} != lengths:
            raise ValueError("years needs one entry for each capacity.")
        if len(self.capacity) != len(self.cycles_per_year or [0]):
            raise ValueError("cycles_per_year needs one entry for each list in capacity.")
        for key in ("years", "cycles_per_year"):
            if any(a >= b for a, b in pairwise(getattr(self, key) or ())):
                raise ValueError(f"{key} must rise from each entry to the next.")
        if self.throughput_mwh and self.max_cycles_per_year:
            raise ValueError("give either throughput_mwh or max_cycles_per_year.")
        return self

    @model_validator(mode="after")
    def _check_curves(self) -> Self:
        ages, curves = self.table()
        if len(ages) < 2 or np.any(curves[:, 0] != 1):
            raise ValueError("capacity is 1 at 0 years, and needs a later year too.")
        if len(rises := np.argwhere(np.diff(curves) > 0)):
            curve, year = rises[0]
            raise ValueError(
                f"capacity rises from {curves[curve, year]:g} to {curves[curve, year + 1]:g} in "
                f"year {ages[year + 1]:g}. Cells only fade: add new ones under "
                "economics.augmentation."
            )
        if np.any(np.diff(curves, axis=0) > 0):
            raise ValueError("capacity must not be higher for more cycles_per_year.")
        return self

    def table(self) -> tuple[Floats, Floats]:
        """The ages from 0, and a row of capacities for each use."""
        curves = np.array(self.capacity, float)
        ages = np.array(self.years or range(1, curves.shape[1] + 1), float)
        if ages[0] == 0:
            return ages, curves
        return np.insert(ages, 0, 0.0), np.insert(curves, 0, 1.0, axis=1)

    @property
    def term_years(self) -> float:
        return float(self.table()[0][-1])

    def limit_mwh(self, energy_mwh: float) -> float | None:
        """The most that a battery of this size may discharge over the term."""
        if self.max_cycles_per_year:
            return self.max_cycles_per_year * self.term_years * energy_mwh
        return self.throughput_mwh

    def capacity_at(self, years: ArrayLike, cycles_per_year: float) -> Floats:
        """Straight lines join the entries, and go on past the last year and the most use."""
        ages, curves = self.table()
        curve, uses = curves[0], np.array(self.cycles_per_year or [0.0])
        if len(uses) > 1:
            use = max(cycles_per_year, uses[0])
            curve = np.array([_along(use, uses, column) for column in curves.T])
        return _along(years, ages, curve)


def _along(at: ArrayLike, points: Floats, values: Floats) -> Floats:
    slope = (values[-1] - values[-2]) / (points[-1] - points[-2])
    at = np.asarray(at, float)
    return np.interp(at, points, values) + slope * np.maximum(at - points[-1], 0)
