"""The charts of an investment case."""

from typing import Any

import polars as pl

from backtest.reporting.figures import BLUE, COLOURS, GREEN, GREY, INK, ORANGE, RED, account_colours
from backtest.reporting.page import Chart
from backtest.reporting.studies.lifetime.case import LINES, PAYMENTS, Case
from backtest.reporting.studies.view import axis
from backtest.reporting.wording import label, setting_label

_INKS = {
    **dict.fromkeys(("value_eur", "merchant_eur"), BLUE),
    "contracted_eur": COLOURS[4],
    "revenue_share_eur": GREEN,
    "opex_eur": ORANGE,
    "grid_charges_eur": GREY,
    "capex_eur": RED,
    "salvage_eur": COLOURS[6],
    "income_tax_eur": COLOURS[3],
}
_HATCHED = {"pattern": {"shape": "/", "fillmode": "overlay", "fgcolor": "white", "size": 5}}
_HEIGHT = 220


def level(along: str, value: float) -> dict[str, Any]:
    """A dotted line across the chart at a value of the `along` axis."""
    across = "x" if along == "y" else "y"
    ends = {f"{along}0": value, f"{along}1": value, f"{across}0": 0, f"{across}1": 1}
    return {"type": "line", f"{across}ref": "paper", **ends, "line": {"dash": "dot", "color": RED}}


def _by_year(case: Case, traces: list[dict[str, Any]], **layout: Any) -> dict[str, Any]:
    """Amounts over the years, in the case's own unit."""
    scale = case.scale
    traces = [
        trace | {"y": trace["y"] / scale.divisor, "yhoverformat": scale.form} for trace in traces
    ]
    amounts = axis(f"{scale.unit}, {case.money}", rangemode="tozero")
    axes = {"xaxis": _year_axis(case), "yaxis": amounts, "hovermode": "x unified"}
    return {"data": traces, "layout": axes | {"barmode": "relative"} | layout}


def _year_axis(case: Case) -> dict[str, Any]:
    title = "" if case.terms.first_year else "Year of operation"
    return axis(title, tickformat="d", dtick=1 if case.years.height <= 8 else None)


def _bar(
    case: Case, rows: pl.DataFrame, eur: pl.Series, name: str, **marker: Any
) -> dict[str, Any]:
    return {"type": "bar", "x": case.named(rows["year"]), "y": eur, "name": name, "marker": marker}


def revenue_chart(case: Case) -> Chart:
    rows, caption = case.operating, ""
    kept = pl.Series([1.0] * rows.height)
    if case.has("merchant_eur"):
        kept = (rows["merchant_eur"] / rows["value_eur"]).fill_nan(1.0)
        caption = (
            "Hatched bars are contracted revenue. What the part under a toll earns in the markets "
            "goes to the toller, and is left out."
        )
    flows = {name.removesuffix("_eur"): rows[name] * kept for name in case.accounts}
    payments = [name for name in PAYMENTS if case.has(name)]
    inks = account_colours([*flows, *payments])
    bars = [_bar(case, rows, eur, label(name), color=inks[name]) for name, eur in flows.items()]
    bars += [_bar(case, rows, rows[n], LINES[n], color=inks[n], **_HATCHED) for n in payments]
    figure = _by_year(case, [bar for bar in bars if bar["y"].abs().sum() >= 0.005], showlegend=True)
    return Chart("Revenue by market and year", figure, caption, half=True, height=_HEIGHT)


def range_chart(case: Case) -> Chart:
    rows = case.tables["range"]
    lines = [
        {"x": case.named(rows["year"]), "y": rows[f"{name}_revenue_eur"], "name": name.upper()}
        | {"mode": "lines" if rows.height > 1 else "markers", "line": {"color": ink}}
        for name, ink in (("p50", BLUE), ("p90", ORANGE), ("p99", RED))
    ]
    caption = "P90 is the revenue that a year reaches with a chance of 90 %."
    return Chart("The range of each year's revenue", _by_year(case, lines), caption, True, _HEIGHT)


