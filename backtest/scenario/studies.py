"""The scenario's tables for studies. A plain run checks them and does not use them."""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveInt, field_validator, model_validator

from backtest.base.settings import Fraction, NonNegative, Positive, Settings

MOST_RUNS = 1_000_000

Rate = Annotated[float, Field(gt=-1, le=1)]
Chance = Annotated[float, Field(gt=0, lt=1)]
PriceGroup = Literal["energy", "fcr", "afrr", "mfrr"]


def _dotted(table: Any, is_value: Callable[[Mapping[str, Any]], bool]) -> dict[str, Any]:
    """Undo the nesting that TOML makes of dotted keys."""
    if not isinstance(table, Mapping):
        raise ValueError("it must be a table of scenario keys, as in battery.energy_mwh = ...")
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, Mapping) and not is_value(value):
            flat |= {f"{key}.{rest}": item for rest, item in _dotted(value, is_value).items()}
        else:
            flat[key] = value
    return flat


def _changes(table: Any) -> dict[str, Any]:
    """A table that names a plug-in replaces the scenario's; any other is merged into it."""
    return _dotted(table, lambda value: "name" in value)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _values(key: str, given: Any) -> list[Any]:
    if isinstance(given, Mapping):
        return _steps(key, given)
    values = given.tolist() if hasattr(given, "tolist") else given
    if not isinstance(values, list | tuple | range) or not values:
        raise ValueError(
            f"{key} = {given!r} must be a list of values, or {{ from = 1, to = 4, step = 0.5 }}."
        )
    return list(values)


def _steps(key: str, span: Mapping[str, Any]) -> list[Any]:
    if span.keys() != {"from", "to", "step"} or not all(map(_is_number, span.values())):
        raise ValueError(f"{key} needs three numbers, as in {{ from = 1, to = 4, step = 0.5 }}.")
    first, last, step = span["from"], span["to"], span["step"]
    if not step or not 0 <= (last - first) / step < MOST_RUNS:
        raise ValueError(
            f"{key}: steps of {step} do not lead from {first} to {last} in under {MOST_RUNS:,} "
            "values. Change the step."
        )
    count = math.floor((last - first) / step + 1e-9) + 1
    return [round(first + index * step, 12) for index in range(count)]


