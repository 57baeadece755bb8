"""The cone constraints that keep FCR and its recharging inside one battery (Engels 2020, 4.4).

The policy is optimised in whitened terms, as Y = D L. Then the energy's response is a running sum
of rows, and the problem stays sparse.
"""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from backtest import Floats, Ints
from backtest.planning import Storage

from .frequency import Activation, Statistics, safety_factor
from .split import Envelope, Split, part_of


@dataclass(frozen=True)
class Asset:
    """A battery, the drain that it expects, and the terms of its guarantee."""

    storage: Storage
    statistics: Statistics
    step_h: float
    risk: float
    """The chance that any one limit is broken in any one step."""
    start_mwh: float | None = None
    """None for days that follow one another: each must absorb whatever the last may leave."""
    delay_steps: int = 0
    """How many finished steps come too late for a step's recharge."""
    reserve_h: float = 0.0
    """Full activation that must stay possible in both directions, at all times."""
    spare_mw_per_mw: float = 0.0
    """Power beyond the FCR that the rules keep from any second service, in both directions."""
    lag_steps: int | None = None
    """The most steps that the recharge looks back."""

    @property
    def steps(self) -> int:
        return len(self.statistics.mean)

    def in_units_of(self, unit_mw: float) -> "Asset":
        storage = part_of(self.storage, 1 / unit_mw, 1 / unit_mw)
        start_mwh = None if self.start_mwh is None else self.start_mwh / unit_mw
        return replace(self, storage=storage, start_mwh=start_mwh)


