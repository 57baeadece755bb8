import itertools
import socket

import polars as pl
import pytest

from backtest.data.store import open_store
from backtest.sources.importing import import_files


@pytest.fixture(autouse=True)
def only_loopback(monkeypatch):
    """No test here can look up or reach a publisher, directly or through a proxy."""
    look_up = socket.getaddrinfo

    def guarded(host, *arguments, **keywords):
        if host != "127.0.0.1":
            pytest.fail(f"a test tried to reach {host}")
        return look_up(host, *arguments, **keywords)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.delenv("ENTSOE_TOKEN", raising=False)


def rows_of(dataset, series):
    """Rows as tuples: the UTC start as text, the minutes, then the other columns."""
    rows = open_store(dataset).read(series)
    minutes = [(pl.col("end") - pl.col("start")).dt.total_minutes()] if "end" in rows else []
    pattern = "%m-%d %H:%M" if minutes else "%m-%d %H:%M:%S"
    rows = rows.with_columns(*minutes).with_columns(pl.col(pl.Datetime).dt.strftime(pattern))
    return rows.rows()


@pytest.fixture
def stored():
    return rows_of


@pytest.fixture
def load(tmp_path):
    """Imports text or bytes to a new dataset, and gives the rows of its one series."""
    numbers = itertools.count()

    def run(content, name="file.csv", **options):
        file = tmp_path / name
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        run.dataset = tmp_path / f"dataset-{next(numbers)}"
        imported = import_files(file, run.dataset, **options)
        run.notes = " ".join(imported.notes)
        (run.series,) = imported.changes["series"]
        return rows_of(run.dataset, run.series)

    return run
