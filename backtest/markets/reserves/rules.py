"""What a row of a reserve's rule table holds."""

from itertools import pairwise
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, NonNegativeInt, PositiveInt, model_validator

from backtest.base.settings import Fraction, NonNegative, Positive, Settings
from backtest.markets.rules.timing import DayTime
from backtest.plant.options import MOST_ALERTS, MOST_CURVE_POINTS


class Product(NamedTuple):
    """What is sold at one venue of a reserve."""

    venue: str
    up: bool
    down: bool
    price_column: str
    volume_column: str

    @property
    def directions(self) -> str:
        return "symmetric" if self.up and self.down else "up" if self.up else "down"


class CapacityRule(Settings):
    label: str | None = None
    """What messages call the reserve. By default, the name of its table."""
    open: bool = True
    """Whether the zone has this market on these days."""
    product: Literal["30min", "1h", "4h", "day", "week"] = "4h"
    """The length of a block."""
    first_block: DayTime = "D 00:00"
    """When a day's first block starts, such as "D-1 23:00"."""
    gate: DayTime | Annotated[tuple[DayTime, ...], Field(min_length=7, max_length=7)]
    """The last moment to bid: one time for all days, or seven from Monday to Sunday."""
    pay_as_bid: bool = False
    """Whether a bid earns its own price instead of the marginal one."""
    series: str | None = None
    """The series of capacity prices. By default, the table's name with `_capacity`."""
    price_eur_per_mw_h: float | None = None
    """A fixed price, in place of a series."""
    lot_mw: NonNegative = 0.0
    min_mw: NonNegative = 0.0
    max_mw: Positive | None = None
    """The most that one unit may sell of each product."""
    demand_mw: Positive | None = None
    """What the TSO buys of each product. A cleared volume in the price series takes its place."""
    price_taker_share: Annotated[float, Field(gt=0, le=1)] = 0.1
    """The share of the demand beyond which one seller can no longer take the price as given."""
    exclusive_with: tuple[str, ...] = ()
    """The reserves that a unit may not sell in the same block as this one."""
    tolerance: Fraction | None = None
    """The share of a quarter-hour's called energy that may be missing. `reserves.tolerance`
    applies where it is set, or where the product has none."""
    recharge_mw_per_mw: NonNegative = 0.0
    """For a product of one direction: the power to keep free in the opposite direction."""
    recovery_minutes: NonNegativeInt = 0
    """How long the battery has to regain its charge band, after an alert or a call."""

    @model_validator(mode="after")
    def _check_price(self) -> Self:
        if self.series is not None and self.price_eur_per_mw_h is not None:
            raise ValueError("give either series or price_eur_per_mw_h, not both.")
        return self

    def products(self, market: str) -> list[Product]:
        raise NotImplementedError


class Alert(Settings):
    """An alert state holds once the deviation has been above `hz` for longer than `minutes`."""

    hz: Positive
    minutes: NonNegative


class EnergyRecovery(Settings):
    """The energy is checked as each period starts, less what has been delivered in the block."""

    period_minutes: Literal[15, 30, 60]
    share: Annotated[float, Field(gt=0, le=1)]
    """The most of the full energy by which the requirement climbs back in one period."""
    wait_periods: PositiveInt
    """A shortfall at the start of a period first raises the requirement so many periods later."""


