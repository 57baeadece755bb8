"""Stepped prices, meters, demand charges and a least power, against plain models in cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from backtest.base.errors import BacktestError
from backtest.planning import Cap, CashCurve, Meter, Peak, Planner, Storage, round_to_lots
from backtest.planning.recursion import Recursion

STORAGE = Storage(1.0, 0.8, 0.1, 2.0, 0.9, 0.95, wear_eur_per_mwh=2.0)
PLANNER, STEPS, START_MWH, LEFTOVER = Planner(), 8, 1.0, 30.0
NOTHING = np.zeros(STEPS)


def battery(least_mw=0.0):
    """Its power, what it adds to the objective, its limits, and what it draws from the store."""
    charge, discharge = (cp.Variable(STEPS, nonneg=True) for _ in range(2))
    charging, discharging = (cp.Variable(STEPS, boolean=True) for _ in range(2))
    energy = START_MWH + cp.cumsum(0.9 * charge - discharge / 0.95)
    limits = [charging + discharging <= 1, energy >= 0.1, energy <= 2]
    limits += [charge <= charging, discharge <= 0.8 * discharging]
    limits += [charge >= least_mw * charging, discharge >= least_mw * discharging]
    worth = LEFTOVER * energy[-1] - 2 * cp.sum(discharge)
    return discharge - charge, worth, limits, cp.sum(discharge) / 0.95


def cash(curve, power, limits):
    """Bands from -5 to 5 MW, which binaries fill in order."""
    edges = np.c_[np.full(STEPS, -5), curve.edges_mw, np.full(STEPS, 5)]
    widths = np.diff(edges)
    filled = cp.Variable(widths.shape, nonneg=True)
    full = cp.Variable(curve.edges_mw.shape, boolean=True)
    limits += [filled <= widths, cp.sum(filled, axis=1) - 5 == power]
    limits += [filled[:, :-1] >= cp.multiply(widths[:, :-1], full)]
    limits += [filled[:, 1:] <= cp.multiply(widths[:, 1:], full), full[:, 1:] <= full[:, :-1]]
    return cp.sum(cp.multiply(curve.eur_per_mwh, filled - np.diff(edges.clip(None, 0))))


def best_eur(objective, limits):
    return cp.Problem(cp.Maximize(objective), limits).solve(cp.HIGHS, mip_rel_gap=0)


def random_curve(rng, concave, edges=3):
    changes = rng.exponential(15, (STEPS, edges + 1)) - (0 if concave else 12)
    prices = rng.normal(60, 60, (STEPS, 1)) - changes.cumsum(axis=1)
    return CashCurve(np.sort(rng.uniform(-1.2, 1.2, (STEPS, edges)).round(1)), prices)


def plan(**terms):
    terms = {"sell_price": NOTHING} | terms
    return PLANNER.plan(STORAGE, 1.0, start_mwh=START_MWH, leftover_eur_per_mwh=LEFTOVER, **terms)


@pytest.mark.parametrize("seed", range(16))
def test_stepped_prices_are_planned_exactly(seed, monkeypatch):
    curve = random_curve(np.random.default_rng(seed), concave=seed % 2)
    power, worth, limits, drawn = battery()
    caps = [Cap(0, STEPS, 1.0)] if seed % 3 == 0 else []
    limits += [drawn <= cap.mwh for cap in caps]
    if seed >= 12:
        monkeypatch.setattr(Recursion, "solve", lambda *_: None)
    expected_eur = best_eur(worth + cash(curve, power, limits), limits)
    assert plan(curve=curve, caps=caps).value_eur == approx(expected_eur, abs=1e-4)


@pytest.mark.parametrize("seed", range(16))
def test_a_meter_is_planned_exactly_with_its_curtailment_and_demand_charge(seed):
    rng = np.random.default_rng(seed)
    generation_mw, load_mw = rng.uniform(-0.5, 2, STEPS).clip(0), rng.uniform(0, 0.6, STEPS)
    curve, support = random_curve(rng, concave=True, edges=2), rng.choice([0, 25.0, -10.0])
    own_only, peaks = seed % 4 == 0, [Peak(0, STEPS, 40.0, 0.1)] * (seed % 2)
    meter = Meter(curve, generation_mw, load_mw, 0.7, 0.9, support, True, own_only, peaks)

    power, worth, limits, _ = battery()
    used = cp.Variable(STEPS, nonneg=True)
    flow = power + used - load_mw
    limits += [used <= generation_mw, flow <= 0.9, flow >= -0.7, *[power + used >= 0] * own_only]
    worth += cash(curve, flow, limits) + support * cp.sum(used)
    worth -= 40 * len(peaks) * cp.pos(cp.max(-flow) - 0.1)
    assert plan(meter=meter).value_eur == approx(best_eur(worth, limits), abs=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_a_least_power_is_planned_exactly(seed):
    price = np.random.default_rng(seed).normal(50, 40, STEPS)
    power, worth, limits, _ = battery(least_mw=0.5)
    found = plan(sell_price=price, min_power_mw=(0.5, 0.5))
    assert found.value_eur == approx(best_eur(worth + price @ power, limits), abs=1e-3)
    assert np.all((found.power_mw == 0) | (np.abs(found.power_mw) >= 0.5))


def test_lots_are_chosen_on_the_curve():
    # Up to 0.27 MW earns 100, and more costs 900. So 0.2 MW is better than the nearer 0.3 MW.
    curve = CashCurve.kinked(0.27, np.array([100.0]), -900.0)
    terms = {"start_mwh": 1.0, "sell_price": [0.0], "curve": curve}
    storage = Storage(1, 1, 0, 2, 1, 1)
    found = PLANNER.plan(storage, 1.0, **terms)
    assert found.power_mw == approx([0.27])
    assert round_to_lots(storage, 1.0, found, 0.09, **terms) == approx([0.27])
    curve = CashCurve.kinked(0.25, np.array([100.0]), -900.0)
    found = PLANNER.plan(storage, 1.0, **terms | {"curve": curve})
    assert round_to_lots(storage, 1.0, found, 0.1, **terms | {"curve": curve}) == approx([0.2])


def test_a_curve_out_of_order_is_refused():
    with pytest.raises(BacktestError, match="rising order"):
        CashCurve(np.array([[1.0, 0.0]]), np.zeros((1, 3)))
