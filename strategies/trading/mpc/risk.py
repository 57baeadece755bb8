"""Risk-aware bidding: cautious quantiles, CVaR over past forecast errors, and limit prices."""

from collections import deque
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from backtest import Context, Floats, Fraction, Gate, Periods, Settings
from backtest.planning import CashCurve, Plan, Planner

from .horizon import Horizon

_FEWEST_SCENARIOS = 5


class Risk(Settings):
    measure: Literal["none", "quantile", "cvar"] = "none"
    """`quantile` plans to sell at a low quantile of the forecast and to buy at a high one. `cvar`
    weighs each auction's worst outcomes, over scenarios made of the latest forecast errors."""
    level: Annotated[float, Field(gt=0, le=0.5)] = 0.25
    """The quantile, or the share of scenarios that count as the worst."""
    weight: Fraction = 0.5
    """For `cvar`: the weight of the worst scenarios' mean against the mean of all."""
    scenarios: Annotated[int, Field(ge=_FEWEST_SCENARIOS, le=365)] = 28
    """For `cvar`: how many past auctions supply errors."""
    limit_prices: bool = False
    """Bid with limits at which each trade breaks even against the plan's other side. What then
    goes unfilled can leave a later trade undelivered, unless intraday trading repairs it."""


class ErrorScenarios:
    """How wrong the forecast was in each recent auction, by local time of day."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._forecasts: dict[str, deque[tuple[Periods, Floats]]] = {}

    def errors(self, ctx: Context, gate: Gate, periods: Periods) -> Floats | None:
        """A row for each scenario; None while there are too few."""
        past = self._forecasts.setdefault(gate.series, deque(maxlen=self._count))
        hour = periods.hour_of_day(ctx.timezone)
        rows = []
        for then, forecast in past:
            error = ctx.data.values(gate.series, then) - forecast
            if not np.isnan(error).any():
                rows.append(np.interp(hour, then.hour_of_day(ctx.timezone), error))
        past.append((gate.periods, ctx.forecast(gate.series, gate.periods)))
        if len(rows) < _FEWEST_SCENARIOS:
            ctx.note("Until enough forecast errors were known, bids were planned without CVaR.")
            return None
        return np.array(rows) - np.mean(rows, axis=0)


def break_even_prices(horizon: Horizon, trade_mw: Floats) -> Floats | None:
    """Each trade's limit, or None if the trades have only one side."""
    storage, mwh = horizon.storage, trade_mw * horizon.hours[: len(trade_mw)]
    sold, bought = mwh > 0, mwh < 0
    if not (sold.any() and bought.any()):
        return None
    round_trip = storage.charge_efficiency * storage.discharge_efficiency
    sale = np.average(horizon.sell_price[: len(mwh)][sold], weights=mwh[sold])
    purchase = np.average(horizon.buy_price[: len(mwh)][bought], weights=mwh[bought])
    wear = storage.wear_eur_per_mwh
    return np.where(sold, purchase / round_trip + wear, (sale - wear) * round_trip)


def plan_with_cvar(horizon: Horizon, neutral: Plan, errors: Floats, risk: Risk) -> Plan:
    """Maximise a mix of mean and CVaR (Rockafellar and Uryasev 2000)."""
    horizon = horizon.without_meter(neutral)
    plan = _without_ramp(horizon, neutral, errors, risk)
    if horizon.ramp is None:
        return plan
    # A change in one step lowers the CVaR by no more than that step's own worst errors do. So on
    # those prices the planner keeps this plan where the ramp allows, and leaves it at least cost.
    ranked, tail = np.sort(errors, axis=0), len(errors) * risk.level
    weights = risk.weight * (tail - np.arange(len(errors))).clip(0, 1) / tail
    caution = CashCurve.kinked(plan.power_mw, weights @ ranked[::-1], weights @ ranked)
    cautious = replace(horizon, curve=caution + horizon.curve)
    return cautious.plan(Planner(), horizon.ramp.steps or len(horizon.hours))


