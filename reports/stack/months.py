"""Our months of 2024 beside the ISEA Battery Revenue Index, market by market.

python reports/stack/months.py [DATASETS] [--chart]

DATASETS must hold benchmarks/isea_2h.parquet. --chart redraws months.png, and needs matplotlib.
"""

import calendar
import sys
import tomllib
from pathlib import Path

import numpy as np
import polars as pl

import backtest

HERE = Path(__file__).resolve().parent
DAYS = np.array([calendar.monthrange(2024, month)[1] for month in range(1, 13)])
MARKETS = {
    "Day-ahead": ("day-ahead-alone", "day_ahead_2_cycle"),
    "Intraday": ("intraday-alone", "id1_2_cycle"),
    "FCR": ("fcr-alone", "fcr"),
    "aFRR": ("afrr-alone", "afrr_2_cycle"),
    "All": ("activated", "cross_market_2_cycle"),
}
"""Each market's entry in totals.toml, and its column in the index."""

Months = dict[str, tuple[backtest.Floats, backtest.Floats]]


def ledger_of(name: str, datasets: Path) -> pl.DataFrame:
    entry = tomllib.loads((HERE / "totals.toml").read_text("utf-8"))[name]
    scenario = HERE / entry["scenario"]
    layers = np.ravel(tomllib.loads(scenario.read_text("utf-8"))["dataset"])
    changes = {"dataset": [str(datasets / Path(layer).name) for layer in layers]}
    return backtest.run(scenario, changes | entry.get("set", {}), bound=False).ledger


def months(datasets: Path) -> Months:
    """Ours and the index, in thousand EUR per MW in each month. The index comes annualised."""
    index = pl.read_parquet(datasets / "benchmarks/isea_2h.parquet").sort("start").head(12)
    month = pl.col("start").dt.convert_time_zone("Europe/Berlin").dt.month()
    found = {}
    for market, (name, column) in MARKETS.items():
        ours = ledger_of(name, datasets).group_by(month).agg(pl.sum("cash_eur")).sort("start")
        theirs = index[column].to_numpy() * DAYS / DAYS.sum()
        found[market] = ours["cash_eur"].to_numpy() / 1000, theirs / 1000
    return found


def as_table(found: Months) -> str:
    rows = [["Month", *found], ["---"] * (len(found) + 1)]
    for month, name in enumerate(calendar.month_abbr[1:]):
        rows.append([name, *(f"{a[month]:.1f} / {b[month]:.1f}" for a, b in found.values())])
    rows.append(["Year", *(f"{a.sum():.0f} / {b.sum():.0f}" for a, b in found.values())])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def draw(found: Months) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 2.8), layout="constrained")
    panels = figure.subplots(1, len(found), sharey=True)
    for axes, (market, (ours, theirs)) in zip(panels, found.items(), strict=True):
        axes.bar(range(12), theirs, color="#c9d6e6", label="ISEA, with hindsight")
        axes.plot(ours, color="#2b5c8a", marker=".", label="Ours, causal")
        axes.set_xticks(range(12), [name[0] for name in calendar.month_abbr[1:]])
        axes.set_title(market, loc="left")
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("Thousand EUR per MW")
    panels[0].legend(frameon=False, fontsize=8)
    figure.savefig(HERE / "months.png", dpi=90)


if __name__ == "__main__":
    folders = [argument for argument in sys.argv[1:] if argument != "--chart"]
    result = months(Path(*folders or [HERE / "../../datasets"]).resolve())
    print(as_table(result))
    if "--chart" in sys.argv:
        draw(result)
