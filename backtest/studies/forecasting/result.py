"""The result of `backtest forecast`, and its folder."""

from collections.abc import Callable
from pathlib import Path

from backtest.reporting.page import Page, in_frame
from backtest.reporting.studies.leaderboard import leaderboard_page, leaderboard_text
from backtest.results.folder import REPORT_FILE, save_folder
from backtest.studies.study import Study


class Leaderboard(Study):
    """Its tables are `leaderboard`, `tests`, `by_hour`, `by_month`, `by_horizon`, `forecasts` and,
    with cycle caps, `revenue_by_error`."""

    def report(self) -> Page:
        return leaderboard_page(self)

    def save(self, folder: str | Path, also: Callable[[Path], object] | None = None) -> Path:
        """Write the summary, the tables and report.html, whole or not at all."""

        def add_files(draft: Path) -> None:
            self.report().save(draft / REPORT_FILE)
            if also is not None:
                also(draft)

        return save_folder(folder, self.summary, self.tables, add_files)

    def __repr__(self) -> str:
        return leaderboard_text(self)

    def _repr_html_(self) -> str:
        return in_frame(self.report())
