import pytest
from pytest import approx

import backtest
from backtest import BacktestError
from tests.builders import one_day, scenario, table

TERMS = {"capex_eur_per_mwh": 250_000, "years": 10, "discount_rate": 0}


def test_each_service_stands_beside_its_hindsight(tmp_path):
    dataset = one_day(day_ahead=table("2024-03-04", 60, price=[0, 100, *[50] * 22] * 2))
    mpc = {"name": "mpc", "soc_end_of_day": 0.5}
    changes = {"economics": TERMS, "services.only": ["fcr", "day_ahead"]}
    study = backtest.services(scenario(dataset, mpc), changes, workers=1, out=tmp_path)
    day_ahead, fcr = study.table.iter_rows(named=True)
    # With no history, the first day is not traded.
    assert day_ahead["value_eur_per_year"] == approx(100 * 366 / 2)
    assert day_ahead["hindsight_eur_per_year"] == approx(100 * 366)
    assert "fcr_capacity" in fcr["error"]
    assert study.summary["break_even_eur_per_year"] == 50_000
    assert "extrapolated" in repr(study)


def test_time_of_use_moves_a_batteryful_to_the_peak():
    dataset = one_day(load=table("2024-03-05", 60, mw=[1] * 24))
    tariff = {"import_eur_per_mwh": 250, "windows": [{"hours": [6, 22], "import_eur_per_mwh": 300}]}
    site = {"load": {"series": "load"}, "tariff": tariff}
    changes = {"battery.soc_initial": 1, "services.only": ["time_of_use"]}
    home = scenario(dataset, "self_consumption", site=site)
    assert backtest.services(home, changes, workers=1).table["value_eur"][0] == approx(2 * 50)


def test_an_unknown_service():
    with pytest.raises(BacktestError, match="Did you mean 'day_ahead'"):
        backtest.services(scenario(one_day(), "mpc"), {"services.only": ["dayahead"]})
