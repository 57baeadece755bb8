"""The report and the exports of a saved run, comparison or study."""

from collections.abc import Callable
from pathlib import Path

import polars as pl

from backtest.base.errors import BacktestError
from backtest.reporting.exports import run_sheets, study_sheets
from backtest.reporting.page import Page
from backtest.reporting.report import render_report
from backtest.reporting.spreadsheets import write_csv_files, write_excel
from backtest.reporting.studies.comparison import comparison_page
from backtest.reporting.studies.leaderboard import leaderboard_page
from backtest.reporting.studies.lifetime.workbook import write_workbook
from backtest.reporting.studies.network import network_page
from backtest.reporting.studies.page import KINDS, study_page
from backtest.results.folder import CSV_FOLDER, EXCEL_FILE, REPORT_FILE, load_folder, named_folder
from backtest.results.record import RunRecord, StudyRecord

_STUDY_PAGES: dict[str, Callable[[StudyRecord], Page]] = {
    **dict.fromkeys(KINDS, study_page),
    "compare": comparison_page,
    "forecast": leaderboard_page,
    "network": network_page,
}


def rebuild(path: Path, *, excel: bool, csv: bool) -> list[Path]:
    """Write the folder's report and the exports that are asked for, and return their paths."""
    folder = named_folder(path)
    summary, tables = load_folder(folder)
    record = StudyRecord(summary, tables) if "study" in summary else RunRecord(summary, tables)
    try:
        page = _page(folder, record)
    except (KeyError, pl.exceptions.ColumnNotFoundError) as error:
        lacking = str(error).partition("\n")[0]
        raise BacktestError(f"The result in {folder} lacks {lacking}. Run it again.") from None
    page.save(folder / REPORT_FILE)
    written = [folder / REPORT_FILE]
    if excel and isinstance(record, StudyRecord) and summary["study"] == "lifetime":
        write_workbook(record, folder / EXCEL_FILE)
        written, excel = [*written, folder / EXCEL_FILE], False
    for is_wanted, write, name in (
        (excel, write_excel, EXCEL_FILE),
        (csv, write_csv_files, CSV_FOLDER),
    ):
        if is_wanted:
            sheets = run_sheets(record) if isinstance(record, RunRecord) else study_sheets(record)
            write(sheets, folder / name)
            written.append(folder / name)
    return written


def _page(folder: Path, record: RunRecord | StudyRecord) -> Page:
    if isinstance(record, RunRecord):
        return render_report(record)
    kind = record.summary["study"]
    if kind not in _STUDY_PAGES:
        raise BacktestError(f"To rebuild the report in {folder}, run `backtest {kind}` again.")
    return _STUDY_PAGES[kind](record)