def _axes(table: Any) -> dict[str, list[Any]]:
    flat = _dotted(table, lambda value: not value.keys().isdisjoint(("from", "to", "step")))
    return {key: _values(key, given) for key, given in flat.items()}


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
        axes = _axes(table)
        if not all(isinstance(year, int) and 1 < year < 9999 for year in axes.get("year", ())):
            raise ValueError("year takes whole years, as in [2023, 2024].")
        return axes

    @field_validator("cases")
    @classmethod
    def _flatten_cases(cls, cases: dict[str, Any]) -> dict[str, dict[str, Any]]:
        return {name: _changes(table) for name, table in cases.items()}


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
    """Bound what tuning on few `cost_days` may cost, by this many further searches. The thesis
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
    """Taken off the score for each MWh discharged. It is not cash."""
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
        ranges = _dotted(table, lambda _: False)
        for key, ends in ranges.items():
            is_pair = isinstance(ends, list | tuple) and len(ends) == 2
            if not (is_pair and all(map(_is_number, ends)) and ends[0] < ends[1]):
                raise ValueError(f"{key} = {ends!r} must be [lowest, highest], as in [0, 200].")
        return ranges


class Economics(Settings):
    """The project around the battery, for `backtest lifetime`, `size` and `services`."""

    years: int = Field(15, ge=1, le=100)
    """The project ends after this many years, if the battery lasts."""
    discount_rate: Rate = 0.07
    """Per year. Each year's cash falls due at its end."""
    capex_eur: NonNegative = 0.0
    """The part of the investment that does not depend on the size."""
    capex_eur_per_mw: NonNegative = 0.0
    """Investment per MW of rated power."""
    capex_eur_per_mwh: NonNegative = 0.0
    """Investment per MWh of rated energy."""
    opex_eur_per_year: NonNegative = 0.0
    """Running costs that do not depend on the size."""
    opex_share_of_capex: Fraction = 0.0
    """Running costs per year, as a fraction of the investment."""
    grid_fee_eur_per_mw_year: NonNegative = 0.0
    """Grid charges on the rated power."""
    grid_fee_eur_per_mwh: NonNegative = 0.0
    """Grid charges on each MWh charged. The strategy does not see them."""
    revenue_share: Fraction = 0.0
    """The optimiser's share of each year's revenue, if that is positive."""
    cost_growth: Rate = 0.0
    """Yearly growth of running costs and grid charges, from the second year."""
    end_of_life: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The capacity left at which cells are worn out. By default that of the ageing options."""
    replacements: int = Field(0, ge=0)
    """How often the cells may be replaced. When the last set wears out, the project ends."""
    replacement_eur_per_mwh: NonNegative | None = None
    """The price of new cells. By default `capex_eur_per_mwh`."""
    failure_share: Fraction = 0.005
    """The project also ends when a reserve is not kept on more than this share of days."""
    retune_fcr: bool = False
    """Tune the FCR controller anew for the cells as each year will leave them, by `[tune.fcr]`. It
    tunes on the replayed days, so it counts as hindsight."""
    price_growth: dict[PriceGroup, Rate] = Field(default_factory=dict)
    """Yearly growth of `energy` prices, or of `fcr`, `afrr` or `mfrr` capacity prices."""
    price_path: dict[PriceGroup, Annotated[list[Positive], Field(min_length=1)]] = Field(
        default_factory=dict
    )
    """Instead, a factor on those prices for each year. The last holds from then on."""
    by_year: dict[str, list[Any]] = Field(default_factory=dict)
    """Per scenario key, such as a tariff, a value for each year. The last holds from then on."""

    @field_validator("by_year", mode="before")
    @classmethod
    def _flatten_paths(cls, table: Any) -> dict[str, list[Any]]:
        paths = _axes(table)
        for key in paths.keys() & {"start", "end", "dataset", "battery.energy_mwh"}:
            raise ValueError(f"{key} cannot change from year to year. Remove it.")
        return paths

    @model_validator(mode="after")
    def _check(self) -> Self:
        for group in self.price_growth.keys() & self.price_path.keys():
            raise ValueError(f"give either price_growth.{group} or price_path.{group}.")
        if (
            self.replacements
            and self.replacement_eur_per_mwh is None
            and not self.capex_eur_per_mwh
        ):
            raise ValueError("replacements need a price. Set replacement_eur_per_mwh.")
        return self

    @property
    def has_capex(self) -> bool:
        return any(key.startswith("capex") for key in self.model_fields_set)

    @property
    def cells_eur_per_mwh(self) -> float:
        price = self.replacement_eur_per_mwh
        return self.capex_eur_per_mwh if price is None else price

    def investment_eur(self, power_mw: float, energy_mwh: float) -> float:
        return (
            self.capex_eur + self.capex_eur_per_mw * power_mw + self.capex_eur_per_mwh * energy_mwh
        )

    def price_factors(self, year: int) -> dict[str, float]:
        """The factor on each group of prices in a year, counted from 1."""
        grown = {group: (1 + rate) ** (year - 1) for group, rate in self.price_growth.items()}
        listed = {group: path[:year][-1] for group, path in self.price_path.items()}
        return {group: factor for group, factor in (grown | listed).items() if factor != 1}


class Size(Settings):
    """The grid of `backtest size`. An axis left out is 0.5, 1, 1.5 and 2 times the battery's."""

    energy_mwh: list[Positive] | None = None
    """Rated energies: a list, or `{ from, to, step }`."""
    power_mw: list[Positive] | None = None
    """Rated powers."""
    c_rate: list[Positive] | None = None
    """Instead of `power_mw`, power over energy."""

    @field_validator("*", mode="before")
    @classmethod
    def _list_values(cls, given: Any) -> Any:
        if given is None:
            return None
        return [given] if _is_number(given) else _values("it", given)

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
        return {name: _changes(table) for name, table in cases.items()}
