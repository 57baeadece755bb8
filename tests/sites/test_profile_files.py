"""A site's profile files are read as `import` reads them."""

from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import backtest
from backtest import BacktestError, Dataset
from backtest.base.notes import Notes
from backtest.sites.profile_file import by_the_sun, read_profile
from backtest.sites.site import Profile

CASES = Path(__file__).parents[1] / "sources" / "cases"


def read(path, kind="load", **keys):
    return read_profile(kind, Profile(file=path, **keys), "Europe/Berlin", Notes())


def run_day(day, **site):
    hours = pd.date_range(day, periods=24, freq="h", tz="CET")
    scenario = {
        "dataset": Dataset.from_tables({"day_ahead": pd.Series(50.0, hours)}, "DE-LU"),
        "battery": {"power_mw": 1.0, "energy_mwh": 2.0, "ageing": "none"},
        "strategy": {"name": "self_consumption"},
        "site": {"tariff": {"import_eur_per_mwh": 100}, **site},
    }
    return backtest.run(scenario, bound=False).summary


def day_numbers(folder, year):
    """A local year whose PV output, in kW, is the number of its day around noon."""
    hours = pd.date_range(f"{year}-01-01", f"{year}-12-31 23:00", freq="h", tz="CET")
    frame = pd.DataFrame({"start": hours, "pv_kw": hours.day_of_year * (hours.hour == 12)})
    frame.to_parquet(folder / "pv.parquet")
    return folder / "pv.parquet"


@pytest.mark.parametrize(
    ("name", "keys", "count", "first_kw"),
    [
        ("cumulative_meter", {}, 95, 0.48),
        ("midnight_same_day", {}, 192, 404),
        ("two_registers", {"where": "Register=Offtake"}, 10, 0.44),
        ("two_tariffs", {"column": "high_kWh + low_kWh"}, 4, 0.8),
        ("end_labels_hint", {"label": "end"}, 6, 5),
        ("end_labels_spring_0200", {"label": "end", "unit": "Wh"}, 29, 0.042),
    ],
)
def test_meter_files_are_profiles(name, keys, count, first_kw):
    profile = read(CASES / f"{name}.csv", **keys)
    assert (len(profile), 1000 * profile.column()[0]) == (count, approx(first_kw))


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("two_registers", 'where = "Register=Offtake"'),
        ("end_labels_hint", 'Set label = "end", or else label = "start"'),
        ("two_tariffs", "site.load.column"),
    ],
)
def test_a_refusal_names_the_key(name, key):
    with pytest.raises(BacktestError, match=key):
        read(CASES / f"{name}.csv")


def test_what_the_reader_assumed_or_doubts_reaches_the_result():
    summary = run_day("2024-01-15", load={"file": CASES / "midnight_same_day.csv"} | {"unit": "Wh"})
    assert summary["site"]["load_mwh"] == approx(sum(range(101, 197)) / 1e6)
    assert any("those of Europe/Berlin" in note["text"] for note in summary["notes"])
    notes, profile = Notes(), Profile(file=CASES / "cumulative_meter.csv", counter=False)
    read_profile("load", profile, "Europe/Berlin", notes)
    assert any(n["kind"] == "warning" and "20.0 MW" in n["text"] for n in notes.listed())


def test_a_meter_that_keeps_utc_does_not_move_the_households_day():
    profile = read(CASES / "cumulative_meter.csv", timezone="UTC")
    assert (profile.start_s[0] % 86400, profile.timezone) == (0, "Europe/Berlin")


def test_a_scale_on_the_plain_layout_multiplies_the_values_as_written(tmp_path):
    hours = pd.date_range("2024-01-15", periods=24, freq="h", tz="CET")
    pd.DataFrame({"start": hours, "Load (kW)": 500}).to_csv(path := tmp_path / "a.csv", index=False)
    for size in ({}, {"scale": 0.001}):
        assert run_day("2024-01-15", load={"file": path, **size})["site"]["load_mwh"] == approx(12)


def test_pv_of_2023_replays_1_june_on_1_june_2024(tmp_path):
    summary = run_day("2024-06-01", pv={"file": day_numbers(tmp_path, 2023)})
    assert summary["site"]["pv_mwh"] == approx(0.152)


@pytest.mark.parametrize(("own", "year"), [(2023, 2024), (2024, 2025), (2019, 2024), (2016, 2023)])
def test_pv_keeps_every_date_across_leap_years(tmp_path, own, year):
    profile = read(day_numbers(tmp_path, own), "pv")
    days = pd.date_range(f"{year}-01-01 11:00", f"{year}-12-31 11:00", tz="UTC")
    moved_s = by_the_sun(profile, np.array([int(day.timestamp()) for day in days]))
    moved = [datetime(1970, 1, 1) + timedelta(seconds=int(s)) for s in moved_s]
    expected = [date(own, d.month, 28 if (d.month, d.day) == (2, 29) else d.day) for d in days]
    assert [time.date() for time in moved] == expected
