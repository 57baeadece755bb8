"""One backtest, from scenario to result."""

from collections.abc import Mapping
from typing import Any

from backtest.base.currency import errors_in
from backtest.base.spill import releasing
from backtest.engine.assembly import Assembly, assemble
from backtest.engine.clock import Clock
from backtest.engine.outcome import Outcome, settle
from backtest.engine.playing import Progress, play
from backtest.results.currency import as_shown
from backtest.runs.bound.hindsight import hindsight_bound
from backtest.runs.recording import record
from backtest.runs.result import Result
from backtest.scenario.scenario import Scenario, ScenarioSource


def run(
    scenario: ScenarioSource,
    changes: Mapping[str, Any] | None = None,
    *,
    bound: bool = True,
    progress: Progress | None = None,
) -> Result:
    """Backtest a scenario: a TOML file, a dict or a `Scenario`.

    `changes` maps dotted keys to new values. `bound=False` skips the hindsight bound.
    `progress` is called with the share that is done.
    """
    loaded = Scenario.load(scenario, changes)
    with errors_in(loaded.currency):
        return as_shown(complete(assemble(loaded), bound=bound, progress=progress))


def complete(
    assembly: Assembly,
    *,
    bound: bool = True,
    progress: Progress | None = None,
    clock: Clock | None = None,
) -> Result:
    """Play and settle a run that has been put together. Its money is `_eur` in any currency."""
    state = play(assembly, progress=progress, clock=clock)
    assembly.world.archive.drop_signals()
    with releasing():
        return _result(settle(assembly, state), bound)


def _result(outcome: Outcome, bound: bool) -> Result:
    result = record(outcome)
    if bound:
        best = hindsight_bound(outcome)
        result.summary.update(
            hindsight_eur=best.total_eur,
            hindsight_method=best.method,
            luck_eur=best.luck_eur,
            capture=best.capture,
        )
        if best.daily is not None:
            result.tables["hindsight"] = best.daily
    return result
