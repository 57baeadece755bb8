import gzip
import io
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pandas as pd
import polars as pl
import pytest

from backtest.base.errors import BacktestError
from backtest.base.text import read_text
from backtest.sources.importing import import_files
from backtest.sources.tables import table as tables

PRICES = {"series": "day_ahead", "timezone": "Europe/Berlin", "zone": "DE-LU"}
LOAD = PRICES | {"series": "load"}
CLEAN = """Time,Börse (€/MWh)
2024-01-15 00:00,1234.5
2024-01-15 01:00,-7.25
2024-01-15 02:00,80
"""
EXPECTED = [("01-14 23:00", 60, 1234.5), ("01-15 00:00", 60, -7.25), ("01-15 01:00", 60, 80)]
HEADER, *LINES = CLEAN.splitlines()
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def table(times, values=("1234.5", "-7.25", "80"), header="Time;EUR/MWh"):
    return "\n".join([header, *map(";".join, zip(times, values, strict=True))])


def hours(pattern):
    return table([datetime(2024, 1, 15, hour).strftime(pattern) for hour in range(3)])


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


CELLS = [(datetime(2024, 1, 15, hour), price) for hour, (*_, price) in enumerate(EXPECTED)]
SAVED_AS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "decimal commas": GERMAN,
    "thousands": GERMAN.replace("1234", "1.234"),
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "spaced thousands, true minus": GERMAN.replace("1234", "1\xa0234").replace(";-", ";\u2212"),
    "upper case": CLEAN.upper(),
    "padding": CLEAN.replace(",", " ,  "),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,\n"),
    "title": "sep=;\nPrices, January\nExported;2024-02-01 10:00\n\n" + GERMAN,
    "footer": CLEAN + "Total,1307.25\nSource: made up\n",
    "units row": "\n".join(["Time,Price", ",EUR/MWh", *LINES]),
    "joined files": "\n".join([HEADER, *LINES[:2], HEADER, *LINES[1:]]),
    "newest first": "\n".join([HEADER, *reversed(LINES)]),
    "german dates": hours("%d.%m.%y %H:%M Uhr"),
    "american dates": hours("%m/%d/%Y %I:%M:%S %p"),
    "month names": hours("%a, %d %b %Y %H:%M"),
    "compact": hours("%Y%m%d%H%M"),
    "offsets": hours("%Y-%m-%dT%H:%M:%S.000+01:00"),
    "date and time apart": hours("%d.%m.%Y;%H:%M").replace("Time", "Datum;Zeit"),
    "numbered hours": table([f"15.01.2024;{n}" for n in (1, 2, 3)], header="Date;Hour;EUR/MWh"),
    "ranges of hours": table(
        [f"15.01.2024;0{n} - 0{n + 1}" for n in range(3)], header="Day;Hour;EUR/MWh"
    ),
    "dates in parts": table(
        [f"2024;1;15;{n}" for n in range(3)], header="year;month;day;hour;EUR/MWh"
    ),
    "the unit in the title": "Prices in EUR/MWh\n" + CLEAN.replace(" (€/MWh)", ""),
    "excel serials": table(["45306", "45306.041666667", "45306.083333333"]),
    "unix time": table(["1705273200", "1705276800", "1705280400"]),
    "workbook": workbook(a=[("Prices",), (), ("Time", "EUR/MWh"), *CELLS], b=[("A remark",)]),
    "workbook with times apart": workbook(
        a=[("Day", "Time", "EUR/MWh"), *((t.date(), time(t.hour), p) for t, p in CELLS)]
    ),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_file_as_people_save_it_gives_the_clean_result(load, form):
    assert load(SAVED_AS[form], **PRICES) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_text_is_decoded(tmp_path, encoding):
    (tmp_path / "a.toml").write_bytes('name = "Süd €"\r\n'.encode(encoding))
    assert read_text(tmp_path / "a.toml") == 'name = "Süd €"\n'


