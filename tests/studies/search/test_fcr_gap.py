import numpy as np
import pytest
from pytest import approx

from backtest import BacktestError
from backtest.studies.search.fcr.gap import sampling_gap_eur, upper_bound
from backtest.studies.search.fcr.tuning import tune_fcr
from tests.studies.search.test_fcr_tuning import SMALL, unplayed


def test_the_student_bound():
    """The mean is 3, its standard error 0.7071, and tables give t = 3.747 at 99 % for 4 degrees."""
    assert upper_bound(np.arange(1.0, 6)) == approx(3 + 3.747 * 0.70711, abs=1e-3)


class Bowl:
    """A day costs the squared distance from its own number, so the true gap of x is x squared."""

    bounds, capacity_eur = np.array([[-3.0, 3.0]]), 0.0

    def draw(self, random, count):
        return random.normal(size=count)

    def cost_eur(self, points, days):
        return ((points - days) ** 2).mean(axis=1)


@pytest.mark.parametrize("point", [0.0, 0.5])
def test_the_bound_lies_just_above_a_known_gap(point):
    settings = SMALL.model_copy(update={"gap_batches": 20, "gap_days": 1000, "tolerance": 1e-6})
    random, none = np.random.default_rng(0), np.empty(0, int)
    gap = sampling_gap_eur(Bowl(), settings, np.array([point]), none, random)
    assert point**2 < gap < point**2 + 0.04


def test_a_tuning_gives_its_gap_and_a_later_one_starts_from_it():
    settings = SMALL.model_copy(update={"gap_batches": 2, "gap_days": 4})
    first = tune_fcr(unplayed(), settings)
    assert 0 <= first.gap_eur < first.cost_eur
    again = tune_fcr(unplayed(), SMALL.model_copy(update={"generations": 1}), first)
    assert set(first.hard_days_s) <= set(again.hard_days_s)
    assert again.gap_eur is None and again.cost_eur <= first.cost_eur
    with pytest.raises(BacktestError, match="at least 2"):
        tune_fcr(unplayed(), SMALL.model_copy(update={"gap_batches": 1}))
