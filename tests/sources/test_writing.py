import gzip
import io
import subprocess
import sys
import zipfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import duckdb
import openpyxl
import polars as pl
import pytest

from backtest.base.errors import BacktestError
from backtest.data.dataset import Dataset
from backtest.sources.importing import import_files
from backtest.sources.tables import files

PRICES = {"series": "day_ahead", "zone": "NL"}
MIDNIGHT = datetime(2025, 11, 3, tzinfo=UTC)


def periods(values, first=0, minutes=60, **more):
    starts = [MIDNIGHT + timedelta(minutes=minutes * (first + n)) for n in range(len(values))]
    ends = [start + timedelta(minutes=minutes) for start in starts]
    return pl.DataFrame({"start": starts, "end": ends, "price": values, **more})


def seconds(first, values):
    starts = [first + timedelta(seconds=n) for n in range(len(values))]
    return pl.DataFrame({"start": starts, "hz": values})


def snapshot(folder):
    paths = [path for path in folder.rglob("*") if path.is_file()]
    return {path: path.read_bytes() for path in paths}


@pytest.fixture(params=["folder", "it's a.duckdb"])
def dataset(request, tmp_path):
    import_files(periods([10, 20, 30]), tmp_path / request.param, **PRICES)
    return tmp_path / request.param


def prices(dataset):
    return Dataset.open(dataset).series("day_ahead").column().tolist()


def test_importing_again_changes_nothing(dataset):
    before = snapshot(dataset.parent)
    changes = import_files(periods([10, 20, 30]), dataset, **PRICES).changes
    assert changes.select("added", "changed", "unchanged").row(0) == (0, 0, 3)
    assert snapshot(dataset.parent) == before


def test_new_periods_extend_a_series_at_both_ends(dataset):
    tables = [periods([30, 40], first=2), periods([5], first=-1)]
    assert import_files(tables, dataset, **PRICES).changes["added"].item() == 2
    assert prices(dataset) == [5, 10, 20, 30, 40]
    assert Dataset.open(dataset).zone == "NL"


def test_conflicts_are_reported_and_need_the_flag(dataset):
    before = snapshot(dataset.parent)
    new = periods([20.01, 30, 40], first=1)
    with pytest.raises(BacktestError, match=r"(?s)01:00 UTC: price is 20, new 20.01.*--overwrite"):
        import_files(new, dataset, **PRICES)
    assert snapshot(dataset.parent) == before
    import_files(new, dataset, overwrite=True, **PRICES)
    assert prices(dataset) == [10, 20.01, 30, 40]


def test_another_resolution_conflicts_and_never_overlaps(dataset):
    quarters = periods([3, 4, 5, 6], first=4, minutes=15)
    with pytest.raises(BacktestError, match="period of 60 minutes"):
        import_files(quarters, dataset, **PRICES)
    import_files(quarters, dataset, overwrite=True, **PRICES)
    assert prices(dataset) == [10, 3, 4, 5, 6, 30]


def test_a_new_column_fills_in_without_conflict(dataset, stored):
    import_files(periods([5, 6]), dataset, series="intraday_index")
    import_files(periods([6], first=1, id3=[7]), dataset, series="intraday_index")
    assert [row[2:] for row in stored(dataset, "intraday_index")] == [(5, None), (6, 7)]


def test_seconds_are_stored_by_month_and_merged(dataset):
    eve = datetime(2024, 1, 31, 22, 59, 58, tzinfo=UTC)
    import_files(seconds(eve, [50.01, 50.02, 50.03]), dataset, series="frequency")
    later = seconds(eve + timedelta(seconds=1), [49.9, 50.03, 50.04])
    import_files(later, dataset, series="frequency", overwrite=True)
    assert Dataset.open(dataset).series("frequency").column().tolist() == [
        50.01,
        49.9,
        50.03,
        50.04,
    ]


