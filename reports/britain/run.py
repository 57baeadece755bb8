"""A British battery in 2024, on the one week of frequency that the data has, repeated all year.

python reports/britain/run.py [DATASETS]
"""

import sys
from pathlib import Path

import polars as pl

import backtest

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))

from named_runs import print_totals, totals_of_runs  # noqa: E402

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
    dataset = with_repeated_frequency(datasets / "gb")
    runs = {name: {"dataset": dataset, "strategy.markets": sold} for name, sold in STACKS.items()}
    return totals_of_runs(HERE / "stack.toml", runs)


if __name__ == "__main__":
    print_totals(totals(Path(*sys.argv[1:] or [HERE / "../../datasets"])))
