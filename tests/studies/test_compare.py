import numpy as np
import pytest
from typer.testing import CliRunner

import backtest
from backtest import BacktestError, Result
from backtest.cli.main import app
from tests.builders import LOSSLESS
from tests.reporting.runs import SPREADS, trade_daily

SCENARIO = """
dataset = "demo"
start = 2024-05-01
end = 2024-05-04
battery = {power_mw = 1, energy_mwh = 2}
strategy = {name = "mpc"}
"""


def second(*runs):
    return backtest.compare(runs).table.row(1, named=True)


def test_the_interval_is_paired_and_as_wide_as_theory_says():
    rng = np.random.default_rng(1)
    market, edge = rng.normal(0, 300, 140), rng.normal(5, 10, 140)
    row = second(trade_daily(market), trade_daily(market + edge))
    assert row["difference_eur"] == pytest.approx(edge.sum())
    half_width = (row["difference_high_eur"] - row["difference_low_eur"]) / 2
    assert half_width == pytest.approx(1.96 * edge.std() * np.sqrt(140), rel=0.3)
    assert row["verdict"] == "more"


@pytest.mark.parametrize(
    ("spreads", "verdict", "has_interval"),
    [
        ([-3] * 28, "less", True),
        ([9] * 14 + [-9] * 14, "unclear", True),
        ([0] * 28, "same", True),
        ([3] * 27, "too few days", True),
        ([3] * 6, "too few days", False),
    ],
)
def test_verdicts(spreads, verdict, has_interval):
    row = second(trade_daily(spreads, mw=0.5), trade_daily(spreads))
    assert row["difference_eur"] == pytest.approx(sum(spreads) / 2)
    assert (row["verdict"], row["difference_low_eur"] is not None) == (verdict, has_interval)


def test_other_days_get_no_difference(known):
    comparison = backtest.compare({"a": known, "b": trade_daily(SPREADS, first="2024-05-01")})
    assert comparison.table["difference_eur"].to_list() == [None, None]
    assert "UNLIKE PERIOD" in str(comparison)
    assert "Unlike period" in comparison.report()


def test_other_data_and_sizes_are_flagged_and_like_runs_are_not(known):
    runs = {
        "first": known,
        "like": trade_daily(SPREADS, mw=0.5),
        "data": trade_daily([*SPREADS[:-1], 51]),
        "size": trade_daily(SPREADS, battery=LOSSLESS | {"energy_mwh": 4}),
    }
    comparison = backtest.compare(runs)
    assert comparison.summary["unlike"] == {"data": ["data"], "battery": ["size"]}
    assert set(comparison.tables["settings"]["key"]) == {"battery.energy_mwh"}


def test_hindsight_is_flagged_by_name(known):
    seer = Result(known.summary | {"causal": False, "hindsight_used_by": ["it"]}, known.tables)
    text = str(backtest.compare({"fair": known, "seer": seer}))
    assert text.startswith("HINDSIGHT: The figures of 'seer' rest on knowing the future")


def test_the_command_takes_scenarios_and_folders(tmp_path):
    file, out = tmp_path / "plan.toml", tmp_path / "out"
    file.write_text(SCENARIO)
    folder = backtest.run(file).save(tmp_path / "saved", report=False)
    printed = CliRunner().invoke(app, ["compare", str(file), str(folder), "--out", str(out)]).output
    assert "SYNTHETIC DATA" in printed
    assert [line.split()[0] for line in printed.splitlines() if line.endswith("same")] == ["saved"]
    page = (out / "report.html").read_text("utf-8")
    CliRunner().invoke(app, ["report", str(out), "--csv"], catch_exceptions=False)
    assert (out / "report.html").read_text("utf-8") == page
    assert (out / "csv/runs.csv").exists()
    with pytest.raises(BacktestError, match="will not be overwritten"):
        backtest.compare([folder, folder]).save(folder)


def test_bad_input_is_named(known, tmp_path):
    with pytest.raises(BacktestError, match="at least two"):
        backtest.compare([known])
    with pytest.raises(BacktestError, match="no scenario or result folder"):
        backtest.compare([known, tmp_path / "gone"])
    with pytest.raises(BacktestError, match="'a' has been run"):
        backtest.compare({"a": known, "b": known}, {"seed": 1})
    with pytest.raises(BacktestError, match="In 'b': battery is required"):
        backtest.compare({"a": known, "b": {"dataset": "demo", "strategy": "mpc"}})
