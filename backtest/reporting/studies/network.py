"""A network study in words and as a page."""

from typing import Any

import polars as pl

from backtest.reporting.figures import figure
from backtest.reporting.overview import banners, warning_flags
from backtest.reporting.page import (
    SYNTHETIC,
    Chart,
    Flag,
    Headline,
    Page,
    Section,
    Table,
    Text,
    render_page,
)
from backtest.reporting.wording import counted, label, number, period_text
from backtest.results.record import Record

_HINDSIGHT = Flag("Hindsight", "The batteries were run with knowledge of the future.")
_HOSTING = (
    "Each cell shows the highest loading, in %. Blue is within the limits, and orange is beyond "
    "them."
)


def network_text(summary: dict[str, Any]) -> str:
    warnings = warning_flags(summary["notes"])
    above, below = ([flag.line for flag in flags] for flags in (_alerts(summary), warnings))
    return "\n".join([*above, *_findings(summary), *below])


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
    for name, key in (("PV", "most_pv"), ("batteries", "most_batteries")):
        pair = summary[key]
        lines.append(
            f"Most {name} within the limits: PV on {pair['pv_share']:.0%} of the homes, "
            f"batteries in {pair['battery_share']:.0%}."
        )
    return lines


def _alerts(summary: dict[str, Any]) -> list[Flag]:
    flags = [SYNTHETIC] if summary["synthetic"] else []
    return flags + ([] if summary["causal"] else [_HINDSIGHT]) + banners(summary["notes"])


def _headlines(summary: dict[str, Any]) -> list[Headline]:
    def percent(name: str, share: float, detail: str) -> Headline:
        return Headline(name, number(100 * share, ".0f"), "%", detail)

    minutes = f"{summary['overloaded_minutes_per_day']:.0f} minutes a day"
    headlines = [
        percent("Highest loading", summary["highest_loading"], f"by {summary['method']}"),
        percent("Mean loading", summary["mean_loading"], f"of {counted(summary['homes'], 'home')}"),
        Headline("Overloads", f"{summary['overloads']:,}", detail=minutes),
    ]
    if most := summary["most_pv"]:
        detail = f"of the homes, with batteries in {100 * most['battery_share']:.0f} %"
        headlines.append(percent("Most PV", most["pv_share"], detail))
    return headlines


def network_page(record: Record) -> Page:
    summary, tables = record.summary, record.tables
    events, loading = tables["overloads"], _loading_figure(tables["loading"], summary["limit"])
    percent = {label(name): ".0%" for name in events.columns if name.endswith("loading")}
    worst = events.sort("highest_loading", descending=True).rename(label)
    notes = [note["text"] for note in summary["notes"] if note["kind"] == "fallback"]
    notes += [f"'{gap['series']}' has a gap at {gap['start']}." for gap in summary["gaps"][:20]]
    blocks: list[Chart | Table | Text] = [
        Text("Findings", _findings(summary)),
        Chart("Loading", loading, "The values are means over quarter-hours, and times are in UTC."),
        Chart("Hosting", _hosting_figure(tables["hosting"]), _HOSTING, height=420),
    ]
    if worst.height:
        blocks.append(Table("Worst overloads", worst, formats=percent, most_rows=15))
    if notes:
        blocks.append(Text("Notes", notes))
    flags, sections = (
        _alerts(summary) + warning_flags(summary["notes"]),
        [Section("Result", blocks)],
    )
    return render_page("Network study", period_text(summary), flags, _headlines(summary), sections)


def _loading_figure(loading: pl.DataFrame, limit: float) -> dict:
    exports = loading["export_mw"].to_numpy() > 0
    traces = [
        {"type": "scatter", "name": name, "x": loading["start"], "y": loading["loading"] * chosen}
        for name, chosen in (("Importing", ~exports), ("Exporting", exports))
    ]
    line = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": limit, "y1": limit}
    y_axis = {"tickformat": ".0%", "title": {"text": "Loading"}}
    layout = {"yaxis": y_axis, "shapes": [line | {"line": {"dash": "dot"}}]}
    return {"data": traces, "layout": layout}


def _hosting_figure(hosting: pl.DataFrame) -> dict:
    """As cells, whose text shrinks with them on a narrow screen."""
    trace = {
        "type": "heatmap",
        "x": hosting["pv_share"],
        "y": hosting["battery_share"],
        "z": hosting["fits"].cast(pl.Int8),
        "text": [f"{100 * loading:.0f}" for loading in hosting["highest_loading"]],
        "texttemplate": "%{text}",
        "hovertemplate": "PV %{x}, batteries %{y}: %{text} %<extra></extra>",
        "hoverongaps": False,
        "colorscale": [[0, "#f0b568"], [1, "#a9cbe6"]],
        "showscale": False,
        **{"zmin": 0, "zmax": 1, "xgap": 2, "ygap": 2},
    }
    axis = {"tickformat": ".0%", "showgrid": False, "zeroline": False}
    x, y = (axis | {"title": {"text": text}} for text in ("Homes with PV", "Homes with a battery"))
    return figure([trace], x, y)
