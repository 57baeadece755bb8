"""A battery in SE3 in 2024, with and without the demo's made-up Nordic frequency.

python reports/sweden/run.py [DATASETS]
"""

import sys
from pathlib import Path

import polars as pl

import backtest

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))

from named_runs import print_totals, totals_of_runs  # noqa: E402

FIRST_S, END_S, STEP_S = 1_703_980_800, 1_735_689_600, 10  # 2023-12-31 to 2025-01-01, in UTC.
WEEK_S = 7 * backtest.DAY_S


def with_made_up_frequency(folder: Path) -> backtest.Dataset:
    demo = backtest.Dataset.open("demo", "SE3").store
    weeks = (
        demo.read("frequency", (start_s, start_s + WEEK_S)).gather_every(STEP_S)
        for start_s in range(FIRST_S, END_S, WEEK_S)
    )
    tables = {file.stem: pl.read_parquet(file) for file in folder.glob("*.parquet")}
    return backtest.Dataset.from_tables(tables | {"frequency": pl.concat(weeks)}, "SE3")


def totals(datasets: Path) -> dict[str, float]:
    real = {"dataset": str(datasets / "se3")}
    runs = {
        "day_ahead": real | {"strategy.markets": ["day_ahead"]},
        "unreplayed": real,
        "replayed": {"dataset": with_made_up_frequency(datasets / "se3")},
    }
    return totals_of_runs(HERE / "stack.toml", runs)


if __name__ == "__main__":
    print_totals(totals(Path(*sys.argv[1:] or [HERE / "../../datasets"])))
