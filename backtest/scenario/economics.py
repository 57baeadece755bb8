"""The scenario's [economics] table: the project around the battery."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveInt, field_validator, model_validator

from backtest.base.settings import Fraction, NonNegative, Positive, Settings
from backtest.scenario.axes import axes_of, is_number
from backtest.scenario.finance import Contract, Debt, Tax
from backtest.scenario.futures import Prices, PriceScenario, Range, Rate

YEARLY_KEYS = (
    "opex_eur_per_year",
    "opex_share_of_capex",
    "grid_fee_eur_per_mw_year",
    "grid_fee_eur_per_mwh",
    "revenue_share",
    "replacement_eur_per_mwh",
)
"""The keys of this table that `by_year` can change."""

_FIXED_KEYS = ("start", "end", "dataset", "battery.energy_mwh", "battery.soc_initial")
_FIXED_TABLES = ("economics", "sweep", "size", "services", "leaderboard")
# A part of the battery cannot be under two contracts of one of these groups.
_RIVALS = (("toll", "floor"), ("toll", "revenue_share"))


class Augmentation(Settings):
    """Cells that are added at the start of a year. They age from then, beside the older ones."""

    add_mwh: dict[PositiveInt, Positive] = Field(default_factory=dict)
    """By year of operation or calendar year, the energy to add, as in `{ 8 = 15, 14 = 10 }`."""
    floor: Annotated[float, Field(gt=0, le=1)] | None = None
    """Add cells whenever a year ends with less than this share of `battery.energy_mwh`."""
    restore_to: Annotated[float, Field(gt=0, le=2)] = 1.0
    """With `floor`: the share of `battery.energy_mwh` that each addition restores."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.floor is None and (self.restore_to != 1 or not self.add_mwh):
            raise ValueError(
                "give either floor, which may have a restore_to, or add_mwh, which takes none."
            )
        if self.floor and self.restore_to < self.floor:
            raise ValueError(f"restore_to must be at least floor = {self.floor:g}.")
        return self


