import pytest
from pytest import approx

import backtest
from tests.sites.random_projects import RandomProject


@pytest.mark.parametrize("seed", range(30))
def test_with_true_forecasts_mpc_earns_the_optimum_and_has_no_imbalance(seed):
    project = RandomProject.draw(seed)
    summary, best_eur = backtest.run(project.scenario()).summary, project.best_eur()
    assert summary["revenue_eur"]["total"] == approx(best_eur, abs=0.01)
    assert summary["hindsight_eur"] == approx(best_eur, abs=0.01)
    assert summary["energy"]["imbalance_mwh"] == approx(0, abs=1e-6)
    assert summary["refused_orders"] == 0


@pytest.mark.parametrize("seed", range(30, 35))
def test_a_tighter_limit_or_a_higher_charge_never_raises_the_bound(seed):
    project = RandomProject.draw(seed)
    bound_eur = backtest.run(project.scenario()).summary["hindsight_eur"]
    for harsher in project.harsher():
        assert backtest.run(harsher.scenario()).summary["hindsight_eur"] <= bound_eur + 1e-4
