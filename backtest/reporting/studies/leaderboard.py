"""A leaderboard of forecasters as a page and as text."""

from itertools import cycle
from typing import Any

import polars as pl

from backtest.data.catalog import kind_of
from backtest.reporting.amounts import money_headline
from backtest.reporting.figures import COLOURS, GREY, figure, time_axis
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
from backtest.reporting.wording import (
    MISSING,
    Format,
    cell_text,
    label,
    number,
    paragraphs,
    period_text,
)
from backtest.results.currency import as_internal
from backtest.results.record import StudyRecord

_ERROR_COLUMNS = {
    "mae": "MAE",
    "rmse": "RMSE",
    "relative_mae": "Relative MAE",
    "rank_correlation": "Rank correlation",
    "pinball": "Pinball",
    "coverage": "Coverage",
    "fit_seconds": "Fit time, s",
}
_FORMATS: dict[str, Format] = {
    **{"Relative MAE": ".3f", "Rank correlation": ".3f", "Coverage": ".1%", "Fit time, s": ".1f"},
    **{"Revenue, EUR": ",.0f", "Against best": "+,.0f", "Capture": ".1%", "Cycles": ",.0f"},
    "Stored energy": "+,.0f",
    **dict.fromkeys(("Revenue range", "Capture range", "Difference range"), str),
}
_STORED = "stored_energy_eur"
_SYMBOLS = ("circle", "square-open", "diamond", "x", "triangle-up", "circle-open", "star", "cross")


def leaderboard_page(board: StudyRecord) -> Page:
    board = as_internal(board)
    summary = board.summary
    notes = [_note_text(summary, n) for n in summary["notes"] if n["kind"] != "warning"]
    sections = [
        Section("Revenue", _revenue_blocks(board)),
        Section("Accuracy", _accuracy_blocks(board), _method(summary)),
        Section("Notes", [Text("Fallbacks and assumptions", notes)] if notes else []),
    ]
    title = f"{label(summary['series'])} forecasters"
    subtitle = f"{summary['zone']}, {period_text(summary)}"
    return render_page(title, subtitle, _flags(board), _headlines(board), sections, board.currency)


def leaderboard_text(board: StudyRecord) -> str:
    board = as_internal(board)
    summary = board.summary
    title = f"{label(summary['series'])} forecasters in {summary['zone']}, {period_text(summary)}"
    flags = _flags(board)
    parts = [
        [title, *(flag.line for flag in flags if flag.level == "alert")],
        _aligned(_revenue_frame(board)) if _has_revenue(board) else [],
        _aligned(_error_frame(board)),
        [flag.line for flag in flags if flag.level == "warning"]
        + [
            f"{note['kind'].capitalize()}: {_note_text(summary, note)}"
            for note in summary["notes"]
            if note["kind"] != "warning"
        ],
    ]
    return paragraphs(parts, board.currency)


def _is_plausible(board: StudyRecord) -> pl.Expr:
    """Leaderboards of the first release did not judge it."""
    return pl.col("plausible") if "plausible" in board.table.columns else pl.lit(True)


def _name(board: StudyRecord) -> pl.Expr:
    mark = pl.when(~pl.col("causal")).then(pl.lit(" [hindsight]"))
    marked = mark.when(~_is_plausible(board)).then(pl.lit(" [implausible]")).otherwise(pl.lit(""))
    return pl.concat_str("forecaster", marked).alias("Forecaster")


def _has_revenue(board: StudyRecord) -> bool:
    return "revenue_eur" in board.table.columns


def _unit(board: StudyRecord) -> str:
    return kind_of(board.summary["series"]).unit


def _flags(board: StudyRecord) -> list[Flag]:
    summary = board.summary
    flags = [SYNTHETIC] if summary["synthetic"] else []
    if not summary["causal"]:
        seers = board.table.filter(~pl.col("causal"))["forecaster"].to_list() or ["the strategy"]
        text = f"Not causal: {', '.join(seers)} saw the future. Nobody could have earned that."
        flags.append(Flag("Hindsight", text))
    notes = [note | {"text": _note_text(summary, note)} for note in summary["notes"]]
    return flags + banners(notes) + warning_flags(notes)


