"""The linear model of a day's level and shape, on which `ridge` and `lightgbm` build."""

from typing import NamedTuple

import numpy as np

from backtest import Floats

from ..common.ridge import ridge
from .days import HOURS, DayRows
from .features import CALENDAR_COLUMNS, Features, shape_of

LINEAR_SHARE = 0.5  # A second model learns the rest; this did better than all or none.
_HALF_LIFE_DAYS = 730


def day_weights(rows: DayRows) -> Floats:
    weights = 0.5 ** ((rows.days[-1] - rows.days) / _HALF_LIFE_DAYS)
    return weights / weights.mean()


def linear_terms(features: Features) -> Floats:
    kinds = np.eye(3)[features.table[..., 2:CALENDAR_COLUMNS].astype(int)]
    kinds = kinds.reshape(-1, HOURS, 6)
    return np.concatenate([features.table[..., CALENDAR_COLUMNS:], kinds], axis=-1)


def fit_by_hour(terms: Floats, targets: Floats, weights: Floats, penalty: float) -> Floats:
    """Coefficients for each hour, drawn towards those that all hours share."""
    flat = terms.reshape(-1, terms.shape[-1])
    shared = ridge(flat, targets.ravel(), 30, np.repeat(weights, HOURS))
    rest = targets - terms @ shared
    return shared + [ridge(terms[:, h], rest[:, h], penalty, weights) for h in range(HOURS)]


def apply_by_hour(terms: Floats, coefficients: Floats) -> Floats:
    return np.einsum("dhf,hf->dh", terms, coefficients)


def scaled_shape(features: Features, values: Floats) -> Floats:
    return np.clip(shape_of((values - features.level) / features.scale), -6, 6)


class Linear(NamedTuple):
    of_level: Floats
    of_shape: Floats

    @classmethod
    def fit(cls, features: Features, values: Floats, weights: Floats) -> "Linear":
        terms = linear_terms(features)
        return cls(
            fit_by_hour(terms, features.scaled(values), weights, 100),
            fit_by_hour(terms, scaled_shape(features, values), weights, 400),
        )

    def apply(self, features: Features) -> tuple[Floats, Floats]:
        """Each day's level and shape, in the features' scale."""
        terms = linear_terms(features)
        level = apply_by_hour(terms, self.of_level).mean(1, keepdims=True)
        return level, shape_of(apply_by_hour(terms, self.of_shape))


def with_linear(features: Features, level: Floats, shape: Floats) -> Floats:
    """A second model's rows: the features, and each hour's place in the linear model's day."""
    height = np.clip(shape + level + features.level / features.scale, -3, 4)
    others = (shape.max(1, keepdims=True), shape.min(1, keepdims=True))
    columns = [shape - other for other in (0, *others, np.roll(shape, 1, 1), np.roll(shape, -1, 1))]
    columns += [height, np.broadcast_to(height.min(1, keepdims=True), shape.shape)]
    return np.hstack([features.rows, np.stack(columns, axis=-1).reshape(shape.size, -1)])