class _Triangle:
    """A lower triangular matrix of variables, as its positive and negative parts, row by row."""

    def __init__(self, statistics: Statistics, offset: int) -> None:
        self._statistics, self._steps = statistics, len(statistics.mean)
        self.rows, self.columns = np.tril_indices(self._steps, -offset)
        self._plus, self._minus = (cp.Variable(len(self.rows), nonneg=True) for _ in range(2))
        self.entries = self._plus - self._minus

    def times(self, vectors: Floats) -> cp.Expression:
        """Its product with each row of `vectors`, end to end."""
        where, shape = (self.rows, np.arange(len(self.rows))), (self._steps, len(self.rows))
        blocks = [sparse.csr_array((v[self.columns], where), shape) for v in vectors]
        return sparse.vstack(blocks) @ self.entries

    def at_most(self, up: cp.Expression, down: cp.Expression, risk: float) -> list[cp.Constraint]:
        """Each row's product with the drain stays between -`down` and `up`."""
        statistics, factor = self._statistics, safety_factor(risk)
        mean = self.times(statistics.whiten(statistics.mean[None]))
        tails = (
            factor * statistics.forward[self.columns],
            factor * statistics.backward[self.columns],
        )
        constraints: list[cp.Constraint] = []
        for room, (upper, lower) in ((up - mean, tails), (down + mean, tails[::-1])):
            spread = cp.multiply(upper, self._plus) + cp.multiply(lower, self._minus)
            constraints += self.norms_at_most(spread, room)
        return constraints

    def norms_at_most(self, entries: cp.Expression, room: cp.Expression) -> list[cp.Constraint]:
        """A cone for each row of a matrix of this shape."""
        starts = self.rows.searchsorted(np.arange(self._steps + 1))
        constraints: list[cp.Constraint] = []
        # cvxpy is slow on many small cones, so rows of like length are padded into one.
        for rows in np.array_split(np.arange(self._steps), -(-self._steps // 12)):
            own = np.arange(starts[rows[0]], starts[rows[-1] + 1])
            width = self.columns[own].max(initial=0) + 1
            places = (self.rows[own] - rows[0]) * width + self.columns[own]
            shape = (len(rows) * width, len(self.rows))
            padded = sparse.csr_array((np.ones(len(own)), (places, own)), shape) @ entries
            constraints.append(cp.SOC(room[rows], padded.reshape((width, len(rows)), order="F")))
        return constraints

    def within_lags(self, lag_steps: int) -> list[cp.Constraint]:
        """The policy D has no entry further back (equation 5.4). In Y = D L it is not a band."""
        band = np.flatnonzero(self.rows - self.columns <= lag_steps)
        if len(band) == len(self.rows):
            return []
        place_of, weight_of = np.nonzero(self.rows[:, None] == self.rows[band])
        factors = self._statistics.factor[self.columns[band][weight_of], self.columns[place_of]]
        whitening = sparse.csr_array((factors, (place_of, weight_of)), (len(self.rows), len(band)))
        whitening.eliminate_zeros()
        return [self.entries == whitening @ cp.Variable(len(band))]

    def value(self) -> Floats:
        matrix = np.zeros((self._steps, self._steps))
        matrix[self.rows, self.columns] = self.entries.value
        return matrix


class Cones:
    """The variables of one asset's `Split`, and the envelope that they leave."""

    def __init__(self, asset: Asset, share_mw: cp.Expression, held: Split | None = None) -> None:
        """With `held`, only the envelope is left to choose."""
        self.asset, self.share_mw, steps = asset, share_mw, asset.steps
        self.charge_mw, self.discharge_mw = (cp.Variable(steps, nonneg=True) for _ in range(2))
        self.low_mwh, self.high_mwh = (cp.Variable(steps + 1) for _ in range(2))
        self.level_mwh = cp.Variable()
        self._carry_mwh = cp.Variable(steps + 1)
        self._recharge = _Triangle(asset.statistics, 1 + asset.delay_steps)
        self._outflow = _Triangle(asset.statistics, 0)
        self.constraints = [self._running_sum(), *self._limits(), *self._envelope()]
        if held is not None:
            self.constraints += self._holding(held)
        elif asset.lag_steps is not None:
            self.constraints += self._recharge.within_lags(asset.lag_steps)

    def _holding(self, split: Split) -> list[cp.Constraint]:
        recharge, whitened = self._recharge, split.policy_mw @ self.asset.statistics.factor
        constraints = [self.share_mw == split.share_mw, self.level_mwh == split.level_mwh]
        if len(recharge.rows):
            constraints.append(recharge.entries == whitened[recharge.rows, recharge.columns])
        return constraints

    def _running_sum(self) -> cp.Constraint:
        outflow, recharge, count = self._outflow, self._recharge, len(self._outflow.rows)

        def placing(rows: Ints, columns: Ints) -> sparse.csr_array:
            places = rows * (rows + 1) // 2 + columns
            kept = np.flatnonzero(places < count)
            return sparse.csr_array((np.ones(len(kept)), (places[kept], kept)), (count, len(rows)))

        change = sparse.eye_array(count) - placing(outflow.rows + 1, outflow.columns)
        factor = self.asset.statistics.factor[outflow.rows, outflow.columns]
        power = cp.multiply(factor, self.share_mw[outflow.rows])
        if len(recharge.rows):
            power += placing(recharge.rows, recharge.columns) @ recharge.entries
        self._power = power
        return change @ outflow.entries == self.asset.step_h * power

    def _limits(self) -> list[cp.Constraint]:
        asset, storage, carry = self.asset, self.asset.storage, self._carry_mwh
        repay_mw = (carry[:-1] - carry[1:]) / asset.step_h
        up_mw = storage.discharge_mw - self.share_mw - repay_mw - self.discharge_mw
        down_mw = storage.charge_mw - self.share_mw - repay_mw - self.charge_mw
        band_mwh = asset.reserve_h * cp.maximum(*(self.share_mw[k] for k in _beside(asset.steps)))
        below_mwh, above_mwh = (cp.Variable(asset.steps + 1) for _ in range(2))
        constraints = [repay_mw >= 0, carry[-1] == 0, below_mwh[0] >= 0, above_mwh[0] >= 0]
        constraints += [
            storage.min_mwh + band_mwh + carry + below_mwh <= self.low_mwh,
            storage.max_mwh - band_mwh - carry - above_mwh >= self.high_mwh,
        ]
        held_mw = (1 + asset.spare_mw_per_mw) * self.share_mw
        constraints += [
            self.charge_mw + held_mw <= storage.charge_mw,
            self.discharge_mw + held_mw <= storage.discharge_mw,
        ]
        if asset.delay_steps:  # The offset at midnight is known too late for the first steps.
            constraints.append(repay_mw[: asset.delay_steps] == 0)
        if len(self._recharge.rows):
            constraints += self._recharge.at_most(up_mw, down_mw, asset.risk)
        else:
            constraints += [up_mw >= 0, down_mw >= 0]
        if asset.start_mwh is None:  # What the day leaves behind, the next one must absorb.
            constraints += [
                self.low_mwh[-1] >= self.low_mwh[0],
                self.high_mwh[-1] <= self.high_mwh[0],
            ]
            constraints += [below_mwh[-1] == carry[0], above_mwh[-1] == carry[0]]
        else:
            constraints += [carry[0] == 0, self.level_mwh == asset.start_mwh]
        return constraints + self._outflow.at_most(below_mwh[1:], above_mwh[1:], asset.risk)

    def _envelope(self) -> list[cp.Constraint]:
        """From anywhere in the envelope, the second service can stay inside it."""
        storage, step_h, low, high = (
            self.asset.storage,
            self.asset.step_h,
            self.low_mwh,
            self.high_mwh,
        )
        return [
            low <= high,
            low[0] <= self.level_mwh,
            self.level_mwh <= high[0],
            low[1:] - low[:-1] <= self.charge_mw * storage.charge_efficiency * step_h,
            high[:-1] - high[1:] <= self.discharge_mw / storage.discharge_efficiency * step_h,
        ]

    def recharge_mw(self, drain: Floats) -> cp.Expression:
        """The recharge power on each of some days, a row each."""
        if not len(self._recharge.rows):
            return cp.Constant(np.zeros_like(drain))
        power_mw = self._recharge.times(self.asset.statistics.whiten(drain))
        return power_mw.reshape(drain.shape, order="C")

    def flow(
        self, activation: Activation
    ) -> tuple[cp.Expression, cp.Expression, list[cp.Constraint]]:
        """By step: the mean of FCR plus recharge, and a bound on its deviation within a second."""
        statistics, steps, days = self.asset.statistics, self.asset.steps, len(activation.up)
        levels = (activation.net[..., None] + activation.swings).reshape(days, steps, -1)
        recharge_mw = self.recharge_mw(statistics.mean[None])[0]
        mean_mw = recharge_mw + cp.multiply(levels.mean(axis=(0, 2)), self.share_mw)
        within_mw = cp.multiply(np.sqrt(levels.var(axis=2).mean(axis=0)), self.share_mw)
        # Without this part, a plan would put off its recharging until tomorrow, as if for free.
        tail = np.mean([statistics.forward, statistics.backward]) * safety_factor(self.asset.risk)
        repaid_mw = -cp.diff(self._carry_mwh) / (self.asset.step_h * tail)
        between_mw, deviation_mw = cp.Variable(steps), cp.Variable(steps)
        constraints = self._outflow.norms_at_most(self._power, between_mw)
        constraints.append(cp.SOC(deviation_mw, cp.vstack([between_mw, within_mw, repaid_mw])))
        return mean_mw, deviation_mw, constraints

    def split(self) -> Split:
        """Once solved. The needs are worked out afresh, as the solver leaves slack in them."""
        asset, statistics = self.asset, self.asset.statistics
        share_mw = np.clip(self.share_mw.value, 0, None)  # type: ignore[arg-type]
        carry_mwh = np.clip(self._carry_mwh.value, 0, None)  # type: ignore[arg-type]
        policy_mw = solve_triangular(statistics.factor.T, self._recharge.value().T).T
        if asset.lag_steps is not None:
            policy_mw = np.triu(policy_mw, -asset.lag_steps)
        outflow_mwh = asset.step_h * (policy_mw + np.diag(share_mw)).cumsum(axis=0)
        fixed_mw = share_mw - np.diff(carry_mwh) / asset.step_h
        band_mwh = asset.reserve_h * np.maximum(*(share_mw[k] for k in _beside(asset.steps)))

        def energy_mwh(sign: int) -> Floats:
            kept = carry_mwh + np.r_[0, statistics.worst_case(sign * outflow_mwh, asset.risk)]
            return band_mwh + np.r_[kept[:-1], max(kept[-1], kept[0])]

        def power_mw(sign: int) -> Floats:
            needed_mw = fixed_mw + statistics.worst_case(sign * policy_mw, asset.risk)
            return np.maximum(needed_mw, (1 + asset.spare_mw_per_mw) * share_mw)

        taken = Envelope(power_mw(-1), power_mw(1), energy_mwh(1), energy_mwh(-1))
        level_mwh = float(self.level_mwh.value)  # type: ignore[arg-type]
        return Split(asset.storage, asset.step_h, share_mw, policy_mw, carry_mwh, level_mwh, taken)


def _beside(steps: int) -> tuple[Ints, Ints]:
    """The steps before and after each edge. The day wraps around."""
    edges = np.arange(steps + 1)
    return (edges - 1) % steps, edges % steps
