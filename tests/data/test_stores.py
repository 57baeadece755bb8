import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest

import backtest
from backtest import BacktestError, Dataset
from backtest.data.catalog import CATALOG, kind_of
from tests.builders import local, one_day, seconds, table, write_dataset

PRICES = table("2024-03-05", 60, price=[1, 2, 3])


def test_parquet_and_duckdb_give_the_same_result(tmp_path):
    demo, days = Dataset.open("demo"), (seconds("2024-03-01"), seconds("2024-04-03"))
    tables = {name: demo.store.read(name, days) for name in ("day_ahead", "imbalance")}
    with duckdb.connect(tmp_path / "nl.duckdb") as connection:
        connection.execute("""CREATE TABLE dataset AS SELECT 'zone = "NL"' AS toml""")
        for name, frame in tables.items():
            connection.register("rows", frame.reverse())
            connection.execute(f"CREATE TABLE {name} AS SELECT * FROM rows")
    scenario = {
        "start": "2024-03-29",
        "battery": {"power_mw": 1, "energy_mwh": 2},
        "strategy": {"name": "threshold", "markets": ["day_ahead", "imbalance"]},
    }
    sources = write_dataset(tmp_path / "nl", **tables), tmp_path / "nl.duckdb"
    parquet, database = (backtest.run(scenario | {"dataset": source}) for source in sources)
    assert parquet.trades.height > 0
    assert all(parquet.tables[name].equals(database.tables[name]) for name in parquet.tables)
    assert parquet.summary["data"]["fingerprint"] == database.summary["data"]["fingerprint"]


def test_a_series_may_be_a_folder_of_files_in_any_time_zone(tmp_path):
    folder = write_dataset(tmp_path / "odd [name]") / "day_ahead"
    folder.mkdir()
    in_berlin = PRICES.with_columns(pl.col("start", "end").dt.convert_time_zone("Europe/Berlin"))
    in_berlin[2:].write_parquet(folder / "a.parquet")
    in_berlin[:2].write_parquet(folder / "b.parquet")
    series = Dataset.open(folder.parent).series("day_ahead")
    assert series.column().tolist() == [1, 2, 3]
    assert series.start_s[0] == local("2024-03-05").timestamp()


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pl.concat([PRICES, PRICES[1:2]]), "overlapping rows: 2024-03-05 00:00 UTC"),
        (pl.concat([PRICES, table("2024-03-05 00:15", 15, price=[9])]), "overlapping rows"),
        (table("2024-03-05", 60, price=[1, np.nan]), "NaN in 'price' at 2024-03-05 00:00 UTC"),
        (table("2024-03-05", 60, price=[np.inf]), "inf in 'price'"),
        (PRICES.rename({"price": "ct_per_kwh"}), "no 'price' column"),
        (PRICES.drop("end")[:1], "Add an 'end'"),
        (PRICES.with_columns(end=pl.col("start")), "does not end after it starts"),
        (PRICES.with_columns(pl.col("price").cast(pl.String)), "must be numbers"),
        (PRICES.with_columns(pl.col("start").dt.replace_time_zone(None)), "have no time zone"),
    ],
)
def test_bad_rows_are_named(frame, message):
    with pytest.raises(BacktestError, match=message):
        one_day(day_ahead=frame).series("day_ahead")


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "dataset.toml").write_text("format = 2")
    with pytest.raises(BacktestError, match="Upgrade"):
        Dataset.open(tmp_path)


def test_the_demo_follows_the_catalog_and_is_labelled_synthetic():
    demo = Dataset.open("demo")
    assert demo.synthetic
    for name in CATALOG.keys() & set(demo.names):
        rows = demo.store.read(name, (seconds("2024-06-01"), seconds("2024-06-02")))
        assert rows.height >= 6
        assert set(kind_of(name).columns) <= set(rows.columns)


def test_demo_prices_have_a_solar_dip_negative_hours_and_spikes():
    year = Dataset.open("demo").store.read(
        "day_ahead", (seconds("2024-01-01"), seconds("2025-01-01"))
    )
    summer = year.filter(pl.col("start").dt.month().is_between(5, 8))
    by_hour = dict(summer.group_by(pl.col("start").dt.hour()).agg(pl.mean("price")).iter_rows())
    assert by_hour[11] < 0.6 * by_hour[17]
    assert year["price"].min() < 0 < 3 * year["price"].median() < year["price"].max()


def test_a_demo_signal_does_not_depend_on_the_span_asked_for():
    store, noon_s = Dataset.open("demo").store, seconds("2024-06-01 12:00")
    long = store.read("frequency", (noon_s - 86400, noon_s + 600))
    assert long.tail(600).equals(store.read("frequency", (noon_s, noon_s + 600)))


AUTUMN = pd.date_range("2024-10-27", periods=25, freq="h", tz="Europe/Berlin")
RISING = pd.Series(np.arange(25.0), AUTUMN)


@pytest.mark.parametrize(
    "given",
    [
        RISING,
        RISING.rename("Price (EUR/MWh)"),
        RISING.to_frame("price"),
        RISING[::-1].rename_axis("time").reset_index(name="price"),
        pl.DataFrame({"start": AUTUMN, "price": np.arange(25)}).lazy(),
    ],
)
def test_a_table_in_memory_needs_only_times_and_values(given):
    series = Dataset.from_tables({"day_ahead": given}, "DE-LU").series("day_ahead")
    assert series.start_s.tolist() == [time.timestamp() for time in AUTUMN]
    assert set(series.end_s - series.start_s) == {3600}
    assert series.column("price").tolist() == list(range(25))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (RISING.reset_index(drop=True), "needs the time at which each period starts"),
        (RISING.rename_axis("period_end"), "needs the time at which each period starts"),
        (RISING.tz_localize(None), "tz_localize"),
        (RISING.rename("GBP/MWh"), "If 'GBP/MWh' is in EUR/MWh"),
        ("prices.csv", "A str is not a table"),
    ],
)
def test_a_table_in_memory_that_would_be_misread_is_refused(given, message):
    with pytest.raises(BacktestError, match=message):
        Dataset.from_tables({"day_ahead": given}, "DE-LU")


def test_a_users_series_keeps_a_name_that_the_product_took_later():
    dataset = Dataset.from_tables({"wind": RISING.rename("speed")}, "DE-LU")
    assert list(dataset.series("wind").columns) == ["speed"]
