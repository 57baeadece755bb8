"""The scenario's [tune.fcr] table. The defaults are those of Engels (2020), section 3.3."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeInt, PositiveInt

from backtest.settings import NonNegative, Positive, Settings

Chance = Annotated[float, Field(gt=0, lt=1)]


class FcrTuning(Settings):
    """Tuning the `fcr` strategy under a limit on the chance of a day outside the charge band."""

    failure_share: Chance = 0.005
    """The share of days on which the charge may leave its band."""
    confidence: Chance = 0.999
    """The confidence with which the sampled days must show that."""
    cell_cost_eur_per_mwh: NonNegative = 300_000.0
    """The price of new cells, which puts a cost on fade."""
    cost_days: PositiveInt = 50
    """The sampled days on which energy cost and wear are compared."""
    check_days: PositiveInt = 10_000
    """The sampled days of each check during the search."""
    final_check_days: PositiveInt = 50_000
    """The sampled days of the last check, which gives the reported bound."""
    warm_up_hours: NonNegativeInt = 3
    """Each checked day is run from this long before, since it starts at the target charge."""
    members: Annotated[int, Field(ge=5)] = 60
    """The population of the differential evolution."""
    generations: PositiveInt = 300
    """The most generations."""
    tolerance: Positive = 5e-4
    """The search ends when the population's values spread by less than this share."""
    step_s: Literal[1, 2, 4, 5, 10, 15, 20, 30, 60] = 10
    """The step of the sampled days."""
