"""The refit schedule, and the cache of fits."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from backtest import Forecaster
from tests.builders import seconds
from tests.forecasters.worlds import Desk, frame, span

HOURS = span("2024-03-01", "2024-04-01")
PLUGIN = """
import numpy as np
from backtest import Forecaster

class Mean(Forecaster):
    extra: float = 0.0
    cache_fits = True

    def fit(self, data):
        print("fitted")
        self.note("A remark.")
        return data.history("driver")[1].sum() + self.extra + 0

    def predict(self, data, periods):
        return np.full(len(periods), self.fitted(data))
"""


class RefitTime(Forecaster):
    refit_days: int = 7
    first_s: int = 0

    def fit(self, data):
        return data.now_s if data.now_s >= self.first_s else None

    def predict(self, data, periods):
        return np.full(len(periods), self.fitted(data) or -1)


def refit_times(forecaster, days):
    desk = Desk({"day_ahead": frame(HOURS, price=np.zeros(len(HOURS)))}, {"day_ahead": forecaster})
    return [desk.predict(f"2024-03-{day:02} 12:00", HOURS[-1:])[0] for day in days]


def test_refits_come_on_mondays_whenever_the_run_starts():
    mondays = [seconds(f"2024-03-{day:02} 01:00") for day in (4, 4, 11, 18)]
    assert refit_times(RefitTime(), (6, 10, 11, 20)) == mondays


def test_a_fit_that_lacked_history_is_tried_again_each_day():
    wednesday_s = seconds("2024-03-06 01:00")
    late = RefitTime(first_s=wednesday_s)
    assert refit_times(late, (5, 6, 9)) == [-1, wednesday_s, wednesday_s]
    assert refit_times(late, (9,)) == [wednesday_s]


@pytest.fixture
def ask(tmp_path, monkeypatch, capsys):
    """Returns the forecast, and whether it took a fit."""
    monkeypatch.setenv("BACKTEST_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr("backtest.base.fingerprints.files.LOADED_AT", np.inf)
    (tmp_path / "mean.py").write_text(PLUGIN)

    def ask(value=1, price=0, known="D-1 10:00", **settings):
        tables = {
            "day_ahead": frame(HOURS, price=np.full(len(HOURS), price)),
            "driver": frame(HOURS, mw=np.full(len(HOURS), value)),
        }
        specs = {"day_ahead": {"name": "mean.py:Mean", **settings}}
        desk = Desk(tables, specs, publication={"driver": known}, folder=tmp_path)
        forecast = desk.predict("2024-03-30 12:00", HOURS[-1:])[0]
        assert desk.notes == "A remark."
        return forecast, "fitted" in capsys.readouterr().out

    return ask


def test_a_fit_is_reused_with_its_notes_until_something_that_it_read_changes(ask):
    total, fitted = ask()
    assert fitted
    assert ask() == ask(price=9) == (total, False)
    assert ask(value=2) == (2 * total, True)
    assert ask(extra=1) == (total + 1, True)
    assert ask(known="D-2 10:00") == (total + 24, True)
    assert ask() == (total, False)


def test_a_change_to_the_code_or_to_a_file_beside_it_refits(ask, tmp_path):
    total, _ = ask()
    (tmp_path / "mean.py").write_text(PLUGIN.replace("+ 0", "+ 5"))
    assert ask() == (total + 5, True)
    (tmp_path / "imported_later.py").write_text("")
    assert ask() == (total + 5, True)


def test_code_edited_since_python_started_is_not_cached(ask, tmp_path, monkeypatch):
    ask()
    edited = (tmp_path / "mean.py").stat().st_mtime
    monkeypatch.setattr("backtest.base.fingerprints.files.LOADED_AT", edited - 1)
    assert ask()[1]


def test_a_damaged_or_unusable_cache_only_costs_a_fit(ask, tmp_path, monkeypatch):
    total, _ = ask()
    for path in (tmp_path / "cache").rglob("*.fit"):
        path.write_bytes(path.read_bytes()[:-3])
    assert ask() == (total, True)
    assert ask() == (total, False)
    for setting in ("off", str(tmp_path / "mean.py")):
        monkeypatch.setenv("BACKTEST_CACHE", setting)
        assert ask() == ask() == (total, True)


def test_parallel_runs_share_the_folder(ask):
    total, _ = ask()
    values = [2, 3] * 4
    with ThreadPoolExecutor(4) as pool:
        forecasts = [forecast for forecast, _ in pool.map(ask, values)]
    assert forecasts == [value * total for value in values]
    assert ask(3) == (3 * total, False)
