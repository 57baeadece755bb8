"""The result of `backtest forecast`: its tables, as text and as a page."""

from collections.abc import Callable
from itertools import cycle
from pathlib import Path
from typing import Any

import polars as pl

from backtest.data.catalog import kind_of
from backtest.reporting.figures import COLOURS, GREY, figure, time_axis
from backtest.reporting.page import (
    SYNTHETIC,
    Chart,
    Flag,
    Headline,
    Page,
    Section,
    Table,
    Text,
    in_frame,
    render_page,
)
from backtest.reporting.wording import MISSING, Format, cell_text, label, number, period_text
from backtest.results.folder import save_folder
from backtest.studies.study import Study

_ERROR_COLUMNS = {
    "mae": "MAE",
    "rmse": "RMSE",
    "relative_mae": "Relative MAE",
    "rank_correlation": "Rank corr.",
    "pinball": "Pinball",
    "coverage": "Coverage",
    "fit_seconds": "Fit, s",
}
_FORMATS: dict[str, Format] = {
    **{"Relative MAE": ".3f", "Rank corr.": ".3f", "Coverage": ".1%", "Fit, s": ".1f"},
    **{"Revenue, EUR": ",.0f", "Against best": "+,.0f", "Capture": ".1%", "Cycles": ",.0f"},
    **dict.fromkeys(("Revenue range", "Capture range", "Difference range"), str),
}
_SYMBOLS = ("circle", "square-open", "diamond", "x", "triangle-up", "circle-open", "star", "cross")
_NAME = pl.concat_str(
    "forecaster", pl.when("causal").then(pl.lit("")).otherwise(pl.lit(" [hindsight]"))
).alias("Forecaster")


