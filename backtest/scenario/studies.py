"""The scenario's tables for studies. A plain run checks them and does not use them."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveInt, field_validator, model_validator

from backtest.base.settings import NonNegative, Positive, Settings
from backtest.scenario.axes import MOST_RUNS as MOST_RUNS
from backtest.scenario.axes import axes_of, changes_of, dotted, is_number, values_of
from backtest.scenario.economics import Economics as Economics

Chance = Annotated[float, Field(gt=0, lt=1)]


class Sweep(Settings):
    """The grid of `backtest sweep`."""

    vary: dict[str, list[Any]] = Field(default_factory=dict)
    """Per scenario key, a list of values or `{ from, to, step }`. `year` sets start and end."""
    cases: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Named sets of keys that change together. They are one more axis of the grid."""
    bound: bool = False
    """Also compute each run's hindsight bound and capture."""
    lifetime: bool = False
    """Appraise a whole life by `[economics]` at each point, instead of making one run."""

    @field_validator("vary", mode="before")
    @classmethod
    def _flatten_axes(cls, table: Any) -> dict[str, list[Any]]:
        axes = axes_of(table)
        if not all(isinstance(year, int) and 1 < year < 9999 for year in axes.get("year", ())):
            raise ValueError("year takes whole years, as in [2023, 2024].")
        return axes

    @field_validator("cases")
    @classmethod
    def _flatten_cases(cls, cases: dict[str, Any]) -> dict[str, dict[str, Any]]:
        return {name: changes_of(table) for name, table in cases.items()}


class FcrTuning(Settings):
    """Tuning the `fcr` strategy under a limit on the chance of a day outside the charge band.

    The defaults are those of Engels (2020), section 3.3.
    """

    failure_share: Chance = 0.005
    """The share of days on which the charge may leave its band."""
    confidence: Chance = 0.999
    """The confidence with which the sampled days must show that."""
    replacement_eur_per_mwh: NonNegative = 300_000.0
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
    generations: PositiveInt = 150
    """The most generations."""
    tolerance: Positive = 5e-4
    """The search ends when the population's values spread by less than this share."""
    step_s: Literal[1, 2, 4, 5, 10, 15, 20, 30, 60] = 10
    """The step of the sampled days."""
    gap_batches: NonNegativeInt = 0
    """Bound what tuning on few `cost_days` may cost, by this many further searches. Engels (2020)
    takes 20."""
    gap_days: PositiveInt = 1095
    """The sampled days of each of those searches."""


class Tune(Settings):
    """The search of `backtest tune`."""

    vary: dict[str, tuple[int | float, int | float]] = Field(default_factory=dict)
    """Per scenario key, the lowest and the highest value to try."""
    method: Literal["grid", "evolution", "fcr"] | None = None
    """A zooming grid, differential evolution, or the FCR controller's own search under its chance
    constraint. By default `grid`, or `fcr` for that strategy when `vary` is empty."""
    walk_forward: bool = True
    """Tune on earlier days only. If false, only the in-sample result is made, with hindsight."""
    train_days: int = Field(365, ge=1)
    """The most days of history that each search sees."""
    test_days: int | None = Field(None, ge=1)
    """How long the tuned values hold. By default a calendar month; for `fcr`, a quarter."""
    wear_eur_per_mwh: NonNegative = 0.0
    """A cost that is taken off the score for each MWh discharged. It is not cash."""
    points: int = Field(10, ge=4)
    """`grid`: values per key in each stage."""
    stages: int = Field(3, ge=1)
    """`grid`: how many grids, each within one spacing of the best so far."""
    members_per_key: int = Field(15, ge=1)
    """`evolution`: the population is this times the number of keys."""
    generations: int = Field(30, ge=1)
    """`evolution`: the most generations."""
    fcr: FcrTuning = Field(default_factory=FcrTuning)
    """`fcr`: the chance constraint and the sample sizes."""

    @field_validator("vary", mode="before")
    @classmethod
    def _flatten_ranges(cls, table: Any) -> dict[str, Any]:
        ranges = dotted(table, lambda _: False)
        for key, ends in ranges.items():
            is_pair = isinstance(ends, list | tuple) and len(ends) == 2
            if not (is_pair and all(map(is_number, ends)) and ends[0] < ends[1]):
                raise ValueError(f"{key} = {ends!r} must be [lowest, highest], as in [0, 200].")
        return ranges


class Size(Settings):
    """The grid of `backtest size`. An axis left out is 0.5, 1, 1.5 and 2 times the battery's."""

    energy_mwh: list[Positive] | None = None
    """The rated energies to try: a list, or `{ from, to, step }`."""
    power_mw: list[Positive] | None = None
    """The rated powers to try."""
    c_rate: list[Positive] | None = None
    """In place of `power_mw`, the ratios of power to energy to try."""

    @field_validator("*", mode="before")
    @classmethod
    def _list_values(cls, given: Any) -> Any:
        if given is None:
            return None
        return [given] if is_number(given) else values_of("it", given)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.power_mw and self.c_rate:
            raise ValueError("give either power_mw or c_rate.")
        return self


class Services(Settings):
    """The comparison of `backtest services`."""

    only: list[str] | None = None
    """The services to value. By default, all that the data and the site allow."""
    max_cycles_per_year: Positive | None = None
    """A cap for each service that trades energy."""
    cases: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Per service, keys to change. A new name adds a service, which starts from the scenario."""

    @field_validator("cases")
    @classmethod
    def _flatten_cases(cls, cases: dict[str, Any]) -> dict[str, dict[str, Any]]:
        return {name: changes_of(table) for name, table in cases.items()}
