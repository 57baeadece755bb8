"""`backtest network`."""

from pathlib import Path
from typing import Annotated

import typer

from backtest.cli.common import Changes, Out, ScenarioFile, progress_bar


def network(
    scenario: ScenarioFile,
    transformer_mva: Annotated[
        float | None,
        typer.Option(
            metavar="MVA",
            help="The transformer's rating. The homes' summed power is compared with it.",
        ),
    ] = None,
    grid: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A power-grid-model JSON file. A load flow on it replaces the summed power.",
        ),
    ] = None,
    other_load_mw: Annotated[
        float,
        typer.Option(
            metavar="MW", help="A constant load on the transformer, beside that of the homes."
        ),
    ] = 0.0,
    limit: Annotated[
        float,
        typer.Option(
            metavar="SHARE", help="The highest loading that is allowed, where 1 is 100 %."
        ),
    ] = 1.0,
    by_phase: Annotated[
        bool, typer.Option("--by-phase", help="Judge the loading by the worst of the three phases.")
    ] = False,
    batch: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="How many homes get PV or a battery in each step. By default, a tenth of them.",
        ),
    ] = None,
    out: Out = None,
    changes: Changes = None,
) -> None:
    """Find how much PV and how many home batteries a local grid can take."""
    from backtest.results.folder import require_replaceable
    from backtest.scenario.scenario import parse_changes
    from backtest.studies.network.hosting import network as study_network

    out = out or Path("results", f"{scenario.stem}-network")
    require_replaceable(out, "network")
    with progress_bar("Loading the network") as progress:
        study = study_network(
            scenario,
            parse_changes(changes),
            transformer_mva=transformer_mva,
            grid=grid,
            other_load_mw=other_load_mw,
            limit=limit,
            by_phase=by_phase,
            batch=batch,
            progress=progress,
        )
    study.save(out)
    print(f"{study}\n\nReport: {out / 'report.html'}")