FRAME = pl.DataFrame(CELLS, ["time", "price_eur_per_mwh"], orient="row")
ZONED = pd.DataFrame(
    {"EUR/MWh": FRAME[:, 1].to_list()}, pd.date_range("2024-01-15", periods=3, freq="h", tz="CET")
)


@pytest.mark.parametrize("frame", [FRAME, FRAME.to_arrow(), FRAME.to_pandas(), ZONED])
def test_tables_in_memory(tmp_path, stored, frame):
    import_files(frame, tmp_path / "d", **PRICES)
    assert stored(tmp_path / "d", "day_ahead") == EXPECTED


def test_parquet(load):
    FRAME.write_parquet(saved := io.BytesIO())
    assert load(saved.getvalue(), **PRICES) == EXPECTED


TWO_COLUMNS = "Time,A EUR/MWh,B EUR/MWh\n2024-01-15 00:00,1,2\n2024-01-15 01:00,3,4"
QUARTERS_TO_MIDNIGHT = table(
    [str(datetime(2024, 1, 15) + timedelta(minutes=15 * n)) for n in range(1, 97)], ["5"] * 96
)
TWO_SHEETS = workbook(a=[("Time", "EUR/MWh"), *CELLS[1:]], b=[("Time", "EUR/MWh"), *CELLS])
THREE_DECIMALS = table([line[:16] for line in LINES], ["1.234", "2.345", "3"])


@pytest.mark.parametrize(
    ("content", "left_out", "option", "settled", "first"),
    [
        (CLEAN, "timezone", "--timezone", {"timezone": "UTC"}, ("01-15 00:00", 60, 1234.5)),
        (CLEAN, "timezone", "--timezone", {"timezone": "utc+2"}, ("01-14 22:00", 60, 1234.5)),
        (CLEAN, "series", "--series", {}, EXPECTED[0]),
        (CLEAN, "zone", "--zone", {}, EXPECTED[0]),
        (
            CLEAN.replace("2024-01-15", "01/02/2024"),
            None,
            "--date-order dmy or --date-order mdy",
            {"date_order": "mdy"},
            ("01-01 23:00", 60, 1234.5),
        ),
        (
            CLEAN.replace(" (€/MWh)", ""),
            None,
            "--unit",
            {"unit": "ct/kWh"},
            ("01-14 23:00", 60, 12345),
        ),
        (THREE_DECIMALS, None, "--decimal", {"decimal": ","}, ("01-14 23:00", 60, 1234)),
        (TWO_COLUMNS, None, "--column", {"column": "b"}, ("01-14 23:00", 60, 2)),
        (QUARTERS_TO_MIDNIGHT, None, "--label end", {"label": "end"}, ("01-14 23:00", 60, 5)),
        (TWO_SHEETS, None, "--sheet", {"sheet": "b"}, EXPECTED[0]),
        (hours("%H:%M"), None, "--date", {"date": "2024-01-15"}, EXPECTED[0]),
    ],
    ids=lambda value: value if isinstance(value, str) and value.startswith("--") else "",
)
def test_what_is_ambiguous_stops_and_names_the_option(
    load, content, left_out, option, settled, first
):
    with pytest.raises(BacktestError, match=option):
        load(content, **{name: value for name, value in PRICES.items() if name != left_out})
    assert load(content, **PRICES | settled)[0] == first