def _headlines(board: StudyRecord) -> list[Headline]:
    causal = board.table.filter("causal", _is_plausible(board))
    if causal.is_empty():
        return []
    exact = causal.sort("mae").row(0, named=True)
    headlines = [Headline("Lowest MAE", number(exact["mae"]), _unit(board), exact["forecaster"])]
    if not _has_revenue(board):
        return headlines
    best = causal.row(0, named=True)
    name = best["forecaster"]
    title = "Revenue of the best" if _STORED in best else "Highest revenue"
    earned = [money_headline(title, best["revenue_eur"], name)]
    if best["capture"] is not None:
        earned.append(Headline("Its capture", number(100 * best["capture"], ".1f"), "%", name))
    return earned + headlines


def _revenue_frame(board: StudyRecord) -> pl.DataFrame:
    def ranges(title: str, name: str, unit: str, form: str) -> pl.Series:
        pairs = board.table.select(f"{name}_low{unit}", f"{name}_high{unit}").iter_rows()
        texts = [
            MISSING
            if low is None or low == high == 0
            else f"{number(low, form)} to {number(high, form)}"
            for low, high in pairs
        ]
        return pl.Series(title, texts)

    return board.table.select(
        _name(board),
        pl.col("revenue_eur").alias("Revenue, EUR"),
        ranges("Revenue range", "revenue", "_eur", ",.0f"),
        *([pl.col(_STORED).alias("Stored energy")] if _STORED in board.table.columns else []),
        pl.col("capture").alias("Capture"),
        ranges("Capture range", "capture", "", ".1%"),
        pl.col("against_best_eur").alias("Against best"),
        ranges("Difference range", "against_best", "_eur", "+,.0f"),
        pl.col("cycles").alias("Cycles"),
    )


def _error_frame(board: StudyRecord) -> pl.DataFrame:
    return board.table.select(
        _name(board), *(pl.col(k).alias(v) for k, v in _ERROR_COLUMNS.items())
    )


def _revenue_blocks(board: StudyRecord) -> list[Chart | Table]:
    if not _has_revenue(board):
        return []
    caption = (
        "Each range holds 95 % of the results when the days are resampled in blocks of up to "
        f"{board.summary['block_days']} days. The difference from the best forecaster without "
        "hindsight is taken on the same days. If its range includes zero, the order could be "
        "chance."
    )
    if _STORED in board.table.columns:
        caption += " The ranking includes the value of the change in stored energy."
    title = (
        f"What the strategy {board.summary['scenario']['strategy']['name']} earns on each forecast"
    )
    table = Table(title, _revenue_frame(board), caption, formats=_FORMATS)
    return [table, _curve_chart(board)] if "revenue_by_error" in board.tables else [table]


def _curve_chart(board: StudyRecord) -> Chart:
    curves, traces = board.tables["revenue_by_error"].sort("rmse"), []
    caps = curves["max_cycles_per_day"].unique().sort()
    colours = dict(zip(caps, cycle(COLOURS), strict=False))
    for cap in caps:
        rows = curves.filter(pl.col("noise").is_not_null(), max_cycles_per_day=cap)
        traces.append(
            {"x": rows["rmse"], "y": rows["revenue_eur"], "name": f"Cap of {cap:g} a day"}
            | {"mode": "lines", "line": {"color": colours[cap], "dash": "dot"}}
        )
    for name, symbol in zip(board.table["forecaster"], cycle(_SYMBOLS), strict=False):
        rows = curves.filter(pl.col("noise").is_null(), forecaster=name)
        shades = [colours[cap] for cap in rows["max_cycles_per_day"]]
        traces.append(
            {"x": rows["rmse"], "y": rows["revenue_eur"], "name": name, "mode": "markers"}
            | {"marker": {"symbol": symbol, "color": shades, "size": 9}}
        )
    caption = (
        "Each mark is a forecaster. The dotted lines use hindsight: they trade on the true values "
        "plus random noise. Such noise usually costs more than a real forecast's error of the "
        "same size, much of which only shifts the day's level."
    )
    chart = figure(traces, f"RMSE, {_unit(board)}", "Revenue, EUR", hovermode="closest")
    return Chart("Revenue against forecast error, by cycle cap", chart, caption, height=400)


