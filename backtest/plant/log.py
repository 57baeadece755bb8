"""`Log`: what a plant did in each slot, stored by column."""

import math
import mmap
from typing import Self

import numpy as np

from backtest.base.periods import Floats
from backtest.base.spill import spilled
from backtest.plant.records import LOG

NAMES: tuple[str, ...] = LOG.names or ()
_COLUMNS = {name: column for column, name in enumerate(NAMES)}


class Log:
    """It reads like an array of `records.LOG` with a row for each slot, or each unit and slot.

    A column that stays zero takes no memory, and a table can share any other without a copy.
    """

    dtype = LOG

    def __init__(self, values: Floats) -> None:
        self.values = values
        """By unit, if there is that axis, then by column and slot."""

    @classmethod
    def blank(cls, *shape: int) -> Self:
        # The system gives a page of a map only when it is written to. numpy asks for huge pages.
        pages = mmap.mmap(-1, math.prod(shape) * LOG.itemsize, access=mmap.ACCESS_COPY)
        return cls(spilled(np.frombuffer(pages).reshape(*shape[:-1], len(NAMES), shape[-1])))

    def __getitem__(self, name: str) -> Floats:
        return self.values[..., _COLUMNS[name], :]

    def __setitem__(self, name: str, values: Floats) -> None:
        self[name][:] = values

    def __len__(self) -> int:
        return len(self[NAMES[0]])

    def copy(self) -> "Log":
        return Log(self.values.copy())
