"""Investment arithmetic.

A cash flow is a sequence by year: the first entry falls due now, entry k at the end of year k.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from backtest.base.periods import Floats


def discounted(cash: ArrayLike, rate: float) -> Floats:
    flow = np.asarray(cash, float)
    return flow / (1 + rate) ** np.arange(len(flow))


def npv(cash: ArrayLike, rate: float) -> float:
    return math.fsum(discounted(cash, rate))


def irr(cash: ArrayLike) -> float | None:
    """The rate at which the NPV falls through zero, if there is one. Of several, the lowest."""
    # The NPV is a polynomial in the discount factor, and rises with it at such a root.
    value = np.polynomial.Polynomial(np.asarray(cash, float)).trim()
    roots = np.asarray(value.roots(), complex)
    factors = [root.real for root in roots if abs(root.imag) < 1e-9 and root.real > 1e-9]
    rates = [1 / factor - 1 for factor in factors if value.deriv()(factor) > 0]
    return float(min(rates)) if rates else None


def payback_years(cash: ArrayLike) -> float | None:
    """When the running sum turns positive for good, with each year's cash spread evenly over it."""
    flow = np.asarray(cash, float)
    balance = np.cumsum(flow)
    owing = np.flatnonzero(balance < -1e-9)
    if not len(owing):
        return 0.0
    last = int(owing[-1])
    return None if last == len(flow) - 1 else float(last - balance[last] / flow[last + 1])


def capital_recovery_factor(rate: float, years: float) -> float:
    """The level yearly payment that is worth 1 today. Times an NPV, it is the annuity."""
    return rate / -math.expm1(-years * math.log1p(rate)) if rate else 1 / years


def replacement_years(life_years: float, horizon_years: float) -> Floats:
    """When a part with this life is bought again, before the horizon."""
    return np.arange(1, math.ceil(horizon_years / life_years - 1e-9), dtype=float) * life_years


def replacement_annuity(cost: float, life_years: float, horizon_years: float, rate: float) -> float:
    """The yearly cost of all replacements, with no salvage (Saez de Ibarra 2016, eq. 2.39)."""
    present = cost * float(np.sum((1 + rate) ** -replacement_years(life_years, horizon_years)))
    return present * capital_recovery_factor(rate, horizon_years)


def levelised_cost(costs: ArrayLike, energy_mwh: ArrayLike, rate: float) -> float | None:
    """The price per MWh at which the energy would just pay for the costs."""
    present_mwh = npv(energy_mwh, rate)
    return npv(costs, rate) / present_mwh if present_mwh > 0 else None


def share_before_limit(before: float, after: float, limit: float) -> float:
    """The share of a year that passes before a rising figure exceeds its limit.

    The figure is taken to rise evenly from `before` to `after` (Engels 2020, eq. 3.13).
    """
    if after <= limit:
        return 1.0
    return (limit - before) / (after - before) if before < limit else 0.0
