"""Run each scenario stacked and with its services alone; print the table and draw the chart.

python reports/fcr-stacking/reproduce.py OUT [SCENARIO...]
Results already in OUT are kept. BACKTEST_DATA may name another folder of datasets.
"""

import json
import os
import sys
from pathlib import Path
from typing import Any

import plotly.graph_objects as go
from plotly.subplots import make_subplots

import backtest

ALONE = {"second service alone": {"strategy.max_fcr_mw": 0}}
THREE = ALONE | {"FCR alone": {"strategy.service": "none"}, "stacked": {}}
CASES: dict[str, dict[str, dict[str, Any]]] = {
    "home": THREE | {"FCR alone, German rules": THREE["FCR alone"] | {"rules": {}}},
    "factory": THREE
    | {"FCR alone, hourly": THREE["FCR alone"] | {"strategy.recharge_minutes": 60}},
    "factories": THREE,
    "street": ALONE | {"MILP": {}, "ADMM": {"strategy.method": "admm"}},
}


def summary(out: Path, name: str, case: str) -> dict[str, Any]:
    folder = out / f"{name} {case}"
    if not folder.exists():
        scenario = Path(__file__).with_name(f"{name}.toml")
        datasets = Path(os.environ.get("BACKTEST_DATA", scenario.parents[2] / "datasets"))
        changes = CASES[name][case] | {"dataset": datasets.resolve() / "de-lu"}
        backtest.run(scenario, changes).save(folder, report=False)
    return json.loads((folder / "summary.json").read_text())


def row(name: str, case: str, run: dict[str, Any]) -> str:
    violations, reserves = run["records"]["violations"], run["reserves"]
    broken = round(violations["worst_rate"] * violations["steps"])
    cells = (
        f"{1000 * reserves['fcr']['mean_sold_mw']:,.2f}",
        f"{run['revenue_eur'].get('fcr', 0):,.2f}",
        f"{run['site']['gain_eur']:,.2f}",
        f"{broken} of {violations['steps']:,}",
        f"{reserves['failed_hours']:g}",
    )
    return f"| {' | '.join((name, case, *cells))} |"


def main(out: Path, names: list[str]) -> None:
    print("| Scenario | Case | FCR kW | FCR EUR | Gain EUR | Worst limit broken | Failed hours |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for name in names:
        for case in CASES[name]:
            print(row(name, case, summary(out, name, case)), flush=True)
    charted = [name for name in names if "stacked" in CASES[name]]
    figure = make_subplots(cols=max(len(charted), 1), subplot_titles=charted)
    for column, name in enumerate(charted, 1):
        gains = [summary(out, name, case)["site"]["gain_eur"] for case in THREE]
        colours = ["#9aa5b1", "#9aa5b1", "#1f6feb"]
        bars = go.Bar(x=list(THREE), y=gains, texttemplate="%{y:,.0f}", marker_color=colours)
        figure.add_trace(bars, row=1, col=column)
    title = "Gain over the same site with no battery, EUR (a month; factories: two weeks)"
    figure.update_layout(title=title, showlegend=False, template="simple_white", height=380)
    figure.write_html(out / "gains.html")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] or list(CASES))
