"""The LP of a PV plant that sells constant power per product (Saez de Ibarra 2016, chapter 4).

Unlike the planner, it ties steps together through products and imbalance periods, curtails, and can
choose the battery's size. Capacity is constant within a solve, unless it is given a `Fade`.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from backtest.base.errors import BacktestError
from backtest.base.periods import Floats
from backtest.planning.records import Storage

Ints = NDArray[np.int64]
Term = tuple[ArrayLike, ArrayLike, ArrayLike]
"""Rows, columns and coefficients, broadcast against one another."""

_NUDGE_EUR_PER_MWH = 1e-5  # Among equal plans, the one that moves and spills least.
_FADE_ROW_SCALE = 1e3


@dataclass(frozen=True)
class Offers:
    """What the markets offer. Each array has a value per step, or is one number."""

    product: Ints
    """Steps with one number trade at one power. A step with -1 can no longer be traded."""
    price: Floats
    surplus_price: ArrayLike
    shortfall_price: ArrayLike
    position_mw: ArrayLike = 0.0
    fee_eur_per_mwh: ArrayLike = 0.0
    netting: Ints | None = None
    """Steps with one number net their imbalance. By default each stands alone."""
    imbalance_allowed: bool = True


@dataclass(frozen=True)
class Connection:
    """What is behind the meter, and its limits."""

    pv_mw: Floats
    load_mw: ArrayLike = 0.0
    export_limit_mw: float = math.inf
    import_limit_mw: float = math.inf
    charge_only_from_pv: bool = True
    curtail: bool = False
    """Whether PV may be spilled by choice. Above the export limit it always is."""


@dataclass(frozen=True)
class Fade:
    """Linear ageing (equations 4.16 to 4.27), in shares of the storage's capacity as given."""

    per_hour: float
    per_mwh: float
    """For each MWh taken out of the store."""
    most: float
    at_will: bool = False
    """As the thesis prints it, capacity may also be given up, which lowers the charge's floor."""


@dataclass(frozen=True)
class FirmPlan:
    trade_mw: Floats
    battery_mw: Floats
    energy_mwh: Floats
    cash_eur: float
    """Of the new trades and of imbalance."""
    energy_scale: float
    power_scale: float
    overlap_mwh: float
    """Energy charged while discharging, which no battery can do. It needs negative prices."""
    capacity_fade: float = 0.0
    """The share of the capacity that is lost by the end."""


