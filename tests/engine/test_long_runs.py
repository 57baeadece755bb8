"""A long run keeps its arrays in temporary files, and nothing else about it differs."""

import tempfile

import numpy as np
import pytest
from polars.testing import assert_frame_equal

import backtest
from backtest import BacktestError
from backtest.base import spill

STACK = {
    "dataset": "demo",
    "start": "2024-03-04",
    "end": "2024-03-06",
    "battery": {"power_mw": 2, "energy_mwh": 4},
    "reserves": {"step_s": 10},
    "strategy": {"name": "mpc", "markets": ["fcr", "day_ahead", "intraday"]},
    "forecast": dict.fromkeys(["day_ahead", "intraday_index", "fcr_capacity"], "rolling_profile"),
}


def test_a_run_in_files_equals_one_in_memory(monkeypatch, tmp_path):
    in_memory = backtest.run(STACK)
    monkeypatch.setattr(spill, "LONG_SLOTS", 100)
    backtest.run(STACK).save(tmp_path / "out", report=False)
    in_files = backtest.Result.load(tmp_path / "out")
    for key in ("revenue_eur", "hindsight_eur", "cycles", "energy"):
        assert in_files.summary[key] == in_memory.summary[key]
    for name, table in in_memory.tables.items():
        assert_frame_equal(in_files.tables[name], table, check_exact=True)


def test_what_was_written_survives_a_release():
    records = spill.spilled(np.zeros((spill.LONG_SLOTS, 2), [("mw", "f8"), ("is_sold", "?")]))
    records["mw"][::7] = 3.5
    spill.release()
    assert records["mw"].sum() == 3.5 * 2 * len(range(0, spill.LONG_SLOTS, 7))
    assert not records.flags.owndata


def test_a_temporary_folder_that_cannot_be_written_is_named_as_the_cause(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with pytest.raises(BacktestError, match="temporary files"):
        spill.spilled(np.zeros(spill.LONG_SLOTS))
