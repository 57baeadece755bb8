"""The master problem of column generation: the best blend of schedules that keeps a few caps.

It has a row for each cap and one that sums the weights. A call to a general solver would cost ten
times the recursion that feeds it, so this is a plain simplex tableau.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from backtest.base.periods import Floats
from backtest.planning.problem import kernel

_MOST_PIVOTS = 200


class Master:
    """Columns: the right-hand side, a unit column per row, an excess per cap, then the schedules.

    The first schedule serves as the unit column of the weights' row, so the rest are stated
    relative to it. The last row holds the reduced costs.
    """

    def __init__(
        self,
        limits_mwh: Sequence[float],
        penalty_eur_per_mwh: float,
        value_eur: float,
        used_mwh: Sequence[float],
        most_schedules: int,
    ) -> None:
        self._caps = caps = len(limits_mwh)
        self._origin = np.array([*used_mwh, value_eur])
        self._width = 2 * caps + 2
        self._tableau = np.zeros((caps + 2, self._width + most_schedules))
        self._basis = np.arange(1, caps + 2)
        _start(
            self._tableau,
            self._basis,
            np.array(limits_mwh, float),
            self._origin,
            penalty_eur_per_mwh,
        )

    def tolls(self) -> list[float]:
        return [max(toll, 0.0) for toll in self._tableau[-1, 1 : self._caps + 1].tolist()]

    def add(self, value_eur: float, used_mwh: Sequence[float]) -> float:
        """Add a schedule, and return the best blend's value, net of penalties."""
        self._width += 1
        column = np.array([*used_mwh, value_eur])
        return _add(self._tableau, self._basis, self._width, column, self._origin)

    def blend(self) -> list[tuple[int, float]]:
        """The schedules in use, numbered as they came, and their weights."""
        first, added = self._caps + 1, 2 * self._caps + 1
        weights = zip(self._basis.tolist(), self._tableau[:-1, 0].tolist(), strict=True)
        return [(max(i - added, 0), weight) for i, weight in weights if i == first or i > added]


@kernel
def _start(
    tableau: Floats, basis: NDArray[np.int64], limits_mwh: Floats, origin: Floats, penalty: float
) -> None:
    caps = len(limits_mwh)
    tableau[caps, 0] = tableau[caps, caps + 1] = 1.0
    for row in range(caps):
        excess = caps + 2 + row
        tableau[row, 0] = limits_mwh[row] - origin[row]
        tableau[row, 1 + row], tableau[row, excess], tableau[caps + 1, excess] = 1.0, -1.0, penalty
        if tableau[row, 0] < 0:
            _pivot(tableau, basis, 2 * caps + 2, row, excess)


@kernel
def _add(
    tableau: Floats, basis: NDArray[np.int64], width: int, column: Floats, origin: Floats
) -> float:
    caps = len(basis) - 1
    costs = caps + 1
    for row in range(caps + 2):  # The unit columns hold the inverse of the basis.
        entry = tableau[row, caps + 1]
        for cap in range(caps):
            entry += tableau[row, 1 + cap] * (column[cap] - origin[cap])
        tableau[row, width - 1] = entry
    tableau[costs, width - 1] -= column[caps] - origin[caps]
    for _ in range(_MOST_PIVOTS):
        entering, lowest = 0, -1e-13 * abs(origin[caps])
        for j in range(1, width):
            if tableau[costs, j] < lowest:
                entering, lowest = j, tableau[costs, j]
        leaving, ratio = -1, np.inf
        for row in range(costs):
            rate = tableau[row, entering]
            if rate > 1e-11 and tableau[row, 0] / rate < ratio:
                leaving, ratio = row, tableau[row, 0] / rate
        if entering == 0 or leaving < 0:
            break
        _pivot(tableau, basis, width, leaving, entering)
    return origin[caps] + tableau[costs, 0]


@kernel
def _pivot(tableau: Floats, basis: NDArray[np.int64], width: int, row: int, column: int) -> None:
    basis[row] = column
    pivot = tableau[row, column]
    for j in range(width):
        tableau[row, j] /= pivot
    for other in range(len(tableau)):
        factor = tableau[other, column]
        if other != row:
            for j in range(width):
                tableau[other, j] -= factor * tableau[row, j]
