"""Small made-up datasets and scenarios."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import polars as pl

from backtest import Dataset, Strategy

LOSSLESS = {
    "power_mw": 1.0,
    "energy_mwh": 2.0,
    "charge_efficiency": 1.0,
    "discharge_efficiency": 1.0,
    "ageing": "none",
}


def local(text):
    return datetime.fromisoformat(text).replace(tzinfo=ZoneInfo("Europe/Berlin")).astimezone(UTC)


def seconds(text):
    return int(local(text).timestamp())


def table(first, minutes, **columns):
    count = len(next(iter(columns.values())))
    starts = [local(first) + timedelta(minutes=minutes * row) for row in range(count)]
    ends = [start + timedelta(minutes=minutes) for start in starts]
    values = [
        pl.Series(name, list(column), pl.Float64, strict=False) for name, column in columns.items()
    ]
    return pl.DataFrame([pl.Series("start", starts), pl.Series("end", ends), *values])


def one_day(zone="NL", day="2024-03-05", **tables):
    """Day-ahead prices equal to 10 x the hour, unless given."""
    hourly = table(day, 60, price=[10 * hour for hour in range(24)])
    return Dataset.from_tables({"day_ahead": hourly, **tables}, zone)


def scenario(dataset, strategy, **more):
    exact = {"fees": False, "pooled": True}
    return {"dataset": dataset, "battery": LOSSLESS, "trading": exact, "strategy": strategy} | more


def scripted(markets=("day_ahead",), **hooks):
    """A strategy class from functions: start(ctx) and on_gate(ctx, gate)."""
    methods = {name: staticmethod(hook) for name, hook in hooks.items()}
    return type("Scripted", (Strategy,), {"markets": markets, **methods})


def write_dataset(folder, zone="NL", **tables):
    folder.mkdir(exist_ok=True)
    (folder / "dataset.toml").write_text(f'format = 1\nzone = "{zone}"\n')
    for name, frame in tables.items():
        frame.write_parquet(folder / f"{name}.parquet")
    return folder
