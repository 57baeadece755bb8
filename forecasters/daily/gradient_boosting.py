"""Gradient-boosted trees (Ke et al. 2017) on top of a linear model."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from backtest import BacktestError, Floats

from ..common.ridge import ridge
from .days import HOURS, DayRows
from .features import (
    CALENDAR_COLUMNS,
    Features,
    hourly_features,
    shape_of,
    spans_seasons,
)
from .model import DayModel, WindowDays

_HALF_LIFE_DAYS = 730
_LINEAR_SHARE = 0.5  # The trees learn the rest; this did better than all or none.
_TREES = {
    "objective": "huber",
    "alpha": 0.3,
    "learning_rate": 0.09,
    "num_leaves": 40,
    "min_data_in_leaf": 40,
    "feature_fraction": 0.3,
    "extra_trees": True,
    "max_bin": 63,
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbose": -1,
}
_LEVEL_TREES = {"alpha": 1.0, "num_leaves": 7, "min_data_in_leaf": 20, "learning_rate": 0.03}
_QUANTILE_TREES = {
    "learning_rate": 0.05,
    "objective": "quantile",
    "num_leaves": 7,
    "min_data_in_leaf": 240,
}


def _linear_terms(features: Features) -> Floats:
    kinds = np.eye(3)[features.table[..., 2:CALENDAR_COLUMNS].astype(int)]
    kinds = kinds.reshape(-1, HOURS, 6)
    return np.concatenate([features.table[..., CALENDAR_COLUMNS:], kinds], axis=-1)


def _fit_linear(terms: Floats, targets: Floats, weights: Floats, penalty: float) -> Floats:
    """Coefficients for each hour, drawn towards those that all hours share."""
    flat = terms.reshape(-1, terms.shape[-1])
    shared = ridge(flat, targets.ravel(), 30, np.repeat(weights, HOURS))
    rest = targets - terms @ shared
    return shared + [ridge(terms[:, h], rest[:, h], penalty, weights) for h in range(HOURS)]


def _linear(terms: Floats, coefficients: Floats) -> Floats:
    return np.einsum("dhf,hf->dh", terms, coefficients)


def _weights(rows: DayRows) -> Floats:
    weights = 0.5 ** ((rows.days[-1] - rows.days) / _HALF_LIFE_DAYS)
    return weights / weights.mean()


def _predict(trees: Any, rows: Floats) -> Floats:
    return trees.predict(rows, num_threads=1)


def _with_linear(features: Features, level: Floats, shape: Floats) -> Floats:
    """The trees' rows: the features, and each hour's place in the linear model's day."""
    height = np.clip(shape + level + features.level / features.scale, -3, 4)
    others = (shape.max(1, keepdims=True), shape.min(1, keepdims=True))
    columns = [shape - other for other in (0, *others, np.roll(shape, 1, 1), np.roll(shape, -1, 1))]
    columns += [height, np.broadcast_to(height.min(1, keepdims=True), shape.shape)]
    return np.hstack([features.rows, np.stack(columns, axis=-1).reshape(shape.size, -1)])


class _Model(NamedTuple):
    linear_level: Floats
    linear_shape: Floats
    level_trees: Any
    shape_trees: Any


class LightGbm(DayModel):
    """LightGBM over a ridge regression. A day's shape, which a battery trades, is learnt apart from
    its level."""

    window_days: WindowDays = 1456
    """The most days that it trains on."""
    trees: Annotated[int, Field(ge=1, le=10_000)] = 300
    """The boosting rounds for the shape; the level and each quantile take a third as many."""
    parameters: dict[str, str | bool | int | float] = {}  # noqa: RUF012
    """LightGBM's own parameters, such as `num_leaves` or `seed`."""

    @property
    def training_days(self) -> int:
        return self.window_days

    def train(self, rows: DayRows, values: Floats) -> _Model:
        features, weights = hourly_features(rows, spans_seasons(rows)), _weights(rows)
        terms, scaled = _linear_terms(features), features.scaled(values)
        shape = np.clip(shape_of((values - features.level) / features.scale), -6, 6)
        of_level = _fit_linear(terms, scaled, weights, 100)
        of_shape = _fit_linear(terms, shape, weights, 400)
        linear_level = _linear(terms, of_level).mean(1, keepdims=True)
        linear_shape = shape_of(_linear(terms, of_shape))
        level_rest = (scaled - linear_level).mean(1)
        table = _with_linear(features, linear_level, linear_shape)
        return _Model(
            of_level,
            of_shape,
            self._boost(features.table.mean(1), level_rest, weights, self.trees // 3, _LEVEL_TREES),
            self._boost(table, shape - _LINEAR_SHARE * linear_shape, weights, self.trees, {}),
        )

    def apply(self, model: _Model, rows: DayRows) -> Floats:
        features = hourly_features(rows, seasonal=True)  # Has no weight if it was not learnt.
        terms = _linear_terms(features)
        level = _linear(terms, model.linear_level).mean(1, keepdims=True)
        shape = shape_of(_linear(terms, model.linear_shape))
        shape_rest = _predict(model.shape_trees, _with_linear(features, level, shape))
        level += _predict(model.level_trees, features.table.mean(1))[:, None]
        shape = _LINEAR_SHARE * shape + shape_rest.reshape(-1, HOURS)
        return features.unscaled(level + shape_of(shape))

    def train_quantiles(self, rows: DayRows, values: Floats, levels: tuple[float, ...]) -> Any:
        """Trees with the pinball loss, on errors that a linear model made out of sample."""
        features, weights = hourly_features(rows, spans_seasons(rows)), _weights(rows)
        terms, scaled = _linear_terms(features), features.scaled(values)
        errors = np.empty_like(scaled)
        for fold in range(4):
            held = np.arange(len(scaled)) // 7 % 4 == fold
            coefficients = _fit_linear(terms[~held], scaled[~held], weights[~held], 100)
            errors[held] = scaled[held] - _linear(terms[held], coefficients)
        settings = [_QUANTILE_TREES | {"alpha": level} for level in levels]
        return [self._boost(features.rows, errors, weights, self.trees // 3, s) for s in settings]

    def apply_quantiles(self, model: Any, row: DayRows, point: Floats) -> Floats:
        features = hourly_features(row, seasonal=True)
        return point + features.scale * [_predict(trees, features.rows) for trees in model]

    def _boost(
        self, rows: Floats, targets: Floats, weights: Floats, rounds: int, fixed: dict[str, Any]
    ) -> Any:
        import lightgbm

        weights = np.repeat(weights, len(rows) // len(weights))
        table = lightgbm.Dataset(rows, targets.ravel(), weight=weights)
        try:
            return lightgbm.train(_TREES | self.parameters | fixed, table, max(rounds, 1))
        except lightgbm.basic.LightGBMError as error:
            raise BacktestError(
                f"LightGBM refused its settings: {str(error).strip()} Correct "
                f"forecast.{self.series}.parameters."
            ) from None
