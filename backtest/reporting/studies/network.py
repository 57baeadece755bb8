"""A network study in words and as a page."""

from typing import Any

import polars as pl

from backtest.reporting.page import SYNTHETIC, Chart, Flag, Page, Section, Table, Text, render_page
from backtest.results.record import Record

_HINDSIGHT = Flag("Hindsight", "The batteries were run with knowledge of the future.")


def network_text(summary: dict[str, Any]) -> str:
    alerts = [f"{flag.title.upper()}: {flag.text}" for flag in _flags(summary)]
    return "\n".join([*alerts, *_findings(summary)])


def _findings(summary: dict[str, Any]) -> list[str]:
    lines = [
        f"{summary['homes']:,} homes, judged by {summary['method']}: the loading peaks at "
        f"{summary['highest_loading']:.0%} and averages {summary['mean_loading']:.0%}.",
        f"Overloads above {summary['limit']:.0%}: {summary['overloads']:,}, lasting "
        f"{summary['overloaded_minutes_per_day']:.0f} minutes a day.",
    ]
    if "lowest_voltage" in summary:
        lines.append(
            f"Voltage lies between {summary['lowest_voltage']:.1%} and "
            f"{summary['highest_voltage']:.1%} of nominal."
        )
    if summary["most_pv"] is None:
        return [*lines, "No share of PV and batteries stays within the limits."]
    for label, key in (("PV", "most_pv"), ("batteries", "most_batteries")):
        pair = summary[key]
        lines.append(
            f"Most {label} within the limits: PV on {pair['pv_share']:.0%} of the homes, "
            f"batteries in {pair['battery_share']:.0%}."
        )
    return lines


def _flags(summary: dict[str, Any]) -> list[Flag]:
    flags = [SYNTHETIC] if summary["synthetic"] else []
    return flags if summary["causal"] else [*flags, _HINDSIGHT]


def network_page(record: Record) -> Page:
    summary, tables = record.summary, record.tables
    events, loading = tables["overloads"], _loading_figure(tables["loading"], summary["limit"])
    percent = {name: ".0%" for name in events.columns if name.endswith("loading")}
    worst = events.sort("highest_loading", descending=True)
    notes = [note["text"] for note in summary["notes"] if note["kind"] != "assumption"]
    notes += [f"'{gap['series']}' has a gap at {gap['start']}." for gap in summary["gaps"][:20]]
    blocks: list[Chart | Table | Text] = [
        Text("Findings", _findings(summary)),
        Chart("Loading", loading, "Means over quarter-hours; times in UTC."),
        Chart("Hosting", _hosting_figure(tables["hosting"]), "Highest loading.", height=420),
    ]
    if worst.height:
        blocks.append(Table("Worst overloads", worst, formats=percent, most_rows=15))
    if notes:
        blocks.append(Text("Notes", notes))
    subtitle = f"{summary['start']} to {summary['end']}"
    return render_page(
        "Network study", subtitle, _flags(summary), sections=[Section("Result", blocks)]
    )


def _loading_figure(loading: pl.DataFrame, limit: float) -> dict:
    exports = loading["export_mw"].to_numpy() > 0
    traces = [
        {"type": "scatter", "name": name, "x": loading["start"], "y": loading["loading"] * chosen}
        for name, chosen in (("Importing", ~exports), ("Exporting", exports))
    ]
    line = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": limit, "y1": limit}
    layout = {"yaxis": {"tickformat": ".0%"}, "shapes": [line | {"line": {"dash": "dot"}}]}
    return {"data": traces, "layout": layout}


def _hosting_figure(hosting: pl.DataFrame) -> dict:
    traces = [
        {
            "type": "scatter",
            "mode": "markers+text",
            "name": name,
            "x": part["pv_share"],
            "y": part["battery_share"],
            "text": [f"{loading:.0%}" for loading in part["highest_loading"]],
            "textposition": "middle right",
            "marker": {"size": 11, "symbol": symbol},
        }
        for name, symbol, part in (
            ("Within the limits", "circle", hosting.filter("fits")),
            ("Beyond them", "x", hosting.filter(~pl.col("fits"))),
        )
    ]
    axes = {"xaxis": "Homes with PV", "yaxis": "Homes with a battery"}
    layout = {axis: {"tickformat": ".0%", "title": {"text": text}} for axis, text in axes.items()}
    return {"data": traces, "layout": layout}
