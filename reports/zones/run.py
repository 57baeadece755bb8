"""What the same battery earned day-ahead in each zone in 2024.

python reports/zones/run.py [DATASETS] [--audit] [--chart]

--audit also checks each run for look-ahead. --chart redraws ranking.png, and needs matplotlib.
"""

import argparse
from pathlib import Path
from typing import Any

import backtest

HERE = Path(__file__).resolve().parent
SCENARIO = HERE / "arbitrage.toml"
ON_THEIR_OWN = "be de-lu dk1 dk2 es fi gb nl se3"
IN_ZONES = "at ch cz fr hu ie it-nord me mk no2 pl pt se1 se2 se4 si"
FOLDERS = [*ON_THEIR_OWN.split(), *(f"zones/{name}" for name in IN_ZONES.split())]


def rows(datasets: Path) -> list[dict[str, Any]]:
    found = []
    for folder in FOLDERS:
        summary = backtest.run(SCENARIO, {"dataset": str(datasets / folder)}).summary
        code = summary["currency"].lower()
        revenue, hindsight = summary[f"revenue_{code}"]["total"], summary[f"hindsight_{code}"]
        found.append(
            {"zone": summary["zone"], "code": code, "revenue": revenue, "hindsight": hindsight}
        )
    # Pounds are not ranked among euros.
    return sorted(found, key=lambda row: (row["code"], -row["revenue"]))


def totals(datasets: Path) -> dict[str, float]:
    return {
        f"{row['zone']}_{name}_{row['code']}": row[name]
        for row in rows(datasets)
        for name in ("revenue", "hindsight")
    }


def draw(found: list[dict[str, Any]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 6.5), layout="constrained")
    axes = figure.subplots()
    places = [place + (row["code"] != "eur") for place, row in enumerate(found)]
    for name, label, colour in (
        ("hindsight", "With hindsight", "#c9d6e6"),
        ("revenue", "On a forecast", "#2b5c8a"),
    ):
        axes.barh(places, [row[name] / 1000 for row in found], color=colour, label=label)
    axes.bar_label(axes.containers[1], fmt="%.0f", padding=-16, color="white", fontsize=8)
    axes.set_yticks(places, [row["zone"] + ", in GBP" * (row["code"] == "gbp") for row in found])
    axes.set_ylim(places[-1] + 0.8, -0.8)
    axes.set_xlabel("Thousand EUR per MW")
    axes.set_title("Day-ahead revenue of a two-hour battery in 2024", loc="left")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower right")
    figure.savefig(HERE / "ranking.png", dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("datasets", nargs="?", type=Path, default=HERE / "../../datasets")
    parser.add_argument("--audit", action="store_true")
    parser.add_argument("--chart", action="store_true")
    options = parser.parse_args()
    found = rows(options.datasets)
    for row in found:
        zone, code, revenue, hindsight = row.values()
        print(
            f"{zone:8} {code.upper()} {revenue:9,.0f} {hindsight:9,.0f} {revenue / hindsight:5.0%}"
        )
    if options.chart:
        draw(found)
    for folder in FOLDERS if options.audit else ():
        audit = backtest.audit(SCENARIO, {"dataset": str(options.datasets / folder)})
        print(folder, "passes the audit" if audit.passed else "FAILS the audit")


if __name__ == "__main__":
    main()
