import math

import pytest
from pytest import approx

from backtest.studies.investment import economics


@pytest.mark.parametrize(
    ("profit", "capex", "npv", "irr_percent", "payback"),
    [(17.8, 200, 67, 3.85, 12), (15.3, 200, 29.5, 1.7713, 14), (15.8, 450, -213, -7.1189, None)],
)
def test_rosmans_appraisals(profit, capex, npv, irr_percent, payback):
    cash = [-capex, *[profit] * 15]
    assert economics.npv(cash, 0) == approx(npv)
    assert 100 * economics.irr(cash) == approx(irr_percent, abs=1e-4)
    years = economics.payback_years(cash)
    assert (years and math.ceil(years)) == payback


def test_discounting():
    assert economics.npv([-200, *[17.8] * 15], 0.05) == approx(-15.242, abs=1e-3)


def test_a_loss_has_no_irr_and_no_payback():
    cash = [-450, *[-4.4] * 15]
    assert economics.irr(cash) is None
    assert economics.payback_years(cash) is None


def test_a_replacement_delays_the_payback():
    assert economics.payback_years([-100, 60, 60, -50, 60]) == approx(3.5)


def test_irr_is_where_the_npv_turns_negative():
    # -100 (1 - 1.1 x) (1 - 1.2 x): the NPV is positive between 10 and 20 %.
    assert economics.irr([-100, 230, -132]) == approx(0.2)


def test_saez_de_ibarras_annuities():
    assert economics.capital_recovery_factor(0.025, 25) == approx(0.0542759, abs=1e-7)
    assert economics.capital_recovery_factor(0, 25) == 0.04
    counts = [len(economics.replacement_years(life, 25)) for life in (7, 8, 9.7, 10.2, 12.5)]
    assert counts == [3, 3, 2, 2, 1]
    assert economics.replacement_annuity(173_200, 8, 25, 0.025) == approx(19_245.33, abs=0.01)
    assert economics.replacement_annuity(224_000, 9.7, 25, 0.025) == approx(17_098.58, abs=0.01)


def test_levelised_cost():
    assert economics.levelised_cost([1000, 110, 121], [0, 11, 12.1], 0.1) == approx(60)
    assert economics.levelised_cost([1000, 10], [0, 0], 0.1) is None


def test_share_before_limit():
    assert economics.share_before_limit(0.15, 0.22, 0.2) == approx(5 / 7)
    assert economics.share_before_limit(0.004, 0.003, 0.005) == 1
    assert economics.share_before_limit(0.3, 0.3, 0.2) == 0
