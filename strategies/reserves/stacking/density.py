"""Which assets carry FCR, when only so many in any circle may (Engels 2020, chapter 6)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from backtest import BacktestError, Bools, Floats

_MOST_NODES = 500  # A limit on nodes, unlike one on time, gives the same answer on any machine.


@dataclass(frozen=True)
class Pool:
    """Power is in kW, for which the ADMM is tuned. Costs and price are per kW and step."""

    costs: Floats
    """By asset and step."""
    price: float
    limit_kw: Floats
    """By asset."""
    circles: Sequence[Sequence[int]]
    max_active: int = 10

    def allocate(self, active: Bools, caveat: str = "") -> "Allocation":
        """The best constant capacity from these assets, each step taking its cheapest first."""
        order = self.costs.argsort(axis=0, kind="stable")
        offered_kw = np.take_along_axis(self.limit_kw[:, None] * active, order, axis=0)
        stacked_kw = offered_kw.cumsum(axis=0)

        def sharing(capacity_kw: float) -> Allocation:
            power_kw = np.empty_like(offered_kw)
            taken_kw = (capacity_kw - stacked_kw + offered_kw).clip(0, offered_kw)
            np.put_along_axis(power_kw, order, taken_kw, axis=0)
            cost = float(((self.costs - self.price) * power_kw).sum())
            return Allocation(float(capacity_kw), power_kw, cost, caveat)

        # Cost is convex in the capacity, with kinks only where an asset fills up.
        kinks_kw = np.unique(np.r_[0, stacked_kw[stacked_kw <= stacked_kw[-1].min()]])
        low, high = 0, len(kinks_kw) - 1
        while low < high:
            middle = (low + high) // 2
            falls = sharing(kinks_kw[middle + 1]).cost < sharing(kinks_kw[middle]).cost + 1e-12
            low, high = (middle + 1, high) if falls else (low, middle)
        return sharing(kinks_kw[low])


@dataclass(frozen=True)
class Allocation:
    capacity_kw: float
    power_kw: Floats
    """By asset and step. It keeps the rule, and sums to the capacity in every step."""
    cost: float
    """Net of revenue."""
    caveat: str


def solve_exactly(pool: Pool) -> Allocation:
    """The central MILP. Its variables are every power, every switch, and the capacity."""
    assets, steps = pool.costs.shape
    size, each_step = assets * steps, sparse.eye_array(steps)
    members = sparse.lil_array((len(pool.circles), assets))
    for row, circle in enumerate(pool.circles):
        members[row, list(circle)] = 1
    matrix = sparse.block_array(
        [
            [sparse.eye_array(size), sparse.diags_array(-pool.limit_kw.repeat(steps)), None],
            [None, sparse.kron(members, each_step), None],
            [sparse.kron(np.ones((1, assets)), each_step), None, -np.ones((steps, 1))],
        ],
        format="csr",
    )
    counts = size, len(pool.circles) * steps, steps
    result = milp(
        np.r_[pool.costs.ravel(), np.zeros(size), -pool.price * steps],
        constraints=LinearConstraint(
            matrix, np.repeat([-np.inf, 0, 0], counts), np.repeat([0, pool.max_active, 0], counts)
        ),
        integrality=np.repeat([0, 1, 0], [size, size, 1]),
        bounds=Bounds(0, np.repeat([np.inf, 1, np.inf], [size, size, 1])),
        options={"node_limit": _MOST_NODES, "mip_rel_gap": 1e-6},
    )
    if result.x is None:
        raise BacktestError(f'The pool\'s MILP failed: {result.message} Try method = "admm".')
    caveat = f"The pool's MILP stopped up to {result.mip_gap:.1%} short of the optimum."
    active = result.x[size:-1].reshape(assets, steps) > 0.5
    return pool.allocate(active, caveat if result.status else "")


@dataclass(frozen=True)
class Admm:
    """A heuristic in which an asset keeps its costs, and tells its circles only if it is on."""

    pool_penalty: float = 0.25
    circle_penalty: float = 0.3
    binary_every: int = 10
    tolerance: float = 0.005
    most_iterations: int = 1000

    def solve(self, pool: Pool) -> Allocation:
        assets, steps = pool.costs.shape
        # A row of seats for each circle. Spare seats hold an extra asset that is never on.
        seats = np.full((len(pool.circles), max(map(len, pool.circles), default=0)), assets)
        for row, circle in enumerate(pool.circles):
            seats[row, : len(circle)] = circle
        taken = np.flatnonzero(seats < assets)
        by_asset = sparse.csr_array(
            (np.ones(len(taken)), (seats.ravel()[taken], taken)), (assets, seats.size)
        )
        circles = by_asset.sum(axis=1)[:, None]
        granted, seat_dual = np.zeros((*seats.shape, steps)), np.zeros((*seats.shape, steps))
        assigned_kw, pool_dual = np.zeros((assets, steps)), np.zeros((assets, steps))
        for iteration in range(self.most_iterations + 1):
            binary = iteration % self.binary_every == 0
            if iteration == 0:
                on = (pool.costs < pool.price).astype(float)
                power_kw = on * pool.limit_kw[:, None]
            else:
                leave = by_asset @ (granted - seat_dual).reshape(-1, steps) / circles.clip(1)
                leave = np.where(circles > 0, leave, 1)
                power_kw, on = self._assets(pool, assigned_kw - pool_dual, leave, circles, binary)

            seated = np.vstack([on, np.zeros(steps)])[seats]
            claims = seated + seat_dual
            ranks = (-claims).argsort(axis=1, kind="stable").argsort(axis=1)
            granted = ((claims > 0.5) & (ranks < pool.max_active)).astype(float)
            seat_dual = claims - granted

            offered_kw = power_kw + pool_dual
            totals_kw = offered_kw.sum(axis=0)
            assigned_kw = offered_kw + (totals_kw.mean() - totals_kw) / assets
            pool_dual = offered_kw - assigned_kw

            uneven_kw = np.linalg.norm((power_kw - assigned_kw).sum(axis=0))
            level = uneven_kw <= self.tolerance * np.linalg.norm(power_kw.sum(axis=0))
            if binary and level and (seated.sum(axis=1) <= pool.max_active).all():
                return pool.allocate(on > 0.5)
        refused = by_asset @ (1 - granted).reshape(-1, steps) > 0
        caveat = "The pool's ADMM did not converge; assets that a circle refused stay off."
        return pool.allocate((on > 0.5) & ~refused, caveat)

    def _assets(
        self, pool: Pool, target_kw: Floats, leave: Floats, circles: Floats, binary: bool
    ) -> tuple[Floats, Floats]:
        """Each asset's power and switch, given what the provider and its circles ask of it."""
        limit_kw, pull = pool.limit_kw[:, None], circles * self.circle_penalty
        wanted_kw = target_kw + (pool.price - pool.costs) / self.pool_penalty
        power_kw = wanted_kw.clip(0, limit_kw)
        if binary:
            cost_on = self.pool_penalty * (power_kw - wanted_kw) ** 2 + pull * (1 - leave) ** 2
            on = cost_on < self.pool_penalty * wanted_kw**2 + pull * leave**2
            return power_kw * on, on.astype(float)
        weight = limit_kw * self.pool_penalty
        together = (weight * wanted_kw + pull * leave) / (weight * limit_kw + pull).clip(1e-12)
        tight = power_kw > limit_kw * leave.clip(0, 1)
        switch = np.where(tight, together, leave).clip(0, 1)
        return np.where(tight, limit_kw * switch, power_kw), switch
