"""The cells of a project: the first set, and those added later, each with an age of its own.

All sets share one state of charge. A run has the bank's whole capacity and the ageing of the
first set. The later sets are then aged along that run's state of charge.
"""

from dataclasses import dataclass, replace

import numpy as np

from backtest.base.periods import SLOT_S
from backtest.engine.assembly import Assembly
from backtest.plant.wear import AgeingState, wear_of_trace
from backtest.scenario.economics import Economics
from backtest.studies.workers.variations import Carry


@dataclass(frozen=True)
class _AddedCells:
    size: float
    health: float = 1.0
    state: AgeingState | None = None


@dataclass(frozen=True)
class CellBank:
    """Sizes and capacities are fractions of the battery's rated energy."""

    first_size: float
    first_health: float = 1.0
    carry: Carry | None = None
    added: tuple[_AddedCells, ...] = ()

    @property
    def capacity(self) -> float:
        later = sum(cells.size * cells.health for cells in self.added)
        return self.first_size * self.first_health + later

    @property
    def size_to_run(self) -> float:
        """The size of a battery that has this capacity, and is all as old as the first set."""
        return self.capacity / self.first_health if self.added else self.first_size

    def after(self, run: Assembly) -> "CellBank":
        battery, added = run.scenario.battery, []
        for cells in self.added:
            soc = np.append(battery.soc_initial, run.plant.log["soc"])
            wear = wear_of_trace(battery, soc, SLOT_S, cells.state)
            added.append(_AddedCells(cells.size, 1 - wear.capacity_fade, wear.ageing_state))
        health = 1 - run.plant.wear().capacity_fade
        return CellBank(self.first_size, health, Carry.after(run), tuple(added))

    def renewed(self) -> "CellBank":
        return CellBank(self.first_size, carry=self.carry and Carry(self.carry.soc))

    def with_more(self, size: float) -> "CellBank":
        return replace(self, added=(*self.added, _AddedCells(size))) if size else self

    def wanted(self, terms: Economics, number: int, rated_mwh: float) -> float:
        """The size to add before a year of operation."""
        plan = terms.augmentation
        if plan is None or number > terms.years:
            return 0.0
        planned_mwh = (mwh for year, mwh in plan.add_mwh.items() if terms.number_of(year) == number)
        size = sum(planned_mwh) / rated_mwh
        is_low = plan.floor and self.capacity + size < plan.floor
        return plan.restore_to - self.capacity if is_low else size
