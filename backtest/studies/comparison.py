"""The result of `compare`, and its folder."""

from dataclasses import dataclass
from pathlib import Path

import polars as pl

from backtest.reporting.page import Page
from backtest.reporting.studies.comparison import comparison_page, comparison_text
from backtest.results.folder import REPORT_FILE, save_folder
from backtest.results.record import StudyRecord


@dataclass(frozen=True, repr=False)
class Comparison(StudyRecord):
    """What `compare` returns."""

    @property
    def table(self) -> pl.DataFrame:
        """A row for each run."""
        return self.tables["runs"]

    def report(self) -> Page:
        """The HTML report as text. It shows in a notebook, and has `save(path)`."""
        return comparison_page(self)

    def save(self, folder: str | Path) -> Path:
        """Write the summary, the tables and the report, whole or not at all."""
        return save_folder(
            folder, self.summary, self.tables, lambda draft: self.report().save(draft / REPORT_FILE)
        )

    def __repr__(self) -> str:
        return comparison_text(self)

    def _repr_html_(self) -> str:
        return self.report()._repr_html_()
