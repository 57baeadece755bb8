"""The same problem for HiGHS, for what the recursion cannot take.

Each step's outflow is its least, plus stretches: charging and discharging, each cut at the position
and at the edges of the cash curve. Where cash is concave they fill in order unaided. Other kinks
need a binary.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from backtest.base.errors import BacktestError
from backtest.base.periods import Floats
from backtest.planning.problem import Problem
from backtest.planning.records import Cap
from backtest.planning.recursion import TIE_EUR_PER_MWH

_MOST_NODES = 2000  # A limit on nodes, unlike one on time, gives the same answer on any machine.


@dataclass(frozen=True)
class Solution:
    energy_mwh: Floats
    gap_eur: float
    """How much more the best schedule may be worth."""


class LinearModel:
    """Built once for a layout of steps and caps, then updated in place and started warm."""

    def __init__(self) -> None:
        self._highs = highspy.Highs()
        for option, value in {
            "output_flag": False,
            "mip_rel_gap": 1e-9,
            "mip_allow_restart": False,  # These models are small: heuristics only slow them down.
            "mip_heuristic_run_feasibility_jump": False,
            "mip_heuristic_run_rens": False,
            "mip_heuristic_run_rins": False,
            "mip_heuristic_run_root_reduced_cost": False,
            "mip_max_nodes": _MOST_NODES,
            "primal_feasibility_tolerance": 1e-9,
            "mip_feasibility_tolerance": 1e-9,
        }.items():
            self._highs.setOptionValue(option, value)
        self._layout: object = None

    def load(self, problem: Problem, caps: Sequence[Cap], penalty_eur_per_mwh: float) -> None:
        """Take the problem's numbers. A cap may be exceeded at the penalty."""
        steps, store = problem.steps, problem.store[0]
        self._length = len(steps)
        # Energy is counted in stores, so that the solver's tolerances suit any size of battery.
        self._unit_mwh = float(store["max_mwh"]) or 1.0
        self._least = steps["least_out_mwh"] / self._unit_mwh
        self._retained, self._start = steps["retained"], store["start_mwh"] / self._unit_mwh
        self._widths, self._slopes = _stretches(problem)
        self._widths /= self._unit_mwh
        self._count = self._widths.shape[1]
        layout = (self._retained.tobytes(), self._count, [(cap.first, cap.stop) for cap in caps])
        if layout != self._layout:
            self._build(caps)
            self._layout = layout

        energy_cost = np.zeros(self._length)
        energy_cost[-1] = store["leftover_eur_per_mwh"]
        cost = np.r_[self._slopes.ravel(), energy_cost, np.full(len(caps), -penalty_eur_per_mwh)]
        low, high = steps["low_mwh"] / self._unit_mwh, steps["high_mwh"] / self._unit_mwh
        lower = np.r_[np.zeros(self._widths.size), low, np.zeros(len(caps))]
        upper = np.r_[self._widths.ravel(), high, np.full(len(caps), np.inf)]
        columns = np.arange(len(cost), dtype=np.int32)
        self._highs.changeColsCost(len(cost), columns, cost)
        self._highs.changeColsBounds(len(cost), columns, lower, upper)

        balance = -self._least
        balance[0] += self._start * self._retained[0]
        for row, value in enumerate(balance.tolist()):
            self._highs.changeRowBounds(row, value, value)
        forced = np.maximum(self._least, 0)
        for row, cap in enumerate(caps, self._length):
            room = cap.mwh / self._unit_mwh - forced[cap.first : cap.stop].sum()
            self._highs.changeRowBounds(row, -np.inf, room)

    def _build(self, caps: Sequence[Cap]) -> None:
        each_step = sparse.eye_array(self._length, format="csr")
        carried = sparse.diags_array([self._retained[1:]], offsets=[-1], shape=each_step.shape)
        under_cap = sparse.lil_array((len(caps), self._length))
        for row, cap in enumerate(caps):
            under_cap[row, cap.first : cap.stop] = 1
        discharges = np.repeat([[0, 1]], self._count // 2, axis=1)
        matrix = sparse.block_array(
            [
                [sparse.kron(each_step, np.ones((1, self._count))), each_step - carried, None],
                [sparse.kron(under_cap, discharges), None, -sparse.eye_array(len(caps))],
            ],
            format="csr",
        )
        matrix.eliminate_zeros()
        self._highs.clearModel()
        self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        self._highs.addVars(matrix.shape[1], np.zeros(matrix.shape[1]), np.zeros(matrix.shape[1]))
        self._add_rows(matrix, np.zeros(matrix.shape[0]))

    def _add_rows(self, matrix: sparse.csr_array, upper: Floats) -> None:
        lower = np.full(len(upper), -np.inf)
        self._highs.addRows(
            len(upper), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )

    def relax(self) -> tuple[Floats, Floats]:
        """Solve without binaries: the energies, and each cap's shadow price."""
        energy_mwh = self._run()
        return energy_mwh, np.abs(self._highs.getSolution().row_dual[self._length :])

    def follow(self, energy_mwh: Floats) -> Floats:
        """The best energies that keep to this schedule's side of every convex kink."""
        energy = energy_mwh / self._unit_mwh
        filled = np.r_[self._start, energy[:-1]] * self._retained - energy - self._least
        lower, upper = np.zeros_like(self._widths), self._widths.copy()
        for step, stretch in zip(*self._convex_kinks(), strict=True):
            if filled[step] > self._widths[step, :stretch].sum() + 1e-9:
                lower[step, :stretch] = self._widths[step, :stretch]
            else:
                upper[step, stretch:] = 0
        columns = np.arange(lower.size, dtype=np.int32)
        self._highs.changeColsBounds(lower.size, columns, lower.ravel(), upper.ravel())
        energy_mwh = self._run()
        self._highs.changeColsBounds(lower.size, columns, 0 * lower.ravel(), self._widths.ravel())
        return energy_mwh

    def _convex_kinks(self) -> tuple[NDArray[np.intp], ...]:
        """Steps, and stretches in them, that pay more than the last open stretch before."""
        is_open = self._widths > 0
        latest = np.maximum.accumulate(np.where(is_open, np.arange(self._count), -1), axis=1)[
            :, :-1
        ]
        before = np.take_along_axis(self._slopes, latest, axis=1)
        steps, kinks = np.nonzero(is_open[:, 1:] & (latest >= 0) & (self._slopes[:, 1:] > before))
        return steps, kinks + 1

    def branch(self) -> Solution | None:
        """Solve with a binary at each convex kink, then take the binaries out again.

        None if the nodes ran out before any schedule was found.
        """
        steps, stretches = self._convex_kinks()
        count, highs = len(steps), self._highs
        if not count:
            return Solution(self._run(), 0.0)
        rows, columns = highs.getNumRow(), highs.getNumCol()
        binaries = np.arange(columns, columns + count, dtype=np.int32)
        highs.addVars(count, np.zeros(count), np.ones(count))
        highs.changeColsIntegrality(count, binaries, np.ones(count, np.uint8))
        matrix = sparse.lil_array((2 * count, columns + count))
        for k, (step, stretch) in enumerate(zip(steps, stretches, strict=True)):
            first, widths = self._count * step, self._widths[step]
            matrix[2 * k, first : first + stretch] = -1
            matrix[2 * k, columns + k] = widths[:stretch].sum()
            matrix[2 * k + 1, first + stretch : first + self._count] = 1
            matrix[2 * k + 1, columns + k] = -widths[stretch:].sum()
        self._add_rows(matrix.tocsr(), np.zeros(2 * count))
        try:
            highs.run()
            if not highs.getSolution().value_valid:
                return None
            energy_mwh, info = self._energy_mwh(), highs.getInfo()
            gap_eur = (info.mip_dual_bound - info.objective_function_value) * self._unit_mwh
        finally:
            highs.deleteRows(2 * count, np.arange(rows, rows + 2 * count, dtype=np.int32))
            highs.deleteCols(count, binaries)
        return Solution(energy_mwh, max(gap_eur, 0.0))

    def _run(self) -> Floats:
        self._highs.run()
        status = self._highs.getModelStatus()
        if status != highspy.HighsModelStatus.kOptimal:
            raise BacktestError(
                f"HiGHS found no plan ({self._highs.modelStatusToString(status)}). Check the "
                "prices and limits for values of the wrong magnitude."
            )
        return self._energy_mwh()

    def _energy_mwh(self) -> Floats:
        first, values = self._widths.size, self._highs.getSolution().col_value
        return np.array(values[first : first + self._length]) * self._unit_mwh


def _stretches(problem: Problem) -> tuple[Floats, Floats]:
    """Each step's widths in MWh, and their cash per MWh of outflow. The second half discharges."""
    steps, store, bands = problem.steps, problem.store[0], problem.bands
    least, most, position = (steps[f"{n}_out_mwh"][:, None] for n in ("least", "most", "position"))
    tops = bands["top_mw"][:, :-1] * steps["hours"][:, None]
    tops = np.where(
        tops > 0, tops / store["discharge_efficiency"], tops * store["charge_efficiency"]
    )
    edges = np.sort(np.c_[0 * position, position, tops])
    starts = np.c_[np.full(len(steps), -np.inf), edges]
    edges = np.c_[least, edges, most].clip(least, most)
    buy, sell = steps["buy_price"] + TIE_EUR_PER_MWH, steps["sell_price"] - TIE_EUR_PER_MWH
    price = np.where(starts < position, buy[:, None], sell[:, None])
    if bands.shape[1]:
        band = (starts[:, :, None] >= tops[:, None, :]).sum(axis=2)
        price += np.take_along_axis(bands["price"], band, axis=1)
    discharged = (price - store["wear_eur_per_mwh"]) * store["discharge_efficiency"]
    slopes = np.where(starts >= 0, discharged, price / store["charge_efficiency"])
    # Charging and discharging have columns of their own, so that the layout never changes.
    charging, discharging = (
        (np.diff(edges) * (starts < 0))[:, :-1],
        (np.diff(edges) * (starts >= 0))[:, 1:],
    )
    return np.c_[charging, discharging], np.c_[slopes[:, :-1], slopes[:, 1:]]