def _without_ramp(horizon: Horizon, neutral: Plan, errors: Floats, risk: Risk) -> Plan:
    """Limits that the risk-neutral plan could not keep are eased to what it reached."""
    import cvxpy as cp

    storage, hours, steps = horizon.storage, horizon.hours, len(horizon.hours)
    charge, discharge = (
        cp.Variable(steps, bounds=[0, mw]) for mw in (storage.charge_mw, storage.discharge_mw)
    )
    energy, threshold = cp.Variable(steps), cp.Variable()
    power, drawn = discharge - charge, cp.multiply(hours / storage.discharge_efficiency, discharge)
    kept = (1 - storage.self_discharge_per_hour) ** hours
    before = cp.multiply(kept, cp.hstack([np.array([horizon.start_mwh]), energy[:-1]]))

    def eased(low: Floats | None, high: Floats | None, own: tuple, reached: Floats) -> tuple:
        low = np.maximum(own[0], -np.inf if low is None else low)
        high = np.minimum(own[1], np.inf if high is None else high)
        return np.minimum(low, reached - 1e-9), np.maximum(high, reached + 1e-9)

    window, rating = (storage.min_mwh, storage.max_mwh), (-storage.charge_mw, storage.discharge_mw)
    floor, ceiling = eased(horizon.floor_mwh, horizon.ceiling_mwh, window, neutral.energy_mwh)
    lowest, highest = eased(horizon.min_mw, horizon.max_mw, rating, neutral.power_mw)
    drawn_before = neutral.power_mw.clip(0) * hours / storage.discharge_efficiency
    limits = [
        energy == before + cp.multiply(hours * storage.charge_efficiency, charge) - drawn,
        *(energy >= floor, energy <= ceiling, power >= lowest, power <= highest),
    ]
    for cap in horizon.caps:
        span = slice(cap.first, cap.stop)
        limits.append(cp.sum(drawn[span]) <= max(cap.mwh, drawn_before[span].sum()))
    traded = cp.multiply(hours, power - horizon.position_mw)
    cash = cp.minimum(
        cp.multiply(horizon.sell_price, traded), cp.multiply(horizon.buy_price, traded)
    )
    mean = cp.sum(cash) - storage.wear_eur_per_mwh * hours @ discharge
    mean += horizon.leftover_eur_per_mwh * energy[-1]
    if (curve := horizon.battery_curve) is not None:  # Levies, fees and impact are all concave.
        edges, falls = curve.edges_mw.clip(*rating), -np.diff(curve.eur_per_mwh).clip(None, 0)
        mean += (hours * curve.eur_per_mwh[:, 0]) @ power
        for edge_mw, fall in zip(edges.T, falls.T, strict=True):
            mean -= (hours * fall) @ cp.pos(power - edge_mw)
    if horizon.min_power_mw is not None:
        for flow, least_mw, most_mw in zip(
            (charge, discharge), horizon.min_power_mw, np.abs(rating), strict=True
        ):
            runs = cp.Variable(steps, boolean=True)
            limits += [flow >= least_mw * (1 + 1e-5) * runs, flow <= most_mw * runs]
    shortfall = cp.sum(cp.pos(threshold - errors @ traded)) / (len(errors) * risk.level)
    objective = cp.Maximize(mean + risk.weight * (threshold - shortfall))
    while True:
        value = cp.Problem(objective, limits).solve(cp.HIGHS)
        both = np.flatnonzero(np.minimum(np.array(charge.value), np.array(discharge.value)) > 1e-7)
        if not len(both):
            return Plan(np.array(power.value), np.array(energy.value), value, value, (), "highs")
        charging = cp.Variable(len(both), boolean=True)
        limits.append(charge[both] <= storage.charge_mw * charging)
        limits.append(discharge[both] <= storage.discharge_mw * (1 - charging))
