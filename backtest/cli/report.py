"""`backtest report` and `compare`."""

from pathlib import Path
from typing import Annotated

import typer

from backtest.cli.common import Changes, Out, progress_bar


def report(
    folders: Annotated[list[Path], typer.Argument(metavar="RUN...", show_default=False)],
    excel: Annotated[bool, typer.Option("--excel", help="Also write report.xlsx.")] = False,
    csv: Annotated[bool, typer.Option("--csv", help="Also write each table to csv/.")] = False,
) -> None:
    """Rebuild the report of result folders, and export them to Excel or CSV."""
    from backtest.studies.rebuild import rebuild

    for folder in folders:
        for path in rebuild(folder, excel=excel, csv=csv):
            print(path)


def compare(
    runs: Annotated[list[Path], typer.Argument(metavar="SCENARIO.toml|RUN...", show_default=False)],
    out: Out = None,
    changes: Changes = None,
) -> None:
    """Set scenarios or result folders beside the first, with intervals on the differences."""
    from backtest.results.folder import REPORT_FILE, require_replaceable
    from backtest.scenario.scenario import parse_changes
    from backtest.studies.compare import compare

    out = out or Path("results/compare")
    require_replaceable(out, "compare")
    with progress_bar("Replaying") as progress:
        comparison = compare(runs, parse_changes(changes), progress=progress)
    comparison.save(out)
    print(f"{comparison}\n\nReport: {out / REPORT_FILE}")
