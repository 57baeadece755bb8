"""The scenario's [battery] table.

Reading a scenario must not load numba, so `efficiencies` is imported only where it is needed.
"""

import math
from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from backtest.base.given import given_keys
from backtest.base.needs import Need, unmet, warnings_of
from backtest.base.settings import Efficiency, Fraction, NonNegative, Positive, Settings
from backtest.plant.options import AgeingOptions, Cell, Converter, IdleDischarge
from backtest.plant.outages import Outages
from backtest.plant.parts import CellsPart, ConverterPart
from backtest.plant.warranty import Warranty


class Battery(Settings):
    """The battery. In a fleet, each home's battery."""

    power_mw: Positive
    """Rated power at the grid side."""
    energy_mwh: Positive
    """Energy stored between empty and full when new."""
    charge_power_mw: NonNegative | None = None
    """Charging limit at the grid side, where it differs from `power_mw`."""
    discharge_power_mw: NonNegative | None = None
    """Discharging limit at the grid side, where it differs from `power_mw`."""
    charge_efficiency: Efficiency = 0.95
    """One way, from the grid to the store. A converter curve replaces it."""
    discharge_efficiency: Efficiency = 0.95
    """One way, from the store to the grid. A converter curve replaces it."""
    soc_min: Fraction = 0.0
    """Discharging stops here, as a fraction of the present capacity."""
    soc_max: Fraction = 1.0
    """Charging stops here, as a fraction of the present capacity."""
    soc_initial: Fraction = 0.5
    """State of charge at the start. It may lie outside the window."""
    self_discharge_per_day: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """Fraction of the stored energy that is lost in a day."""
    auxiliary_mw: NonNegative = 0.0
    """Constant own consumption, drawn through the meter."""
    grid_limit_mw: Positive | None = None
    """Limit of the battery's connection in both directions, auxiliary load included."""
    ramp_per_minute: Positive | None = None
    """The share of the rated power by which the power may change in a minute. The response to a
    reserve's call comes on top."""
    outages: Outages | None = None
    """Outages and derating, from a series or drawn from an availability figure."""
    model: Literal["bucket", "cell"] = "bucket"
    """`bucket` stores energy; `cell` simulates voltage, current and heat."""
    ageing: Literal[
        "none", "lfp_prismatic", "nmc", "lfp", "stroe", "linear", "depth_table", "warranty"
    ] = "lfp_prismatic"
    """The law by which capacity fades. It is `warranty` if that table is given, and the cell model
    defaults to the law of its own cell."""
    temperature_c: Annotated[float, Field(ge=-30, le=70)] = 25.0
    """Cell temperature; for the cell model, the set point of the cooling."""
    cell: Cell = Field(default_factory=Cell)
    """The cell of `model = "cell"`."""
    converter: Converter = Field(default_factory=Converter)
    """Efficiency curve, stand-by and DC limits."""
    ageing_options: AgeingOptions = Field(default_factory=AgeingOptions)
    """Parameters of the ageing laws."""
    warranty: Warranty | None = None
    """The supplier's table of capacity by year, and its limit on throughput."""
    idle_discharge: IdleDischarge | None = None
    """Self-discharge that acts only while the battery rests."""

    @model_validator(mode="after")
    def _age_as_the_chemistry(self) -> Self:
        if "ageing" not in self.model_fields_set:  # And it stays unset, for `replace`.
            vars(self)["ageing"] = self._default_law()
        if self.ageing == "warranty" and not self.warranty:
            raise ValueError('ageing = "warranty" needs a table [battery.warranty].')
        return self

    def _default_law(self) -> str:
        if self.warranty:
            return "warranty"
        if self.model == "cell":
            return self.cell.chemistry or "nmc"
        return "nmc" if self.cell.chemistry == "nmc" else "lfp_prismatic"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.soc_min >= self.soc_max:
            raise ValueError(
                f"soc_min = {self.soc_min:g} must be below soc_max = {self.soc_max:g}."
            )
        if self.grid_limit_mw is not None and self.auxiliary_mw >= self.grid_limit_mw:
            raise ValueError(
                "auxiliary_mw must be below grid_limit_mw, or no power is left for charging. Both "
                "are in MW."
            )
        return self

    @property
    def chemistry(self) -> str:
        is_lfp = self.ageing in ("lfp_prismatic", "lfp", "stroe")
        return self.cell.chemistry or ("lfp" if is_lfp else "nmc")

    @property
    def curve(self) -> str:
        return self.converter.curve or ("quadratic" if self.model == "cell" else "flat")

    @property
    def rating_mw(self) -> float:
        """The power at which the converter's loading is 1."""
        return max(self.power_mw, self.charge_power_mw or 0.0, self.discharge_power_mw or 0.0)

    @property
    def max_charge_mw(self) -> float:
        """The most that can be charged at the grid side, after every fixed limit."""
        own_mw = self.power_mw if self.charge_power_mw is None else self.charge_power_mw
        connection_mw = (self.grid_limit_mw or math.inf) - self.auxiliary_mw
        return min(own_mw, connection_mw, self._grid_side_mw(self.converter.dc_charge_mw, -1))

    @property
    def max_discharge_mw(self) -> float:
        """The most that can be discharged at the grid side, after every fixed limit."""
        own_mw = self.power_mw if self.discharge_power_mw is None else self.discharge_power_mw
        connection_mw = self.grid_limit_mw or math.inf
        return min(own_mw, connection_mw, self._grid_side_mw(self.converter.dc_discharge_mw, 1))

    @property
    def planning_efficiencies(self) -> tuple[float, float]:
        """The constant (charge, discharge) efficiencies that a planner should assume."""
        if self.model == "bucket" and self.curve == "flat":
            return self.charge_efficiency, self.discharge_efficiency
        from backtest.plant.efficiencies import planning_efficiencies

        return planning_efficiencies(
            converter_part(self),
            self._simulated_cells(),
            self.max_charge_mw or self.power_mw,
            self.max_discharge_mw or self.power_mw,
        )

    @property
    def best_efficiencies(self) -> tuple[float, float]:
        """Constant (charge, discharge) efficiencies that no way of running it can beat.

        Cells whose mean voltage is above nominal hold more than their rating, so their discharge
        efficiency can exceed 1.
        """
        if self.model == "bucket" and self.curve == "flat":
            return self.charge_efficiency, self.discharge_efficiency
        from backtest.plant.efficiencies import best_efficiencies

        return best_efficiencies(converter_part(self), self._simulated_cells())

    @property
    def notes(self) -> list[str]:
        """Warnings of keys that were given, and that this model of a battery does not use."""
        given = [f"battery.{key}" for key in given_keys(self)]
        return list(warnings_of(unmet("battery", model_needs(self), given)).values())

    def _simulated_cells(self) -> CellsPart | None:
        return cells_part(self) if self.model == "cell" else None

    def _grid_side_mw(self, dc_limit_mw: float | None, sign: int) -> float:
        if dc_limit_mw is None:
            return math.inf
        from backtest.plant.efficiencies import grid_side_mw

        return abs(grid_side_mw(converter_part(self), sign * dc_limit_mw))


def model_needs(battery: Battery) -> Iterator[Need]:
    yield Need(
        "charge_efficiency discharge_efficiency",
        battery.curve == "flat",
        f'battery.converter.curve = "flat": the {battery.curve} curve replaces it',
    )
    for key in Cell.model_fields:
        chose_the_law = key == "chemistry" and battery.ageing.startswith(battery.chemistry)
        yield Need(
            f"cell.{key}", battery.model == "cell" or chose_the_law, 'battery.model = "cell"'
        )


def converter_part(battery: Battery) -> ConverterPart:
    own = battery.charge_efficiency, battery.discharge_efficiency
    flat = own if battery.curve == "flat" else (1.0, 1.0)
    return ConverterPart(battery.converter, battery.curve, battery.rating_mw, flat)


def cells_part(battery: Battery) -> CellsPart:
    window = battery.soc_min, battery.soc_max
    return CellsPart(battery.cell, battery.chemistry, battery.energy_mwh, window)
