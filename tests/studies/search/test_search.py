import numpy as np
import pytest
from pytest import approx

from backtest.studies.search.optimisers import differential_evolution, zooming_grid

BOX = [(50, 500), (-200, 0)]


def bowl(points):
    return -((points - (98, -74)) ** 2).sum(axis=1)


@pytest.mark.parametrize(
    ("stages", "best"), [(1, (100, -66.667)), (2, (94.444, -74.074)), (3, (98.148, -73.525))]
)
def test_the_zooming_grids_worked_example(stages, best):
    search = zooming_grid(bowl, BOX, stages=stages)
    assert search.points[-100:][search.scores[-100:].argmax()] == approx(best, abs=1e-3)
    assert search.best_score == search.scores.max()
    assert not search.on_boundary.any()


def test_an_optimum_outside_the_box_is_flagged():
    search = zooming_grid(bowl, [(50, 500), (-50, 0)])
    assert search.best[1] == -50
    assert search.on_boundary.tolist() == [False, True]


def test_evolution_avoids_forbidden_points_and_repeats():
    def fenced(points):
        return np.where(points[:, 0] < 120, np.nan, bowl(points))

    search = differential_evolution(fenced, BOX, seed=1)
    assert search.best == approx((120, -74), abs=0.5)
    assert np.array_equal(search.points, differential_evolution(fenced, BOX, seed=1).points)