def test_days_that_follow_on_settle_the_order_with_a_note(load):
    rows = load(table(["01/02/2024 23:00", "02/02/2024 00:00", "02/02/2024 01:00"]), **PRICES)
    assert rows[0][0] == "02-01 22:00"
    assert "as dmy" in load.notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("-7.25", "about 7"), "row 3 has 'about 7'"),
        (CLEAN.replace("-7.25", "inf"), "infinite"),
        (CLEAN.replace("-7.25", "-7,25"), "row 3 has more cells"),
        (GERMAN.replace("-7,25", "-7.25"), "decimal comma among decimal points"),
        (CLEAN.replace("01-15 01", "01-32 01"), "row 3 has '2024-01-32 01:00'"),
        (CLEAN + "2024-01-15 01:00,9", "two different rows for 2024-01-15 00:00 UTC"),
        (CLEAN.replace("€/MWh", "øre/kWh"), "does not say whose"),
        (CLEAN.replace("€/MWh", "kW"), "cannot be turned into EUR/MWh"),
        (CLEAN.replace("Börse", "Forecast"), "--series day_ahead_forecast"),
        ("start,price\n2024-01-15T00:00Z,0.08\n2024-01-15T01:00Z,0.09", "look like EUR/kWh"),
        ("<html><body>Log in</body></html>", "web page"),
        (CLEAN.replace("Börse", "EXAA"), "only EXAA"),
        (table(["2024-01-15", "2024-01-16", "2024-01-17"]), "markets trade whole hours"),
        ("Plant (500 kW)\n" + CLEAN.replace(" (€/MWh)", ""), "has no unit"),
        ("", "empty"),
    ],
    ids=lambda value: value[-20:],
)
def test_bad_tables_are_refused_with_the_place(load, content, message):
    with pytest.raises(BacktestError, match=message):
        load(content, **PRICES)


@pytest.mark.parametrize(
    ("header", "cell", "options", "expected"),
    [
        ("EUR/kWh", "0.0815", PRICES, 81.5),
        ("Preis [ct/kWh]", "8,15", PRICES, 81.5),
        ("Cent/kWh", "8.15", PRICES, 81.5),
        ("Load (kW)", "250", LOAD, 0.25),
        ("load_kwh", "250", LOAD, 1.0),
        ("Energy [MWh]", "2.5", LOAD, 10.0),
        ("Power [MW]", "2.5", LOAD, 2.5),
        ("EUR/MW", "3", PRICES | {"series": "fcr_capacity"}, 12),
    ],
)
def test_units_are_converted(load, header, cell, options, expected):
    content = table(["2025-11-03 00:00", "2025-11-03 00:15"], [cell] * 2, f"Time;{header}")
    assert load(content, **options)[0] == ("11-02 23:00", 15, expected)


def wall_clock(first, count, minutes):
    times = (first + timedelta(minutes=minutes * n) for n in range(count))
    return [f"{t.astimezone(ZoneInfo('Europe/Berlin')):%Y-%m-%d %H:%M}" for t in times]


@pytest.mark.parametrize("order", [list, reversed, sorted], ids=["oldest", "newest", "sorted"])
def test_the_repeated_autumn_hour(load, order):
    first = datetime(2024, 10, 26, 23, tzinfo=UTC)
    rows = order([(t, f"{n:02}") for n, t in enumerate(wall_clock(first, 16, 15))])
    found = load(table(*zip(*rows, strict=True), header="Time;MW"), **LOAD)
    assert found == [(f"{first + timedelta(minutes=15 * n):%m-%d %H:%M}", 15, n) for n in range(16)]


@pytest.mark.parametrize(
    ("day", "ends", "first"),
    [
        ("2024-03-31", ["01:00", "03:00", "04:00"], "03-30 23:00"),
        ("2024-03-31", ["01:00", "02:00", "04:00"], "03-30 23:00"),
        ("2024-10-27", ["01:00", "02:00", "02:00", "03:00"], "10-26 22:00"),
        ("2024-10-27", ["01:00", "02:00", "03:00", "03:00", "04:00"], "10-26 22:00"),
        ("2024-01-15", ["22:00", "23:00", "24:00"], "01-15 20:00"),
    ],
)
def test_end_labels_across_clock_changes(load, day, ends, first):
    content = table([f"{day} {end}" for end in ends], "12345"[: len(ends)], "End;MW")
    start = datetime.strptime(f"2024-{first}", "%Y-%m-%d %H:%M")
    expected = [(f"{start + timedelta(hours=n):%m-%d %H:%M}", 60, n + 1) for n in range(len(ends))]
    assert load(content, **LOAD) == expected


