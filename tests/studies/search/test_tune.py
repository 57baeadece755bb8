from datetime import date

import numpy as np
import pytest

import backtest
from backtest import BacktestError
from tests.builders import table
from tests.studies.made_up import write_scenario

TUNE = {"train_days": 3, "test_days": 4, "points": 4, "stages": 1, "vary.strategy.hour": [6, 18]}
SETTINGS = {f"tune.{key}": value for key, value in TUNE.items()}


def peak(hour):
    return 100.0 * (np.arange(24) == hour)


@pytest.fixture
def file(tmp_path):
    """The peak moves from 10:00 to 14:00 on 9 January."""
    return write_scenario(tmp_path, [peak(10)] * 8 + [peak(14)] * 12)


def test_walk_forward_misses_a_change_that_hindsight_sees(file, tmp_path):
    study = backtest.tune(file, SETTINGS, workers=1, out=tmp_path / "out")
    folds, results = study.table, study.summary["results"]
    assert folds["start"].to_list() == [date(2024, 1, day) for day in (5, 9, 13, 17)]
    assert (folds["train_end"] < folds["start"]).all()
    assert folds["strategy.hour"].to_list() == [10, 10, 14, 14]
    assert folds["out_of_sample_eur"].to_list() == [400, 0, 400, 400]
    assert folds["in_sample_eur"].to_list() == [0, 400, 400, 400]
    assert study.summary["causal"] and results["out_of_sample"]["causal"]
    assert not results["in_sample"]["causal"]
    assert "HINDSIGHT" in repr(study)


def test_tuning_in_sample_only_is_not_causal(file):
    evolution = {"tune.method": "evolution", "tune.walk_forward": False, "tune.test_days": 20}
    study = backtest.tune(file, SETTINGS | evolution | {"tune.generations": 2}, workers=1)
    assert study.summary["in_sample"] == {"strategy.hour": 14}
    assert study.table["in_sample_eur"].to_list() == [1200]
    assert not study.summary["causal"]


@pytest.mark.slow
def test_charge_is_carried_from_period_to_period(file):
    sell_out = {"name": "threshold", "buy_below": -9, "sell_above": 50}
    changes = {"strategy": sell_out, "battery.soc_initial": 0.5, "start": date(2024, 1, 5)}
    changes |= SETTINGS | {"tune.vary": {"strategy.sell_above": [20, 60]}}
    study = backtest.tune(file, changes, workers=1)
    assert study.table["out_of_sample_eur"].to_list() == [100, 0, 0, 0]


def test_training_waits_for_late_imbalance_prices(tmp_path):
    flat = [1.0] * 96 * 80
    imbalance = table("2024-01-01", 15, long=flat, short=flat)
    file = write_scenario(tmp_path, [peak(10)] * 80, zone="DE-LU", imbalance=imbalance)
    days = {"start": date(2024, 3, 15), "end": date(2024, 3, 17)}
    study = backtest.tune(file, SETTINGS | days, workers=1)
    # February's German prices come out 20 working days after its end.
    assert study.table["train_end"].to_list() == [date(2024, 2, 1)]


def test_too_little_history_is_refused(file):
    with pytest.raises(BacktestError, match="needs 3 days of published history before 2024-01-02"):
        backtest.tune(file, SETTINGS | {"start": date(2024, 1, 2)}, workers=1)


def test_the_fcr_strategy_is_tuned_under_its_chance_constraint():
    few = {"failure_share": 0.2, "check_days": 50, "final_check_days": 50, "cost_days": 1}
    few |= {"members": 5, "generations": 1, "step_s": 60}
    changes = {"tune": {"train_days": 3, "fcr": few}, "reserves.step_s": 60}
    study = backtest.tune("examples/fcr.toml", changes | {"strategy.recharge": "proportional"})
    fold = study.table.row(0, named=True)
    assert (fold["train_start"], fold["train_end"]) == (date(2024, 5, 30), date(2024, 6, 2))
    assert fold["failure_bound"] <= 0.2
    assert 0 <= fold["strategy.overdelivery"] <= 0.2
    assert study.summary["results"]["out_of_sample"]["failing_days"] == 0
