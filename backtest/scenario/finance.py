"""The tables of [economics] that a lender reads: contracts, debt and tax."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveInt, model_validator

from backtest.base.settings import Efficiency, Fraction, NonNegative, Settings

# By kind of contract: the keys that it needs, and those that it may have.
_KEYS = {
    "toll": ({"price_eur_per_mw_year"}, {"indexed"}),
    "floor": ({"price_eur_per_mw_year"}, {"indexed"}),
    "capacity": ({"price_eur_per_mw_year"}, {"indexed"}),
    "revenue_share": ({"tiers"}, {"indexed"}),
    "availability": ({"price_eur_per_mw_year", "guarantee"}, {"indexed", "paid_by"}),
}


class Tier(Settings):
    """One step of a revenue share."""

    above_eur_per_mw_year: NonNegative = 0.0
    """The yearly market revenue from which the step applies."""
    share: Fraction
    """The optimiser's share of the revenue between this step and the next."""


class Contract(Settings):
    """A contract on all or a share of the battery, for a term. It is settled year by year."""

    kind: Literal["toll", "floor", "revenue_share", "capacity", "availability"]
    """A `toll` swaps the market revenue for a fee, and a `floor` tops it up. A `revenue_share`
    gives tiers of it away. `capacity` is a further payment, and `availability` a guarantee."""
    share: Efficiency = 1.0
    """The share of the battery that it covers. For `capacity`, the de-rating factor."""
    from_year: PositiveInt = 1
    """Its first year of operation, counted from 1. With `first_year`, a calendar year will do."""
    years: PositiveInt | None = None
    """The years for which the contract runs. By default, until the project ends."""
    price_eur_per_mw_year: NonNegative | None = None
    """The fee, floor or payment. For `availability`, the damages if the battery never worked."""
    indexed: bool = False
    """Its amounts rise with `economics.inflation`. Otherwise they are paid as written."""
    tiers: list[Tier] | None = None
    """For `revenue_share`: its tiers, from the lowest up."""
    guarantee: Efficiency | None = None
    """`availability`: damages are due for each point by which a year falls short of this."""
    paid_by: Literal["owner", "supplier"] = "owner"
    """`availability`: who pays the damages."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        needed, optional = _KEYS[self.kind]
        for key in ("price_eur_per_mw_year", "tiers", "guarantee", "paid_by"):
            value = getattr(self, key)
            is_given = value not in (type(self).model_fields[key].default, [])
            if key in needed and not is_given:
                raise ValueError(f'kind = "{self.kind}" needs {key}.')
            if is_given and key not in needed | optional:
                raise ValueError(f'{key} has no meaning for kind = "{self.kind}". Remove it.')
        edges = [tier.above_eur_per_mw_year for tier in self.tiers or ()]
        if any(lower >= upper for lower, upper in pairwise(edges)):
            raise ValueError("above_eur_per_mw_year must rise from each of the tiers to the next.")
        return self


class Debt(Settings):
    """One loan, drawn as the investment is paid."""

    interest_rate: Fraction
    """The nominal interest rate per year."""
    years: PositiveInt
    """The years of operation in which it is repaid."""
    share_of_capex: Efficiency | None = None
    """The loan as a share of the investment, repaid as an annuity. With `cover_ratio`, it is the
    largest loan allowed."""
    cover_ratio: Annotated[float, Field(ge=1)] | None = None
    """Makes the repayments follow the cash, so that each year's cash after tax is this many times
    its interest and repayment."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.share_of_capex is None and self.cover_ratio is None:
            raise ValueError(
                "give share_of_capex for an annuity, or cover_ratio for repayments that follow "
                "each year's cash."
            )
        return self


class Tax(Settings):
    """Income tax. Losses are carried forward without limit."""

    rate: Fraction
    """The share of the taxable profit."""
    depreciation_years: PositiveInt = 10
    """The investment and later cells are written off evenly over this many years."""