class Economics(Prices):
    """The project around the battery, for `backtest lifetime`, `size` and `services`."""

    years: int = Field(15, ge=1, le=100)
    """The project ends after this many years of operation, if the battery lasts."""
    first_year: Annotated[int, Field(ge=1900, le=2200)] | None = None
    """The calendar year in which the project starts to operate."""
    construction_years: int = Field(0, ge=0, le=10)
    """The investment is spent evenly over this many years before operation starts. At 0, it is due
    at once."""
    inflation: Rate = 0.0
    """The inflation per year, from the first payment on. Prices and costs are given in the money of
    that day."""
    basis: Literal["nominal", "real"] = "nominal"
    """Whether the figures, and `discount_rate`, include inflation or are in today's money."""
    discount_rate: Rate = 0.07
    """The discount rate per year. Each year's cash falls due at its end."""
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
    """The optimiser's share of each year's market revenue, if that is positive. It does not apply
    to the part of the battery that is under a `toll` or a `revenue_share` contract."""
    cost_growth: Rate = 0.0
    """Yearly growth of running costs and grid charges, from the second year, beyond inflation."""
    salvage_eur: float = 0.0
    """What the plant is worth when the project ends. A cost of dismantling is negative."""
    salvage_share_of_capex: Fraction = 0.0
    """A further salvage value, as a fraction of the investment."""
    oversize: Fraction = 0.0
    """Cells that are bought and used beyond `battery.energy_mwh`, as a fraction of it."""
    augmentation: Augmentation | None = None
    """Cells that are added later."""
    end_of_life: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The share of `battery.energy_mwh` at which the cells are worn out. By default that of the
    ageing options."""
    replacements: int = Field(0, ge=0)
    """How often the cells may be replaced. When the last set wears out, the project ends."""
    replacement_eur_per_mwh: NonNegative | None = None
    """The price of new cells, to replace or to add. By default `capex_eur_per_mwh`."""
    failure_share: Fraction = 0.005
    """The project also ends when a reserve is not kept on more than this share of days."""
    retune_fcr: bool = False
    """Tune the FCR controller anew for the cells as each year will leave them, by `[tune.fcr]`. It
    tunes on the replayed days, so it counts as hindsight."""
    by_year: dict[str, list[Any]] = Field(default_factory=dict)
    """Per scenario key, such as a tariff, a value for each year. The last holds from then on.
    Within `[economics]`, only the running costs, grid fees, revenue share and price of new cells
    can change."""
    contracts: list[Contract] = Field(default_factory=list)
    """Tolls, floors and other contracts, each as a table `[[economics.contracts]]`."""
    debt: Debt | None = None
    """A loan."""
    tax: Tax | None = None
    """Income tax."""
    scenarios: dict[str, PriceScenario] = Field(default_factory=dict)
    """Price scenarios by name, each as a table `[economics.scenarios.NAME]`."""
    range: Range | None = None
    """How the range and the tornado are made."""

    @field_validator("by_year", mode="before")
    @classmethod
    def _flatten_paths(cls, table: Any) -> dict[str, list[Any]]:
        paths = axes_of(table)
        for key, values in paths.items():
            if key.removeprefix("economics.") in YEARLY_KEYS:
                _check_yearly(key, values)
            elif key in _FIXED_KEYS or key.partition(".")[0] in _FIXED_TABLES:
                raise ValueError(f"{key} cannot change from year to year. Remove it.")
        return paths

    @model_validator(mode="after")
    def _check_cells(self) -> Self:
        has_price = self.replacement_eur_per_mwh is not None or self.capex_eur_per_mwh
        has_price = has_price or "economics.replacement_eur_per_mwh" in self.by_year
        if self.replacements and not has_price:
            raise ValueError("replacements need a price. Set replacement_eur_per_mwh.")
        if self.oversize and not self.capex_eur_per_mwh:
            raise ValueError("oversize needs a price. Set capex_eur_per_mwh.")
        if not self.augmentation:
            return self
        if not has_price:
            raise ValueError("augmentation needs a price. Set replacement_eur_per_mwh.")
        if self.replacements:
            raise ValueError("give either replacements or augmentation.")
        if self.augmentation.floor and self.end_of_life:
            raise ValueError(
                "augmentation.floor keeps the capacity above end_of_life, so that is never "
                "reached. Remove one of the two."
            )
        for year in self.augmentation.add_mwh:
            if not 2 <= self.number_of(year) <= self.years:
                raise ValueError(
                    f"augmentation.add_mwh: the year {year} is not one of {self._years_text(2)}. "
                    "For more cells from the start, set oversize."
                )
        return self

    @model_validator(mode="after")
    def _check_terms(self) -> Self:
        if self.debt and self.debt.years > self.years:
            raise ValueError(
                f"debt.years = {self.debt.years} outlives the project, which has years = "
                f"{self.years}."
            )
        for index, contract in enumerate(self.contracts):
            first, last = self.term_of(contract)
            if not 1 <= first <= self.years:
                raise ValueError(
                    f"contracts.{index}.from_year = {contract.from_year} is not one of "
                    f"{self._years_text(1)}."
                )
            if last > self.years:
                raise ValueError(
                    f"contracts.{index}.years = {contract.years} outlives the project, which has "
                    f"years = {self.years}."
                )
        for year in range(1, self.years + 1) if self.contracts else ():
            for kinds in _RIVALS:
                if (share := self.share_under(kinds, year)) > 1 + 1e-9:
                    raise ValueError(
                        f"contracts: in year {year}, the contracts of kind {' or '.join(kinds)} "
                        f"together cover {share:.0%} of the battery. Lower a share."
                    )
        total = math.fsum(scenario.weight for scenario in self.scenarios.values())
        if self.scenarios and abs(total - 1) > 0.0101:
            raise ValueError(
                "scenarios: each weight is a chance, so they must add up to 1, but they add up to "
                f"{total:g}."
            )
        return self

    @property
    def has_capex(self) -> bool:
        return any(key.startswith("capex") for key in self.model_fields_set)

    @property
    def cells_eur_per_mwh(self) -> float:
        price = self.replacement_eur_per_mwh
        return self.capex_eur_per_mwh if price is None else price

    def investment_eur(self, power_mw: float, energy_mwh: float) -> float:
        cells_eur = self.capex_eur_per_mwh * energy_mwh * (1 + self.oversize)
        return self.capex_eur + self.capex_eur_per_mw * power_mw + cells_eur

    def in_year(self, key: str, year: int) -> float:
        """One of `YEARLY_KEYS`, in a year of operation."""
        if path := self.by_year.get(f"economics.{key}"):
            return path[:year][-1]
        return self.cells_eur_per_mwh if key == "replacement_eur_per_mwh" else getattr(self, key)

    def number_of(self, year: int) -> int:
        """A year of operation, counted from 1, which may be given as a calendar year."""
        return year - self.first_year + 1 if self.first_year and year > 1000 else year

    def term_of(self, contract: Contract) -> tuple[int, int]:
        """Its first and its last year of operation."""
        first = self.number_of(contract.from_year)
        return first, first + contract.years - 1 if contract.years else self.years

    def share_under(self, kinds: tuple[str, ...], year: int) -> float:
        terms = [(c.share, *self.term_of(c)) for c in self.contracts if c.kind in kinds]
        return sum(share for share, first, last in terms if first <= year <= last)

    def _years_text(self, first: int) -> str:
        text = f"the years of operation {first} to {self.years}"
        if not self.first_year:
            return f"{text} (calendar years need first_year)"
        return f"{text}, or {self.first_year + first - 1} to {self.first_year + self.years - 1}"


def _check_yearly(key: str, values: list[Any]) -> None:
    if not key.startswith("economics."):
        raise ValueError(f"by_year takes whole scenario keys. Write economics.{key}.")
    most, words = (1, "fractions from 0 to 1") if "share" in key else (math.inf, "numbers from 0")
    if not all(is_number(value) and 0 <= value <= most for value in values):
        raise ValueError(f"{key} takes {words}.")
