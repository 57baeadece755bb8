"""Revenue per MW by size: as a price taker, with price impact, and with that impact planned for.

python reports/size/run.py [FOLDER OF DATASETS]

It prints the table, and rewrites the chart and totals.toml. The chart needs Chromium.
"""

import subprocess
import sys
from pathlib import Path

import tomli_w

import backtest
from backtest.reporting.figures import BLUE, GREEN, GREY, RED
from backtest.reporting.page import Chart, Section, render_page

HERE = Path(__file__).resolve().parent
SIZES_MW = (1, 10, 50, 100, 200)
CASES = {"nl-minute": "Dutch imbalance", "de-lu-auctions": "German day-ahead and intraday"}
TAKER = "Price taker"
MODES = {
    "With impact": {"trading.price_impact": True, "strategy.plan_for_impact": False},
    "Impact planned for": {"trading.price_impact": True},
}
BELGIAN_KEUR = (107, 102, 77, 44, -8)  # Threshold fleets in 2025, from euroflex-bess-lab.


def keur_per_mw_year(datasets: Path, case: str, mw: float, changes: dict) -> float:
    size = {"dataset": datasets / case, "battery.power_mw": mw, "battery.energy_mwh": 2 * mw}
    summary = backtest.run(HERE / f"{case}.toml", size | changes, bound=False).summary
    return summary["revenue_eur_per_mw_year"] / 1000


def totals(datasets: Path) -> dict[str, float]:
    """A price taker earns the same per MW at any size, so it is run once."""
    figures = {}
    for case in CASES:
        figures[f"{case}, {TAKER}"] = keur_per_mw_year(datasets, case, 1, {})
        for mode, changes in MODES.items():
            for mw in SIZES_MW:
                figures[f"{case}, {mode}, {mw} MW"] = keur_per_mw_year(datasets, case, mw, changes)
    return figures


def curves(figures: dict[str, float], case: str) -> dict[str, list[float]]:
    by_mode = {mode: [figures[f"{case}, {mode}, {mw} MW"] for mw in SIZES_MW] for mode in MODES}
    published = {"Belgium 2025, published": list(BELGIAN_KEUR)} if case == "nl-minute" else {}
    return {TAKER: [figures[f"{case}, {TAKER}"]] * len(SIZES_MW)} | by_mode | published


def chart(figures: dict[str, float], case: str) -> Chart:
    traces = [
        {"x": SIZES_MW, "y": keur, "name": name, "mode": "lines+markers", "line": {"color": colour}}
        for (name, keur), colour in zip(
            curves(figures, case).items(), (BLUE, RED, GREEN, GREY), strict=False
        )
    ]
    axes = {
        "xaxis": {"title": {"text": "Size, MW"}},
        "yaxis": {"title": {"text": "Thousand EUR per MW and year"}, "rangemode": "tozero"},
    }
    return Chart(CASES[case], {"data": traces, "layout": axes}, half=True, height=380)


def main(datasets: Path) -> None:
    figures = {name: round(keur, 2) for name, keur in totals(datasets).items()}
    for case in CASES:
        for name, keur in curves(figures, case).items():
            print(f"| {CASES[case]} | {name} | {' | '.join(f'{k:,.0f}' for k in keur)} |")
    entry = {"command": "run.py", "slow": True, "totals": figures}
    (HERE / "totals.toml").write_text(tomli_w.dumps({"by-size": entry}), "utf-8")
    page = Path("results/size.html")
    page.parent.mkdir(exist_ok=True)
    section = Section("Results", [chart(figures, case) for case in CASES])
    page.write_text(render_page("Revenue per MW by size", sections=[section]), "utf-8")
    browser = [sys.executable, "-m", "tests.reporting.browser", page, HERE / "size.png"]
    subprocess.run(browser, check=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve() if sys.argv[1:] else HERE.parents[1] / "datasets")
