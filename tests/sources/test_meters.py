"""Meter files and other tables that are easy to misread. The files in cases/ are made up."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx

from backtest import BacktestError, inspect
from backtest.sources.tables import table as tables

CASES = Path(__file__).parent / "cases"
BERLIN = {"zone": "DE-LU", "timezone": "Europe/Berlin"}
LOAD = BERLIN | {"series": "load"}
FREQUENCY = {"zone": "DE-LU", "timezone": "UTC", "series": "frequency"}
USED_KWH = np.random.default_rng(1).integers(5, 30, 96) / 100


def case(name):
    return (CASES / f"{name}.csv").read_text()


def newest_first(text):
    header, *lines = text.splitlines()
    return "\n".join([header, *reversed(lines)])


def quarters(first, count):
    return [
        f"{datetime.fromisoformat(first) + timedelta(minutes=15 * n):%m-%d %H:%M}"
        for n in range(count)
    ]


def meter(values, header="Import kWh", first="2024-01-15 00:00"):
    times = quarters(first, len(values))
    return "\n".join(
        [f"time,{header}", *(f"2024-{t},{v}" for t, v in zip(times, values, strict=True))]
    )


def starts(rows):
    return [row[0] for row in rows]


def kilowatts(rows):
    return [1000 * row[2] for row in rows]


@pytest.mark.parametrize("order", [str, newest_first])
def test_a_counter_gives_its_differences(load, order):
    rows = load(order(case("cumulative_meter")), **LOAD)
    assert starts(rows) == quarters("2024-01-14 23:00", 95)
    assert kilowatts(rows)[:3] == approx([0.48, 0.48, 0.24])
    assert sum(kilowatts(rows)) / 4 == approx(9.54)
    assert "--no-counter" in load.notes


@pytest.mark.parametrize("level", [0, 12.5, 83_000])
@pytest.mark.parametrize("block", [200, 10**6])
def test_a_counter_at_any_level_and_in_any_blocks(load, monkeypatch, level, block):
    monkeypatch.setattr(tables, "BLOCK_CHARACTERS", block)
    content = meter((level + USED_KWH.cumsum()).round(2), "Zählerstand kWh", "2024-01-15 00:15")
    rows = load(content, **LOAD)
    assert starts(rows) == quarters("2024-01-14 23:15", 95)
    assert kilowatts(rows) == approx(4 * USED_KWH[1:])


def test_a_counter_that_starts_afresh_each_day(load):
    rows = load(meter(np.tile(USED_KWH.cumsum().round(2), 3), first="2024-01-15 00:15"), **LOAD)
    assert kilowatts(rows) == approx(4 * np.tile(USED_KWH, 3)[1:])


@pytest.mark.parametrize(("fault", "periods"), [("", 95), (0, 95), (3000, 93), (9000, 93)])
def test_a_failed_reading_makes_no_spike(load, fault, periods):
    readings = list((5000 + USED_KWH.cumsum()).round(2))
    readings[40] = fault
    rows = load(meter(readings), **LOAD)
    assert len(rows) == periods
    assert 0.2 - 1e-9 < min(kilowatts(rows)) < max(kilowatts(rows)) < 1.2


def test_the_counters_of_two_tariffs_add_up(load):
    content = meter(["100.0,700.0", "100.1,700.0", "100.3,700.0", "100.3,700.4"], "T1 kWh,T2 kWh")
    assert kilowatts(load(content, column="T1+T2", **LOAD)) == approx([0.4, 0.8, 1.6])


def test_the_user_says_what_is_a_counter(load):
    assert kilowatts(load(meter([1, 3, 4]), counter=True, **LOAD)) == approx([8, 4])
    assert kilowatts(load(meter(USED_KWH), **LOAD)) == approx(4 * USED_KWH)
    assert load(case("cumulative_meter"), counter=False, **LOAD)[0][2] == approx(20)
    assert "averages 20.0 MW" in load.notes
    with pytest.raises(BacktestError, match="counts energy"):
        load(meter([1, 3, 4], "kW"), counter=True, **LOAD)


@pytest.mark.parametrize(
    "form",
    [
        str,
        newest_first,
        lambda text: text.replace(" 00:00", " 24:00"),
        lambda text: text.replace("2024 ", "2024,").replace("date", "date,time"),
    ],
)
def test_a_midnight_under_the_day_that_it_closes(load, form):
    rows = load(form(case("midnight_same_day")), **LOAD)
    assert starts(rows) == quarters("2024-01-14 23:00", 192)
    assert kilowatts(rows) == approx([4 * kwh for kwh in (*range(101, 197), *range(201, 297))])


@pytest.mark.parametrize("order", [str, newest_first])
def test_swapped_days_and_months(load, order):
    content = order(case("frequency_swapped_dates"))
    with pytest.raises(BacktestError, match=r"jump back from 2019-12-05 .* may be swapped"):
        load(content, **FREQUENCY)
    for date_order, days in (("swapped", "05-11 05-12 05-13"), ("ymd", "05-13 11-05 12-05")):
        rows = load(content, date_order=date_order, **FREQUENCY)
        assert [start[:5] for start in starts(rows)[::12]] == days.split()


def test_days_that_may_be_swapped_but_never_jump_back_get_a_note(load):
    load("\n".join(case("frequency_swapped_dates").splitlines()[:25]), **FREQUENCY)
    assert "may be swapped" in load.notes


def test_an_end_time_that_is_an_hour_off(load):
    rows = load(case("rebap_local_april"))
    assert rows == [
        (t, 15, p, p) for t, p in zip(quarters("2024-03-31 23:30", 3), (10, 20, 30), strict=True)
    ]
    assert "row 3 is an hour off" in load.notes
    assert load(case("rebap_local_april").replace("01:45;01:00", "01:45;03:00")) == rows
    with pytest.raises(BacktestError, match="ends before it starts"):
        load(case("rebap_local_april").replace("01:45;01:00", "01:45;01:15"))


def test_a_local_year_of_imbalance_prices(load):
    lines = case("rebap_local_april").splitlines()[:1]
    first, count = datetime(2023, 12, 31, 23, tzinfo=UTC), 366 * 96
    times = [
        (first + timedelta(minutes=15 * n)).astimezone(ZoneInfo("CET")) for n in range(count + 1)
    ]
    for n in range(count):
        lines.append(f"{times[n]:%d.%m.%Y;%Z;%H:%M};{times[n + 1]:%H:%M};EUR/MWh;{n % 97 + 1};1")
    content = "\n".join(lines).replace("01.04.2024;CEST;01:45;02:00", "01.04.2024;CEST;01:45;01:00")
    expected = [(t, 15, 1, n % 97 + 1) for n, t in enumerate(quarters("2023-12-31 23:00", count))]
    assert load(content) == expected


def test_hours_2a_and_2b(load):
    expected = [(t, 15, 10.5 + n) for n, t in enumerate(quarters("2025-10-25 23:45", 10))]
    header, *lines = case("apg_2A_2B").splitlines()
    for kept in (slice(None), slice(5, None), slice(1, 5)):
        content = "\n".join([header, *lines[kept]])
        assert load(content, zone="AT", series="day_ahead") == expected[kept]


def test_hours_numbered_3a_and_3b(load):
    lines = [f"27.10.2024;{hour};{n + 5}" for n, hour in enumerate(["1", "2", "3A", "3B", "4"])]
    rows = load("\n".join(["Date;Hour;EUR/MWh", *lines]), series="day_ahead", **BERLIN)
    assert rows == [(t, 60, n + 5) for n, t in enumerate(quarters("2024-10-26 22:00", 20)[::4])]


def test_rows_are_picked_by_a_register(load):
    with pytest.raises(BacktestError, match=r"differ in 'Register'.*--where Register=Offtake\."):
        load(case("two_registers"), **LOAD)
    by_day_too = case("two_registers").replace("Offtake Night;0,119", "Offtake Day;0,119")
    rows = load(by_day_too, where="register=offtake", **LOAD)
    assert starts(rows) == quarters("2023-10-28 23:45", 10)
    # The file is sorted by the clock, so summer and winter time take turns in the repeated hour.
    used_wh = (110, 111, 113, 115, 117, 112, 114, 116, 118, 119)
    assert kilowatts(rows) == approx([4 * wh / 1000 for wh in used_wh])
    with pytest.raises(BacktestError, match=r"no row has 'Gas' .* It has Offtake Night"):
        load(by_day_too, where="Register=Gas", **LOAD)


def test_the_zone_picks_the_rows_or_the_column_of_an_area(load):
    rows = load(case("two_areas"), zone="DK_2", series="day_ahead")
    assert rows == [(f"01-15 0{hour}:00", 60, 60 + hour) for hour in range(4)]
    with pytest.raises(BacktestError, match="DK1, DK2; pick one with --zone"):
        load(case("two_areas"), series="day_ahead")
    wide = "TimeUtc,SE3 EUR/MWh,SE4 EUR/MWh\n2024-01-15 00:00,31,41\n2024-01-15 01:00,32,42"
    assert [row[2] for row in load(wide, zone="SE4", series="day_ahead")] == [41, 42]


def test_an_option_that_cannot_act_is_refused(load):
    hours = [f"2024;01;15;{hour};50.5;50.5;" for hour in range(1, 25)]
    with pytest.raises(BacktestError, match="--where cannot pick rows"):
        load("\n".join(["MARGINALPDBC;", *hours, "*"]), where="Area=ES")
    with pytest.raises(BacktestError, match="--counter is for a meter's file"):
        load(case("rebap_local_april"), counter=True)


def test_columns_are_summed(load):
    with pytest.raises(BacktestError, match=r"--column high_kWh\+low_kWh"):
        load(case("two_tariffs"), **LOAD)
    rows = load(case("two_tariffs"), column="high_kWh+low_kWh", **LOAD)
    assert kilowatts(rows) == approx([0.8, 1.2, 1.6, 2.0])


def test_a_sum_with_a_missing_term_is_missing(load):
    rows = load(meter(["1,2", "3,", "5,6", "7,8"], "L1 kW,L2 kW"), column="L1 + L2", **LOAD)
    assert kilowatts(rows) == approx([3, 11, 15])


@pytest.mark.parametrize(
    ("header", "unit"), [("Usage K Wh", ""), ("Usage", " kWh"), ("kWh", "kWh")]
)
def test_units_that_are_spelled_apart_or_in_each_cell(load, header, unit):
    assert kilowatts(load(meter([f"0.5{unit}", f"0.25{unit}"], header), **LOAD)) == approx([2, 1])
    with pytest.raises(BacktestError, match="number"):
        load(meter(["900 Wh", "1.2 kWh"], header), **LOAD)


def test_a_clock_change_shows_that_times_mark_ends(load):
    with pytest.raises(BacktestError, match="--label end"):
        load(case("end_labels_hint"), **LOAD)
    rows = load(case("end_labels_hint"), label="end", **LOAD)
    assert starts(rows) == quarters("2024-03-31 00:00", 6)
    assert kilowatts(rows) == approx(range(5, 11))


def test_end_labels_with_one_habit_in_spring_and_another_in_autumn(load):
    rows = load(case("end_labels_spring_0200"), label="end", **LOAD)
    days = (("2023-10-28 23:15", 12), ("2024-03-31 00:15", 5), ("2024-10-26 23:15", 12))
    assert starts(rows) == [start for day in days for start in quarters(*day)]
    assert kilowatts(rows) == approx([4 * (10.5 + n) for n in range(29)])


def test_frequency_in_millihertz(load):
    content = case("frequency_mhz")
    expected = approx([49.9745, 49.9845, 49.9945, 50.0055, 50.0155, 50.0255], abs=1e-9)
    with pytest.raises(BacktestError, match="--unit mHz"):
        load(content, **FREQUENCY)
    assert [hz for _, hz in load(content, unit="mHz", **FREQUENCY)] == expected
    for header, values in (("f (mHz)", [49975, 50010]), ("Deviation (Hz)", [-0.025, 0.01])):
        assert [hz for _, hz in load(meter(values, header), **FREQUENCY)] == [49.975, 50.01]


def test_a_spanish_morning_rise_at_a_quarter_past_six_is_usual(load):
    load(case("es_morning_rise"), zone="ES", series="day_ahead", timezone="Europe/Madrid")
    assert "clock shift" not in inspect(load.dataset).findings["check"]
    load(case("es_morning_rise"), zone="ES", series="day_ahead", timezone="UTC")
    assert "clock shift" in inspect(load.dataset).findings["check"]


@pytest.mark.parametrize(
    ("series", "header", "values", "doubt"),
    [
        ("load", "kW", [0.4, 0.3] * 20 + [35_000], "reaches 35 MW at 2024-01-15 09:00"),
        ("load", "kWh", [8700, 8800] * 20, "averages 35.0 MW"),
        ("pv", "kW", [-3, -4] * 20, "mostly negative"),
        ("pv", "kW", [3, 4] * 48, "output at midnight"),
        ("day_ahead", "EUR/MWh", [80, 70, -9999], "-9,999 EUR/MWh at 2024-01-14 23:30"),
        ("day_ahead", "EUR/kWh", [80, 70, 90], "usual day_ahead price is 80,000"),
        ("day_ahead", "EUR/MWh", [0.08, 0.07] * 12, "per kWh"),
        ("load", "MW", [35, 36] * 20, None),
        ("day_ahead", "HUF/MWh", [38_000, 41_000], None),
    ],
)
def test_values_that_cannot_be_right_get_a_note(load, series, header, values, doubt):
    load(meter(values, header), series=series, **BERLIN)
    assert doubt in load.notes if doubt else "Check the values" not in load.notes
