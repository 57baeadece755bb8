"""What goes into a plan and what comes out."""

import math
from dataclasses import dataclass

from backtest.base.errors import BacktestError
from backtest.base.periods import Floats


@dataclass(frozen=True, slots=True)
class Storage:
    """A battery as the planner sees it. Power is at the grid side, energy is in the store."""

    charge_mw: float
    discharge_mw: float
    min_mwh: float
    max_mwh: float
    charge_efficiency: float
    discharge_efficiency: float
    self_discharge_per_hour: float = 0.0
    """The fraction of the stored energy lost in an hour."""
    wear_eur_per_mwh: float = 0.0
    """Per MWh delivered at the grid side."""

    def __post_init__(self) -> None:
        if not (0 <= self.charge_mw < math.inf and 0 <= self.discharge_mw < math.inf):
            raise BacktestError(f"{self}: give finite power limits of zero or more.")
        if not 0 <= self.min_mwh <= self.max_mwh < math.inf:
            raise BacktestError(f"{self}: give finite limits with 0 <= min_mwh <= max_mwh.")
        if not (0 < self.charge_efficiency <= 1 and 0 < self.discharge_efficiency <= 1):
            raise BacktestError(f"{self}: give efficiencies as fractions, such as 0.95.")
        if not 0 <= self.self_discharge_per_hour < 1:
            raise BacktestError(f"{self}: give self-discharge as a fraction below 1.")
        if not math.isfinite(self.wear_eur_per_mwh):
            raise BacktestError(f"{self}: give a finite wear cost.")


@dataclass(frozen=True, slots=True)
class Cap:
    """At most `mwh` may be discharged from the store in steps [first, stop)."""

    first: int
    stop: int
    mwh: float

    def __post_init__(self) -> None:
        if not (0 <= self.first <= self.stop and self.mwh >= 0):
            raise BacktestError(f"{self}: a cap needs 0 <= first <= stop and mwh >= 0.")


@dataclass(frozen=True, slots=True)
class Peak:
    """A demand charge on the highest import of steps [first, stop)."""

    first: int
    stop: int
    eur_per_mw: float
    billed_mw: float = 0.0
    """The peak that is on the bill already, and so is free."""


@dataclass(slots=True)
class Plan:
    """A schedule, and what it is worth at the prices that it was planned on."""

    power_mw: Floats
    """At the grid side; positive is discharge."""
    energy_mwh: Floats
    """In the store at each step's end."""
    value_eur: float
    """Cash on the deviation from the position, less wear, plus the value of all leftover energy."""
    bound_eur: float
    """No schedule is worth more. It equals `value_eur` where the plan is proven optimal."""
    notes: tuple[str, ...]
    """Each limit that could not be kept, and any gap left to the bound."""
    solver: str
    """One of `recursion`, `lagrangian` and `highs`."""
    meter_mw: Floats | None = None
    """Given a meter: its flow, after the curtailment that goes with the plan."""
    end_mw: Floats | None = None
    """Given a ramp: the power at the moment when each step ends, as far as the ramp holds."""
