"""Gradient-boosted trees (Ke et al. 2017) on top of a linear model."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from backtest import BacktestError, Floats

from .days import HOURS, DayRows
from .features import hourly_features, shape_of, spans_seasons
from .linear import (
    LINEAR_SHARE,
    Linear,
    apply_by_hour,
    day_weights,
    fit_by_hour,
    linear_terms,
    scaled_shape,
    with_linear,
)
from .model import DayModel, WindowDays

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


def _predict(trees: Any, rows: Floats) -> Floats:
    return trees.predict(rows, num_threads=1)


class _Model(NamedTuple):
    linear: Linear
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
        features, weights = hourly_features(rows, spans_seasons(rows)), day_weights(rows)
        linear = Linear.fit(features, values, weights)
        level, shape = linear.apply(features)
        level_rest = (features.scaled(values) - level).mean(1)
        shape_rest = scaled_shape(features, values) - LINEAR_SHARE * shape
        table = with_linear(features, level, shape)
        return _Model(
            linear,
            self._boost(features.table.mean(1), level_rest, weights, self.trees // 3, _LEVEL_TREES),
            self._boost(table, shape_rest, weights, self.trees, {}),
        )

    def apply(self, model: _Model, rows: DayRows) -> Floats:
        features = hourly_features(rows, seasonal=True)  # Has no weight if it was not learnt.
        level, shape = model.linear.apply(features)
        shape_rest = _predict(model.shape_trees, with_linear(features, level, shape))
        level += _predict(model.level_trees, features.table.mean(1))[:, None]
        shape = LINEAR_SHARE * shape + shape_rest.reshape(-1, HOURS)
        return features.unscaled(level + shape_of(shape))

    def train_quantiles(self, rows: DayRows, values: Floats, levels: tuple[float, ...]) -> Any:
        """Trees with the pinball loss, on errors that a linear model made out of sample."""
        features, weights = hourly_features(rows, spans_seasons(rows)), day_weights(rows)
        terms, scaled = linear_terms(features), features.scaled(values)
        errors = np.empty_like(scaled)
        for fold in range(4):
            held = np.arange(len(scaled)) // 7 % 4 == fold
            coefficients = fit_by_hour(terms[~held], scaled[~held], weights[~held], 100)
            errors[held] = scaled[held] - apply_by_hour(terms[held], coefficients)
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
