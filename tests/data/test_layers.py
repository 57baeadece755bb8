import pandas as pd
import pytest
from pytest import approx

import backtest
from backtest import BacktestError, Dataset, Scenario, import_files
from backtest.scenario.scenario import parse_changes

HOURS = pd.date_range("2024-03-04", periods=72, freq="h", tz="CET")
SCENARIO = """
dataset = ["public", "mine.duckdb"]
start = 2024-03-05
end = 2024-03-06
battery = { power_mw = 1.0, energy_mwh = 2.0, ageing = "none" }
strategy = { name = "self_consumption" }
site = { load = { series = "load" }, tariff = { import_eur_per_mwh = 100 } }
"""


def flat(value, name=None):
    return pd.Series(value, HOURS, float, name)


@pytest.fixture
def scenario(tmp_path):
    import_files(flat(50, "EUR/MWh"), tmp_path / "public", zone="NL", series="day_ahead")
    import_files(flat(1, "MW"), tmp_path / "public", series="load")
    import_files(flat(2, "MW"), tmp_path / "mine.duckdb", zone="Netherlands", series="load")
    (tmp_path / "home.toml").write_text(SCENARIO)
    return tmp_path / "home.toml"


def test_a_later_layer_replaces_a_series_and_the_result_says_so(scenario, tmp_path):
    backtest.run(scenario).save(tmp_path / "result")
    summary = backtest.Result.load(tmp_path / "result").summary
    assert summary["site"]["load_mwh"] == approx(48)
    assert summary["scenario"]["dataset"] == ["public", "mine.duckdb"]
    assert summary["data"]["layers"] == [
        {"dataset": "public", "series": ["day_ahead"]},
        {"dataset": "mine.duckdb", "series": ["load"]},
    ]
    turned = backtest.run(scenario, parse_changes(["dataset=[mine.duckdb,public]"])).summary
    assert turned["site"]["load_mwh"] == approx(24)
    assert turned["data"]["fingerprint"] != summary["data"]["fingerprint"]


def test_layers_are_audited_and_inspected(scenario, tmp_path):
    assert backtest.audit(scenario, cuts=1).passed
    found = backtest.inspect([tmp_path / "public", tmp_path / "mine.duckdb"])
    assert ("load", "layer", "From mine.duckdb.") in found.findings.rows()


def test_a_study_runs_again_when_a_layer_changes(scenario, tmp_path):
    def revenues():
        grid = {"sweep.vary": {"battery.soc_initial": [0.0]}}
        study = backtest.sweep(scenario, grid, out=tmp_path / "sweep", workers=1)
        return study.tables["sweep"]["revenue_eur"].to_list()

    assert revenues() == approx([-4800])
    import_files(flat(3, "MW"), tmp_path / "mine.duckdb", series="load", overwrite=True)
    assert revenues() == approx([-7200])


def test_the_demo_data_takes_the_zone_of_the_layer_on_it(scenario):
    dataset = Scenario.load(scenario, {"dataset": ["demo", "mine.duckdb"]}).open_dataset()
    assert (dataset.zone, dataset.synthetic) == ("NL", True)
    assert dataset.frame("load")["mw"].unique().to_list() == [2]


def test_layers_have_one_zone_and_one_currency():
    british = Dataset.from_tables({"day_ahead": flat(50)}, "GB", currency="GBP")
    meter = Dataset.from_tables({"load": flat(1)}, "GB")
    assert Dataset.open([british, meter]).currency == "GBP"
    with pytest.raises(BacktestError, match=r"one currency, but .* in GBP and .* in EUR"):
        Dataset.open([british, Dataset.from_tables({"imbalance": flat(50)}, "GB")])
    with pytest.raises(BacktestError, match=r"one zone, but .* of GB and .* of NL"):
        Dataset.open([british, Dataset.from_tables({"load": flat(1)}, "NL")])


def test_each_layers_rules_apply_in_turn(scenario, tmp_path):
    (tmp_path / "rules").mkdir()
    (tmp_path / "rules" / "dataset.toml").write_text('[rules.day_ahead]\ngate = "D-1 10:00"')
    with (tmp_path / "public" / "dataset.toml").open("a") as manifest:
        manifest.write('[rules.day_ahead]\ngate = "D-1 11:00"')
    rules = Dataset.open([tmp_path / "public", tmp_path / "rules"]).store.manifest["rules"]
    assert [row["gate"] for row in rules["day_ahead"]] == ["D-1 11:00", "D-1 10:00"]
