"""The views of a lifetime, of a sizing and of the services."""

from typing import Any

import polars as pl

from backtest.reporting.figures import BLUE, DIVERGING, GREEN, GREY, INK, ORANGE, RED
from backtest.reporting.page import Chart, Headline
from backtest.reporting.studies.view import Columns, View, axis, euros, heat_map, plain, table_of
from backtest.reporting.wording import MISSING, counted, label, number
from backtest.results.record import StudyRecord

_FLOWS = {
    "value_eur": ("Revenue", BLUE),
    "revenue_share_eur": ("Revenue share", GREEN),
    "opex_eur": ("Running costs", ORANGE),
    "grid_charges_eur": ("Grid charges", GREY),
    "capex_eur": ("Investment", RED),
}
_ENDS = {
    "horizon": "the project ends first",
    "end of life": "until the cells are worn out",
    "failing reserve": "until the reserve is no longer kept",
}
_APPRAISAL = (
    "Each year is a backtest of its own, on the cells as the year before left them. Cash falls due "
    "at the end of each year. There is no tax, debt or salvage value.",
    "A year in which the project ends counts up to where a straight line crosses the limit.",
    "The cost per MWh is the discounted investment, running costs and grid charges over the "
    "discounted energy discharged. It leaves out the energy bought and the revenue share.",
)


def _appraisal_headlines(figures: dict[str, Any], rate: float) -> list[Headline]:
    irr, payback = figures["irr"], figures["payback_years"]
    annuity = f"{euros(figures['annuity_eur'])} EUR a year, at {rate * 100:g} %"
    discounted = figures["discounted_payback_years"]
    return [
        Headline("NPV", euros(figures["npv_eur"]), "EUR", annuity),
        Headline("IRR", MISSING, detail="there is none")
        if irr is None
        else Headline("IRR", number(100 * irr, ".1f"), "%"),
        Headline("Payback", "none", detail="within its life")
        if payback is None
        else Headline(
            "Payback",
            number(payback, ".1f"),
            "years",
            f"discounted: {'none' if discounted is None else number(discounted, '.1f')}",
        ),
        Headline("Life", number(figures["life_years"], ".1f"), "years", _ENDS[figures["ended_by"]]),
    ]


def _size_text(figures: dict[str, Any]) -> str:
    times, prefix = (1000, "k") if figures["power_mw"] < 0.1 else (1, "M")
    return (
        f"{figures['power_mw'] * times:g} {prefix}W / {figures['energy_mwh'] * times:g} {prefix}Wh"
    )


def lifetime_view(study: StudyRecord) -> View:
    summary, years = study.summary, study.table
    headlines = _appraisal_headlines(summary, summary["scenario"]["economics"]["discount_rate"])
    headlines.append(
        Headline("Cost per MWh", euros(summary["cost_eur_per_mwh"]), "EUR", "stored and delivered")
    )
    flows = {name: style for name, style in _FLOWS.items() if (years[name] != 0).any()}
    bars = [
        {
            "type": "bar",
            "x": years["year"],
            "y": years[name],
            "name": text,
            "marker": {"color": ink},
        }
        for name, (text, ink) in flows.items()
    ]
    running = {"type": "scatter", "x": years["year"], "y": years["discounted_eur"].cum_sum()}
    running |= {"name": "Discounted, cumulative", "line": {"color": INK}}
    layout = {"barmode": "relative", "xaxis": axis("Year", dtick=1), "yaxis": axis("EUR")}
    capacity = {"type": "scatter", "x": years["share"].cum_sum(), "y": years["capacity"]}
    fading: dict[str, Any] = {"xaxis": axis("Years"), "yaxis": axis("Of new", tickformat=".0%")}
    fading["shapes"] = [_level("y", summary["end_of_life"])]
    charts = [
        Chart("Cash flow", {"data": [*bars, running], "layout": layout}, height=340),
        Chart(
            "Capacity", {"data": [capacity], "layout": fading}, "Dotted: end of life.", height=220
        ),
    ]
    columns: Columns = {
        "year": ("Year", None),
        "capacity": ("Capacity", ".1%"),
        "cycles": ("Cycles", ",.0f"),
        **{name: (text, ",.0f") for name, (text, _) in flows.items()},
        "cash_eur": ("Cash", ",.0f"),
        "discounted_eur": ("Discounted", ",.0f"),
    }
    table = table_of("Years, in EUR", years, columns)
    return View(f"Lifetime of {_size_text(summary)}", headlines, charts, table, _APPRAISAL)


