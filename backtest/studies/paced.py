"""A run played against the wall clock, to see whether each decision comes in time."""

import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import SLOT_S
from backtest.data.series import to_instants
from backtest.engine.clock import Phase
from backtest.engine.run import Progress, Run
from backtest.runs.result import Result
from backtest.runs.run import complete
from backtest.scenario.scenario import Scenario, ScenarioSource


class _PacedRun(Run):
    """Waits for each event's time, and notes how long after it the work was done."""

    def __init__(self, scenario: Scenario, speed: float) -> None:
        super().__init__(scenario)
        self._speed = speed
        self._origin: tuple[int, float] | None = None
        self._began = 0.0
        self.moments: list[tuple[int, float, float]] = []
        """Simulated time, the wall seconds of work then, and those from when it was due."""
        self._moment_s = 0
        self.clock.at_each(self.world.slots.start_s.tolist(), Phase.TIMER, lambda: None)

    def _catch_up(self, now_s: int) -> None:
        if self._origin is None:
            self._origin = now_s, time.perf_counter()
            self._moment_s, self._began = self._origin
        elif now_s > self._moment_s:
            done = time.perf_counter()
            due = self._due(self._moment_s)
            self.moments.append((self._moment_s, done - self._began, done - due))
            time.sleep(max(self._due(now_s) - done, 0.0))
            self._moment_s, self._began = now_s, time.perf_counter()
        super()._catch_up(now_s)

    def _due(self, time_s: int) -> float:
        assert self._origin is not None
        return self._origin[1] + (time_s - self._origin[0]) / self._speed


def replay(
    scenario: ScenarioSource,
    changes: Mapping[str, Any] | None = None,
    *,
    speed: float = 60.0,
    deadline_s: float = SLOT_S,
    progress: Progress | None = None,
) -> Result:
    """Play `speed` simulated seconds per second, and compare the outcome with the batch run's.

    A moment is late if its work ends more than `deadline_s` simulated seconds after it.
    """
    if not (0 < speed < math.inf and 0 < deadline_s < math.inf):
        raise BacktestError("The speed and the deadline must be above zero.")
    loaded = Scenario.load(scenario, changes)
    batch = complete(Run(loaded), bound=False)  # First, so that nothing compiles on the clock.
    paced = _PacedRun(loaded, speed)
    result = complete(paced, bound=False, progress=progress)
    times_s, work_s, delay_s = map(np.array, zip(*paced.moments, strict=True))
    late = delay_s > deadline_s / speed
    result.tables["pacing"] = pl.DataFrame(
        {"start": to_instants("", times_s), "work_s": work_s, "delay_s": delay_s, "late": late}
    )
    result.summary["pacing"] = {
        "speed": speed,
        "wall_deadline_s": deadline_s / speed,
        "longest_work_s": float(work_s.max()),
        "moments": len(late),
        "late_moments": int(late.sum()),
        "matches_batch": all(
            result.tables[name].equals(batch.tables[name])
            for name in ("trades", "dispatch", "ledger")
        ),
    }
    return result
