"""`backtest forecast`."""

from pathlib import Path
from typing import Annotated

import typer

from backtest.cli.common import Changes, Out, progress_bar


def forecast(
    study: Annotated[
        Path,
        typer.Argument(
            metavar="SCENARIO.toml",
            help="A scenario with a table [leaderboard].",
            show_default=False,
        ),
    ],
    out: Out = None,
    changes: Changes = None,
) -> None:
    """Compare forecasters by their errors and by what they earn."""
    from backtest.results.folder import require_replaceable
    from backtest.scenario.scenario import parse_changes
    from backtest.studies.forecasting.leaderboard import leaderboard

    out = out or Path("results", f"{study.stem}-forecast")
    require_replaceable(out, "forecast")
    with progress_bar("Forecasting") as progress:
        board = leaderboard(study, parse_changes(changes), progress=progress)
    board.save(out)
    print(f"{board!r}\n\nReport: {out / 'report.html'}")
