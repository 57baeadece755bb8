"""The result of a run."""

from dataclasses import dataclass
from pathlib import Path

import polars as pl

from backtest.base.errors import BacktestError
from backtest.reporting import exports, spreadsheets
from backtest.reporting.page import Page
from backtest.reporting.report import render_report
from backtest.reporting.terminal import summary_html
from backtest.results.currency import as_internal, internal_summary, shown_table
from backtest.results.folder import REPORT_FILE, as_json, load_folder, save_folder
from backtest.results.metrics import daily_earnings
from backtest.results.record import RunRecord


@dataclass(frozen=True, repr=False)
class Result(RunRecord):
    """What `run` returns: the record of the run, which can be saved, drawn and exported."""

    @property
    def daily(self) -> pl.DataFrame:
        """Cash by local day and market; on a site, the gain over having no battery."""
        return shown_table(daily_earnings(as_internal(self)), self.currency)

    def __repr__(self) -> str:
        summary, currency = internal_summary(self.summary), self.currency
        flags = " (synthetic data)" if summary["synthetic"] else ""
        flags += "" if summary["causal"] else " (hindsight)"
        gain_eur = summary.get("site", {}).get("gain_eur")
        is_own = gain_eur in (None, summary["revenue_eur"]["total"])
        gain = "" if is_own else f"gain {gain_eur:,.2f} {currency}, "
        revenue = f"{summary['revenue_eur']['total']:,.2f} {currency}"
        return (
            f"<Result {summary['start']} to {summary['end']}: {revenue}, "
            f"{gain}{summary['cycles']:.1f} cycles{flags}>"
        )

    @classmethod
    def load(cls, folder: str | Path) -> "Result":
        """Open the folder of a run."""
        summary, tables = load_folder(folder)
        if "study" in summary:
            raise BacktestError(
                f"{folder} holds the result of `backtest {summary['study']}`, not of one run."
            )
        return cls(summary, tables)

    def save(self, folder: str | Path, *, report: bool = True) -> Path:
        """Write the folder, with its report unless told not to, whole or not at all.

        An earlier result is replaced, and other files that were put in its folder are kept.
        """

        def add_report(draft: Path) -> None:
            self.report().save(draft / REPORT_FILE)

        return save_folder(folder, self.summary, self.tables, add_report if report else None)

    def report(self) -> Page:
        """The HTML report as text. It shows in a notebook, and has `save(path)`."""
        return render_report(self._as_saved())

    def write_excel(self, path: str | Path) -> None:
        """One workbook of the summary, the sums by month and day, and every table."""
        spreadsheets.write_excel(exports.run_sheets(self._as_saved()), path)

    def write_csv(self, folder: str | Path) -> None:
        """The workbook's sheets as CSV files."""
        spreadsheets.write_csv_files(exports.run_sheets(self._as_saved()), folder)

    def _repr_html_(self) -> str:
        return summary_html(self.summary)

    def _as_saved(self) -> RunRecord:
        return RunRecord(as_json(self.summary), self.tables)
