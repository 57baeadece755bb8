"""The views of a sizing and of the services."""

from typing import Any

import polars as pl

from backtest.reporting.amounts import MoneyScale, money_headline
from backtest.reporting.figures import BLUE, DIVERGING, GREY
from backtest.reporting.page import Chart, Headline
from backtest.reporting.studies.lifetime.charts import level
from backtest.reporting.studies.lifetime.view import METHOD, appraisal_headlines
from backtest.reporting.studies.lifetime.words import basis_text, size_text
from backtest.reporting.studies.view import Columns, View, axis, euros, heat_map, plain, table_of
from backtest.reporting.wording import MISSING, counted, label
from backtest.results.record import StudyRecord


def size_view(study: StudyRecord) -> View:
    summary, sizes, best = study.summary, study.table, study.summary["best"]
    x, y = summary["axes"]
    unable = sizes.filter(~pl.col("delivers"))
    count = f"{counted(sizes.height, 'size')} tried, and {unable.height} ruled out"
    headlines = [Headline("Best size", size_text(best) if best else MISSING, detail=count)]
    if best:
        headlines += appraisal_headlines(best, summary["scenario"]["economics"]["discount_rate"])
    able = sizes.with_columns(pl.when("delivers").then("npv_eur"))
    figure = heat_map(able, x, y, "npv_eur", colorscale=DIVERGING, zmid=0)
    crosses = {"type": "scatter", "mode": "markers", "name": "Ruled out", "showlegend": True}
    marker = {"symbol": "x-thin", "size": 14, "line": {"width": 2, "color": GREY}}
    places = {"x": [*map(plain, unable[x])], "y": [*map(plain, unable[y])], "hoverinfo": "skip"}
    if unable.height:
        figure["data"].append(crosses | places | {"marker": marker})
    scale = MoneyScale.of(sizes["npv_eur"])
    columns: Columns = {
        "energy_mwh": ("MWh", plain),
        "power_mw": ("MW", plain),
        "delivers": ("Delivers", None),
        "npv_eur": (f"NPV, {scale.unit}", scale),
        "irr": ("IRR", ".1%"),
        "equity_irr": ("Equity IRR", ".1%"),
        "payback_years": ("Payback", ".1f"),
        "life_years": ("Life", ".1f"),
        "ended_by": ("Ended by", None),
        "error": ("Error", None),
    }
    ranked = sizes.sort("delivers", "npv_eur", descending=True, nulls_last=True)
    remarks = [
        "A size is ruled out if it fails to keep its reserve within the first year, or if the "
        "scenario cannot run with it. The best size is chosen on the same data that values it.",
        *METHOD,
        f"{basis_text(summary['scenario']['economics'])}.",
    ]
    errors = unable.drop_nulls("error").head(3).iter_rows(named=True)
    failures = [f"{size_text(row)}: {row['error']}" for row in errors]
    charts = [Chart("NPV, EUR", figure, height=120 + 50 * min(sizes[y].n_unique(), 8))]
    table = table_of("Sizes, best first", ranked, columns)
    return View("Sizing", headlines, charts, table, remarks, failures)


def services_view(study: StudyRecord) -> View:
    summary, table = study.summary, study.table
    names = table.select("service", "what_if").iter_rows()
    table = table.with_columns(
        service=pl.Series(
            [f"{label(name)} (what-if)" if what_if else label(name) for name, what_if in names]
        )
    )
    valued = table.drop_nulls("value_eur")
    best = valued.sort("what_if", maintain_order=True).row(0, named=True)
    cost_eur, detail = summary["break_even_eur_per_year"], f"a year, from {best['service']}"
    headlines = [money_headline("Best alone", best["value_eur_per_year"], detail)]
    layout: dict[str, Any] = {"xaxis": axis("EUR a year", showgrid=True), "barmode": "group"}
    layout["yaxis"] = {"type": "category", "autorange": "reversed", "showgrid": False}
    if cost_eur is not None:
        detail = "a year, before wear and tax"
        headlines.append(money_headline("Break-even", cost_eur, detail))
        layout["shapes"] = [level("x", cost_eur)]
    earned = "Without hindsight" if summary["causal"] else "As run"
    sides = {"value_eur_per_year": (earned, BLUE), "hindsight_eur_per_year": ("Hindsight", GREY)}
    bars = [
        {"type": "bar", "orientation": "h", "y": valued["service"], "x": valued[column]}
        | {"name": name, "marker": {"color": ink}}
        for column, (name, ink) in sides.items()
    ]
    caption = (
        ""
        if cost_eur is None
        else "The dotted line is the revenue at which the battery breaks even."
    )
    figure, height = {"data": bars, "layout": layout}, 110 + 45 * valued.height
    columns: Columns = {
        "service": ("Service", None),
        **{column: (f"{name}, EUR a year", euros) for column, (name, _) in sides.items()},
        "capture": ("Capture", ".1%"),
        "cycles_per_year": ("Cycles a year", ",.0f"),
        "capacity_fade": ("Fade", ".2%"),
        "failing_days": ("Failing days", None),
    }
    failed = table.drop_nulls("error").select("service", "error").iter_rows()
    failures = [f"{service} has no value here: {error}" for service, error in failed]
    methods = valued.select("service", "hindsight_method").iter_rows()
    remarks = [*failures, *(f"Hindsight, {service}: {method}" for service, method in methods)]
    if "score_eur" in table.columns:
        remarks.append("The ranking includes the value of the change in stored energy.")
    charts = [Chart("Each service alone", figure, caption, height=height)]
    title = f"Services of {size_text(summary)}"
    return View(title, headlines, charts, table_of("Services", valued, columns), remarks, failures)
