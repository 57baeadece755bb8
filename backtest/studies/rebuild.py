"""The report and the exports of a saved run, comparison or study."""

from pathlib import Path
from typing import Any

import polars as pl

from backtest.base.errors import BacktestError
from backtest.reporting.exports import run_sheets, study_sheets
from backtest.reporting.page import Page
from backtest.reporting.spreadsheets import write_csv_files, write_excel
from backtest.results.folder import CSV_FOLDER, EXCEL_FILE, REPORT_FILE, load_folder, named_folder
from backtest.runs.result import Result
from backtest.studies.comparison import Comparison


def rebuild(path: Path, *, excel: bool, csv: bool) -> list[Path]:
    """Returns what it wrote."""
    folder = named_folder(path)
    summary, tables = load_folder(folder)
    try:
        page = _page(folder, summary, tables)
    except (KeyError, pl.exceptions.ColumnNotFoundError) as error:
        lacking = str(error).partition("\n")[0]
        raise BacktestError(f"The result in {folder} lacks {lacking}. Run it again.") from None
    page.save(folder / REPORT_FILE)
    written = [folder / REPORT_FILE]
    for is_wanted, write, name in (
        (excel, write_excel, EXCEL_FILE),
        (csv, write_csv_files, CSV_FOLDER),
    ):
        if is_wanted:
            is_study = "study" in summary
            sheets = (
                study_sheets(summary, tables) if is_study else run_sheets(Result(summary, tables))
            )
            write(sheets, folder / name)
            written.append(folder / name)
    return written


def _page(folder: Path, summary: dict[str, Any], tables: dict[str, pl.DataFrame]) -> Page:
    kind = summary.get("study")
    if kind is None:
        return Result(summary, tables).report()
    if kind == "compare":
        return Comparison(summary, tables).report()
    from backtest.reporting.studies.page import KINDS, study_page
    from backtest.studies.study import Study

    if kind not in KINDS:
        raise BacktestError(f"To rebuild the report in {folder}, run `backtest {kind}` again.")
    return Page(study_page(Study(summary, tables)))
