"""Dutch imbalance trading on settled prices, by quarter and by how late those are published.

python reports/imbalance/by_quarter.py FOLDER_OF_DATASETS
"""

import sys
from pathlib import Path

import polars as pl

import backtest

_SCENARIO = Path(__file__).with_name("nl-2024-mpc.toml")
_DATASETS = {2024: "nl", 2025: "nl-auctions"}
_DELAYS_MINUTES = {2024: (5, 15), 2025: (2, 15)}  # Beside the delay that the rules give.
_LOCAL = pl.col("start").dt.convert_time_zone("Europe/Amsterdam")


def _by_quarter(table: pl.DataFrame, figure: pl.Expr, name: str) -> dict[str, float]:
    quarters = table.group_by(_LOCAL.dt.quarter()).agg(figure).sort("start")
    return {f"q{quarter}_{name}": value for quarter, value in quarters.rows()}


def _year(folder: Path, year: int) -> dict[str, float]:
    prices = pl.read_parquet(folder / "imbalance.parquet").filter(_LOCAL.dt.year() == year)
    figures = _by_quarter(prices, 100 * (pl.col("long") != pl.col("short")).mean(), "dual_percent")
    dates = {"dataset": str(folder), "start": f"{year}-01-01", "end": f"{year + 1}-01-01"}
    result = backtest.run(_SCENARIO, dates)
    figures |= _by_quarter(result.ledger, pl.col("cash_eur").sum(), "eur")
    figures["eur"] = result.summary["revenue_eur"]["total"]
    figures["hindsight_eur"] = result.summary["hindsight_eur"]
    for minutes in _DELAYS_MINUTES[year]:
        delay = {"rules.publication.imbalance": f"end + {minutes} min"}
        summary = backtest.run(_SCENARIO, dates | delay, bound=False).summary
        figures[f"{minutes}_minutes_late_eur"] = summary["revenue_eur"]["total"]
    return {f"{year}_{name}": value for name, value in figures.items()}


def totals(datasets: Path) -> dict[str, float]:
    years = [_year(datasets / dataset, year) for year, dataset in _DATASETS.items()]
    return {name: value for figures in years for name, value in figures.items()}


if __name__ == "__main__":
    for name, value in totals(Path(sys.argv[1])).items():
        print(f"{name:<28}{value:>14,.2f}")
