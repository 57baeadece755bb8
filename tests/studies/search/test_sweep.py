import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest
from typer.testing import CliRunner

import backtest
from backtest import BacktestError, Study
from backtest.cli.main import app
from backtest.studies.workers import provenance
from backtest.studies.workers.pool import Workers
from backtest.studies.workers.variations import Variations
from tests.builders import one_day, scenario, scripted
from tests.studies.made_up import PLUGIN, RAMP, write_prices, write_scenario

HOURS = {"strategy.hour": [5, 6, 7]}


@pytest.fixture
def file(tmp_path):
    return write_scenario(tmp_path)


@pytest.fixture
def as_if_restarted(monkeypatch):
    """This process then counts as started after the test's files were written."""
    monkeypatch.setattr(provenance, "LOADED_AT", time.time() + 3600)
    ours = provenance._source_files
    monkeypatch.setattr(
        provenance, "_source_files", lambda names: [f for f in ours(names) if "shift" in f.name]
    )


def test_the_command_writes_a_row_for_each_combination(file, tmp_path):
    options = ["--vary", "strategy.hour=0:10:5", "--vary", "strategy.mw=0.5,1", "--workers", "1"]
    ran = CliRunner().invoke(app, ["sweep", str(file), "--out", str(tmp_path / "out"), *options])
    assert ran.exit_code == 0, ran.output
    assert "2 runs failed" in ran.output
    study = Study.load(tmp_path / "out")
    assert study.summary["format"] == 1
    assert study.table["value_eur"].to_list() == [None, None, 50, 100, 100, 200]
    assert "ValueError('no such trade')" in study.table["error"][0]
    assert "shift.py, line" in study.table["error"][0]


def test_cases_change_keys_together_and_their_names_stay_text(file):
    cases = {"<b>x": {"strategy": {"hour": 3, "mw": 0.5}}, "y": {"strategy.hour": 4}}
    study = backtest.sweep(file, {"sweep.cases": cases, "sweep.bound": True}, workers=1)
    assert study.table.select("case", "value_eur").rows() == [("<b>x", 30), ("y", 80)]
    assert study.table["hindsight_eur"][0] == pytest.approx(2 * (230 + 220 - 10))
    assert "&lt;b&gt;x" not in study._repr_html_()  # Escaped once more, for the frame.


def test_a_site_is_valued_by_its_gain():
    study = backtest.sweep("examples/home.toml", vary={"battery.energy_mwh": [0.007]}, workers=1)
    summary = backtest.run("examples/home.toml").summary
    gain_eur = summary["revenue_eur"]["total"] - summary["site"]["baseline_eur"]
    assert study.table["value_eur"][0] == pytest.approx(gain_eur)
    assert study.table["retail_eur"][0] + study.table["feed_in_eur"][0] == pytest.approx(gain_eur)


@pytest.mark.usefixtures("as_if_restarted")
def test_an_interrupted_sweep_carries_on(file, tmp_path):
    def interrupt(share):
        if share > 0.5:
            raise KeyboardInterrupt

    out = tmp_path / "out"
    with pytest.raises(KeyboardInterrupt):
        backtest.sweep(file, vary=HOURS, out=out, workers=1, progress=interrupt)
    assert not out.exists()
    with (tmp_path / ".out.rows.jsonl").open("a") as journal:
        journal.write('\n{"key": "torn')
    study = backtest.sweep(file, vary=HOURS, out=out, workers=1)
    assert (study.summary["reused"], study.table["value_eur"].to_list()) == (2, [100, 120, 140])
    wider = {"strategy.hour": [4, 5, 6, 7]}
    assert backtest.sweep(file, vary=wider, out=out, workers=1).summary["reused"] == 3
    assert backtest.sweep(file, vary=wider, out=out, workers=1).summary["reused"] == 4
    assert backtest.sweep(file, vary=wider, out=out, workers=1, resume=False).summary["reused"] == 0


@pytest.mark.usefixtures("as_if_restarted")
@pytest.mark.parametrize("changed", ["scenario", "data", "plug-in"])
def test_no_row_outlives_what_it_was_made_from(file, tmp_path, changed):
    sweep = {"vary": {"strategy.hour": [6]}, "out": tmp_path / "out", "workers": 1}
    backtest.sweep(file, **sweep)
    if changed == "scenario":
        file.write_text(file.read_text() + "mw = 0.5")
    elif changed == "data":
        write_prices(tmp_path, [RAMP / 2] * 2)
    else:
        (tmp_path / "shift.py").write_text(PLUGIN.replace("= 1.0", "= 0.5"))
    study = backtest.sweep(file, **sweep)
    assert (study.summary["reused"], study.table["value_eur"][0]) == (0, 60)


def test_code_that_was_edited_after_loading_vouches_for_nothing(file):
    backtest.run(file, bound=False)
    assert provenance.loaded_code() is None


def test_foreign_folders_are_kept(file, tmp_path):
    backtest.run(file, bound=False).save(tmp_path / "run", report=False)
    for name in ("data", "run"):
        with pytest.raises(BacktestError, match="will not be overwritten"):
            backtest.sweep(file, vary=HOURS, out=tmp_path / name, workers=1)


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({}, "nothing to sweep"),
        ({"battery.energy_mw": [1]}, "Every run failed.*Did you mean 'energy_mwh'"),
        ({"strategy.mw": 1}, "must be a list"),
        ({"strategy.mw": {"from": 1, "to": 0, "step": 1}}, "do not lead from 1 to 0"),
    ],
)
def test_bad_grids(file, vary, message):
    with pytest.raises(BacktestError, match=message):
        backtest.sweep(file, vary=vary, workers=1)


def test_a_plain_run_checks_the_study_tables(file):
    with pytest.raises(BacktestError, match="tune.*lowest, highest"):  # noqa: RUF043
        backtest.run(file, {"tune.vary.strategy.mw": [1, 0]})


def test_processes_take_local_classes_and_data_and_survive_a_crash():
    def job(variations, task):
        if task["crash"]:
            os._exit(1)
        run = variations.prepare({})
        return {"days": len(run.world.days), "threads": int(os.environ["NUMBA_NUM_THREADS"])}

    local = backtest.Scenario.load(scenario(one_day(), scripted()()))
    with Workers(Variations(local), 2) as pool:
        calm = dict(pool.map(job, [{"crash": False}] * 2))
        outcomes = dict(pool.map(job, [{"crash": True}, {"crash": False}]))
    assert calm[0].row["threads"] <= max(os.cpu_count() // 2, 1)
    assert "died" in outcomes[0].error
    assert outcomes[1].row["days"] == 1


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(file, tmp_path):
    pytest.importorskip("distributed")
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    address_file = tmp_path / "scheduler.json"
    with ExitStack() as stack:

        def start(role, *options):
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *loopback, *options]
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        scheduler = start("scheduler", "--port", "0", "--scheduler-file", address_file)
        while not (address_file.exists() and address_file.read_text().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.05)
        address = json.loads(address_file.read_text())["address"]
        alone = ["--no-nanny", "--nthreads", "1", "--local-directory", tmp_path]
        workers = [start("worker", address, *alone) for _ in range(2)]
        changes = {"strategy.kill_once": str(tmp_path / "killed")}
        study = backtest.sweep(file, changes, vary={"strategy.hour": [3, 2, 1, 4]}, cluster=address)
        assert sorted(worker.poll() or 0 for worker in workers) == [-9, 0]
    assert study.table["value_eur"].to_list() == [60, 40, 20, 80]
