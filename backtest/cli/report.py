"""`backtest report` and `compare`."""

from pathlib import Path
from typing import Annotated

import typer

from backtest.cli.common import Changes, Out, progress_bar


def report(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="RUN...", help="One or more result folders.", show_default=False),
    ],
    excel: Annotated[bool, typer.Option("--excel", help="Also write report.xlsx.")] = False,
    csv: Annotated[bool, typer.Option("--csv", help="Also write each table to csv/.")] = False,
) -> None:
    """Rebuild a result's report, or export it to Excel or CSV."""
    from backtest.studies.rebuild import rebuild

    for folder in folders:
        for path in rebuild(folder, excel=excel, csv=csv):
            print(path)


def compare(
    runs: Annotated[
        list[Path],
        typer.Argument(
            metavar="SCENARIO.toml|RUN...",
            help="Scenarios or result folders. Each is compared with the first.",
            show_default=False,
        ),
    ],
    out: Out = None,
    changes: Changes = None,
) -> None:
    """Compare scenarios or results, and say if they really differ."""
    from backtest.results.folder import REPORT_FILE, require_replaceable
    from backtest.scenario.scenario import parse_changes
    from backtest.studies.compare import compare

    out = out or Path("results/compare")
    require_replaceable(out, "compare")
    with progress_bar("Replaying") as progress:
        comparison = compare(runs, parse_changes(changes), progress=progress)
    comparison.save(out)
    print(f"{comparison}\n\nReport: {out / REPORT_FILE}")
