"""The sub-tables of [battery], and the cell presets."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from backtest.base.settings import Efficiency, Fraction, NonNegative, Positive, Settings

TABLE_ROWS = 32
MOST_CURVE_POINTS, MOST_ALERTS = 8, 4  # Of a reserve product.

CELL_PRESETS: dict[str, dict[str, Any]] = {
    # Sanyo UR18650E: Engels 2020, table 3.1, with the open-circuit voltage of NREL's BLAST-Lite.
    "nmc": {
        "capacity_ah": 2.05,
        "nominal_v": 3.6,
        "min_v": 2.75,
        "max_v": 4.2,
        "r0_ohm": 0.0334,
        "r1_ohm": 0.0114,
        "c1_farad": 1867.0,
        "coulombic_efficiency": 0.99,
        "heat_capacity_j_per_k": 40.05,
        "ocv_soc": tuple(tenth / 10 for tenth in range(11)),
        "ocv_v": (3.331, 3.491, 3.581, 3.627, 3.655, 3.697, 3.775, 3.869, 3.965, 4.073, 4.162),
    },
    # Sony US26650FTC1 as in SimSES. Only the sum of 0.0465 ohm is published: its split and the
    # time constant are assumed to be the NMC cell's.
    "lfp": {
        "capacity_ah": 3.0,
        "nominal_v": 3.2,
        "min_v": 2.0,
        "max_v": 3.6,
        "r0_ohm": 0.0347,
        "r1_ohm": 0.0118,
        "c1_farad": 1800.0,
        "coulombic_efficiency": 1.0,
        "heat_capacity_j_per_k": 70.07,
        "ocv_soc": (0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.98, 1),
        "ocv_v": (
            *(2.286, 2.895, 3.065, 3.197, 3.234, 3.270, 3.292),
            *(3.299, 3.303, 3.311, 3.334, 3.342, 3.349, 3.530),
        ),
    },
}


def _check_table(table: Settings, axis: str, column: str, most_rows: int | None = None) -> None:
    keys, values = getattr(table, axis), getattr(table, column)
    if keys is None and values is None:
        return
    if not keys or not values or len(keys) != len(values):
        raise ValueError(f"give {axis} and {column} together, with one value each per row.")
    if not _rises(keys):
        raise ValueError(f"{axis} must rise from row to row.")
    if most_rows and len(keys) > most_rows:
        raise ValueError(f"{axis} has {len(keys)} rows. Reduce it to at most {most_rows}.")


def _rises(values: Sequence[float]) -> bool:
    return all(before < after for before, after in pairwise(values))


class Cell(Settings):
    """One average cell with a first-order RC circuit. A key left out comes from the preset."""

    chemistry: Literal["nmc", "lfp"] | None = None
    """The preset: Sanyo UR18650E or Sony US26650FTC1. It follows `ageing` unless given."""
    capacity_ah: Positive | None = None
    """Charge between empty and full when new."""
    nominal_v: Positive | None = None
    """Times `capacity_ah`, the cell's rated energy."""
    min_v: Positive | None = None
    """Terminal voltage at which discharging is cut back."""
    max_v: Positive | None = None
    """Terminal voltage at which charging is cut back."""
    r0_ohm: Positive | None = None
    """Series resistance when new."""
    r1_ohm: Positive | None = None
    """Resistance of the RC pair when new."""
    c1_farad: Positive | None = None
    """Capacitance of the RC pair."""
    coulombic_efficiency: Efficiency | None = None
    """Share of the charge that is kept, in each direction."""
    heat_capacity_j_per_k: Positive | None = None
    """Heat capacity of one cell."""
    ocv_soc: tuple[Fraction, ...] | None = None
    """States of charge of the open-circuit voltage table, from 0 to 1."""
    ocv_v: tuple[Positive, ...] | None = None
    """Open-circuit voltage at each `ocv_soc`."""
    cooling_cop: Positive = 2.5
    """Heat removed per unit of electricity."""
    cooling_share: Fraction = 0.02
    """Most electrical power of the cooling, as a fraction of the rated power."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_table(self, "ocv_soc", "ocv_v")
        if self.ocv_soc and (self.ocv_soc[0], self.ocv_soc[-1]) != (0, 1):
            raise ValueError("ocv_soc must run from 0 to 1.")
        if self.ocv_v and list(self.ocv_v) != sorted(self.ocv_v):
            raise ValueError("ocv_v must not fall as the state of charge rises.")
        return self


class Converter(Settings):
    """The converter. Loading is power as a fraction of the rated power."""

    curve: Literal["flat", "quadratic", "sandia", "table"] | None = None
    """The default is `flat` (the battery's two efficiencies), or `quadratic` for the cell model."""
    fixed_loss: Annotated[float, Field(ge=0, le=0.2)] = 0.002
    """`quadratic`: loss whenever it runs, as a fraction of the rated power."""
    square_loss: Annotated[float, Field(ge=0, le=0.5)] = 0.015
    """`quadratic`: further loss at full power, which falls with the square of the loading."""
    peak_efficiency: Efficiency = 0.94
    """`sandia`: the curve's highest efficiency."""
    start_loading: Annotated[float, Field(ge=0, le=0.2)] = 55 / 6500
    """`sandia`: the input below which there is no output."""
    curvature: Annotated[float, Field(ge=-0.2, le=0)] = -0.0325
    """`sandia`: the quadratic coefficient, times the rated power."""
    loading: tuple[Efficiency, ...] | None = None
    """`table`: input loadings, rising to 1. Output is linear in input between them."""
    efficiency: tuple[Efficiency, ...] | None = None
    """`table`: efficiency at each `loading`."""
    min_power_mw: NonNegative = 0.0
    """The loading limit: the converter stays idle when its input would be lower."""
    min_efficiency: Fraction = 0.0
    """The converter stays idle when its efficiency would be lower."""
    standby_mw: NonNegative = 0.0
    """Drawn through the meter while idle, until the converter switches off."""
    standby_minutes: NonNegative = 15.0
    """Idle time after which it switches off."""
    dc_charge_mw: Positive | None = None
    """Charging limit at the battery's terminals."""
    dc_discharge_mw: Positive | None = None
    """Discharging limit at the battery's terminals."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_table(self, "loading", "efficiency", TABLE_ROWS - 1)
        if (self.curve == "table") != (self.loading is not None):
            raise ValueError('curve = "table" goes together with loading and efficiency.')
        if self.loading and self.efficiency:
            if self.loading[-1] != 1:
                raise ValueError("loading must end at 1, the rated power.")
            if not _rises([a * b for a, b in zip(self.loading, self.efficiency, strict=True)]):
                raise ValueError("output (loading x efficiency) must rise with the loading.")
        return self


class AgeingOptions(Settings):
    """Parameters of the ageing laws."""

    throughput: Literal["one_way", "both_ways"] = "one_way"
    """`nmc`: whether a cycle's charge counts once or twice. Once fits the measured cells better."""
    min_depth: Fraction = 0.0
    """Shallower cycles are not counted."""
    end_of_life: Annotated[float, Field(gt=0, lt=1)] = 0.8
    """`linear`, `depth_table`: the capacity left when the life is used up."""
    calendar_life_years: Positive = 15.0
    """`linear`, `depth_table`: life without cycling."""
    cycle_life: Positive = 2500.0
    """`linear`: full cycles in a life."""
    depths: tuple[Fraction, ...] = (0.0, 0.15, 0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85)
    """`depth_table`: the lower edge of each class of depth, from 0."""
    cycles: tuple[Positive, ...] = (70000, 31000, 18100, 11800, 8100, 5800, 4300, 3300, 2500)
    """`depth_table`: cycles in a life, for each class."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_table(self, "depths", "cycles", TABLE_ROWS)
        if self.depths[0] != 0:
            raise ValueError("depths are lower edges, so the first must be 0.")
        return self


class IdleDischarge(Settings):
    """Self-discharge in a spell of rest (Rosman 2017). Any activity starts a new spell."""

    first_day: Fraction = 0.05
    """Rate of loss in the first 24 hours, as a fraction of the stored energy per day."""
    per_month: Fraction = 0.05
    """Rate of loss after that, per 30 days."""
