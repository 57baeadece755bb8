"""`backtest init` and its templates, `--version`, and the groups of `--help`."""

import re
import tomllib

import pytest
from typer.testing import CliRunner

import backtest
from backtest import BacktestError
from backtest.cli.init import TEMPLATES
from backtest.cli.main import app
from tests.conftest import ROOT


def command(*words):
    outcome = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output
    return outcome.output


@pytest.mark.parametrize("template", TEMPLATES)
def test_a_template_trades_and_each_of_its_keys_acts(template, tmp_path):
    command("init", template, tmp_path)
    days = {"start": "2024-04-08", "end": "2024-04-09" if template == "stack" else "2024-04-15"}
    summary = backtest.run(tmp_path / "scenario.toml", days, bound=False).summary
    assert (summary["causal"], summary["refused_orders"]) == (True, 0)
    assert summary["cycles"] > 0
    assert not [note for note in summary["notes"] if {"idle_key", "banner"} & note.keys()]


@pytest.mark.parametrize("template", TEMPLATES)
def test_the_settings_that_a_template_offers_in_comments_are_valid(template, tmp_path):
    command("init", template, tmp_path)
    file = tmp_path / "scenario.toml"
    file.write_text(re.sub(r"(?m)^# (\[\w+\]$|[\w.]+ = (?!.*\.csv))", r"\1", file.read_text()))
    scenario = backtest.Scenario.load(file)
    assert backtest.Strategy.load(scenario.strategy, "strategy", tmp_path).settings


@pytest.mark.slow  # A guide's test runs the investment case, which takes minutes.
@pytest.mark.parametrize("template", [name for name in TEMPLATES if name != "investment"])
def test_the_command_that_init_suggests_runs_as_written(template, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    change_folder, first = (line.split() for line in command("init", template).splitlines()[-2:])
    monkeypatch.chdir(change_folder[1])
    assert "Report: " in command(*first[1:])


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "my_strategy.py").write_text("mine")
    with pytest.raises(BacktestError, match=r"my_strategy\.py already exists"):
        command("init", "strategy", tmp_path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [
        ("my_strategy.py", "mine")
    ]
    with pytest.raises(BacktestError, match="Cannot write into"):
        command("init", "home", tmp_path / "my_strategy.py")


def test_init_lists_the_templates_and_corrects_a_slip():
    on_disk = {folder.name for folder in (ROOT / "backtest/cli/templates").iterdir()}
    for listing in (command("init"), command("init", "--help")):
        assert on_disk <= set(re.findall(r"(?m)^ +(\S+)  ", listing))
    with pytest.raises(BacktestError, match="Did you mean 'co-located'"):
        command("init", "colocated")


def test_the_version_is_the_package_s():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert command("--version") == f"battery-backtest {version}\n"


def test_help_lists_every_command_once_with_the_everyday_ones_first():
    commands = command("--help").partition("Everyday commands:")[2]
    listed = re.findall(r"(?m)^  (\w+)  ", commands)
    assert listed[:2] == ["init", "run"]
    assert sorted(listed) == sorted(one.name for one in app.registered_commands)
