"""Worked examples of Engels' methods. His power is positive when charging; ours is the reverse."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import toeplitz

from backtest.planning import Storage
from strategies.reserves.stacking.cones import Asset
from strategies.reserves.stacking.daily import Day, Loads, PeakValue
from strategies.reserves.stacking.frequency import Activation, Statistics, deviation, safety_factor
from strategies.reserves.stacking.peaks import backward, fit_convex, peak_grid
from strategies.reserves.stacking.recharge import Feedback
from strategies.reserves.stacking.rule import shave
from strategies.reserves.stacking.scenarios import (
    euclidean_costs,
    peak_costs,
    reduce_backward,
    select_forward,
)
from strategies.reserves.stacking.split import Envelope, Split

ETA = 0.9**0.5


def battery(power, energy, efficiency=ETA):
    return Storage(power, power, 0, energy, efficiency, efficiency)


def asset(steps, spread, correlation, power, energy, step_h=0.25, risk=1e-4, **changes):
    factor = spread * np.linalg.cholesky(toeplitz(correlation ** np.arange(steps)))
    statistics = Statistics(np.zeros(steps), factor, np.ones(steps), np.ones(steps))
    return replace(Asset(battery(power, energy), statistics, step_h, risk, energy / 2), **changes)


def test_e1_losses_move_into_the_signal_and_tails_are_measured():
    activation = Activation.of(-np.array([[0.5, -0.25, 0.1, -0.35]]))
    assert activation.net == pytest.approx([0])
    assert activation.drain(battery(1, 1), 1) == pytest.approx([0.015811], abs=1e-6)
    assert [safety_factor(1e-4), safety_factor(5e-3)] == pytest.approx([4.291932, 3.255247])
    sample = np.array([2, -0.5, -0.5, -0.5, -0.5])
    assert deviation(np.array([sample, -sample])) == pytest.approx([1.162982, 1], abs=1e-6)


EIGHT = asset(8, 0.1, 0.5, 7, 4)
SKEWED = Statistics(np.full(8, 0.005), EIGHT.statistics.factor, np.full(8, 1.3), np.full(8, 1.1))


@pytest.mark.parametrize(
    ("given", "fcr"),
    [
        (asset(1, 0.1, 0, 7, 1), 4.65991),
        (EIGHT, 6.20781),
        (replace(EIGHT, delay_steps=8), 4.16632),
        (replace(EIGHT, statistics=SKEWED), 5.66716),
        (asset(8, 0.1, 0.5, 100, 4), 18.63962),
        (asset(96, 0.08, 0.4, 7, 10), 6.73623),
        (asset(96, 0.08, 0.4, 1, 1, risk=5e-3), 0.96708),
    ],
)
def test_e2_the_most_fcr_that_is_safe(given, fcr):
    assert Day([given]).alone().fcr_mw == pytest.approx(fcr, abs=1e-3)


def test_energy_kept_for_full_activation_lowers_the_capacity():
    plan = Day([asset(1, 0.1, 0, 7, 1, reserve_h=0.25)]).alone()
    assert plan.fcr_mw == pytest.approx(0.5 / (4.291932 * 0.25 * 0.1 + 0.25), abs=1e-4)


def test_e3_state_feedback_recharges_as_the_policy_would():
    policy = np.array([[0, 0, 0], [-1, 0, 0], [-0.5, -1, 0]])
    split = replace(Split.unused(battery(7, 4), 3, 1), share_mw=np.full(3, 2.0), policy_mw=policy)
    feedback, recharge = Feedback.of([split], offset_mwh=np.zeros(1)), []
    for step, outflow in enumerate([0.4, -0.4, 0.8]):
        recharge.append(feedback.recharge_mw(step)[0])
        feedback.observe(step, np.array([outflow - recharge[-1]]), drain=np.zeros(1))
    assert recharge == pytest.approx([0, -0.2, 0])


def test_days_that_follow_one_another_stay_within_the_risk():
    given = asset(8, 0.1, 0.5, 1, 0.4, risk=0.01, start_mwh=None)
    (split,) = Day([given]).alone().splits
    random, energy, broken = np.random.default_rng(0), split.level_mwh, []
    for _ in range(500):
        feedback = Feedback.of([split], offset_mwh=np.array([energy - split.level_mwh]))
        for step, drain in enumerate(given.statistics.factor @ random.normal(size=8)):
            recharge, share = feedback.recharge_mw(step)[0], split.share_mw[step]
            energy -= 0.25 * (recharge + share * drain)
            feedback.observe(step, np.array([share * drain]), np.array([drain]))
            broken.append(not 0 <= energy <= 0.4 or abs(recharge) + share > 1)
    assert share > 0.5
    assert np.mean(broken) < 0.01


def test_e4_fcr_with_self_consumption():
    home = [asset(4, 0.02, 0, 7, 10, step_h=6)]
    net_kw = np.array([[[0.5, -2, -1, 1.5], [0.5, -0.5, 0.5, 1]]])
    loads, price, bill = Loads(net_kw, np.full(2, 0.5), 0.2873, 0.122), 0.01471, 2.1666
    alone = Day(home, most_fcr_mw=0).with_self_consumption(price, loads)
    both = Day(home).with_self_consumption(price, loads)
    assert bill - alone.cost_eur == pytest.approx(0.7924, abs=1e-3)
    assert Day(home).alone().fcr_mw == pytest.approx(6.8121, abs=1e-3)
    assert (both.fcr_mw, bill - both.cost_eur) == pytest.approx((6.3165, 2.6841), abs=1e-3)


def room(slots, power, low, high):
    by_slot, by_edge = np.full(slots, power), np.ones(slots + 1)
    return Envelope(by_slot, by_slot, low * by_edge, high * by_edge)


@pytest.mark.parametrize(
    ("start", "net", "power"), [(5, -2, -0.843274), (3, -2, -1.5), (5.45, -2, ETA)]
)
def test_e5_self_consumption_ends_inside_the_envelope(start, net, power):
    got, _ = shave(
        battery(7, 10), room(1, 1.5, 0, 5.2), start, 0.25, np.array([[net]]), np.zeros(1)
    )
    assert got.item() == pytest.approx(power, abs=1e-6)


SCENARIOS = np.array([(1, 6), (5, 1), (2, 2), (1, 4), (12, 2)], float)


@pytest.mark.parametrize(
    ("costs", "kept", "distance", "peak"),
    [(euclidean_costs, [2, 4], 1.90429, 4.0), (peak_costs, [1, 4], 1.0, 6.4)],
)
def test_e6_fast_forward_selection(costs, kept, distance, peak):
    reduced = select_forward(costs(SCENARIOS), 2)
    assert (reduced.kept.tolist(), reduced.weights.tolist()) == (kept, [0.8, 0.2])
    assert reduced.distance == pytest.approx(distance, abs=1e-5)
    assert reduced.weights @ SCENARIOS[reduced.kept].max(axis=1) == pytest.approx(peak)


def test_backward_reduction_deletes_what_trying_each_deletion_would():
    costs = euclidean_costs(np.random.default_rng(0).normal(size=(12, 3)))
    kept = tuple(range(12))
    while len(kept) > 4:
        fewer = sorted(itertools.combinations(kept, len(kept) - 1), reverse=True)
        kept = min(fewer, key=lambda rest: round(costs[list(rest)].min(axis=0).sum(), 9))
    assert tuple(reduce_backward(costs, 4).kept) == kept


def test_e7_the_peak_shaving_rule():
    load = np.array([[700, 900, 1100, 1000, 600]])
    power, end = shave(
        battery(250, 120), room(5, 250, 0, 120), 100, 0.25, load + 20, np.array([800.0])
    )
    assert power.ravel() == pytest.approx([-80, 120, 250, 81.473, -250], abs=1e-3)
    assert end.item() == pytest.approx(59.293, abs=1e-3)


def test_e8_convex_fit():
    grid, values = np.arange(5.0)[:, None], np.array([1, 1, 3, 3.5, 6])
    fit = fit_convex(grid, values, peak_price=10)
    assert fit(grid) == pytest.approx([1, 1.25, 2.5, 3.75, 6], abs=1e-3)
    assert fit(np.array([[2.5], [5]])) == pytest.approx([3.125, 16], abs=1e-3)


@pytest.mark.parametrize("sites", [2, 4])
def test_a_convex_cost_of_several_peaks_is_fitted_exactly(sites):
    grid = peak_grid(np.zeros(sites), np.ones(sites), 4)
    costs = 100 * grid.clip(1 / 3).sum(axis=1)
    assert fit_convex(grid, costs, peak_price=100)(grid) == pytest.approx(costs, abs=2)


def test_e9_the_monthly_recursion():
    def day(peak, later):
        fcr = np.arange(6)[:, None] / 10
        peaks = np.maximum(peak, np.array([1.0, 1.4]) - (0.5 - fcr))
        return (later(peaks[..., None]) @ [0.98, 0.02] - 288 * fcr[:, 0]).min()

    values = backward([day] * 30, np.arange(15)[:, None] / 10, 13_000)
    at = [(29, 0), (29, 0.9), (28, 0.9), (0, 0.9), (0, 1.4)]
    expected = [6604, 11_688.8, 11_675.464, 10_554.694, 13_880]
    assert [values[d](np.array([q])) for d, q in at] == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(("steady", "fcr", "cost"), [(False, 0.6, 10_416), (True, 0.1, 13_436)])
def test_e10_shares_that_vary_in_time_pay(steady, fcr, cost):
    site = replace(asset(4, 1e-7, 0, 0.5, 1, step_h=1, delay_steps=4), storage=battery(0.5, 1, 1))
    loads = Loads(np.array([[[1, 0.4, 0.4, 0.4]], [[0.4, 0.4, 1, 0.4]]]), np.ones(1), 0)
    calm, value = Activation.of(np.zeros((1, 4, 1))), PeakValue(np.full((1, 2), 13e3), np.zeros(1))
    day = Day([site, site], steady_shares=steady)
    plan = day.with_peak_shaving(8640 / 4, loads, calm, np.ones(1), np.zeros(2), value)
    assert plan.fcr_mw == pytest.approx(fcr, abs=1e-3)
    assert plan.cost_eur == pytest.approx(cost, abs=0.1)
    assert sum(split.share_mw for split in plan.splits) == pytest.approx([fcr] * 4, abs=1e-3)
