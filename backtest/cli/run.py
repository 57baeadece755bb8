"""`backtest demo`, `run` and `audit`."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from backtest.cli.common import Changes, Out, ScenarioFile, progress_bar

if TYPE_CHECKING:
    from backtest.scenario.scenario import ScenarioSource

NoReport = Annotated[bool, typer.Option("--no-report", help="Skip the HTML report.")]

_DEMO = {
    "dataset": "demo",
    "battery": {"power_mw": 1.0, "energy_mwh": 2.0},
    "strategy": {"name": "mpc", "markets": ["day_ahead"], "wear_eur_per_mwh": 5},
    "forecast": {"day_ahead": "rolling_profile"},  # It needs no fit, so the first look is quick.
}


def demo(out: Out = None) -> None:
    """Backtest a year on synthetic data, with no set-up."""
    _run_and_save(_DEMO, [], out or Path("results/demo"), report=True)


def run(
    scenario: ScenarioFile, out: Out = None, changes: Changes = None, no_report: NoReport = False
) -> None:
    """Backtest a scenario and write its result folder."""
    _run_and_save(scenario, changes, out or Path("results", scenario.stem), not no_report)


def audit(
    scenario: ScenarioFile,
    changes: Changes = None,
    cuts: Annotated[
        int,
        typer.Option(min=1, help="At how many times to scramble all that was still unpublished."),
    ] = 8,
) -> None:
    """Check that no decision used data that was not yet published."""
    import backtest
    from backtest.scenario.scenario import parse_changes

    with progress_bar("Auditing") as progress:
        verdict = backtest.audit(scenario, parse_changes(changes), cuts=cuts, progress=progress)
    print(verdict)
    raise typer.Exit(0 if verdict.passed else 1)


@contextmanager
def _no_garbage() -> Iterator[None]:
    """What the imports create lives as long as the process, so the collector need never see it."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _run_and_save(
    scenario: "ScenarioSource", changes: list[str] | None, out: Path, report: bool
) -> None:
    with _no_garbage():
        from backtest import run as run_scenario
        from backtest.reporting.terminal import summary_text
        from backtest.results.folder import require_replaceable
        from backtest.scenario.scenario import parse_changes

    require_replaceable(out)
    with progress_bar("Replaying") as progress:
        result = run_scenario(scenario, parse_changes(changes), progress=progress)
    result.save(out, report=report)
    print(summary_text(result.summary))
    print(f"\n{'Report' if report else 'Result'}: {out / 'report.html' if report else out}")
