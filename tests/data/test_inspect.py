import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from backtest.cli.main import app
from backtest.data.inspection.report import inspect
from backtest.data.series import to_instants

FIRST_S = 1704672000  # Monday 8 January 2024, 00:00 UTC.
HOURS = np.arange(28 * 24)
NOISE = np.random.default_rng(1).normal(size=len(HOURS))
# Dear from 07:00 to 20:00 in Berlin, with half the rise at 06:00.
PRICE = 50 + 20 * (HOURS % 24 >= 5) + 20 * (HOURS % 24 >= 6) - 40 * (HOURS % 24 >= 19) + NOISE
SUN = np.maximum(0, np.cos((HOURS % 24 + 0.5 - 11.3) / 24 * 2 * np.pi) - 0.5)


def hourly(late_h=0, **columns):
    start_s = FIRST_S + (HOURS + late_h) * 3600
    return pl.DataFrame(
        [to_instants("start", start_s), to_instants("end", start_s + 3600)]
    ).with_columns(**columns)


@pytest.fixture
def inspected(tmp_path):
    def run(**series):
        (tmp_path / "dataset.toml").write_text('zone = "DE-LU"')
        for name, rows in series.items():
            rows.write_parquet(tmp_path / f"{name}.parquet")
        found = inspect(tmp_path)
        return found, {(name, check): detail for name, check, detail in found.findings.rows()}

    return run


def test_sound_data_has_no_flaws_and_supports_what_it_can(inspected):
    found, findings = inspected(day_ahead=hourly(price=PRICE), pv=hourly(mw=SUN))
    assert list(findings) == [("day_ahead", "volatility")]
    assert f"standard deviation {PRICE.std():.2f}" in findings["day_ahead", "volatility"]
    assert found.series.select("resolution", "coverage").rows() == [("1 h", 1)] * 2
    supported = found.strategies.filter("supported")["strategy"].to_list()
    assert supported == ["threshold, mpc: day-ahead", "pv_plant"]
    assert "fcr_capacity, frequency" in found.strategies["missing"].to_list()


def test_each_flaw_is_counted_and_placed(inspected):
    price = PRICE.copy()
    price[100], price[200:224], price[300] = 9000, 42, np.nan
    rows = hourly(price=price)
    found, findings = inspected(day_ahead=pl.concat([rows[:10], rows[13:], rows[50:52]]))
    assert found.series.select("gaps", "duplicates", "outliers", "stuck").row(0) == (2, 2, 1, 1)
    assert found.series["coverage"].item() == pytest.approx(1 - 4 / len(HOURS))
    assert "3 h from 2024-01-08 10:00 UTC" in findings["day_ahead", "gaps"]
    assert "9000 at 2024-01-12 04:00 UTC" in findings["day_ahead", "outliers"]
    assert "1 d from 2024-01-16 08:00 UTC" in findings["day_ahead", "stuck"]
    assert ("day_ahead", "not finite") in findings


def test_clock_shifts(inspected):
    _, findings = inspected(
        day_ahead=hourly(1, price=PRICE),
        intraday_auction=hourly(-1, price=PRICE),
        pv=hourly(1, mw=SUN),
    )
    assert "07:30 local time" in findings["day_ahead", "clock shift"]
    assert "moved 2 h later" in findings["intraday_auction", "clock shift"]
    assert "1.0 h after solar noon" in findings["pv", "clock shift"]


def test_frequency_bias_and_a_gap_between_blocks(inspected):
    start_s = np.delete(FIRST_S + np.arange(0, 30 * 86400, 60), slice(1000, 21160))
    hz = 50.002 + np.resize([0.01, -0.01], len(start_s))
    found, findings = inspected(
        frequency=pl.DataFrame({"start": to_instants("start", start_s), "hz": hz})
    )
    assert "+2.00 mHz" in findings["frequency", "bias"]
    assert "meter" in findings["frequency", "bias"]
    assert "the longest is 14 d" in findings["frequency", "gaps"]
    assert found.series["gaps"].item() == 1


def test_a_real_year_is_in_time_until_it_is_shifted(inspected, real_data):
    rows = pl.read_parquet(real_data / "de-lu/day_ahead.parquet").filter(
        pl.col("start").dt.year() == 2024
    )
    for hours in (-1, 0, 1):
        moved = rows.with_columns(pl.col("start", "end") + pl.duration(hours=hours))
        assert (("day_ahead", "clock shift") in inspected(day_ahead=moved)[1]) == bool(hours)


def test_the_commands(tmp_path):
    (tmp_path / "meter.csv").write_text("Zeit;Bezug\n15.01.2024 00:15;2,5\n15.01.2024 00:30;3")
    options = "--series load --unit kWh --timezone CET --label end --zone at --to"
    arguments = ["import", str(tmp_path / "meter.csv"), *options.split(), str(tmp_path / "site")]
    assert "Saved to" in CliRunner().invoke(app, arguments).output
    assert "Nothing new" in CliRunner().invoke(app, arguments).output
    shown = CliRunner().invoke(app, ["inspect", str(tmp_path / "site")]).output
    assert "zone AT" in shown
    assert "2024-01-14 23:00  2024-01-14 23:30  15 min" in shown
