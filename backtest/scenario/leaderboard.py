"""The scenario's `[leaderboard]` table, which only `backtest forecast` reads."""

from typing import Annotated, Any, Literal

from pydantic import Field

from backtest.base.settings import NonNegative, Positive, Settings
from backtest.markets.rules.timing import DayTime


class Contest(Settings):
    series: str = "day_ahead"
    """The series that is forecast."""
    column: str | None = None
    """The column whose errors are scored. By default, the first."""
    forecasters: list[Any] = Field(["persistence", "rolling_profile", "lightgbm"], min_length=1)
    """Names, or tables of `name`, settings and an optional `label`."""
    issue: Literal["rolling"] | DayTime | None = None
    """When forecasts are made: "D-1 12:00" or similar, or "rolling" for the start of each period.
    By default they are made at the series' gate, rolling for imbalance and the intraday index, and
    otherwise at noon."""
    horizon_hours: Annotated[float, Field(ge=0.25, le=48)] = 2.0
    """How far a rolling forecast is scored."""
    levels: list[Annotated[float, Field(gt=0, lt=1)]] = Field([0.1, 0.5, 0.9])
    """The quantiles that are scored by pinball loss. Coverage is the share of values between the
    outer two. An empty list skips both."""
    revenue: bool = True
    """Whether each forecaster also drives the strategy."""
    cycle_caps: list[Positive] | None = None
    """Daily cycle caps at which revenue is set against error. By default 0.5, 1 and 2, where the
    strategy has `max_cycles_per_day` and forecasts are not rolling."""
    noise: list[NonNegative] = Field([0.0, 0.1, 0.2, 0.4])
    """The sizes of noise that are added to the true values for the chart of revenue against error,
    as shares of the series' mean absolute value."""
    block_days: int = Field(7, ge=1)
    """The ranges come from resampling the days in blocks of this length."""
