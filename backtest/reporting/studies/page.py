"""A study as a page and as text. Each kind of study supplies a view."""

from collections.abc import Callable
from dataclasses import replace

import polars as pl

from backtest.reporting import overview
from backtest.reporting.page import Block, Code, Flag, Page, Section, Table, Text, render_page
from backtest.reporting.sections.assumptions import scenario_toml
from backtest.reporting.studies.money import lifetime_view, services_view, size_view
from backtest.reporting.studies.search import sweep_view, tune_view
from backtest.reporting.studies.view import View
from backtest.reporting.wording import period_text
from backtest.results.record import StudyRecord

KINDS: dict[str, Callable[[StudyRecord], View]] = {
    "sweep": sweep_view,
    "tune": tune_view,
    "lifetime": lifetime_view,
    "size": size_view,
    "services": services_view,
}
_MOST_FLAGS = 4
_MOST_LINES = 20
_SITE = "A site's value is the gain over the same site with no battery."


def study_page(study: StudyRecord) -> Page:
    summary, view = study.summary, KINDS[study.summary["study"]](study)
    warnings = [note["text"] for note in summary["notes"] if note["kind"] == "warning"]
    others = [note["text"] for note in summary["notes"] if note["kind"] != "warning"]
    flags = [Flag("Warning", text, "warning") for text in warnings[:_MOST_FLAGS]]
    on_site = [_SITE] if summary["on_site"] else []
    notes: list[Block] = [Text("", [*view.remarks, *on_site, *others])]
    if more := warnings[_MOST_FLAGS:]:
        flags.append(Flag("Warning", f"{len(more)} more stand under Notes.", "warning"))
        notes.insert(0, Text("More warnings", more))
    sections = [
        Section("Result", [*view.charts, view.table]),
        Section("Notes", notes),
        _reproduce(study),
    ]
    subtitle = f"Data of {summary['zone']}, {period_text(summary)}"
    flags = overview.alerts(summary) + flags
    return render_page(view.title, subtitle, flags, view.headlines, sections)


def study_text(study: StudyRecord) -> str:
    summary, view = study.summary, KINDS[study.summary["study"]](study)
    top = [f"{view.title} in {summary['zone']}, {summary['start']} to {summary['end']}"]
    top += [f"{flag.title.upper()}: {flag.text}" for flag in overview.alerts(summary)]
    width = max(len(line.label) for line in view.headlines)
    figures = [
        f"{line.label:<{width}}  {line.value:>12} {line.unit:<6}{line.detail}".rstrip()
        for line in view.headlines
    ]
    notes = [f"{note['kind'].capitalize()}: {note['text']}" for note in summary["notes"]]
    parts = [top, figures, _table_lines(view.table), [*view.printed, *notes]]
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def _table_lines(table: Table) -> list[str]:
    """Without the long texts, which follow as remarks."""
    frame = table.frame.drop("Error", strict=False)
    shown = replace(table, frame=frame, most_rows=_MOST_LINES)
    rows = [frame.columns, *shown.rows()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = [">" if shown.is_numeric(name) else "<" for name in frame.columns]
    lines = [
        "  ".join(f"{c:{s}{w}}" for c, s, w in zip(row, sides, widths, strict=True)).rstrip()
        for row in rows
    ]
    hidden = frame.height - _MOST_LINES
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
        'again.toml". Each run is a price taker that is always available, before taxes.',
    )