def _level(along: str, value: float) -> dict[str, Any]:
    """A dotted line across the chart at a value of the `along` axis."""
    across = "x" if along == "y" else "y"
    ends = {f"{along}0": value, f"{along}1": value, f"{across}0": 0, f"{across}1": 1}
    return {"type": "line", f"{across}ref": "paper", **ends, "line": {"dash": "dot", "color": RED}}


def size_view(study: StudyRecord) -> View:
    summary, sizes, best = study.summary, study.table, study.summary["best"]
    x, y = summary["axes"]
    unable = sizes.filter(~pl.col("delivers"))
    count = f"{counted(sizes.height, 'size')} tried, of which {unable.height} cannot deliver"
    headlines = [Headline("Best size", _size_text(best) if best else MISSING, detail=count)]
    if best:
        headlines += _appraisal_headlines(best, summary["scenario"]["economics"]["discount_rate"])
    able = sizes.with_columns(pl.when("delivers").then("npv_eur"))
    figure = heat_map(able, x, y, "npv_eur", colorscale=DIVERGING, zmid=0)
    crosses = {"type": "scatter", "mode": "markers", "name": "Cannot deliver", "showlegend": True}
    marker = {"symbol": "x-thin", "size": 14, "line": {"width": 2, "color": GREY}}
    places = {"x": [*map(plain, unable[x])], "y": [*map(plain, unable[y])], "hoverinfo": "skip"}
    if unable.height:
        figure["data"].append(crosses | places | {"marker": marker})
    columns: Columns = {
        "energy_mwh": ("MWh", plain),
        "power_mw": ("MW", plain),
        "delivers": ("Delivers", None),
        "npv_eur": ("NPV, EUR", ",.0f"),
        "irr": ("IRR", ".1%"),
        "payback_years": ("Payback", ".1f"),
        "life_years": ("Life", ".1f"),
        "ended_by": ("Ended by", None),
        "error": ("Error", None),
    }
    ranked = sizes.sort("delivers", "npv_eur", descending=True, nulls_last=True)
    remarks = [
        "A size cannot deliver if it fails to keep its reserve within the first year, or if the "
        "scenario cannot run with it. The best size is chosen on the same data that values it.",
        *_APPRAISAL[:2],
    ]
    errors = unable.drop_nulls("error").head(3).iter_rows(named=True)
    failures = [f"{_size_text(row)}: {row['error']}" for row in errors]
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
    headlines = [Headline("Best alone", euros(best["value_eur_per_year"]), "EUR", detail)]
    layout: dict[str, Any] = {"xaxis": axis("EUR a year", showgrid=True), "barmode": "group"}
    layout["yaxis"] = {"type": "category", "autorange": "reversed", "showgrid": False}
    if cost_eur is not None:
        detail = "a year, before wear"
        headlines.append(Headline("Break-even", euros(cost_eur), "EUR", detail))
        layout["shapes"] = [_level("x", cost_eur)]
    earned = "Causal" if summary["causal"] else "As run"
    sides = {"value_eur_per_year": (earned, BLUE), "hindsight_eur_per_year": ("Hindsight", GREY)}
    bars = [
        {"type": "bar", "orientation": "h", "y": valued["service"], "x": valued[column]}
        | {"name": name, "marker": {"color": ink}}
        for column, (name, ink) in sides.items()
    ]
    caption = "" if cost_eur is None else "Dotted: break-even."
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
    charts = [Chart("Each service alone", figure, caption, height=height)]
    title = f"Services of {_size_text(summary)}"
    return View(title, headlines, charts, table_of("Services", valued, columns), remarks, failures)
