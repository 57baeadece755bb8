import json
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import backtest
from backtest import BacktestError, Dataset, Forecaster
from backtest.cli.main import app
from backtest.studies.statistics import bootstrap_sums, diebold_mariano, interval
from tests.builders import scenario, seconds
from tests.forecasters.worlds import ZONE, frame, span

HOURS = span("2024-02-01", "2024-03-01")


class Wrong(Forecaster):
    """Knows the law of the prices below, and errs as it is told."""

    offset: float = 0.0
    sign: float = 1.0
    first_s: int = 0

    def predict(self, data, periods):
        hour = periods.hour_of_day(data.timezone)
        day = (periods.start_s - HOURS.start_s[0]) // 86400
        truth = day + 10 * np.where(self.sign > 0, hour, 23 - hour)
        return np.where(periods.start_s >= self.first_s, truth + self.offset, np.nan)

    def quantiles(self, data, periods, levels):
        return self.predict(data, periods) + 10 * (np.array(levels)[:, None] - 0.5)


def board_of(*forecasters, **settings):
    price = np.arange(len(HOURS)) // 24 + 10 * HOURS.hour_of_day(ZONE)
    dataset = Dataset.from_tables({"day_ahead": frame(HOURS, price=price)}, "NL")
    case = scenario(
        dataset,
        {"name": "mpc", "soc_end_of_day": 0.5},
        start=date(2024, 2, 20),
        end=date(2024, 2, 28),
        leaderboard={"forecasters": list(forecasters), "cycle_caps": [], **settings},
    )
    return backtest.leaderboard(case)


def rows_of(board):
    return {row["forecaster"]: row for row in board.table.to_dicts()}


def test_errors_and_revenue_are_those_worked_out_by_hand():
    biased = {"name": Wrong, "offset": 14, "label": "biased"}
    board = board_of({"name": Wrong, "sign": -1, "label": "mirrored"}, biased, "persistence")
    rows = rows_of(board)
    # Prices rise all day, so the best day buys 1 MWh in hour 0 and sells it in hour 23.
    assert rows["biased"]["revenue_eur"] == pytest.approx(8 * 230)
    assert rows["mirrored"]["revenue_eur"] == pytest.approx(-8 * 230)
    assert rows["mirrored"]["against_best_high_eur"] == pytest.approx(-8 * 460)
    assert rows["biased"]["capture_low"] == pytest.approx(1)
    expected = {"mae": 14, "rmse": 14, "bias": 14, "relative_mae": 2, "rank_correlation": 1}
    assert {key: rows["biased"][key] for key in expected} == pytest.approx(expected)
    assert rows["biased"]["pinball"] == pytest.approx((0.9 * 10 + 0.5 * 14 + 0.1 * 18) / 3)
    assert rows["biased"]["coverage"] == 0
    assert rows["mirrored"]["rank_correlation"] == pytest.approx(-1)
    assert (rows["persistence"]["mae"], rows["persistence"]["pinball"]) == (1, None)
    by_hour = board.tables["by_hour"].filter(forecaster="mirrored")["mae"]
    assert by_hour.to_list() == pytest.approx(np.abs(230 - 20 * np.arange(24)))
    assert board.tables["by_horizon"]["horizon_hours"].unique().to_list() == list(range(12, 36))


def test_all_are_scored_on_the_periods_that_all_answered():
    board = board_of("persistence", Wrong(first_s=seconds("2024-02-25")), revenue=False)
    assert (board.summary["periods_scored"], board.summary["periods_left_out"]) == (72, 120)
    assert board.tables["forecasts"]["forecaster"].value_counts()["count"].to_list() == [72, 72]


def test_hindsight_is_flagged_and_names_stay_text():
    name = "<script>alert(1)</script>"
    board = board_of("oracle", {"name": "persistence", "label": name}, cycle_caps=[0.25], noise=[0])
    assert not board.summary["causal"]
    assert "oracle [hindsight]" in repr(board)
    assert name not in board.report()
    # A quarter of a cycle is half of the MWh that the best day moves.
    assert board.tables["revenue_by_error"]["revenue_eur"].to_list() == pytest.approx([8 * 115] * 3)


@pytest.mark.parametrize(
    ("forecasters", "settings", "message"),
    [
        (["persistence"] * 2, {}, "twice"),
        (["persistance"], {}, "Did you mean 'persistence'"),
        (["persistence"], {"series": "dayahead"}, "Did you mean 'day_ahead'"),
        (["persistence"], {"issue": "D-1 14:00"}, "already published"),
        ([Wrong(first_s=2**40)], {}, "forecast none"),
    ],
)
def test_a_bad_study_is_explained(forecasters, settings, message):
    with pytest.raises(BacktestError, match=message):
        board_of(*forecasters, **settings)


def test_the_command_scores_rolling_imbalance_forecasts(tmp_path):
    (tmp_path / "study.toml").write_text(
        'dataset = "demo"\nzone = "NL"\nstart = 2024-05-06\nend = 2024-05-07\n'
        "battery = { power_mw = 1, energy_mwh = 2 }\n"
        'strategy = { name = "mpc", markets = ["imbalance"] }\n'
        '[leaderboard]\nseries = "imbalance"\nhorizon_hours = 0.5\n'
        'forecasters = ["persistence", "rolling_profile"]\n'
    )
    arguments = ["forecast", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")]
    assert "Relative MAE" in CliRunner().invoke(app, arguments, catch_exceptions=False).output
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["issue"], summary["periods_scored"]) == ("rolling", 2 * 96 - 1)
    report = tmp_path / "out/report.html"
    page = report.read_text("utf-8")
    assert "Error by horizon" in page
    report.unlink()
    CliRunner().invoke(app, ["report", str(report.parent), "--csv"], catch_exceptions=False)
    assert report.read_text("utf-8") == page
    assert (tmp_path / "out/csv/leaderboard.csv").exists()


def test_diebold_mariano_without_lags_is_the_paired_t_test():
    loss, other = np.random.default_rng(0).normal([[0], [0.3]], size=(2, 40))
    expected = stats.ttest_rel(loss, other, alternative="less")
    assert diebold_mariano(loss, other, lags=0) == pytest.approx(tuple(expected))
    assert np.isnan(diebold_mariano(loss, loss).p_value)


def test_diebold_mariano_weighs_the_first_autocovariance_by_half():
    # Mean 2; the centred values -1, -1, 1, 1 have squares of 4 and lagged products of 1.
    statistic = diebold_mariano(np.array([1.0, 1, 3, 3]), np.zeros(4), lags=1).statistic
    assert statistic == pytest.approx(2 / np.sqrt(5 / 3 / 4))


def test_blocks_keep_the_spread_of_days_that_come_in_runs():
    runs = np.repeat(np.random.default_rng(0).normal(size=400), 5)
    low, high = interval(bootstrap_sums(runs, block=50))
    assert high - low == pytest.approx(2 * 1.96 * 5 * np.sqrt(400), rel=0.2)
    assert (bootstrap_sums(np.ones(31)) == 31).all()


def test_known_captures_of_the_naive_forecasters(real_data):
    changes = {
        "dataset": str(real_data / "de-lu"),
        "leaderboard": {"forecasters": ["persistence", "rolling_profile"], "cycle_caps": []},
    }
    study = Path(__file__).parents[3] / "reports/forecasters/de-lu-2024.toml"
    rows = rows_of(backtest.leaderboard(study, changes))
    assert rows["persistence"]["capture"] == pytest.approx(0.825, abs=0.001)
    assert rows["rolling_profile"]["capture"] == pytest.approx(0.885, abs=0.001)
