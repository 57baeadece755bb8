"""Whole lives with added cells, scenarios and a range, on prices whose earnings are known."""

import numpy as np
import pytest
from pytest import approx

import backtest
from backtest import BacktestError
from tests.studies.made_up import write_prices, write_scenario

YEAR_EUR = 365 * 100
NOON = 100.0 * (abs(np.arange(24) - 12) < 4)
LOSES_A_TENTH_A_YEAR = {
    "battery.ageing": "linear",
    "battery.ageing_options": {"calendar_life_years": 2, "cycle_life": 1e12},
}
PLAIN = {"capex_eur_per_mwh": 1000, "discount_rate": 0}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    """2023 pays 100 a day. Beside it lie two years that pay 50 and 200."""
    folder = tmp_path_factory.mktemp("case")
    (folder / "two").mkdir()
    write_prices(folder / "two", [NOON / 2] * 365 + [NOON * 2] * 365, first="2021-01-01")
    return write_scenario(folder, [NOON] * 365, first="2023-01-01")


def live(file, more=None, workers=1, out=None, **economics):
    changes = {"economics": PLAIN | economics} | (more or {})
    return backtest.lifetime(file, changes, workers=workers, out=out)


def test_added_cells_age_from_their_own_start(file):
    warranty = {"battery.ageing": "warranty", "battery.warranty.capacity": [0.9, 0.88, 0.87]}
    plan = {"add_mwh": {"2031": 1}}
    table = live(file, warranty, years=3, first_year=2030, augmentation=plan).table
    capacities = [1, 0.9, 0.88 + 0.5 * 0.9, 0.87 + 0.5 * 0.88]
    assert table["capacity"].to_list() == approx(capacities, abs=1e-4)
    assert table["capex_eur"].to_list() == approx([-2000, -1000, 0, 0])


def test_a_floor_brings_new_cells_whose_energy_is_traded(file):
    # 1.9 MWh a day fit only while more than 95 % is left. The rest cannot be delivered.
    more = LOSES_A_TENTH_A_YEAR | {"battery.power_mw": 2, "strategy.mw": 1.9}
    plan = {"floor": 0.85, "restore_to": 1.2}
    study = live(file, more, years=3, augmentation=plan)
    assert study.table["added_mwh"].to_list() == approx([0, 0, 0.8, 0], abs=1e-3)
    assert study.table["capacity"][3] == approx(0.7 + 0.4 * 0.9, abs=1e-3)
    assert study.table["discharged_mwh"][2:].to_list() == approx([365 * 1.7, 365 * 1.9], rel=2e-3)
    assert study.summary["ended_by"] == "horizon"


def test_oversizing_is_paid_for_and_lengthens_the_life(file):
    summary = live(file, LOSES_A_TENTH_A_YEAR, years=5, oversize=0.1).summary
    assert (summary["investment_eur"], summary["energy_mwh"]) == approx((2200, 2))
    assert summary["life_years"] == approx(10 * (1 - 0.8 / 1.1), abs=1e-2)


def test_use_is_held_against_the_warranty_and_the_loan_against_the_life(file):
    more = {"battery.warranty": {"capacity": [0.9, 0.7], "throughput_mwh": 500}}
    debt = {"interest_rate": 0.05, "years": 3, "share_of_capex": 0.5}
    study = live(file, more | {"battery.ageing": "warranty"}, years=3, debt=debt)
    assert study.summary["ageing"]["warranty"]["used_mwh"] == approx(1.5 * 365, rel=1e-2)
    assert "throughput is used up in year 2" in repr(study)
    assert "economics.debt.years = 3 outlives the project" in repr(study)


SCENARIOS = {
    "central": {"weight": 0.8},
    "low": {"weight": 0.15, "price_path": {"energy": [0.7]}},
    "curve": {"weight": 0.05, "dataset": "two/data", "forward_curve": True},
}


def test_scenarios_make_the_range_by_their_weights(file, tmp_path):
    keys = {"years": 3, "scenarios": SCENARIOS, "range": {"resamples": 60}}
    study = live(file, out=tmp_path, **keys)
    revenues = study.tables["scenarios"]["revenue_eur"] / YEAR_EUR
    assert revenues.to_list() == approx([3, 2.1, 0.5 + 2 + 2])
    first_year = [study.tables["range"][f"{p}_revenue_eur"][0] for p in ("p50", "p90", "p99")]
    assert first_year == approx([YEAR_EUR, 0.7 * YEAR_EUR, 0.5 * YEAR_EUR], rel=0.01)
    assert "are a forward curve" in repr(study)
    assert "3 price scenarios" in repr(study)
    assert (tmp_path / "report.xlsx").is_file()


def test_every_year_meets_every_year_of_the_data_on_any_workers(file):
    distributed = pytest.importorskip("distributed")
    more = {"dataset": "two/data"}
    keys = {"years": 2, "range": {"resamples": 200, "tornado": {"strategy.mw": [0.5, 1]}}}
    study = live(file, more, **keys)
    assert study.table["value_eur"].to_list() == approx([0, YEAR_EUR / 2, 2 * YEAR_EUR])
    assert study.tables["range"]["p90_revenue_eur"].to_list() == approx([YEAR_EUR / 2] * 2, 0.01)
    bar = study.tables["tornado"].row(0, named=True)
    assert (bar["input"], bar["low_npv_eur"]) == ("strategy.mw", approx(1.25 * YEAR_EUR - 2000))
    options = {"processes": False, "dashboard_address": None, "protocol": "inproc://"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        changes = {"economics": PLAIN | keys} | more
        there = backtest.lifetime(file, changes, cluster=cluster.scheduler_address)
    assert all(there.tables[name].equals(table) for name, table in study.tables.items())


def test_outages_differ_from_year_to_year_and_call_on_the_guarantee(file):
    outages = {"battery.outages": {"availability": 0.9, "mean_hours": 100}}
    guarantee = {"kind": "availability", "guarantee": 0.95, "price_eur_per_mw_year": 1000}
    keys = {"years": 2, "contracts": [guarantee], "range": {"lives": 2, "resamples": 10}}
    study = live(file, outages, **keys)
    assert study.table["availability_damages_eur"][1:].to_list() == approx([-50, -50], abs=15)
    assert study.table["discharged_mwh"][1] != study.table["discharged_mwh"][2]
    assert study.summary["range"]["lives"] == 2
    with pytest.raises(BacktestError, match=r"Set battery\.outages\.availability"):
        live(file, **keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"range": {"lives": 3}}, "range.lives would repeat one life"),
        ({"range": {"tornado": {"battery.watts": [1, 2]}}}, "range.tornado.battery.watts"),
        ({"scenarios": {"gone": {"weight": 1, "dataset": "nowhere"}}}, "economics.scenarios.gone"),
        ({"forward_curve": True, "first_year": 2030}, "forward curve holds the years 2023"),
    ],
)
def test_a_slip_shows_before_any_life_is_run(file, keys, message):
    with pytest.raises(BacktestError, match=message):
        live(file, **keys)