class EnergyManagement(Settings):
    """The Nordic rules for a limited reservoir. Minutes are those left at full activation."""

    normal_hz: Positive
    """Normal management acts only within this deviation."""
    shift: Fraction
    """How far it moves the set point, as a share of the MW sold."""
    normal_minutes: tuple[Positive, Positive]
    """When it starts and when it stops."""
    alert_minutes: tuple[Positive, Positive]
    """When alert management starts and stops. It fades the response, and the pay is lost."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if any(start > stop for start, stop in (self.normal_minutes, self.alert_minutes)):
            raise ValueError("management must stop at no fewer minutes than it starts at.")
        return self


class FrequencyRule(CapacityRule):
    """A reserve that the battery delivers by following the grid's frequency."""

    directions: Literal["symmetric", "up", "down", "both"]
    """`symmetric` is one product for both directions. `both` sells up and down separately."""
    curve: tuple[tuple[NonNegative, Fraction], ...] | None = Field(
        None, min_length=2, max_length=MOST_CURVE_POINTS
    )
    """Points of [deviation in Hz, share of the MW sold]. The response is linear between them."""
    full_activation_hz: Positive | None = None
    """In place of `curve`: a straight line from no deviation to full power at this one."""
    dead_band_hz: NonNegative = 0.0
    """Within this deviation the curve may be followed, but nothing is due."""
    overdelivery: Fraction = 0.0
    """The share by which the response may exceed the curve."""
    power_ratio: Annotated[float, Field(ge=1)] = 1.0
    """The power needed for each MW sold, in the product's own directions."""
    criterion_minutes: NonNegativeInt = 0
    """The energy to hold: so many minutes of full power in each of the product's directions."""
    alerts: tuple[Alert, ...] = Field((), max_length=MOST_ALERTS)
    """In an alert state, and for `recovery_minutes` after it, the charge band may be left."""
    reserve_mode: bool = False
    """Whether a battery that an alert has nearly exhausted may fade its response."""
    energy_recovery: EnergyRecovery | None = None
    """In place of a charge band that holds at every moment: the British rule."""
    energy_management: EnergyManagement | None = None
    """In place of a charge band that holds at every moment: the Nordic rule."""
    response_energy: Literal["imbalance", "unpaid"] = "imbalance"
    """Whether the energy called stays in the imbalance, or is taken out of it without pay."""
    price_columns: dict[Literal["symmetric", "up", "down"], str] = Field(default_factory=dict)
    """The columns of the capacity prices, if they are not `price`, `up` and `down`. The cleared
    volume, if the series has it, is in `mw` for `price`, and else in the column's name with `_mw`.
    """

    @model_validator(mode="after")
    def _check_curve(self) -> Self:
        if self.curve is None and self.full_activation_hz is None:
            raise ValueError("give the response as curve, or as full_activation_hz.")
        if self.points[0][1] != 0:
            raise ValueError("the curve must start at a share of 0.")
        for (hz, share), (next_hz, next_share) in pairwise(self.points):
            if next_hz <= hz or next_share < share:
                raise ValueError("along the curve, the deviation must rise and the share not fall.")
        if self.directions == "symmetric" and self.recharge_mw_per_mw:
            raise ValueError("a symmetric product has no opposite direction. Use power_ratio.")
        if self.directions == "symmetric" and self.response_energy == "unpaid":
            raise ValueError('response_energy = "unpaid" is for products of one direction.')
        if self.energy_recovery and self.energy_management:
            raise ValueError("give either energy_recovery or energy_management, not both.")
        if (self.energy_recovery or self.energy_management) and not self.criterion_minutes:
            raise ValueError("energy_recovery and energy_management need criterion_minutes.")
        if (management := self.energy_management) and (
            management.normal_minutes[0] > self.criterion_minutes
        ):
            raise ValueError("normal management must start within criterion_minutes.")
        return self

    @property
    def points(self) -> tuple[tuple[float, float], ...]:
        return self.curve or ((0.0, 0.0), (self.full_activation_hz or 0.0, 1.0))

    def products(self, market: str) -> list[Product]:
        if self.directions == "symmetric":
            column = self.price_columns.get("symmetric", "price")
            return [Product(market, True, True, column, _volume_column(column))]
        return [
            Product(
                f"{market}_{side}", side == "up", side == "down", column, _volume_column(column)
            )
            for side, column in ({"up": "up", "down": "down"} | self.price_columns).items()
            if self.directions in (side, "both") and side != "symmetric"
        ]


def _volume_column(price_column: str) -> str:
    return "mw" if price_column == "price" else f"{price_column}_mw"


class RestorationRule(CapacityRule):
    """aFRR or mFRR, which the TSO calls."""

    energy_hours: NonNegative
    energy_product: Literal["quarter_hour", "block", "with_capacity"]
    energy_lead_minutes: NonNegativeInt
    energy_price: Literal["bid", "marginal", "period_marginal"]
    area_mw: Positive

    def products(self, market: str) -> list[Product]:
        return [
            Product(f"{market}_up", True, False, "up_marginal", "up_mw"),
            Product(f"{market}_down", False, True, "down_marginal", "down_mw"),
        ]
