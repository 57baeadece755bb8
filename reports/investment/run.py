"""Appraise the project, and walk from the textbook's revenue to its own.

python reports/investment/run.py [FOLDER OF DATASETS]

It rewrites the tables of README.md, the chart and totals.toml. The chart needs Chromium.
"""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import tomli_w

import backtest
from backtest.reporting.figures import BLUE, GREEN, RED
from backtest.reporting.page import Chart, Section, render_page
from backtest.studies.investment.appraisal import Year, appraise, cash_flow

HERE = Path(__file__).resolve().parent
SCENARIO, OUT = HERE / "de-lu.toml", Path("results/investment")
MILLION = 1e6

# What the textbook assumes, in the order in which the waterfall gives it up.
TEXTBOOK = {
    "Charge kept within 5 to 95 %": {"battery.soc_min": 0, "battery.soc_max": 1},
    "Forecasts, not hindsight": {"forecast.day_ahead": "oracle"},
    "Fees and whole lots": {"trading.fees": False, "trading.pooled": True},
    "Cycles must pay their wear": {"strategy.wear_eur_per_mwh": 0},
    "The connection": {"site": None},
    "Price impact": {"trading.price_impact": False},
    "Outages": {"battery.outages": None},
}
NEW_CELLS = {"battery.ageing": "none"}


def revenue_eur(changes: dict) -> float:
    return backtest.run(SCENARIO, changes, bound=False).revenue_eur


def waterfall(data: dict, case: backtest.Study) -> dict[str, float]:
    """The yearly revenue after each step, in the money of 2024."""
    week = {"end": "2024-01-08"}
    resolved = backtest.run(SCENARIO, data | week, bound=False).summary["scenario"]["strategy"]
    # Cells that do not age would make the automatic cost of wear zero.
    fixed = data | NEW_CELLS | {"strategy.wear_eur_per_mwh": resolved["wear_eur_per_mwh"]}
    steps, kept = {}, list(TEXTBOOK.values())
    for given_up, name in enumerate(["Textbook", *TEXTBOOK]):
        assumed = {key: value for keys in kept[given_up:] for key, value in keys.items()}
        steps[name] = revenue_eur(fixed | assumed)
    years = case.table.filter(case.table["year"] >= 1)
    steps["Ageing and added cells"] = float((years["value_eur"] / years["price_index"]).mean())
    return steps


def textbook_returns(data: dict, yearly_eur: float) -> dict:
    """The same costs, contract and tax, on cells that never age and need no additions."""
    scenario = backtest.Scenario.load(SCENARIO, data)
    terms, battery = scenario.economics, scenario.battery
    years = [Year(yearly_eur, 1.0)] * terms.years
    table = cash_flow(years, 1.0, terms, battery.power_mw, battery.energy_mwh)
    return appraise(table, terms.discount_rate)


def study(datasets: Path, out: Path | None = None) -> tuple[backtest.Study, dict, dict]:
    data = {"dataset": str(datasets / "de-lu")}
    case = backtest.lifetime(SCENARIO, data, out=out)
    steps = waterfall(data, case)
    return case, steps, textbook_returns(data, steps["Textbook"])


def totals(datasets: Path) -> dict[str, float]:
    return _totals(*study(datasets))


def _totals(case: backtest.Study, steps: dict, textbook: dict) -> dict[str, float]:
    summary = case.summary
    figures = {f"after {name}: revenue_eur": eur for name, eur in steps.items()}
    figures |= {key: summary[key] for key in ("npv_eur", "loan_eur")}
    figures |= {f"{level}_npv_eur": eur for level, eur in summary["range"]["npv_eur"].items()}
    return figures | {"textbook_npv_eur": textbook["npv_eur"]}


def returns_table(case: backtest.Study, textbook: dict) -> list[str]:
    spread = case.summary["range"]
    keys = ("npv_eur", "irr", "equity_irr", "lowest_cover_ratio")
    rows = {"Textbook": textbook, "**Base case**": case.summary}
    rows |= {f"Scenario `{row['scenario']}`": row for row in case.tables["scenarios"].to_dicts()}
    rows |= {p.upper(): {key: spread[key][p] for key in keys} for p in ("p50", "p90", "p99")}
    lines = ["| | NPV, million EUR | Project IRR | Equity IRR | Lowest cover |", "|---" * 5 + "|"]
    for name, row in rows.items():
        npv_eur, *rates, cover = (row[key] for key in keys)
        irrs = " | ".join("none" if rate is None else f"{100 * rate:.1f} %" for rate in rates)
        lines.append(f"| {name} | {npv_eur / MILLION:.2f} | {irrs} | {cover:.2f} |")
    return lines


def waterfall_table(steps: dict[str, float]) -> list[str]:
    lines = ["| Step | Change | Million EUR a year | Of the textbook |", "|---" * 4 + "|"]
    changes = ["", *(f"{eur / MILLION:+.2f}" for eur in np.diff([*steps.values()]))]
    for (name, eur), change in zip(steps.items(), changes, strict=True):
        share = 100 * eur / steps["Textbook"]
        lines.append(f"| {name} | {change} | {eur / MILLION:.2f} | {share:.0f} % |")
    return lines


def draw(steps: dict[str, float]) -> None:
    levels = np.array([*steps.values()]) / MILLION
    amounts = [*np.diff(levels, prepend=0.0), levels[-1]]
    trace = {
        "type": "waterfall",
        "x": [*steps, "The project"],
        "y": amounts,
        "measure": ["absolute", *["relative"] * (len(steps) - 1), "total"],
        "text": [f"{amount:.2f}" for amount in amounts],
        "textposition": "outside",
        "cliponaxis": False,
    }
    inks = {"totals": BLUE, "increasing": GREEN, "decreasing": RED}
    trace |= {kind: {"marker": {"color": ink}} for kind, ink in inks.items()}
    layout = {"yaxis": {"title": {"text": "Million EUR a year, in the money of 2024"}}}
    title, page = "Market revenue of 50 MW / 100 MWh", (OUT.parent / "waterfall.html").resolve()
    chart = Chart(title, {"data": [trace], "layout": layout}, height=400)
    render_page("From the textbook to the project", sections=[Section("Revenue", [chart])]).save(
        page
    )
    browser = [sys.executable, "-m", "tests.reporting.browser", page, HERE / "waterfall.png"]
    subprocess.run([*browser, "--chart", title], cwd=HERE.parents[1], check=True)


def main(datasets: Path) -> None:
    case, steps, textbook = study(datasets, OUT)
    print(case)
    tables = iter((waterfall_table(steps), returns_table(case, textbook)))
    readme = HERE / "README.md"
    text = re.sub(r"(?m)(^\|.*\n)+", lambda _: "\n".join(next(tables)) + "\n", readme.read_text())
    readme.write_text(text)
    found = {key: round(eur, 2) for key, eur in _totals(case, steps, textbook).items()}
    entry = {"command": "run.py", "slow": True, "totals": found}
    (HERE / "totals.toml").write_text(tomli_w.dumps({"de-lu": entry}))
    draw(steps)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve() if sys.argv[1:] else HERE.parents[1] / "datasets")