def test_a_midnight_that_closes_its_date(load):
    times = ["15.01.2024;23:45", "15.01.2024;00:00", "16.01.2024;00:15"]
    rows = load(table(times, "123", "Datum;Zeit bis;MW"), **LOAD)
    assert rows == [("01-15 22:30", 15, 1), ("01-15 22:45", 15, 2), ("01-15 23:00", 15, 3)]


def test_shuffled_rows_cannot_place_the_repeated_hour(load):
    times = wall_clock(datetime(2024, 10, 26, 23, tzinfo=UTC), 16, 15)
    shuffled = [times[n * 7 % 16] for n in range(16)]
    with pytest.raises(BacktestError, match="not in time order"):
        load(table(shuffled, map(str, range(16)), "Time;MW"), **LOAD)


def test_a_value_in_the_skipped_spring_hour_is_refused(load):
    content = table([f"2024-03-31 0{hour}:00" for hour in (1, 2, 3)])
    with pytest.raises(BacktestError, match=r"row 3 .* skipped in spring.*UTC\+1"):
        load(content, **PRICES)


def test_gaps_and_a_change_of_resolution_without_end_times(load):
    clocks = ["00:00", "01:00", "02:00", "03:00", "06:00", "07:00", "07:15", "07:30", "07:45"]
    rows = load(table([f"2025-11-03 {c}" for c in clocks], "123456789", "Time;MW"), **LOAD)
    assert [minutes for _, minutes, _ in rows] == [60] * 5 + [15] * 4


def test_blocks_never_part_the_repeated_hour(load, monkeypatch):
    monkeypatch.setattr(tables, "BLOCK_CHARACTERS", 150)
    first = datetime(2024, 10, 26, 21, tzinfo=UTC)
    rows = load(table(wall_clock(first, 38, 15), map(str, range(38)), "Time;MW"), **LOAD)
    assert rows == [(f"{first + timedelta(minutes=15 * n):%m-%d %H:%M}", 15, n) for n in range(38)]


def test_a_day_of_zeros_is_unpublished_but_a_few_are_prices(load):
    times = wall_clock(datetime(2024, 6, 1, 22, tzinfo=UTC), 48, 60)
    content = table(times, ["0"] * 6 + ["50"] * 18 + ["0"] * 24)
    assert [price for *_, price in load(content, **PRICES)] == [0] * 6 + [50] * 18
    assert "--keep-zeros" in load.notes
    assert len(load(content, keep_zeros=True, **PRICES)) == 48


def test_forecasts_keep_each_issue_and_need_a_time(load):
    forecast = PRICES | {"series": "day_ahead_forecast"}
    content = """issued_at,delivery,EUR/MWh
2024-01-14 08:00,2024-01-15 00:00,1
2024-01-14 08:00,2024-01-15 01:00,2
2024-01-14 11:00,2024-01-15 00:00,3"""
    assert load(content, **forecast) == [
        ("01-14 23:00", 60, 1, "01-14 07:00"),
        ("01-14 23:00", 60, 3, "01-14 10:00"),
        ("01-15 00:00", 60, 2, "01-14 07:00"),
    ]
    with pytest.raises(BacktestError, match="--available-at"):
        load(CLEAN, **forecast)
    assert load(CLEAN, available_at="11:00", **forecast)[0][3] == "01-14 10:00"
    with pytest.raises(BacktestError, match="hindsight"):
        load(CLEAN.replace("Börse", "Actual"), available_at="11:00", **forecast)


def test_several_columns_and_series_of_ones_own(load):
    imbalance = PRICES | {"series": "imbalance"}
    assert load(TWO_COLUMNS, column=["short=A", "long=B"], **imbalance)[0][2:] == (2, 1)
    assert load(TWO_COLUMNS, column="eur=B", **PRICES | {"series": "gas"})[1][2] == 4
    with pytest.raises(BacktestError, match="Did you mean 'day_ahead'"):
        load(CLEAN, **PRICES | {"series": "dayahead"})
