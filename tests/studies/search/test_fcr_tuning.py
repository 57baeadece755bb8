import numpy as np
import pytest
from pytest import approx

from backtest import BacktestError, Scenario
from backtest.engine.assembly import assemble
from backtest.runs.run import run
from backtest.scenario.studies import FcrTuning
from backtest.studies.search.fcr.days import SampledDays
from backtest.studies.search.fcr.tuning import failure_bound, most_failures, tune_fcr

SCENARIO = {
    "dataset": "demo",
    "start": "2024-06-03",
    "end": "2024-06-06",
    "battery": {"power_mw": 1.6, "energy_mwh": 0.9},
    "reserves": {"step_s": 60},
    "strategy": {"name": "fcr", "capacity_mw": 1},
}
SMALL = FcrTuning(
    failure_share=0.05,
    check_days=300,
    final_check_days=600,
    cost_days=3,
    members=12,
    generations=60,
    step_s=60,
)


def unplayed(changes=None):
    return assemble(Scenario.load(SCENARIO, changes))


def test_the_binomial_bound():
    bounds = failure_bound(np.array([0, 29, 30, 10_000]), 10_000, 0.999)
    assert bounds == approx([0.000691, 0.004975, 0.005103, 1], abs=5e-7)
    allowed = [most_failures(days, 0.005, 0.999) for days in (1378, 1379, 10_000, 50_000)]
    assert allowed == [-1, 0, 29, 202]
    with pytest.raises(BacktestError, match="at least 1379"):
        tune_fcr(unplayed(), FcrTuning(check_days=1000))


@pytest.mark.parametrize("lead_minutes", [5, 30])
def test_sampled_days_cost_what_the_backtest_settles(lead_minutes):
    changes = {"strategy.soc_target": 0.5, "strategy.overdelivery": 0.1, "battery.ageing": "none"}
    changes |= {"rules.intraday_continuous.lead_minutes": lead_minutes}
    changes |= {"rules.publication": {"imbalance": "end", "intraday_index": "end"}}
    days = SampledDays(unplayed(changes), SMALL)
    cost_eur = days.cost_eur(np.array([[2, 0.5, 0.1, 0.2]]), np.array([0, 96, 192]))[0] * 3 / 365
    result = run(SCENARIO, changes, bound=False)
    cash, energy = result.summary["revenue_eur"], result.summary["energy"]
    price = result.tables["prices"]["intraday_index"].mean()
    left_eur = (energy["stored_at_end_mwh"] - energy["stored_at_start_mwh"]) * price
    # Sampled days settle two imbalance prices at their mean.
    prices, imbalance_mwh = result.tables["prices"], result.dispatch["imbalance_mwh"]
    imbalance_eur = ((prices["imbalance_long"] + prices["imbalance_short"]) / 2).dot(imbalance_mwh)
    assert -cost_eur == approx(cash["intraday"] + cash["fees"] + imbalance_eur + left_eur)


def test_tuned_settings_keep_a_battery_in_its_band():
    lazy = {"strategy.gain": 0.2, "strategy.soc_dead_band": 0.4}
    assert not run(SCENARIO, lazy, bound=False).summary["reserves"]["compliant"]
    tuned = tune_fcr(unplayed(lazy), SMALL)
    assert tuned.passed and tuned.bound <= 0.05
    assert run(SCENARIO, tuned.changes, bound=False).summary["reserves"]["compliant"]
    assert "for those days only" in tuned.warnings[0]


def test_a_battery_that_is_too_small_does_not_pass():
    tuned = tune_fcr(unplayed({"battery.energy_mwh": 0.53}), SMALL)
    assert not tuned.passed and tuned.bound > 0.5
