"""`backtest design` and `replay`."""

from pathlib import Path
from typing import Annotated

import typer

from backtest.cli.common import Changes, Out, ScenarioFile, progress_bar


def design(
    scenario: ScenarioFile,
    changes: Changes = None,
    given: Annotated[
        list[str] | None,
        typer.Option(
            "--with",
            metavar="KEY=VALUE",
            help="A cost or an option, as in cells_eur_per_mwh=150000. May be repeated.",
        ),
    ] = None,
) -> None:
    """Find the best battery size for a PV plant, with hindsight."""
    import backtest
    from backtest.scenario.scenario import parse_changes

    print(backtest.design(scenario, parse_changes(changes), options=parse_changes(given)))


def replay(
    scenario: ScenarioFile,
    out: Out = None,
    changes: Changes = None,
    speed: Annotated[
        float,
        typer.Option(metavar="FACTOR", help="How many simulated seconds pass in one real second."),
    ] = 60.0,
    deadline_s: Annotated[
        float,
        typer.Option(
            metavar="SECONDS",
            help="The simulated seconds that a decision may take before it is late.",
        ),
    ] = 900.0,
) -> None:
    """Play a scenario in real time, to see if its strategy keeps up."""
    import backtest
    from backtest.results.folder import require_replaceable
    from backtest.scenario.scenario import parse_changes

    out = out or Path("results", f"{scenario.stem}-paced")
    require_replaceable(out)
    with progress_bar("Replaying") as progress:
        result = backtest.replay(
            scenario, parse_changes(changes), speed=speed, deadline_s=deadline_s, progress=progress
        )
    pacing = result.summary["pacing"]
    print(
        f"Trades, dispatch and ledger {'match' if pacing['matches_batch'] else 'DIFFER FROM'} the "
        f"batch run's.\n{pacing['late_moments']:,} of {pacing['moments']:,} moments were late. The "
        f"longest took {pacing['longest_work_s']:.3g} s, and {pacing['wall_deadline_s']:.3g} s "
        f"were allowed.\n\nResult: {result.save(out, report=False)}"
    )
    raise typer.Exit(0 if pacing["matches_batch"] else 1)
