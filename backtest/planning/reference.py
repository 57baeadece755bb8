"""The planning problem in cvxpy: slow, plain, and the yardstick for the fast solvers."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from backtest.base.periods import Floats
from backtest.planning.records import Cap, Storage


def best_value_eur(
    storage: Storage,
    hours: Floats,
    sell_price: Floats,
    buy_price: Floats,
    *,
    start_mwh: float,
    position_mw: Floats,
    min_mw: Floats,
    max_mw: Floats,
    floor_mwh: Floats,
    ceiling_mwh: Floats,
    end_mwh: float | None = None,
    leftover_eur_per_mwh: float = 0.0,
    caps: Sequence[Cap] = (),
) -> float | None:
    """What `Planner.plan` should find, or None where the limits cannot all be kept."""
    n = len(hours)
    charge, discharge, bought, sold = (cp.Variable(n, nonneg=True) for _ in range(4))
    charging, buying = cp.Variable(n, boolean=True), cp.Variable(n, boolean=True)
    energy = cp.Variable(n + 1)
    power = discharge - charge
    stored = cp.multiply(hours, charge) * storage.charge_efficiency
    drawn = cp.multiply(hours, discharge) / storage.discharge_efficiency
    retained = (1 - storage.self_discharge_per_hour) ** hours
    constraints = [
        charge <= storage.charge_mw * charging,
        discharge <= storage.discharge_mw * (1 - charging),
        sold - bought == power - position_mw,
        bought <= cp.multiply(storage.charge_mw + np.abs(position_mw), buying),
        sold <= cp.multiply(storage.discharge_mw + np.abs(position_mw), 1 - buying),
        power >= min_mw,
        power <= max_mw,
        energy[0] == start_mwh,
        energy[1:] == cp.multiply(retained, energy[:-1]) + stored - drawn,
        energy[1:] >= np.maximum(floor_mwh, storage.min_mwh),
        energy[1:] <= np.minimum(ceiling_mwh, storage.max_mwh),
        *(cp.sum(drawn[cap.first : cap.stop]) <= cap.mwh for cap in caps),
        *([] if end_mwh is None else [energy[n] == end_mwh]),
    ]
    cash = (hours * sell_price) @ sold - (hours * buy_price) @ bought
    wear = storage.wear_eur_per_mwh * hours @ discharge
    problem = cp.Problem(cp.Maximize(cash - wear + leftover_eur_per_mwh * energy[n]), constraints)
    problem.solve(solver=cp.HIGHS, mip_rel_gap=0.0, mip_feasibility_tolerance=1e-9)
    return float(problem.value) if problem.status == cp.OPTIMAL else None
