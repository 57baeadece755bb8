"""The tables of [economics] that say which other futures to appraise."""

from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveInt, field_validator, model_validator

from backtest.base.settings import Efficiency, Positive, Settings
from backtest.scenario.axes import axes_of

Rate = Annotated[float, Field(gt=-1, le=1)]
PriceGroup = Literal["energy", "fcr", "afrr", "mfrr", "dc", "dm", "dr", "fcr_n", "fcr_d"]


class Prices(Settings):
    """How a dataset's prices become those of the project's years."""

    price_growth: dict[PriceGroup, Rate] = Field(default_factory=dict)
    """Yearly growth of `energy` prices, or of a reserve's capacity prices, such as `fcr`."""
    price_path: dict[PriceGroup, Annotated[list[Positive], Field(min_length=1)]] = Field(
        default_factory=dict
    )
    """In place of `price_growth`, a factor on those prices for each year. The last factor holds
    from then on."""
    forward_curve: bool = False
    """The dataset is a forecast in today's money. Its years run in order, and the last repeats."""

    @model_validator(mode="after")
    def _check_prices(self) -> Self:
        for group in self.price_growth.keys() & self.price_path.keys():
            raise ValueError(f"give either price_growth.{group} or price_path.{group}.")
        return self

    def price_factors(self, year: int) -> dict[str, float]:
        """The factor on each group of prices in a year, counted from 1."""
        grown = {group: (1 + rate) ** (year - 1) for group, rate in self.price_growth.items()}
        listed = {group: path[:year][-1] for group, path in self.price_path.items()}
        return {group: factor for group, factor in (grown | listed).items() if factor != 1}


class PriceScenario(Prices):
    """One future of prices. What it does not give stays as in the base case."""

    weight: Efficiency
    """The chance of this scenario. The weights must add up to 1."""
    dataset: str | list[str] | None = None
    """Another dataset, which is used whole unless `start` or `end` is given here."""
    start: date | None = None
    """The first day of its data."""
    end: date | None = None
    """The day after the last day of its data."""

    @field_validator("dataset", mode="before")
    @classmethod
    def _path_as_text(cls, dataset: object) -> object:
        return str(dataset) if isinstance(dataset, Path) else dataset

    def changes_to(self, base: Prices) -> dict[str, Any]:
        """The scenario keys that turn the base case into this one."""
        changes: dict[str, Any] = {}
        if self.dataset:
            changes = {"dataset": self.dataset, "start": None, "end": None}
        changes |= {key: day for key in ("start", "end") if (day := getattr(self, key))}
        if self.dataset or "forward_curve" in self.model_fields_set:
            changes["economics.forward_curve"] = self.forward_curve
        if self.price_growth or self.price_path:
            prices = self.over(base)
            changes["economics.price_growth"] = prices.price_growth
            changes["economics.price_path"] = prices.price_path
        return changes

    def over(self, base: Prices) -> Prices:
        """Its own paths, and the base case's for the other groups of prices."""
        own = self.price_growth.keys() | self.price_path.keys()
        growth = {group: rate for group, rate in base.price_growth.items() if group not in own}
        paths = {group: path for group, path in base.price_path.items() if group not in own}
        return Prices(price_growth=growth | self.price_growth, price_path=paths | self.price_path)


class Range(Settings):
    """The P50, P90 and P99 of `backtest lifetime`, and its tornado."""

    lives: Annotated[int, Field(ge=1, le=1000)] | None = None
    """Lives to run for each price scenario. Each draws its years of data and its outages anew. By
    default, as many as there are years of data, and at least 4 if outages are drawn."""
    resamples: Annotated[PositiveInt, Field(le=100_000)] = 2000
    """How many paths, in all, are made from those lives by resampling their weeks."""
    tornado: dict[str, list[Any]] = Field(default_factory=dict)
    """Further bars for the chart of what moves the NPV: a low and a high value for any scenario
    key. Each value replays a whole life."""

    @field_validator("tornado", mode="before")
    @classmethod
    def _flatten_pairs(cls, table: Any) -> dict[str, list[Any]]:
        pairs = axes_of(table)
        for key, values in pairs.items():
            if len(values) != 2:
                raise ValueError(f"{key} needs two values, as in [low, high].")
            if key.startswith(("economics.debt", "economics.range", "economics.scenarios")):
                raise ValueError(f"{key} does not move the base case's NPV. Remove it.")
        return pairs
