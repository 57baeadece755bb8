"""German day-ahead trading on default settings, by quarter.

python reports/day-ahead/defaults.py

This redraws quarters.png from the stored totals, beside Dutch imbalance. It needs matplotlib.
`reports/check_totals.py day-ahead:defaults` reruns the figures.
"""

import tomllib
from pathlib import Path

import polars as pl

import backtest

HERE = Path(__file__).resolve().parent
YEARS = (2024, 2025)
QUARTERS = [(year, quarter) for year in YEARS for quarter in (1, 2, 3, 4)]


def totals(datasets: Path) -> dict[str, float]:
    figures = {}
    for year in YEARS:
        changes = {"start": f"{year}-01-01", "end": f"{year + 1}-01-01"}
        result = backtest.run(
            HERE / "defaults.toml", changes | {"dataset": str(datasets / "de-lu")}
        )
        by_quarter = result.daily.group_by(pl.col("day").dt.quarter()).agg(pl.sum("total_eur"))
        figures |= {f"{year}_q{quarter}_eur": eur for quarter, eur in sorted(by_quarter.rows())}
        figures[f"{year}_eur"] = result.revenue_eur
        figures[f"{year}_hindsight_eur"] = result.summary["hindsight_eur"]
        figures[f"{year}_cycles"] = result.summary["cycles"]
    return figures


def _stored_keur(folder: str, name: str) -> list[float]:
    stored = tomllib.loads((HERE.parent / folder / "totals.toml").read_text("utf-8"))
    return [stored[name]["totals"][f"{year}_q{quarter}_eur"] / 1000 for year, quarter in QUARTERS]


def draw() -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.4), layout="constrained")
    axes = figure.subplots()
    for shift, label, colour, keur in (
        (-0.2, "German day-ahead", "#2b5c8a", _stored_keur("day-ahead", "defaults")),
        (0.2, "Dutch imbalance", "#e39b3d", _stored_keur("imbalance", "by-quarter")),
    ):
        places = [place + shift for place in range(len(QUARTERS))]
        axes.bar_label(axes.bar(places, keur, 0.38, color=colour, label=label), fmt="%.0f")
    axes.set_xticks(range(len(QUARTERS)), [f"Q{quarter} {year}" for year, quarter in QUARTERS])
    axes.set_ylabel("Thousand EUR")
    axes.margins(y=0.1)
    axes.set_title("What 1 MW / 2 MWh earned in each quarter, without hindsight", loc="left")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(HERE / "quarters.png", dpi=110)


if __name__ == "__main__":
    draw()
