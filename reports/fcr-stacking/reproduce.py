"""Run each scenario stacked and with its services alone; print the figures and draw the chart.

python reports/fcr-stacking/reproduce.py OUT [SCENARIO...]
Results already in OUT are kept. BACKTEST_DATA may name another folder of datasets.
"""

import json
import os
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import plotly.graph_objects as go
import polars as pl
from plotly.subplots import make_subplots

import backtest
from backtest.data.store import Span

HERE = Path(__file__).resolve().parent
PLANS: dict[str, dict[str, Any]] = {
    "second service alone": {"strategy.max_fcr_mw": 0},
    "FCR alone": {"strategy.service": "none"},
    "stacked": {},
    "stacked, thesis's plan": {"strategy.accounting": "thesis"},
    "FCR alone, German rules": {"strategy.service": "none", "rules": {}},
    "MILP": {},
    "ADMM": {"strategy.method": "admm"},
}
SECOND, ALONE, STACKED, THESIS, GERMAN, MILP, ADMM = PLANS


class Case(NamedTuple):
    scenario: str
    fcr_price: float | None
    """A flat price per MW and hour, in place of the market's."""
    plan: str

    @property
    def name(self) -> str:
        words = f"{self.scenario} {self.fcr_price or ''} {self.plan}".lower()
        return "-".join(words.replace(",", "").replace("'s", "").split())


GROUPS = {
    ("home", None): (SECOND, ALONE, STACKED, THESIS, GERMAN),
    ("home", 14.71): (ALONE, STACKED, THESIS),
    ("factory", None): (SECOND, ALONE, STACKED),
    ("factories", 12): (SECOND, ALONE, STACKED),
    ("apart", 12): (SECOND, ALONE, STACKED),
    ("street", None): (SECOND, MILP, ADMM),
}
CASES = [Case(*group, plan) for group, plans in GROUPS.items() for plan in plans]


class FlatFcrPrice:
    """A dataset's store, with one price for all FCR."""

    def __init__(self, dataset: backtest.Dataset, price: float) -> None:
        self._store, self._price = dataset.store, float(price)
        self.manifest, self.names = dataset.store.manifest, dataset.names

    def read(self, name: str, span: Span | None = None) -> pl.DataFrame:
        frame = self._store.read(name, span)
        return frame.with_columns(price=self._price) if name == "fcr_capacity" else frame

    def extent(self, name: str) -> Span | None:
        return self._store.extent(name)


def summary(out: Path, datasets: Path, case: Case) -> dict[str, Any]:
    folder = out / case.name
    if not folder.exists():
        dataset = backtest.Dataset.open(datasets / "de-lu")
        if case.fcr_price:
            dataset = backtest.Dataset(FlatFcrPrice(dataset, case.fcr_price))
        changes = PLANS[case.plan] | {"dataset": dataset}
        result = backtest.run(HERE / f"{case.scenario}.toml", changes, bound=False)
        result.save(folder, report=False)
    return json.loads((folder / "summary.json").read_text())


def figures(out: Path, datasets: Path, case: Case) -> dict[str, float]:
    run = summary(out, datasets, case)
    fcr_eur, gain_eur = run["revenue_eur"].get("fcr", 0), run["site"]["gain_eur"]
    bills, violations = (
        pl.read_parquet(out / case.name / "bills.parquet"),
        run["records"]["violations"],
    )
    # With a demand charge and one energy price, the thesis's accounts are the bill.
    saved_eur = run["records"].get("self_consumption_eur", 0)
    return {
        "fcr_kw": 1000 * run["reserves"]["fcr"]["mean_sold_mw"],
        "fcr_eur": fcr_eur,
        "gain_eur": gain_eur,
        "thesis_gain_eur": fcr_eur + saved_eur if case.scenario == "home" else gain_eur,
        "peaks_kw": 1000 * bills["peak_import_mw"].sum(),
        "broken_steps": round(violations["worst_rate"] * violations["steps"]),
        "failed_hours": run["reserves"]["failed_hours"],
    }


def totals(datasets: Path) -> dict[str, float]:
    """The cases at the thesis's prices. Those at the market's are entries of their own."""
    with tempfile.TemporaryDirectory() as out:
        return flat_price_totals(Path(out), datasets)


def flat_price_totals(out: Path, datasets: Path) -> dict[str, float]:
    return {
        f"{case.name}_{key}": figures(out, datasets, case)[key]
        for case in CASES
        if case.fcr_price
        for key in ("fcr_eur", "gain_eur", "thesis_gain_eur")
    }


def chart(found: dict[Case, dict[str, float]]) -> go.Figure:
    """What stacking adds to FCR alone."""
    bars = []
    for case, own in found.items():
        if case.plan in (STACKED, THESIS):
            alone = found[case._replace(plan=ALONE)]
            price = f"{case.fcr_price:g} EUR/MW/h" if case.fcr_price else "market price"
            rises = [own[key] / alone[key] - 1 for key in ("gain_eur", "thesis_gain_eur")]
            bars.append((case.plan, f"{case.scenario}<br>{price}", rises))
    figure = make_subplots(
        cols=2,
        column_widths=(0.7, 0.3),
        shared_yaxes=True,
        subplot_titles=("On the bill", "Leaving out FCR's energy, as the thesis does"),
    )
    for plan, colour in ((STACKED, "#1f6feb"), (THESIS, "#9aa5b1")):
        for side, prefix in enumerate(("", "home")):
            shown = {x: y[side] for own, x, y in bars if own == plan and x.startswith(prefix)}
            bar = go.Bar(x=list(shown), y=list(shown.values()), name=plan, showlegend=not side)
            bar.update(marker_color=colour, texttemplate="%{y:+.1%}", textposition="outside")
            figure.add_trace(bar, row=1, col=side + 1)
    title = "Gain of stacking over FCR alone"
    figure.update_layout(title=title, template="simple_white", height=400, yaxis_tickformat=".0%")
    return figure.update_layout(legend={"orientation": "h", "y": -0.25})


def main(out: Path, names: list[str]) -> None:
    datasets = Path(os.environ.get("BACKTEST_DATA", HERE.parents[1] / "datasets")).resolve()
    found = {}
    for case in CASES:
        if case.scenario in names or not names:
            found[case] = figures(out, datasets, case)
            cells = (f"{key} {value:,.2f}" for key, value in found[case].items())
            print(f"{case.name}: {', '.join(cells)}", flush=True)
    chart(found).write_html(out / "gains.html")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
