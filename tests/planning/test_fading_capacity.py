"""The ageing constraints of the PV plant's LP (Saez de Ibarra 2016, equations 4.16 to 4.27)."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import backtest
from backtest.planning.firming import Fade
from tests.strategies.sites.test_pv_plant import BELL_MW, PRICES, plant, small_lp

PV_KW = [20, 80, 200, 240, 120, 40, 0, 0]


def test_e6_free_ageing_lowers_the_floor_and_true_ageing_does_not():
    printed = small_lp(PV_KW, fade=Fade(0, 0, 0.2, at_will=True))
    assert (printed.cash_eur, printed.energy_mwh[-1], printed.capacity_fade) == approx(
        (16.86, 0.008, 0.2)
    )
    assert small_lp(PV_KW, fade=Fade(0, 0, 0.2)).cash_eur == approx(16.74)


def test_the_last_of_the_life_limits_what_is_discharged():
    plan = small_lp(PV_KW, fade=Fade(per_hour=0.01, per_mwh=2, most=0.1))
    assert plan.battery_mw.clip(0).sum() * 0.5 == approx((0.1 - 4 * 0.01) / 2)


def thesis_lp_eur(z_cycle, z_calendar, at_will):
    """The scalar equations as printed, on E9's day with imbalance forbidden and a life of 8."""
    energy, power = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    stored, capacity, sold = cp.Variable(145), cp.Variable(145), cp.Variable(24, nonneg=True)
    charge = BELL_MW - sold[np.arange(144) // 6]
    fade = -cp.diff(capacity) - z_calendar * energy
    constraints = [
        cp.abs(charge) <= power,
        stored >= 0.1 * capacity,
        stored <= 0.9 * capacity,
        capacity >= 0.8 * energy,
        cp.diff(stored) == charge / 6,
        capacity[0] == energy,
        stored[0] == energy / 2,
        stored[-1] >= stored[0],
    ]
    if at_will:
        constraints += [fade >= 0, fade >= -z_cycle * cp.diff(stored)]
    else:
        constraints.append(fade == 0)
    cost = (1e5 * power / 25 + 4e5 * energy / 8) / 365
    return cp.Problem(cp.Maximize(PRICES @ sold - cost), constraints).solve(cp.HIGHS)


@pytest.mark.parametrize(("ageing", "cycle_life"), [("thesis", 2), ("linear", 1e12)])
def test_sizing_matches_the_printed_equations(ageing, cycle_life):
    """The lives are absurdly short, so that a day shows the fade."""
    life = {"calendar_life_years": 0.01, "cycle_life": cycle_life * 10}
    options = {"imbalance": "forbidden", "netting": "step", "iterate": False, "ageing": ageing}
    size = backtest.design(plant(), {"battery.ageing_options": life}, options=options).summary
    expected = thesis_lp_eur(0.02 / cycle_life, 0.2 / 6 / 87.6, ageing == "thesis")
    assert size["revenue_eur"] - size["cost_eur"] == approx(expected, abs=1e-4)
    assert expected < 313.848 - 0.01  # E9, with no ageing.


def test_sizing_refuses_what_its_lp_does_not_hold():
    changes = {"site.tariff.grid_fee_eur_per_mwh": 5, "battery.ramp_per_minute": 0.2}
    with pytest.raises(backtest.BacktestError, match="no grid charges or levies and no ramp"):
        backtest.design(plant(), changes)


def test_a_real_month_is_solved_and_fades_as_a_daily_cycle_would(real_data):
    june = {"dataset": real_data / "be", "start": "2025-06-01", "end": "2025-07-01"}
    options = {"cells_eur_per_mwh": 200_000, "iterate": False, "ageing": "linear"}
    size = backtest.design("reports/pv-plant/be.toml", june, options=options)
    # A month of 15 years, and about one cycle of 80 % a day out of 2,500.
    expected = 0.2 * (30 / 365 / 15 + 30 * 0.8 / 2500)
    assert size.solves["capacity_fade"][0] == approx(expected, rel=0.1)
