"""The linear model with a ramp: a column for each step's mean power, and rows that tie them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from backtest.base.periods import Floats, Ints
from backtest.planning.linear import LinearModel
from backtest.planning.problem import Problem
from backtest.planning.ramps import MeanChanges, Spans
from backtest.planning.records import Cap, Plan

_CHORDS = np.array(
    [0, 0.1, 0.25, 0.5, 1]
)  # They lie above a square, so plans err to the safe side.
_ROUNDS = 4
_CAPS_WEIGHT = 20  # A cap is kept before the ramp.
_NOTICEABLE = 2e-3  # As a share of the range of power.
_RAMP_NOTE = (
    "A plan could not keep both the ramp limit and its other limits, and came as near to the ramp "
    "as it could."
)


class RampedModel(LinearModel):
    """Powers are counted in stores per hour. A plan starts from the last one's basis."""

    def __init__(self, problem: Problem) -> None:
        super().__init__()
        self._problem = problem
        self._last: tuple[tuple[int, int], Any] | None = None

    def deliverable(self, free: Plan, spans: Spans, caps: Sequence[Cap], penalty: float) -> Plan:
        """A good plan that keeps the ramp. `free` is the best one without it, and so the bound."""
        count, unit = spans.count, self._begin(caps, penalty)
        means = self._add_means(count)
        start = self._columns(1, -np.inf, np.inf)
        ends = self._columns(count, spans.least_end_mw / unit, spans.most_end_mw / unit)
        jumps = self._columns(2, 0, np.inf, -penalty)
        self._rows(
            spans.start_mw / unit, spans.start_mw / unit, (np.r_[start, jumps][None], [1, 1, -1])
        )
        powers = np.r_[start, ends, means]
        misses = [self._keep_means(spans, powers, means, sign, penalty) for sign in (1, -1)]
        self._keep_room_to_stop(spans, ends)
        energy_mwh = self._run_in_order()
        values = np.array(self._highs.getSolution().col_value) * unit
        power_mw = np.empty_like(energy_mwh)
        value_eur = self._problem.settle(energy_mwh, power_mw)
        is_missed = values[np.r_[jumps, *misses]].max() > _NOTICEABLE * spans.range_mw
        notes = (_RAMP_NOTE,) if is_missed else ()
        bound_eur = max(free.bound_eur, value_eur)
        return Plan(power_mw, energy_mwh, value_eur, bound_eur, notes, "highs", None, values[ends])

    def bound(self, free: Plan, changes: MeanChanges, caps: Sequence[Cap], penalty: float) -> Plan:
        """The lower of two bounds: `free`, and this model, which may burn energy in a step."""
        unit, (steps, store) = self._begin(caps, penalty), self._records()
        means = self._add_means(self._length)
        pairs = np.c_[means[1:], means[:-1]]
        jumps = self._columns(pairs.size, 0, np.inf, -penalty)  # Where other limits force them.
        limits = -changes.fall_mw / unit, changes.rise_mw / unit
        self._rows(*limits, (pairs, [1, -1]), (jumps.reshape(pairs.shape), [1, -1]))
        energy_mwh = self._run_warm()
        values = np.array(self._highs.getSolution().col_value)
        filled, power_mw = self._filled(values), values[means] * unit
        settled_eur = self._problem.settle(energy_mwh, np.empty_like(energy_mwh))
        rest_eur = settled_eur - unit * np.vdot(self._slopes, self._in_order(filled.sum(axis=1)))
        rest_eur -= penalty * unit * values[jumps].sum()
        drawn = np.where(
            power_mw > 0, 1 / store["discharge_efficiency"], store["charge_efficiency"]
        )
        net = self._in_order(values[means] * steps["hours"] * drawn - self._least)
        value_eur, bound_eur = (rest_eur + unit * np.vdot(self._slopes, x) for x in (net, filled))
        if bound_eur >= free.bound_eur:
            return free
        solved = {"value_eur": float(value_eur), "bound_eur": float(bound_eur), "solver": "highs"}
        return replace(free, power_mw=power_mw, energy_mwh=energy_mwh, **solved)  # type: ignore[arg-type]

    def _records(self) -> tuple[Any, Any]:
        return self._problem.steps, self._problem.store[0]

    def _begin(self, caps: Sequence[Cap], penalty: float) -> float:
        self._layout = None  # The last plan's rows go with the model.
        self.load(self._problem, caps, _CAPS_WEIGHT * penalty)
        return self._unit_mwh

    def _add_means(self, count: int) -> Ints:
        steps, store = self._records()
        charging, discharging = 1 / store["charge_efficiency"], store["discharge_efficiency"]
        means, least = self._columns(count, -np.inf, np.inf), self._least[:count]
        stretches = np.arange(count * self._count).reshape(count, -1)
        at_grid = np.repeat([charging, discharging], self._count // 2)
        least = least * np.where(least > 0, discharging, charging)
        self._rows(least, least, (means, steps["hours"][:count, None]), (stretches, -at_grid))
        return means

    def _keep_means(
        self, spans: Spans, powers: Ints, means: Ints, sign: int, penalty: float
    ) -> Ints:
        """A path that rises to a top and falls again must reach the mean; the columns of misses.

        Its mean is the top, less each ramp's height squared over twice the reach. With a `sign` of
        -1, all is upside down.
        """
        reach, first, last = (
            spans.reach_mw / self._unit_mwh,
            powers[spans.first],
            powers[spans.last],
        )
        heights = np.minimum(reach, spans.range_mw / self._unit_mwh)
        (up, slopes), (down, _) = self._square(heights), self._square(heights)
        slopes = slopes / (2 * reach[:, None])
        limit = (spans.most_mw if sign > 0 else -spans.least_mw)[spans.step] / self._unit_mwh
        misses, *jumps = self._columns(3 * len(reach), 0, np.inf, -penalty).reshape(3, -1)
        self._rows(
            0,
            0,
            (first, sign),
            (up, 1),
            (last, -sign),
            (down, -1),
            (np.column_stack(jumps), [1, -1]),
        )
        self._rows(-np.inf, limit, (first, sign), (up, 1), (misses, -1))
        self._rows(-np.inf, reach, (up, 1), (down, 1))
        mean_less_top = (means[spans.step], sign), (first, -sign), (up, slopes - 1)
        self._rows(-np.inf, 0, *mean_less_top, (down, slopes), (misses, -1))
        return np.r_[misses, *jumps]

    def _keep_room_to_stop(self, spans: Spans, ends: Ints) -> None:
        """Near a full or an empty store, the battery must be near rest."""
        unit, energies = self._unit_mwh, self._widths.size + np.arange(spans.count)
        size, slopes = self._square(np.maximum(spans.most_end_mw, -spans.least_end_mw) / unit)
        slopes = slopes * spans.stop_mwh_per_mw2 * unit
        for sign, limit_mwh in ((1, spans.full_mwh), (-1, -spans.empty_mwh)):
            self._rows(-np.inf, 0, (ends, sign), (size, -1))
            self._rows(-np.inf, limit_mwh / unit, (energies, sign), (size, slopes))

    def _square(self, most: Floats) -> tuple[Ints, Floats]:
        """Columns that add up to values from zero to `most`, and the slopes of their squares."""
        edges = most[:, None] * _CHORDS
        widths = np.diff(edges)
        columns = self._columns(widths.size, 0, widths.ravel()).reshape(widths.shape)
        return columns, edges[:, 1:] + edges[:, :-1]

    def _run_in_order(self) -> Floats:
        """Where a step charges and discharges at once, or skips a stretch, hold it to one side."""
        energy_mwh, half = self._run_warm(), self._count // 2
        lower, upper = np.zeros_like(self._widths), self._widths.copy()
        kinks = np.zeros(self._widths.shape, bool)
        kinks[self._convex_kinks()] = kinks[:, half] = True
        before = self._widths.cumsum(axis=1) - self._widths
        for rounds_left in range(_ROUNDS, -1, -1):
            filled = self._filled(np.array(self._highs.getSolution().col_value))
            total = filled.sum(axis=1)
            extra = filled - self._in_order(total)
            is_wrong = (extra[:, half:].sum(axis=1) > 1e-8) | ((extra * self._slopes).sum(1) > 1e-6)
            if not is_wrong.any():
                break
            held = kinks & (is_wrong[:, None] if rounds_left else True)
            is_past = total[:, None] > before + 1e-9
            upper[np.logical_or.accumulate(held & ~is_past, axis=1)] = 0
            is_full = np.logical_or.accumulate((held & is_past)[:, :0:-1], axis=1)[:, ::-1]
            lower[:, :-1][is_full] = upper[:, :-1][is_full]
            columns = np.arange(lower.size, dtype=np.int32)
            self._highs.changeColsBounds(lower.size, columns, lower.ravel(), upper.ravel())
            energy_mwh = self._run()
        return energy_mwh

    def _run_warm(self) -> Floats:
        shape = self._highs.getNumRow(), self._highs.getNumCol()
        if self._last is not None and self._last[0] == shape:
            self._highs.setBasis(self._last[1])
        energy_mwh = self._run()
        self._last = shape, self._highs.getBasis()
        return energy_mwh

    def _filled(self, values: Floats) -> Floats:
        return values[: self._widths.size].reshape(self._widths.shape)

    def _in_order(self, total: Floats) -> Floats:
        """Each step's stretches, filled one after the other."""
        return (total[:, None] - self._widths.cumsum(axis=1) + self._widths).clip(0, self._widths)

    def _columns(self, count: int, lower: ArrayLike, upper: ArrayLike, cost: float = 0.0) -> Ints:
        first = self._highs.getNumCol()
        self._highs.addVars(count, np.full(count, lower, float), np.full(count, upper, float))
        columns = np.arange(first, first + count)
        if cost:
            self._highs.changeColsCost(count, columns.astype(np.int32), np.full(count, cost))
        return columns

    def _rows(self, lower: ArrayLike, upper: ArrayLike, *terms: tuple[Ints, ArrayLike]) -> None:
        """Each term has one or more columns for each row, and their factors."""
        count = len(terms[0][0])
        blocks = [(columns.reshape(count, -1), factors) for columns, factors in terms]
        columns = np.hstack([block for block, _ in blocks])
        factors = np.hstack([np.full(block.shape, factors, float) for block, factors in blocks])
        starts = np.arange(count + 1) * columns.shape[1]
        matrix = sparse.csr_array((factors.ravel(), columns.ravel(), starts))
        matrix.sum_duplicates()  # In a long step's span, one end is the mean itself.
        matrix.eliminate_zeros()
        bounds = np.full(count, lower, float), np.full(count, upper, float)
        self._highs.addRows(count, *bounds, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
