"""One backtest, from scenario to result."""

from collections.abc import Mapping
from typing import Any

from backtest.engine.run import Progress, Run
from backtest.engine.settlement import settle
from backtest.runs.bound.hindsight import hindsight_bound
from backtest.runs.recording import outcome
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
    return complete(Run(Scenario.load(scenario, changes)), bound=bound, progress=progress)


def complete(replay: Run, *, bound: bool = True, progress: Progress | None = None) -> Result:
    """Play and settle a run that has been put together."""
    replay.play(progress=progress)
    settlement = settle(replay)
    result = outcome(replay, settlement)
    if bound:
        best = hindsight_bound(replay, settlement)
        result.summary.update(hindsight_eur=best.total_eur, hindsight_method=best.method)
        if best.total_eur is not None and best.total_eur > 0.005:
            result.summary["capture"] = result.revenue_eur / best.total_eur
        if best.daily is not None:
            result.tables["hindsight"] = best.daily
    return result
