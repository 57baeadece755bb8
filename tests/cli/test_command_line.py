import json
import subprocess
import sys

import polars as pl
import pytest

from backtest.cli.main import main
from tests.builders import table, write_dataset

SCENARIO = """
dataset = "prices"
[battery]
power_mw = 1
energy_mwh = 2
[strategy]
name = "mpc"
"""
PRICES = table("2024-03-04", 60, price=[10 * (hour % 24) for hour in range(72)])


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    write_dataset(tmp_path / "prices", day_ahead=PRICES)
    (tmp_path / "s.toml").write_text(SCENARIO)
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["backtest", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        captured = capsys.readouterr()
        return stop.value.code, captured.out + captured.err

    return call


def test_a_run_writes_the_promised_folder(cli, tmp_path):
    code, output = cli("run", "s.toml", "--set", "battery.energy_mwh=4", "--out", "out")
    summary = json.loads((tmp_path / "out/summary.json").read_text("utf-8"))
    assert code == 0
    assert f"{summary['revenue_eur']['total']:,.2f}" in output
    assert (summary["format"], summary["causal"], summary["energy_mwh"]) == (1, True, 4)
    assert summary["scenario"]["trading"]["fees"] is True
    assert summary["capacity_fade"] > 0 < summary["cycles"]
    assert summary["capture"] == summary["revenue_eur"]["total"] / summary["hindsight_eur"]
    columns = {
        "trades": {"decided_at", "market", "start", "end", "mw", "price"},
        "ledger": {"start", "market", "cash_eur"},
        "dispatch": {"start", "end", "grid_mwh", "soc"},
    }
    for name, promised in columns.items():
        assert promised <= set(pl.read_parquet(tmp_path / f"out/{name}.parquet").columns)
    assert (tmp_path / "out/report.html").is_file()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("battery.energy=4", "battery: unknown key 'energy'. Did you mean 'energy_mwh'?"),
        ("strategy.wear=4", "strategy: unknown key 'wear'."),
        ("battery.charge_efficiency=95", "write 0.95 for 95 %"),
        ("battery.power_mw=nan", "battery.power_mw = nan"),
        ("battery.power_mw=true", "power_mw must be a number"),
        ("end=2024-04-01", "'day_ahead' allows start = 2024-03-04 to end = 2024-03-07"),
        ("start=2024", "Write it like 2024-01-01"),
        ("strategy.markets=[imbalance]", "no series 'imbalance'; it has day_ahead"),
        ("strategy.markets=[]", "strategy.markets"),
        ("strategy.name=mcp", "mpc"),
        ("strategy.name=none.py:X", "there is no file"),
        ("forecast.day_ahead=orakle", "Did you mean 'oracle'?"),
        ("forecast.dayahead=oracle", "forecast.dayahead"),
        ("dataset=nowhere", "There is no dataset at"),
        ("zone=BE", "the dataset is of NL"),
        ("rules.dayahead.lot_mw=1", "Did you mean 'day_ahead'?"),
        ("rules.day_ahead.gate=noon", 'Write "D-1 12:00"'),
        ("rules.publication.dayahead=end", "rules.publication.dayahead"),
        ("battery", "write KEY=VALUE"),
    ],
)
def test_bad_input_names_the_key_and_the_fix(cli, tmp_path, change, message):
    code, output = cli("run", "s.toml", "--set", change)
    assert code == 1
    assert message in output
    assert "Traceback" not in output
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_saved_on_windows_reads_the_same(cli, tmp_path, encoding):
    expected = cli("run", "s.toml", "--no-report")
    (tmp_path / "s.toml").write_text("# Größe in €" + SCENARIO, encoding, newline="\r\n")
    assert cli("run", "s.toml", "--no-report") == expected


def test_a_decimal_comma_is_explained(cli, tmp_path):
    (tmp_path / "s.toml").write_text(SCENARIO.replace("= 2", "= 2,5"))
    code, output = cli("run", "s.toml")
    assert code == 1
    assert "energy_mwh = 2,5\nWrite decimals with a point." in output


def test_a_failing_strategy_shows_its_own_traceback_and_spares_the_earlier_result(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from backtest import Strategy\n"
        "class Mine(Strategy):\n"
        "    def on_gate(self, ctx, gate):\n"
        "        return 1 / (ctx.now.day - 4)\n"
    )
    cli("run", "s.toml", "--no-report")
    before = {path: path.read_bytes() for path in tmp_path.glob("results/*/*")}
    code, output = cli("run", "s.toml", "--set", "strategy.name=mine.py:Mine")
    assert code == 1
    assert 'mine.py", line 4' in output
    assert "clock.py" not in output
    assert "At simulated time 2024-03-04 11:00 UTC" in output
    assert before == {path: path.read_bytes() for path in tmp_path.glob("results/*/*")} != {}


def test_a_folder_that_is_no_result_is_never_overwritten(cli, tmp_path):
    code, output = cli("run", "s.toml", "--out", "prices")
    assert (code, "not be overwritten" in output) == (1, True)
    assert {path.name for path in (tmp_path / "prices").iterdir()} == {
        "dataset.toml",
        "day_ahead.parquet",
    }


def test_a_rerun_keeps_the_users_files_and_drops_the_stale_report(cli, tmp_path):
    cli("run", "s.toml")
    (tmp_path / "results/s/notes.txt").write_text("mine")
    cli("run", "s.toml", "--no-report")
    assert (tmp_path / "results/s/notes.txt").read_text() == "mine"
    assert not (tmp_path / "results/s/report.html").exists()
    assert [path.name for path in (tmp_path / "results").iterdir()] == ["s"]


def test_audit_exits_by_its_verdict(cli):
    assert cli("audit", "s.toml")[0] == 0
    assert cli("audit", "s.toml", "--set", "forecast.day_ahead=oracle")[0] == 1


def test_help_loads_nothing_heavy():
    code = "import sys, backtest.cli.main; print({'numpy', 'polars', 'pydantic'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
