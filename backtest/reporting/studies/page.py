"""A study as a page and as text. Each kind of study supplies a view."""

from collections.abc import Callable
from dataclasses import replace

import polars as pl

from backtest.reporting import overview
from backtest.reporting.page import Code, Page, Section, Table, Text, render_page
from backtest.reporting.sections.assumptions import scenario_toml
from backtest.reporting.studies.lifetime.view import lifetime_view
from backtest.reporting.studies.money import services_view, size_view
from backtest.reporting.studies.search import sweep_view, tune_view
from backtest.reporting.studies.view import View
from backtest.reporting.wording import paragraphs, period_text
from backtest.results.currency import as_internal
from backtest.results.record import StudyRecord

KINDS: dict[str, Callable[[StudyRecord], View]] = {
    "sweep": sweep_view,
    "tune": tune_view,
    "lifetime": lifetime_view,
    "size": size_view,
    "services": services_view,
}
_MOST_LINES = 20
_MOST_YEARS = 45
_SITE = "A site's value is the gain over the same site with no battery."


def study_page(study: StudyRecord) -> Page:
    study = as_internal(study)
    summary, view = study.summary, KINDS[study.summary["study"]](study)
    others = [note["text"] for note in summary["notes"] if note["kind"] != "warning"]
    lines = [*view.remarks, *([_SITE] if summary["on_site"] else []), *others]
    sections = [
        *(view.sections or [Section("Result", [*view.charts, view.table])]),
        Section("Notes", [Text("", lines)] if lines else []),
        _reproduce(study),
    ]
    subtitle = view.subtitle or f"Data of {summary['zone']}, {period_text(summary)}"
    flags = overview.alerts(summary) + overview.warning_flags(summary["notes"])
    return render_page(view.title, subtitle, flags, view.headlines, sections, study.currency)


def study_text(study: StudyRecord) -> str:
    study = as_internal(study)
    summary, view = study.summary, KINDS[study.summary["study"]](study)
    top = [f"{view.title} in {summary['zone']}, {summary['start']} to {summary['end']}"]
    top += [flag.line for flag in overview.alerts(summary)]
    width = max(len(line.label) for line in view.headlines)
    unit_width = max(len(line.unit) for line in view.headlines)
    figures = [
        f"{line.label:<{width}}  {line.value:>12} {line.unit:<{unit_width}}  {line.detail}".rstrip()
        for line in view.headlines
    ]
    notes = [flag.line for flag in overview.warning_flags(summary["notes"])]
    others = [note for note in summary["notes"] if note["kind"] != "warning"]
    notes += [f"{note['kind'].capitalize()}: {note['text']}" for note in others]
    most = _MOST_YEARS if summary["study"] == "lifetime" else _MOST_LINES
    parts = [top, figures, _table_lines(view.table, most), [*view.printed, *notes]]
    return paragraphs(parts, study.currency)


def _table_lines(table: Table, most: int) -> list[str]:
    """Without the long texts, which follow as remarks."""
    frame = table.frame.drop("Error", strict=False)
    shown = replace(table, frame=frame, most_rows=most)
    rows = [frame.columns, *shown.rows()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = [">" if shown.is_numeric(name) else "<" for name in frame.columns]
    lines = [
        "  ".join(f"{c:{s}{w}}" for c, s, w in zip(row, sides, widths, strict=True)).rstrip()
        for row in rows
    ]
    hidden = frame.height - most
    return [*lines, f"... and {hidden:,} more"] if hidden > 0 else lines


def _reproduce(study: StudyRecord) -> Section:
    summary = study.summary
    place = f"beside {summary['file']}" if summary["file"] else "where the study started"
    versions = ", ".join(f"{name} {number}" for name, number in summary["versions"].items())
    facts = {"": ["Data fingerprint", "Versions"], "is": [summary["data"]["fingerprint"], versions]}
    return Section(
        "Reproduce",
        [Table("", pl.DataFrame(facts), header=False), Code("Settings", scenario_toml(summary))],
        f'Save the settings as again.toml {place}, and run "backtest {summary["study"]} '
        'again.toml".',
        verbatim=True,
    )
