"""The true bill, the lag limit and the checks of a plan, against independent calculations."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

from strategies.reserves.stacking.bill import FcrFlow, Prices
from strategies.reserves.stacking.checks import (
    count_violations,
    gap_bounds,
    resample,
    resampling_check,
    sampling_gap,
)
from strategies.reserves.stacking.consumption import ConsumptionDay
from strategies.reserves.stacking.daily import Day, Loads
from strategies.reserves.stacking.frequency import Activation
from strategies.reserves.stacking.split import Envelope, Split
from tests.strategies.reserves.stacking.test_optimisers import EIGHT, asset, battery, room


def carrying(storage, fcr, steps, step_h):
    return replace(Split.unused(storage, steps, step_h), share_mw=np.full(steps, float(fcr)))


def test_the_expected_bill_is_that_of_a_meter_read_every_second():
    random = np.random.default_rng(0)
    seconds = random.normal(0, 0.1, (5, 4, 30))
    activation = replace(Activation.of(seconds), levels=np.sort(seconds))
    net, service = random.normal(0, 0.3, (2, 3, 4))
    buy, sell = np.array([300.0, 300, 400, 200]), np.full(4, 100.0)
    power = service[:, None, :, None] + 2 * seconds
    lost = np.where(power > 0, power / 0.9, power * 0.9).mean()
    drawn = net[:, None, :, None] - power + lost / 0.9
    by_second = np.where(drawn > 0, buy[:, None], sell[:, None]) * drawn
    by_second += np.where(power > 0, 3, -7) * power
    flow = FcrFlow(carrying(battery(7, 10, 0.9), 2, 4, 6), activation)
    assert flow.bill_eur(net, service, Prices(buy, sell, 7, 3)) == approx(24 * by_second.mean())


@pytest.mark.parametrize(("price", "sells"), [(7.6, False), (8.4, True)])
def test_the_optimiser_sells_fcr_only_where_it_pays_for_its_energy(price, sells):
    """On an idle meter a MW imports 0.1 / sqrt(2 pi) MW, at a gap of 200: 7.98 EUR/h."""
    levels = norm.ppf((np.arange(1000) + 0.5) / 1000, scale=0.1) * np.ones((1, 4, 1))
    activation = replace(Activation.of(levels), levels=levels)
    home = replace(asset(4, 1e-6, 0, 1, 10, step_h=6), storage=battery(1, 10, 1))
    loads = Loads(np.zeros((1, 1, 4)), np.ones(1), 300, 100)
    plan = Day([home], billed=activation).with_self_consumption(price, loads)
    assert plan.fcr_mw == approx(float(sells), abs=1e-3)


def test_an_envelope_leads_into_the_next_days_as_late_as_it_can():
    today = room(4, 1.0, 0.0, 10.0)
    today.lead_into(room(4, 1.0, 2.5, 8.0), battery(1, 10, 1), 1.0)
    assert today.low_mwh == approx([0, 0, 0.5, 1.5, 2.5])
    assert today.high_mwh == approx([10, 10, 10, 9, 8])
    resting = Envelope(*np.zeros((2, 4)), *np.full((2, 5), 5.0))
    resting.lead_into(room(4, 1.0, 6.0, 8.0), battery(1, 10, 1), 1.0)
    assert (*resting.low_mwh, *resting.high_mwh) == approx([5] * 10)


@pytest.mark.parametrize("lags", [1, 3, 7])
def test_the_lag_limit_against_the_problem_written_in_the_policy_itself(lags):
    policy, fcr, factor = cp.Variable((8, 8)), cp.Variable(), EIGHT.statistics.factor
    behind = np.subtract.outer(range(8), range(8))
    energy = 0.25 * np.tri(8) @ (policy + fcr * np.eye(8))
    constraints = [
        policy[(behind < 1) | (behind > lags)] == 0,
        4.291932 * cp.norm(policy @ factor, axis=1) <= 7 - fcr,
        4.291932 * cp.norm(energy @ factor, axis=1) <= 2,
    ]
    expected = cp.Problem(cp.Maximize(fcr), constraints).solve(cp.CLARABEL)
    plan = Day([replace(EIGHT, lag_steps=lags)]).alone()
    assert plan.fcr_mw == approx(expected, abs=1e-3)
    assert not plan.splits[0].policy_mw[behind > lags].any()
    assert (expected < 6.20781 - 1e-3) == (lags < 7)  # E2, with no limit.


def past_days(count, random):
    return random.normal(size=(count, 8)) @ EIGHT.statistics.factor.T


def test_resampled_days_are_new_and_keep_the_mean_and_covariance():
    random = np.random.default_rng(0)
    past = past_days(60, random) + 0.02
    new = np.hstack(list(resample(past, 41_000, 0, random)))
    assert new.shape == (8, 41_000) and len(np.unique(new[-1])) > 40_000
    assert new.mean(axis=1) == approx(past.mean(axis=0), abs=2e-3)
    assert np.cov(new) == approx(np.cov(past.T), abs=3e-4)


def test_violations_are_as_frequent_as_the_normal_law_says():
    """With no losses, a limit that binds is 1.794 deviations away at a risk of 0.2."""
    given = replace(EIGHT, risk=0.2, storage=battery(7, 1, 1), start_mwh=0.5)
    split = replace(Day([given]).alone().splits[0], rests=True)
    days = past_days(50_000, np.random.default_rng(0)).T
    assert count_violations(split, 0, [days]).max() / 50_000 == approx(norm.sf(1.7941), rel=0.08)


def test_losses_are_counted():
    """Two hours of 1 MW take 2.5 MWh at 80 %, and only 2.2 are there."""
    split = replace(carrying(battery(1, 4.4, 0.8), 1, 2, 1), rests=True)
    assert count_violations(split, 0, [np.ones((2, 3))]).tolist() == [[0] * 4, [0, 0, 3, 0]]


def test_no_violation_still_leaves_a_chance():
    random = np.random.default_rng(0)
    activation = Activation.of(past_days(60, random)[..., None])
    split = replace(carrying(battery(7, 400), 1, 8, 0.25), rests=True)
    found = resampling_check(split, activation, 0, 1000, None, random)
    assert found == approx({"days": 1000, "worst_count": 0, "chance_bound": 1 - 0.01 ** (1 / 1000)})


def test_the_gap_bounds_by_hand():
    """For 4 degrees of freedom, tables give t = 4.604 at 99.5 % and 3.747 at 99 %."""
    best = np.arange(1.0, 6)
    error = 0.70711
    expected = [3, 3 + 4.604 * 3 * error, 3 + 3.747 * error]
    assert list(gap_bounds(2 * best, best).values()) == approx(expected, abs=2e-3)


def test_the_gap_bound_covers_the_gap_to_the_problem_with_all_days():
    random = np.random.default_rng(0)
    net_kw = np.array([0.5, -2, -1, 1.5]) * random.uniform(0, 1.5, (1, 30, 4))
    home, calm = [asset(4, 0.02, 0, 7, 10, step_h=6)], Activation.of(np.zeros((1, 4, 1)))
    day = ConsumptionDay(home, net_kw, calm, 0.01471, Prices(0.2873, 0.122), 7, 2, False)
    plan, whole = day.problem()(None), replace(day, load_scenarios=30).problem()
    assert day.problem()(plan).cost_eur == approx(plan.cost_eur, abs=1e-3)
    true_gap_eur = whole(plan).cost_eur - whole(None).cost_eur
    found = sampling_gap(plan, [day.problem(random) for _ in range(6)])
    assert 0 < true_gap_eur < found["paired_bound_eur"] < found["bound_eur"]
