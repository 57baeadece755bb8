"""A comparison as a page, and as text."""

from itertools import cycle
from typing import Any

import polars as pl

from backtest.reporting.amounts import money_headline, money_text
from backtest.reporting.figures import COLOURS, INK, account_colours, figure, time_axis
from backtest.reporting.overview import per_year_text
from backtest.reporting.page import (
    Block,
    Chart,
    Flag,
    Headline,
    Page,
    Section,
    Table,
    Text,
    render_page,
)
from backtest.reporting.wording import (
    MISSING,
    Units,
    counted,
    label,
    number,
    paragraphs,
    period_text,
)
from backtest.results.currency import as_internal
from backtest.results.metrics import HALF_CENT
from backtest.results.record import Record
from backtest.results.studies import cash_by_market, running_cash, running_difference

_MEANINGS = {
    "Synthetic data": "describe no real market",
    "Synthetic load": "describe no real site",
    "Hindsight": "rest on knowing the future",
    "Delivery untested": "include reserve whose activation was not replayed",
    "Not compliant": "include reserve that was not always held or delivered",
}
_UNLIKE = {
    "period": ("alert", "No difference is given for {names}: the days are not those of {first}."),
    "data": (
        "alert",
        "The data of {names} is not that of {first}, which may cause the difference.",
    ),
    "measure": ("alert", "For {names}, a site's gain is compared with a lone battery's revenue."),
    "battery": (
        "warning",
        "The size of {names} is not that of {first}, and differences are not per MW.",
    ),
}
_VERDICTS = {
    "more": "earns more",
    "less": "earns less",
    "same": "earns the same",
    "unclear": "could be chance",
}
_MOST_HEADLINES = 5
_METHOD = (
    "Each difference is from the first run, before wear. Its 95 % interval comes from resampling "
    "the same weeks of both runs 2,000 times (a paired circular block bootstrap). It shows how "
    "much depends on which days were replayed. It does not cover errors of the model, a change in "
    "the market, or picking the best of many runs. An interval needs at least 7 days, and a "
    "verdict 28."
)
_STORED = (
    "Differences include the value of the change in stored energy, so that no run wins by ending "
    "with an emptier battery."
)
_NOT_STORED = (
    "Differences leave out the change in stored energy, because not every run states its value."
)


def comparison_page(record: Record) -> Page:
    record = as_internal(record)
    summary, tables = record.summary, record.tables
    runs, daily = tables["runs"], tables["daily"]
    units, shown = _units(runs), _overview(record)
    formats = dict.fromkeys(shown.columns[1:-1], str)
    method = f"{_METHOD} {_stored_remark(summary)}"
    results: list[Block] = [Table("", shown, method, formats=formats)]
    results += [_cumulative(runs, daily, units), _by_market(runs, daily, units)]
    if runs["difference_eur"].is_not_null().any():
        results += [_intervals(runs), _running_differences(runs, daily, units)]
    periods = dict.fromkeys(period_text(run) for run in runs.iter_rows(named=True))
    return render_page(
        f"{counted(runs.height, 'run')} compared",
        f"{', '.join(runs['zone'].unique(maintain_order=True))}, {'; '.join(periods)}",
        _flags(summary, runs),
        _headlines(runs),
        [
            Section("Side by side", results),
            Section("Settings that differ", _settings(tables["settings"], runs)),
        ],
        record.currency,
    )


