"""A British battery in 2024, on the one week of frequency that the data has, repeated all year.

python reports/britain/run.py [DATASETS]
"""

import sys
from pathlib import Path

import polars as pl

import backtest

HERE = Path(__file__).resolve().parent
STACKS = {
    "day_ahead": ["day_ahead"],
    "wholesale": ["day_ahead", "intraday"],
    "stack": ["day_ahead", "intraday", "dc", "dm", "dr"],
}


def with_repeated_frequency(folder: Path) -> backtest.Dataset:
    """Each copy is moved by whole weeks, so that it keeps its weekdays and its times of day."""
    tables = {file.stem: pl.read_parquet(file) for file in folder.glob("*.parquet")}
    week = tables["frequency"].select("start", "hz")
    week = week.filter(pl.col("start") < pl.col("start").min() + pl.duration(weeks=1))
    tables["frequency"] = pl.concat(
        week.with_columns(pl.col("start") + pl.duration(weeks=weeks)) for weeks in range(-42, 13)
    )
    return backtest.Dataset.from_tables(tables, "GB", currency="GBP")


def totals(datasets: Path) -> dict[str, float]:
    dataset, found = with_repeated_frequency(datasets / "gb"), {}
    for name, markets in STACKS.items():
        changes = {"dataset": dataset, "strategy.markets": markets}
        summary = backtest.run(HERE / "stack.toml", changes, bound=False).summary
        found |= {f"{name}_{key}_gbp": gbp for key, gbp in summary["revenue_gbp"].items()}
        found[f"{name}_cycles"] = summary["cycles"]
        found[f"{name}_unbacked_percent"] = 100 * summary["unbacked_share"]
        if reserves := summary.get("reserves"):
            found[f"{name}_failed_hours"] = reserves["failed_hours"]
    return found


if __name__ == "__main__":
    for key, value in totals(Path(*sys.argv[1:] or [HERE / "../../datasets"])).items():
        print(f"{key:32}{value:14,.2f}")
