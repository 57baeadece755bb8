"""Any scikit-learn regressor, on the same features and schedule as the built-in models."""

import warnings
from pkgutil import resolve_name
from typing import Any

import numpy as np

from backtest import BacktestError, Floats

from .days import HOURS, DayRows
from .features import CALENDAR_COLUMNS, Features, hourly_features, spans_seasons
from .model import DayModel, WindowDays

_CALENDAR_SIZES = (HOURS, 7, 3, 3)


def _table(features: Features) -> Floats:
    """With the calendar as indicators, which suit every kind of model."""
    rows = features.rows.round(9)  # Or standardising would blow up a constant's rounding errors.
    flags = [np.eye(size)[rows[:, k].astype(int)] for k, size in enumerate(_CALENDAR_SIZES)]
    return np.hstack([rows[:, CALENDAR_COLUMNS:], *flags])


def _tamed(standardised: Floats) -> Floats:
    return np.clip(standardised, -5, 5)


class Regressor(DayModel):
    """A scikit-learn regressor, trained on one row of standardised features for each hour."""

    estimator: Any = "sklearn.linear_model.Ridge"
    """The dotted name of its class. In Python, an unfitted estimator will do too."""
    parameters: dict[str, Any] = {}  # noqa: RUF012
    """The estimator's own parameters. A `random_state` that is not given is 0."""
    window_days: WindowDays = 1456
    """The most days that it trains on."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._create()
        # The code of any other estimator could change without the cache knowing.
        self.cache_fits = str(self.estimator).startswith(("sklearn.", "lightgbm."))

    @property
    def training_days(self) -> int:
        return self.window_days

    def train(self, rows: DayRows, values: Floats) -> Any:
        from sklearn.compose import ColumnTransformer
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.pipeline import make_pipeline
        from sklearn.preprocessing import FunctionTransformer, StandardScaler

        features = hourly_features(rows, seasonal := spans_seasons(rows))
        numbers = slice(features.table.shape[-1] - CALENDAR_COLUMNS)
        scaler = ColumnTransformer(
            [("numbers", StandardScaler(), numbers)], remainder="passthrough"
        )
        pipeline = make_pipeline(scaler, FunctionTransformer(_tamed), self._create())
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", ConvergenceWarning)
                pipeline.fit(_table(features), features.scaled(values).ravel())
        except ValueError as error:
            raise BacktestError(
                f"{self.estimator} could not be fitted: {error} Correct its parameters."
            ) from error
        for warning in caught:  # As notes, which a cached fit keeps.
            self.note(f"The estimator for '{self.series}' warned: {warning.message}")
        return pipeline, seasonal

    def apply(self, model: Any, rows: DayRows) -> Floats:
        pipeline, seasonal = model
        features = hourly_features(rows, seasonal)
        return features.unscaled(np.asarray(pipeline.predict(_table(features)), np.float64))

    def _create(self) -> Any:
        from sklearn.base import clone

        try:
            named = isinstance(self.estimator, str)
            estimator = resolve_name(self.estimator)() if named else self.estimator
            estimator = clone(estimator).set_params(**self.parameters)
        except (ImportError, AttributeError, TypeError, ValueError) as error:
            raise BacktestError(
                f"estimator = {self.estimator!r} cannot be created: {error}. Name a class such as "
                '"sklearn.linear_model.Ridge", and only parameters that it has.'
            ) from None
        unseeded = [
            name
            for name, value in estimator.get_params().items()
            if name.endswith("random_state") and value is None
        ]
        return estimator.set_params(**dict.fromkeys(unseeded, 0))