def _accuracy_blocks(board: StudyRecord) -> list[Chart | Table]:
    levels, caption = board.summary["levels"], f"Errors are in {_unit(board) or 'its unit'}. "
    caption += (
        "MAE is the mean absolute error, and RMSE the root mean square error. A relative MAE "
        "below 1 beats repeating the week before. Rank correlation says how well each day's "
        "periods were put in order. "
    )
    if len(levels) > 1:
        caption += (
            "Pinball loss scores the quantiles. Coverage is the share of values between the outer "
            f"two, and should be {max(levels) - min(levels):.0%}. "
        )
    months = time_axis(board.tables["by_month"]["month"].n_unique(), "month")
    blocks: list[Chart | Table] = [
        Table("Errors", _error_frame(board), caption, formats=_FORMATS),
        _error_chart(board, "hour", "hour", "Local hour"),
        _error_chart(board, "horizon", "horizon_hours", "Hours from issue to delivery"),
        _error_chart(board, "month", "month", months),
    ]
    if board.table.height > 1:
        blocks.append(_test_chart(board))
    return blocks


def _error_chart(board: StudyRecord, name: str, key: str, axis: Any) -> Chart:
    traces = []
    for forecaster in board.table["forecaster"]:
        rows = board.tables[f"by_{name}"].filter(pl.col("forecaster") == forecaster)
        # Clock changes leave horizons that only one day has.
        rows = rows.filter(pl.col("periods") >= 0.05 * pl.col("periods").median())
        mode = "lines" if rows.height > 3 else "lines+markers"
        traces.append({"x": rows[key], "y": rows["mae"], "name": forecaster, "mode": mode})
    y_axis = {"title": {"text": f"MAE, {_unit(board)}"}, "rangemode": "tozero"}
    return Chart(f"Error by {name}", figure(traces, axis, y_axis), half=True, height=340)


def _test_chart(board: StudyRecord) -> Chart:
    names = board.table.sort("mae")["forecaster"].to_list()
    p_values = {(a, b): p for a, b, _, p in board.tables["tests"].iter_rows()}
    trace = {
        "type": "heatmap",
        "x": names,
        "y": names,
        "z": [[p_values.get((row, column)) for column in names] for row in names],
        "zmin": 0,
        "zmax": 0.1,
        "colorscale": [[0, "#7fc4b4"], [0.5, "#e3f2ee"], [0.5, "#f2f4f6"], [1, "#f2f4f6"]],
        "showscale": False,
        "texttemplate": "%{z:.3f}",
        "hoverinfo": "skip",
        "xgap": 2,
        "ygap": 2,
    }
    axis = {"type": "category", "showgrid": False, "tickcolor": GREY}
    caption = (
        "A green cell means that its row's forecaster is more accurate than its column's, at a "
        "significance of 5 %. The numbers are p-values of the Diebold-Mariano test on daily MAE."
    )
    chart = figure([trace], axis, axis | {"autorange": "reversed"})
    return Chart("Is the difference real?", chart, caption, half=True, height=340)


def _method(summary: dict[str, Any]) -> str:
    when = {"gate": "at each gate", "rolling": "at the start of each period"}
    text = (
        f"Forecasts of '{summary['column']}' were made "
        f"{when.get(summary['issue'], 'at ' + summary['issue'])}, and all are scored on the same "
        f"{summary['periods_scored']:,} periods."
    )
    if left_out := summary["periods_left_out"]:
        text += f" {left_out:,} more are left out, because some forecaster had no answer."
    return text


def _note_text(summary: dict[str, Any], note: dict[str, Any]) -> str:
    is_shared = len(note["forecasters"]) == len(summary["forecasters"])
    return note["text"] if is_shared else f"{', '.join(note['forecasters'])}: {note['text']}"


def _aligned(frame: pl.DataFrame) -> list[str]:
    """For a terminal, which has no room for the revenue's own range."""
    frame = frame.drop("Revenue range", strict=False)
    columns = [[column.name, *cell_text(column, _FORMATS.get(column.name))] for column in frame]
    widths = [max(map(len, column)) for column in columns]
    return [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
        for name, *cells in zip(*columns, strict=True)
    ]