class _Program:
    """A sparse LP, put together from blocks of columns and rows."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._rows: list[Floats] = []
        self._terms: list[list[np.ndarray]] = []

    def columns(self, count: int, low: Any = 0.0, high: Any = math.inf, gain: Any = 0.0) -> Ints:
        first = sum(block.shape[1] for block in self._columns)
        self._columns.append(
            np.array([np.broadcast_to(v, count) for v in (low, high, gain)], float)
        )
        return np.arange(first, first + count)

    def rows(self, count: int, low: Any, high: Any, *terms: Term) -> None:
        first = sum(block.shape[1] for block in self._rows)
        self._rows.append(np.array([np.broadcast_to(v, count) for v in (low, high)], float))
        for row, column, value in terms:
            self._terms.append(list(np.broadcast_arrays(np.add(row, first), column, value)))

    def load(self) -> Any:
        import highspy
        from scipy.sparse import csr_array

        (low, high, gain), (row_low, row_high) = np.hstack(self._columns), np.hstack(self._rows)
        row, column, value = (np.concatenate([t[k].ravel() for t in self._terms]) for k in range(3))
        matrix = csr_array((value, (row, column)), (len(row_low), len(low)), float)
        highs = highspy.Highs()
        highs.silent()
        highs.addCols(
            len(low), -gain, low, high, 0, np.empty(0, int), np.empty(0, int), np.empty(0)
        )
        parts = matrix.indptr[:-1], matrix.indices, matrix.data
        highs.addRows(len(row_low), row_low, row_high, matrix.nnz, *parts)
        return highs


class Firming:
    """One problem. With `sized`, `solve` scales the storage's energies and powers as it likes."""

    def __init__(
        self,
        storage: Storage,
        step_h: float,
        connection: Connection,
        offers: Offers,
        *,
        start_mwh: float,
        leftover_eur_per_mwh: float = 0.0,
        end_as_started: bool = False,
        sized: bool = False,
        fade: Fade | None = None,
    ) -> None:
        self._storage, self._step_h, self._offers, self._sized = storage, step_h, offers, sized
        self._steps = np.arange(len(connection.pv_mw))
        self._program, self._fade = _Program(), fade
        self._add_battery(connection, start_mwh, leftover_eur_per_mwh, end_as_started)
        self._add_meter(connection)
        self._highs = self._program.load()
        if fade:  # The simplex method breaks down on weeks of steps that the fade chains together.
            self._highs.setOptionValue("solver", "ipm")

    def solve(
        self,
        energy_cost_eur: float = 0.0,
        power_cost_eur: float = 0.0,
        energy_scale: float | None = None,
    ) -> FirmPlan:
        """The costs are those of the storage as given. A later solve starts from the last."""
        highs = self._highs
        if self._sized:
            highs.changeColsCost(2, self._scales, np.array([energy_cost_eur, power_cost_eur]))
            bounds = (0.0, math.inf) if energy_scale is None else (energy_scale, energy_scale)
            highs.changeColBounds(int(self._scales[0]), *bounds)
        highs.run()
        if (status := highs.modelStatusToString(highs.getModelStatus())) != "Optimal":
            raise BacktestError(
                f"The plant's LP has no solution: {status.lower()}. Allow imbalance or "
                "curtailment, or limit the connection if a larger battery always pays."
            )
        return self._plan(np.array(highs.getSolution().col_value))

    def _add_battery(
        self, connection: Connection, start_mwh: float, leftover: float, end_as_started: bool
    ) -> None:
        program, storage, step_h, steps = self._program, self._storage, self._step_h, self._steps
        count, sized = len(steps), self._sized
        self._scales = program.columns(2, *((0.0, math.inf) if sized else (1.0, 1.0)))
        energy_scale, power_scale = self._scales
        most_mw = (math.inf,) * 2 if sized else (storage.charge_mw, storage.discharge_mw)
        from_pv_mw = connection.pv_mw.clip(0) if connection.charge_only_from_pv else math.inf
        wear = (storage.wear_eur_per_mwh + _NUDGE_EUR_PER_MWH) * step_h
        self._charge = program.columns(count, high=np.minimum(most_mw[0], from_pv_mw))
        self._discharge = program.columns(count, high=most_mw[1], gain=-wear)
        # Energy counts from the floor, so that the floor is a bound whatever the size.
        self._floor_mwh = min(storage.min_mwh, start_mwh)
        usable_mwh = max(storage.max_mwh, start_mwh) - self._floor_mwh
        self._energy = energy = program.columns(
            count,
            low=-math.inf if self._fade else 0.0,
            high=math.inf if sized else usable_mwh,
            gain=leftover * (steps == count - 1),
        )
        above_floor_mwh = start_mwh - self._floor_mwh
        kept = (1 - storage.self_discharge_per_hour) ** step_h
        program.rows(
            count,
            0,
            0,
            (steps, energy, -1),
            (steps[1:], energy[:-1], kept),
            (0, energy_scale, kept * above_floor_mwh),
            (steps, self._charge, step_h * storage.charge_efficiency),
            (steps, self._discharge, -step_h / storage.discharge_efficiency),
        )
        if end_as_started:
            program.rows(1, 0, math.inf, (0, energy[-1], 1), (0, energy_scale, -above_floor_mwh))
        below_top = (steps, energy, 1), (steps, energy_scale, -usable_mwh)
        if self._fade:  # Both ends of the window sink with the capacity.
            self._lost = self._add_fade(self._fade)
            program.rows(count, -math.inf, 0, *below_top, (steps, self._lost, storage.max_mwh))
            program.rows(
                count, 0, math.inf, (steps, energy, 1), (steps, self._lost, self._floor_mwh)
            )
        elif sized:
            program.rows(count, -math.inf, 0, *below_top)
        if sized:
            loading = (
                (steps, self._charge, 1 / storage.charge_mw),
                (steps, self._discharge, 1 / storage.discharge_mw),
            )
            program.rows(count, -math.inf, 0, *loading, (steps, power_scale, -1))

    def _add_fade(self, fade: Fade) -> Ints:
        """The capacity lost by the end of each step, in the unit of the energy's scale."""
        program, steps, step_h = self._program, self._steps, self._step_h
        lost, energy_scale = program.columns(len(steps)), self._scales[0]
        per_mw = fade.per_mwh * step_h / self._storage.discharge_efficiency
        # A step's fade is tiny, so its row is scaled up to stay above the solver's tolerance.
        program.rows(
            len(steps),
            0,
            math.inf if fade.at_will else 0,
            (steps, lost, _FADE_ROW_SCALE),
            (steps[1:], lost[:-1], -_FADE_ROW_SCALE),
            (steps, energy_scale, -_FADE_ROW_SCALE * fade.per_hour * step_h),
            (steps, self._discharge, -_FADE_ROW_SCALE * per_mw),
        )
        program.rows(1, -math.inf, 0, (0, lost[-1], 1), (0, energy_scale, -fade.most))
        return lost

    def _add_meter(self, connection: Connection) -> None:
        program, step_h, steps, offers = self._program, self._step_h, self._steps, self._offers
        count, pv_mw = len(steps), connection.pv_mw.clip(0)
        net_mw = connection.pv_mw - np.asarray(connection.load_mw)
        forced_mw = np.clip(net_mw - connection.export_limit_mw, 0, pv_mw)
        spilled = program.columns(
            count,
            high=pv_mw if connection.curtail else forced_mw,
            gain=-_NUDGE_EUR_PER_MWH * step_h,
        )
        flows = ((self._discharge, 1.0), (self._charge, -1.0), (spilled, -1.0))
        if connection.charge_only_from_pv and connection.curtail:
            program.rows(count, -math.inf, pv_mw, (steps, self._charge, 1), (steps, spilled, 1))
        if min(connection.export_limit_mw, connection.import_limit_mw) < math.inf:
            low_mw = np.minimum(-connection.import_limit_mw - net_mw, 0)
            terms = ((steps, flow, sign) for flow, sign in flows)
            program.rows(count, low_mw, connection.export_limit_mw - net_mw, *terms)

        period = (
            steps if offers.netting is None else np.unique(offers.netting, return_inverse=True)[1]
        )
        most_mwh = math.inf if offers.imbalance_allowed else 0.0
        surplus_price, shortfall_price = (
            np.bincount(period, np.broadcast_to(price, count)) / np.bincount(period)
            for price in (offers.surplus_price, offers.shortfall_price)
        )
        periods = np.arange(len(surplus_price))
        surplus = program.columns(len(periods), high=most_mwh, gain=surplus_price)
        shortfall = program.columns(len(periods), high=most_mwh, gain=-shortfall_price)
        self._cash = [(surplus, surplus_price), (shortfall, -shortfall_price)]
        self._add_trades(connection)
        owed_mwh = np.bincount(period, (offers.position_mw - net_mw) * step_h)
        program.rows(
            len(periods),
            owed_mwh,
            owed_mwh,
            *((period, flow, sign * step_h) for flow, sign in flows),
            (period[self._open], self._sold[self._product], -step_h),
            (period[self._open], self._bought[self._product], step_h),
            (periods, surplus, -1),
            (periods, shortfall, 1),
        )

    def _add_trades(self, connection: Connection) -> None:
        offers, count = self._offers, len(self._steps)
        self._open = is_open = offers.product >= 0
        self._product = np.unique(offers.product[is_open], return_inverse=True)[1]

        def summed(by_step: ArrayLike) -> np.ndarray:
            return np.bincount(self._product, np.broadcast_to(by_step, count)[is_open])

        value, fee = summed(offers.price), summed(offers.fee_eur_per_mwh)
        slack = 1e-9 * summed(1.0)
        if (summed(offers.surplus_price) > value + slack).any() or (
            summed(offers.shortfall_price) < value - slack
        ).any():
            raise BacktestError(
                "Imbalance must pay no more than the market and cost no less, or the plant's LP "
                "trades without end. Give whole prices, not spreads."
            )
        position_mw = summed(offers.position_mw) / summed(1.0)
        only_sells = connection.charge_only_from_pv and not np.any(connection.load_mw)
        most_bought_mw = 0.0 if only_sells else connection.import_limit_mw
        sides = (
            (connection.export_limit_mw - position_mw, (value - fee) * self._step_h),
            (most_bought_mw + position_mw, (-value - fee) * self._step_h),
        )
        self._sold, self._bought = (
            self._program.columns(len(value), high=room_mw.clip(0), gain=gain)
            for room_mw, gain in sides
        )
        self._cash += [(self._sold, sides[0][1]), (self._bought, sides[1][1])]

    def _plan(self, values: Floats) -> FirmPlan:
        trade_mw = np.zeros(len(self._steps))
        trade_mw[self._open] = (values[self._sold] - values[self._bought])[self._product]
        charge_mw, discharge_mw = values[self._charge], values[self._discharge]
        energy_scale, power_scale = values[self._scales].clip(0).tolist()
        lost = float(values[self._lost[-1]]) if self._fade else 0.0
        return FirmPlan(
            trade_mw=trade_mw,
            battery_mw=discharge_mw - charge_mw,
            energy_mwh=values[self._energy] + self._floor_mwh * energy_scale,
            cash_eur=math.fsum(values[columns] @ gain for columns, gain in self._cash),
            energy_scale=energy_scale,
            power_scale=power_scale,
            overlap_mwh=float(np.minimum(charge_mw, discharge_mw).sum() * self._step_h),
            capacity_fade=lost / energy_scale if energy_scale > 0 else 0.0,
        )