def comparison_text(record: Record) -> str:
    record = as_internal(record)
    shown, flags = _overview(record), _flags(record.summary, record.tables["runs"])
    rows = [shown.columns, *shown.rows()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = ["<", *">" * (shown.width - 2), "<"]
    table = [
        "  ".join(f"{c:{s}{w}}" for c, s, w in zip(row, sides, widths, strict=True)).rstrip()
        for row in rows
    ]
    above = [flag.line for flag in flags if flag.level == "alert"]
    below = [flag.line for flag in flags if flag.level == "warning"]
    return paragraphs([above, table, [*below, _stored_remark(record.summary)]], record.currency)


def _stored_remark(summary: dict[str, Any]) -> str:
    return _STORED if summary.get("counts_stored_energy") else _NOT_STORED


def _verdict(run: dict[str, Any]) -> str:
    return _VERDICTS.get(run["verdict"], run["verdict"])


def _headlines(runs: pl.DataFrame) -> list[Headline]:
    headlines = []
    for run in runs.head(_MOST_HEADLINES).iter_rows(named=True):
        detail, difference_eur = _verdict(run), run["difference_eur"]
        if difference_eur is not None:
            sign = "+" if difference_eur >= HALF_CENT else ""
            detail = f"difference {sign}{money_text(difference_eur)}: {detail}"
        headlines.append(money_headline(run["run"], run["earned_eur"], detail))
    return headlines


def _flags(summary: dict[str, Any], runs: pl.DataFrame) -> list[Flag]:
    def listed(names: list[str]) -> str:
        return "all runs" if len(names) == runs.height else ", ".join(f"'{n}'" for n in names)

    flags = []
    for title, names in summary["flagged"].items():
        if title in _MEANINGS:
            text = f"The figures of {listed(names)} {_MEANINGS[title]}."
        else:
            first = f" '{names[0]}' says:" if len(names) > 1 else ""
            text = f"This applies to {listed(names)}.{first} {summary['banners'][title]}"
        flags.append(Flag(title, text))
    for way, names in summary["unlike"].items():
        level: Any = _UNLIKE[way][0]
        text = _UNLIKE[way][1].format(first=f"'{runs['run'][0]}'", names=listed(names))
        flags.append(Flag(f"Unlike {way}", text, level))
    if short := runs.filter(pl.col("days") < 365)["run"].to_list():
        text = f"Figures per year are scaled up from less than a year for {listed(short)}."
        flags.append(Flag("Extrapolated", text, "warning"))
    warned: dict[str, list[str]] = {}
    for name, texts in summary["warnings"].items():
        for text in texts:
            warned.setdefault(text, []).append(name)
    return flags + [
        Flag("Warning", f"In {listed(names)}: {text}", "warning") for text, names in warned.items()
    ]


def _units(runs: pl.DataFrame) -> Units:
    return Units.of(max(runs["power_mw"]), max(runs["earned_eur"].abs()))


def _overview(record: Record) -> pl.DataFrame:
    runs = record.tables["runs"]
    units = _units(runs)
    measure = " or ".join(runs["measure"].unique(maintain_order=True)).capitalize()
    has_stored = record.summary.get("counts_stored_energy") and any(
        runs["stored_energy_eur"].abs() >= HALF_CENT
    )
    rows = []
    for run in runs.iter_rows(named=True):
        difference, low, high = (
            number(run[f"difference{part}_eur"], f"+{units.euro_format}")
            for part in ("", "_low", "_high")
        )
        rows.append(
            {
                "Run": run["run"] + ("" if run["causal"] else " (hindsight)"),
                f"{measure}, EUR": units.euros(run["earned_eur"]),
                **(
                    {"Stored energy": number(run["stored_energy_eur"], f"+{units.euro_format}")}
                    if has_stored
                    else {}
                ),
                f"Per {units.power}-year": per_year_text(
                    run["earned_eur_per_mw_year"], units.per_mw
                ),
                "Capture": number(run["capture"], ".1%"),
                "Cycles": number(run["cycles"], ",.1f"),
                "Fade": number(run["capacity_fade"] or None, ".2%"),
                "Difference": difference,
                "95 % interval": MISSING if low == MISSING else f"{low} to {high}",
                "Verdict": _verdict(run),
            }
        )
    return pl.DataFrame(rows)


def _lines(title: str, runs: pl.DataFrame, sums: dict[str, pl.DataFrame], units: Units) -> Chart:
    colours = dict(zip(runs["run"], cycle(COLOURS)))
    traces = [
        {
            "name": name,
            "mode": "lines" if days.height > 14 else "lines+markers",
            "x": days["day"],
            "y": days["cash_eur"],
            "line": {"color": colours[name]},
            "yhoverformat": units.euro_format,
        }
        for name, days in sums.items()
    ]
    dates = [day for days in sums.values() for day in days["day"]]
    axis = time_axis((max(dates) - min(dates)).days + 1, "day")
    return Chart(
        title, figure(traces, axis, "EUR", showlegend=True, hovermode="x unified"), half=True
    )


def _cumulative(runs: pl.DataFrame, daily: pl.DataFrame, units: Units) -> Chart:
    return _lines(
        "Cumulative", runs, {name: running_cash(daily, name) for name in runs["run"]}, units
    )


def _running_differences(runs: pl.DataFrame, daily: pl.DataFrame, units: Units) -> Chart:
    first, others = runs["run"][0], runs.drop_nulls("difference_eur")["run"]
    sums = {name: running_difference(daily, name, first) for name in others}
    return _lines(f"Cumulative cash, less that of {first}", runs, sums, units)


def _names_axis(names: pl.Series) -> dict[str, Any]:
    order = {"categoryorder": "array", "categoryarray": names, "range": [len(names) - 0.5, -0.5]}
    return {"type": "category", "showgrid": False, **order}


def _by_market(runs: pl.DataFrame, daily: pl.DataFrame, units: Units) -> Chart:
    sums = cash_by_market(daily).filter(pl.col("cash_eur").abs() >= HALF_CENT)
    markets = sums["market"].unique(maintain_order=True).to_list()
    traces = []
    for market, colour in account_colours(markets).items():
        rows = sums.filter(pl.col("market") == market)
        bars = {"type": "bar", "orientation": "h", "x": rows["cash_eur"], "y": rows["run"]}
        style = {"marker": {"color": colour}, "xhoverformat": units.euro_format}
        traces.append({"name": label(market), **bars, **style})
    axes = {"title": {"text": "EUR"}, "showgrid": True}, _names_axis(runs["run"])
    chart = figure(traces, *axes, barmode="relative", showlegend=True, bargap=0.45)
    return Chart("By market", chart, half=True, height=max(300, 26 * runs.height))


def _intervals(runs: pl.DataFrame) -> Chart:
    rows = runs.drop_nulls("difference_eur")
    middle = rows["difference_eur"]
    bars = {
        "array": rows["difference_high_eur"] - middle,
        "arrayminus": middle - rows["difference_low_eur"],
    }
    trace = {"mode": "markers", "x": middle, "y": rows["run"], "marker": {"size": 9, "color": INK}}
    axis = {"title": {"text": "EUR"}, "showgrid": True, "rangemode": "tozero", "zerolinewidth": 2}
    chart = figure([trace | {"error_x": bars}], axis, _names_axis(rows["run"]))
    title = f"Difference from {runs['run'][0]}, with its 95 % interval"
    return Chart(title, chart, half=True, height=max(300, 26 * rows.height))


def _settings(settings: pl.DataFrame, runs: pl.DataFrame) -> list[Block]:
    if settings.is_empty():
        return [Text("", ["All runs have the same settings."])]
    heading = "Setting" + " " * max(runs["run"].str.len_chars())  # No run has this name.
    wide = settings.rename({"key": heading, "run": f"{heading} ", "value": f"{heading}  "})
    frame = wide.pivot(f"{heading} ", index=heading)
    return [Table("", frame, most_rows=frame.height)]