class Leaderboard(Study):
    """Its tables are `leaderboard`, `tests`, `by_hour`, `by_month`, `by_horizon`, `forecasts` and,
    with cycle caps, `revenue_by_error`."""

    def report(self) -> Page:
        summary = self.summary
        notes = [_note_text(summary, n) for n in summary["notes"] if n["kind"] != "warning"]
        sections = [
            Section("Revenue", self._revenue_blocks()),
            Section("Accuracy", self._accuracy_blocks(), _method(summary)),
            Section("Notes", [Text("Fallbacks and assumptions", notes)] if notes else []),
        ]
        title = f"{label(summary['series'])} forecasters"
        subtitle = f"{summary['zone']}, {period_text(summary)}"
        return render_page(title, subtitle, self._flags(), self._headlines(), sections)

    def save(self, folder: str | Path, also: Callable[[Path], object] | None = None) -> Path:
        """Write the summary, the tables and report.html, whole or not at all."""

        def add_files(draft: Path) -> None:
            self.report().save(draft / "report.html")
            if also is not None:
                also(draft)

        return save_folder(folder, self.summary, self.tables, add_files)

    def __repr__(self) -> str:
        summary = self.summary
        title = f"Forecasters of {summary['series']} in {summary['zone']}, {period_text(summary)}"
        parts = [
            [title, *(f"{flag.title.upper()}: {flag.text}" for flag in self._flags())],
            _aligned(self._revenue_frame()) if self._has_revenue else [],
            _aligned(self._error_frame()),
            [
                f"{note['kind'].capitalize()}: {_note_text(summary, note)}"
                for note in summary["notes"]
                if note["kind"] != "warning"
            ],
        ]
        return "\n\n".join("\n".join(lines) for lines in parts if lines)

    def _repr_html_(self) -> str:
        return in_frame(self.report())

    @property
    def _has_revenue(self) -> bool:
        return "revenue_eur" in self.table.columns

    @property
    def _unit(self) -> str:
        return kind_of(self.summary["series"]).unit

    def _flags(self) -> list[Flag]:
        summary = self.summary
        flags = [SYNTHETIC] if summary["synthetic"] else []
        if not summary["causal"]:
            seers = self.table.filter(~pl.col("causal"))["forecaster"].to_list() or ["the strategy"]
            text = f"Not causal: {', '.join(seers)} saw the future. Nobody could have earned that."
            flags.append(Flag("Hindsight", text))
        warnings = [note for note in summary["notes"] if note["kind"] == "warning"]
        return flags + [Flag("Warning", _note_text(summary, note), "warning") for note in warnings]

    def _headlines(self) -> list[Headline]:
        causal = self.table.filter("causal")
        if causal.is_empty():
            return []
        exact = causal.sort("mae").row(0, named=True)
        headlines = [Headline("Lowest MAE", number(exact["mae"]), self._unit, exact["forecaster"])]
        if not self._has_revenue:
            return headlines
        best = causal.row(0, named=True)
        name = best["forecaster"]
        earned = [Headline("Highest revenue", number(best["revenue_eur"], ",.0f"), "EUR", name)]
        if best["capture"] is not None:
            earned.append(Headline("Its capture", number(100 * best["capture"], ".1f"), "%", name))
        return earned + headlines

    def _revenue_frame(self) -> pl.DataFrame:
        def ranges(title: str, name: str, unit: str, form: str) -> pl.Series:
            pairs = self.table.select(f"{name}_low{unit}", f"{name}_high{unit}").iter_rows()
            texts = [
                MISSING
                if low is None or low == high == 0
                else f"{number(low, form)} to {number(high, form)}"
                for low, high in pairs
            ]
            return pl.Series(title, texts)

        return self.table.select(
            _NAME,
            pl.col("revenue_eur").alias("Revenue, EUR"),
            ranges("Revenue range", "revenue", "_eur", ",.0f"),
            pl.col("capture").alias("Capture"),
            ranges("Capture range", "capture", "", ".1%"),
            pl.col("against_best_eur").alias("Against best"),
            ranges("Difference range", "against_best", "_eur", "+,.0f"),
            pl.col("cycles").alias("Cycles"),
        )

    def _error_frame(self) -> pl.DataFrame:
        return self.table.select(_NAME, *(pl.col(k).alias(v) for k, v in _ERROR_COLUMNS.items()))

    def _revenue_blocks(self) -> list[Chart | Table]:
        if not self._has_revenue:
            return []
        caption = (
            f"Ranges hold 95 % of resamples in blocks of up to {self.summary['block_days']} days. "
            "The difference from the best causal forecaster is taken on the same days, so its "
            "range is the one that says whether the order could be chance."
        )
        title = f"Each forecaster drives {self.summary['scenario']['strategy']['name']}"
        table = Table(title, self._revenue_frame(), caption, formats=_FORMATS)
        return [table, self._curve_chart()] if "revenue_by_error" in self.tables else [table]

    def _curve_chart(self) -> Chart:
        curves, traces = self.tables["revenue_by_error"].sort("rmse"), []
        caps = curves["max_cycles_per_day"].unique().sort()
        colours = dict(zip(caps, cycle(COLOURS), strict=False))
        for cap in caps:
            rows = curves.filter(pl.col("noise").is_not_null(), max_cycles_per_day=cap)
            traces.append(
                {"x": rows["rmse"], "y": rows["revenue_eur"], "name": f"Cap of {cap:g} a day"}
                | {"mode": "lines", "line": {"color": colours[cap], "dash": "dot"}}
            )
        for name, symbol in zip(self.table["forecaster"], cycle(_SYMBOLS), strict=False):
            rows = curves.filter(pl.col("noise").is_null(), forecaster=name)
            shades = [colours[cap] for cap in rows["max_cycles_per_day"]]
            traces.append(
                {"x": rows["rmse"], "y": rows["revenue_eur"], "name": name, "mode": "markers"}
                | {"marker": {"symbol": symbol, "color": shades, "size": 9}}
            )
        caption = (
            "Marks are the forecasters. Dotted lines are the true values plus independent noise, "
            "which use hindsight. Such noise usually costs more than a real forecast's error of "
            "the same size, much of which only shifts the day's level."
        )
        chart = figure(traces, f"RMSE, {self._unit}", "Revenue, EUR", hovermode="closest")
        return Chart("Revenue against forecast error, by cycle cap", chart, caption, height=400)

    def _accuracy_blocks(self) -> list[Chart | Table]:
        levels, caption = self.summary["levels"], f"Errors are in {self._unit or 'its unit'}. "
        caption += "Relative MAE is against the value of a week before. "
        if len(levels) > 1:
            caption += f"Coverage should be {max(levels) - min(levels):.0%}. "
        months = time_axis(self.tables["by_month"]["month"].n_unique(), "month")
        blocks: list[Chart | Table] = [
            Table("Errors", self._error_frame(), caption, formats=_FORMATS),
            self._error_chart("hour", "hour", "Local hour"),
            self._error_chart("horizon", "horizon_hours", "Hours from issue to delivery"),
            self._error_chart("month", "month", months),
        ]
        return blocks + [self._test_chart()] * (self.table.height > 1)

    def _error_chart(self, name: str, key: str, axis: Any) -> Chart:
        traces = []
        for forecaster in self.table["forecaster"]:
            rows = self.tables[f"by_{name}"].filter(pl.col("forecaster") == forecaster)
            # Clock changes leave horizons that only one day has.
            rows = rows.filter(pl.col("periods") >= 0.05 * pl.col("periods").median())
            mode = "lines" if rows.height > 3 else "lines+markers"
            traces.append({"x": rows[key], "y": rows["mae"], "name": forecaster, "mode": mode})
        y_axis = {"title": {"text": f"MAE, {self._unit}"}, "rangemode": "tozero"}
        return Chart(f"Error by {name}", figure(traces, axis, y_axis), half=True, height=340)

    def _test_chart(self) -> Chart:
        names = self.table.sort("mae")["forecaster"].to_list()
        p_values = {(a, b): p for a, b, _, p in self.tables["tests"].iter_rows()}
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
        caption = "Diebold-Mariano p-values on daily MAE. Green: the row beats the column at 5 %."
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
