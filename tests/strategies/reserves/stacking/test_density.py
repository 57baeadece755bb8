import itertools

import numpy as np
import pytest

from strategies.reserves.stacking.circles import centres_m, circle_sets
from strategies.reserves.stacking.density import Admm, Pool, solve_exactly


def test_e11_circles_through_pairs_give_the_largest_sets():
    pair = np.array([[0.0, 0], [120, 0]])
    assert centres_m(pair, pair[::-1], 100) == pytest.approx(np.array([[60, -80], [60, 80]]))
    points = np.array([(0, 0), (120, 0), (60, 80), (300, 0), (1000, 0)], float)
    assert circle_sets(points, 100) == [(0, 1, 2), (1, 3), (4,)]
    assert circle_sets(np.array([(0, 0), (190, 0), (95, 164.5)]), 100) == [(0, 1), (0, 2), (1, 2)]


def test_a_point_in_the_middle_and_a_shared_address_are_found():
    points = np.array([(0, 0), (95, 0), (-95, 0), (0, 95), (0, -95), (0, -95)], float)
    assert circle_sets(points + 5e6, 100) == [tuple(range(6))]


@pytest.mark.parametrize("spacing_m", [0.001, 20])
def test_the_sweep_finds_what_trying_every_pair_finds(spacing_m):
    points = (np.random.default_rng(0).uniform(0, 500, (60, 2)) / spacing_m).round() * spacing_m
    found = set()
    for a, b in itertools.permutations(points, 2):
        if 0 < (distance := np.hypot(*(b - a))) <= 200:
            angle = np.arctan2(*(b - a)[::-1]) + np.arccos(distance / 200)
            centre = a + 100 * np.array([np.cos(angle), np.sin(angle)])
            found.add(frozenset(np.flatnonzero(np.hypot(*(points - centre).T) <= 100 + 1e-6)))
    largest = {members for members in found if not any(members < other for other in found)}
    assert set(map(frozenset, circle_sets(points, 100, more_than=1))) == largest


def assert_keeps_the_rule(pool, allocation):
    assert allocation.power_kw.sum(axis=0) == pytest.approx(allocation.capacity_kw)
    assert 0 <= allocation.power_kw.min() <= allocation.power_kw.max() <= 5
    assert all((allocation.power_kw[list(c)] > 0).sum(axis=0).max() <= 10 for c in pool.circles)


def test_e12_assets_along_a_street():
    circles = circle_sets(np.c_[np.arange(30) * 10.0, np.zeros(30)], 100, more_than=10)
    assert [len(circle) for circle in circles] == [21] * 10
    pool = Pool(np.zeros((30, 1)), 1.0, np.full(30, 5.0), circles)
    assert solve_exactly(pool).capacity_kw == pytest.approx(95)


def test_e13_the_cheapest_ten_take_turns():
    index = np.arange(12)
    pool = Pool(np.c_[0.05 * index, 0.1 * (11 - index)], 0.8, np.full(12, 5.0), [range(12)])
    allocation = solve_exactly(pool)
    assert (allocation.capacity_kw, allocation.cost) == pytest.approx((50, -46.25))
    assert_keeps_the_rule(pool, allocation)


@pytest.mark.parametrize(("iterations", "gap"), [(1000, 0.03), (5, 0.5)])
def test_admm_keeps_the_rule_and_comes_near_the_optimum(iterations, gap):
    random = np.random.default_rng(0)
    circles = circle_sets(random.uniform(0, 750, (110, 2)), 100, more_than=10)
    pool = Pool(random.uniform(0, 1, (110, 24)), 0.8, np.full(110, 5.0), circles)
    allocation, best = Admm(most_iterations=iterations).solve(pool), solve_exactly(pool)
    assert circles
    assert bool(allocation.caveat) == (iterations == 5)
    assert_keeps_the_rule(pool, allocation)
    assert best.cost - 1e-2 <= allocation.cost <= (1 - gap) * best.cost


@pytest.mark.parametrize("solve", [solve_exactly, Admm().solve])
def test_a_pool_with_no_crowded_circle_uses_every_asset_that_pays(solve):
    assert solve(Pool(np.array([[0.1], [0.9], [0.2]]), 0.8, np.full(3, 5.0), [])).capacity_kw == 10