def tornado_chart(case: Case) -> Chart:
    rows, scale = case.tables["tornado"], case.scale
    base = case.summary["npv_eur"] / scale.divisor
    names = [name if name[:1].isupper() else setting_label(name) for name in rows["input"]]
    names = [
        f"{n} ({low}, {high})"
        for n, low, high in zip(names, rows["low"], rows["high"], strict=True)
    ]
    bars = [
        {"type": "bar", "orientation": "h", "y": names, "base": base, "name": name}
        | {"x": rows[f"{end}_npv_eur"] / scale.divisor - base, "marker": {"color": ink}}
        | {"xhoverformat": scale.form}
        for end, name, ink in (("low", "First value", ORANGE), ("high", "Second value", BLUE))
    ]
    layout = {
        "barmode": "overlay",
        "xaxis": axis(f"NPV, {scale.unit}", showgrid=True),
        "yaxis": {"type": "category", "autorange": "reversed", "showgrid": False},
    }
    height = max(80 + 21 * rows.height, 170)
    return Chart("What moves the NPV", {"data": bars, "layout": layout}, half=True, height=height)


def cash_chart(case: Case) -> Chart:
    rows = case.years
    bars = [_bar(case, rows, rows[n], LINES[n], color=_INKS[n]) for n in case.cash_lines]
    running = {"x": case.named(rows["year"]), "y": rows["discounted_eur"].cum_sum()}
    running |= {"name": "Discounted, cumulative", "line": {"color": INK}}
    return Chart("The project's cash flow", _by_year(case, [*bars, running]), height=340)


def cover_chart(case: Case) -> Chart:
    rows = case.years.drop_nulls("cover_ratio")
    traces = [_bar(case, rows, rows["cover_ratio"], "Base case", color=BLUE)]
    if "range" in case.tables:
        spread = case.tables["range"].drop_nulls("p90_cover_ratio")
        low = {"x": case.named(spread["year"]), "y": spread["p90_cover_ratio"], "name": "P90"}
        traces.append(low | {"mode": "lines+markers", "line": {"color": ORANGE}})
    ratio = axis("Cash over debt service", hoverformat=".2f")
    layout = {"xaxis": _year_axis(case), "yaxis": ratio, "shapes": [level("y", 1)]}
    caption = "The cash is after tax. It leaves out new cells, which the owners pay for."
    return Chart("Cover ratio", {"data": traces, "layout": layout}, caption, height=_HEIGHT)


def capacity_chart(case: Case) -> Chart:
    rows = case.years.filter(pl.col("year") >= 0)
    ages, capacities = [], []
    for age, row in zip(rows["share"].cum_sum(), rows.iter_rows(named=True), strict=True):
        added = row.get("added_mwh", 0.0) / case.summary["energy_mwh"]
        for capacity in dict.fromkeys((row["capacity"], row["capacity"] + added)):
            ages.append(age)
            capacities.append(capacity)
    plan = case.terms.augmentation
    floor = plan and plan.floor
    layout = {
        "xaxis": axis("Years of operation"),
        "yaxis": axis("Of the rated energy", tickformat=".0%", hoverformat=".1%"),
        "shapes": [level("y", floor or case.summary["end_of_life"])],
    }
    figure = {"data": [{"x": ages, "y": capacities, "mode": "lines"}], "layout": layout}
    caption = (
        "The dotted line is the capacity at which cells are added."
        if floor
        else "The dotted line is the end of life."
    )
    return Chart("Capacity", figure, caption, half=True, height=_HEIGHT)


def warranty_chart(case: Case) -> Chart:
    rows, use = case.years.filter(pl.col("year") >= 0), case.summary["ageing"]["warranty"]
    used = {
        "x": rows["share"].cum_sum(),
        "y": rows["discharged_mwh"].cum_sum(),
        "name": "Discharged",
    }
    limit = {
        "x": [0, use["term_years"]],
        "y": [use["limit_mwh"]] * 2,
        "name": "The warranty's limit",
    }
    traces = [used | {"mode": "lines"}, limit | {"mode": "lines", "line": {"color": RED}}]
    layout = {"xaxis": axis("Years of operation"), "yaxis": axis("MWh since the start")}
    caption = (
        f"Within the warranty's term, {100 * use['used_mwh'] / use['limit_mwh']:.0f} % of its "
        "limit is used."
    )
    figure = {"data": traces, "layout": layout}
    return Chart("Use against the warranty", figure, caption, half=True, height=_HEIGHT)
