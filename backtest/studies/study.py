"""The result of a study, and its folder."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import polars as pl

from backtest.base.errors import BacktestError
from backtest.reporting.files import drafted
from backtest.reporting.page import in_frame
from backtest.reporting.studies.page import KINDS, study_page, study_text
from backtest.results.currency import as_shown
from backtest.results.folder import REPORT_FILE, RESULT_FORMAT, load_folder, save_folder
from backtest.results.record import StudyRecord


@dataclass(frozen=True, repr=False)
class Study(StudyRecord):
    """What `sweep`, `tune`, `lifetime`, `size` and `services` return."""

    @classmethod
    def of(cls, kind: str, summary: Mapping[str, Any], **tables: pl.DataFrame) -> Self:
        """A study from a summary and tables that call its money `_eur`, whatever the currency."""
        return as_shown(cls({"format": RESULT_FORMAT, "study": kind, **summary}, tables))

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        """Open the folder of a study."""
        summary, tables = load_folder(folder)
        if summary.get("study") not in KINDS:
            raise BacktestError(f"{folder} is not the result of {', '.join(KINDS)}.")
        return cls(summary, tables)

    def save(self, folder: str | Path, also: Callable[[Path], object] | None = None) -> Path:
        """Write the summary and tables, whole or not at all, and then report.html."""
        saved = save_folder(folder, self.summary, self.tables, also)
        with drafted(saved / REPORT_FILE) as draft:  # After, so that a fault here loses no runs.
            draft.write_text(study_page(self), "utf-8")
        return saved

    def __repr__(self) -> str:
        return study_text(self)

    def _repr_html_(self) -> str:
        return in_frame(study_page(self))