def test_a_bad_later_file_leaves_the_dataset_as_it_was(dataset):
    before = snapshot(dataset.parent)
    with pytest.raises(BacktestError, match="does not exist"):
        import_files([periods([40], first=3), dataset.parent / "no.csv"], dataset, **PRICES)
    assert snapshot(dataset.parent) == before


def test_an_interruption_between_renames_is_undone(tmp_path, monkeypatch):
    import_files(periods([10]), tmp_path / "d", **PRICES)
    (tmp_path / "d" / "sources.toml").unlink()
    before, rename = snapshot(tmp_path), Path.replace

    def interrupted(source, destination):
        if destination.name == "sources.toml":
            raise KeyboardInterrupt
        return rename(source, destination)

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        import_files(periods([10, 20]), tmp_path / "d", **PRICES)
    assert snapshot(tmp_path) == before


KILLED = """
import os, sys, polars as pl
from pathlib import Path
from backtest.data.writer import Source, Writer
with Writer(Path(sys.argv[1])) as writer:
    rows = pl.DataFrame({"start": [0], "end": [3600], "price": [1.0]})
    writer.add(rows, Source("day_ahead", ""), "")
    writer._flush()
    os._exit(9)
"""


def test_a_killed_import_leaves_the_dataset_as_it_was(dataset):
    assert subprocess.run([sys.executable, "-c", KILLED, dataset]).returncode == 9
    assert prices(dataset) == [10, 20, 30]


def test_what_is_not_a_dataset_is_left_alone(tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    for target in (tmp_path, tmp_path / "thesis.txt"):
        with pytest.raises(BacktestError, match="not a"):
            import_files(periods([10]), target, **PRICES)
    assert snapshot(tmp_path) == {tmp_path / "thesis.txt": b"mine"}


def test_names_never_become_sql_or_paths(tmp_path):
    database = tmp_path / "x'; DROP TABLE day_ahead; --.duckdb"
    nasty = '"; DROP TABLE day_ahead; --'
    import_files(periods([10]), database, series="day_ahead", zone=nasty)
    for series, column in ((nasty, "a=price"), ("../up", "a=price"), ("gas", f"{nasty}=price")):
        with pytest.raises(BacktestError, match="lower-case name"):
            import_files(periods([10]), database, series=series, column=column)
    with duckdb.connect(database) as connection:
        assert connection.execute("SHOW TABLES").fetchall() == [("dataset",), ("day_ahead",)]
    assert Dataset.open(database).zone == nasty.upper()


def packed(content, times=1):
    for _ in range(times):
        with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("inner", content)
        content = saved.getvalue()
    return content


def far_cell():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(saved := io.BytesIO())
    return saved.getvalue()


ENDLESS = (
    "<A_MarketDocument><Period><timeInterval><start>2000-01-01T00:00Z</start><end>2090-01-01T00:00Z"
    "</end></timeInterval><resolution>PT1S</resolution></Period></A_MarketDocument>"
)
LIMITS = {
    "never expanded": lambda: '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>',
    "XML is nested": lambda: "<a>" * 100 + "</a>" * 100,
    "JSON is nested": lambda: "[" * 100_000,
    "archives are nested": lambda: packed(b"a,b", times=4),
    "times its size": lambda: packed(b"\n" * 17 * 2**20),
    "300 times": lambda: gzip.compress(b"\n" * 17 * 2**20),
    "over the limit of 2,000 columns": far_cell,
    "20,000,000 points": lambda: ENDLESS,
    "damaged": lambda: packed(b"a,b")[:-30],
}


@pytest.mark.parametrize("message", LIMITS)
def test_limits(load, message):
    with pytest.raises(BacktestError, match=message):
        load(LIMITS[message](), **PRICES)


@pytest.mark.parametrize("content", [b"a,b\n" * 100, packed(b"a,b\n" * 100)], ids=["file", "zip"])
def test_the_limit_on_size_holds_packed_or_not(load, monkeypatch, content):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 300)
    with pytest.raises(BacktestError, match="over the limit"):
        load(content, **PRICES)
