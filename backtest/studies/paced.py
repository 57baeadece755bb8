"""A run played against the wall clock, to see whether each decision comes in time."""

import math
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import SLOT_S
from backtest.data.series import to_instants
from backtest.engine.assembly import Assembly, assemble
from backtest.engine.clock import Clock, Phase
from backtest.engine.playing import Progress
from backtest.results.currency import as_shown
from backtest.runs.result import Result
from backtest.runs.run import complete
from backtest.scenario.scenario import Scenario, ScenarioSource


class _PacedClock(Clock):
    """Waits for each event's time, and notes how long after it the work was done."""

    def __init__(self, run: Assembly, speed: float) -> None:
        super().__init__(run.clock_start_s)
        self._speed = speed
        self._origin: tuple[int, float] | None = None
        self._began = 0.0
        self.moments: list[tuple[int, float, float]] = []
        """Simulated time, the wall seconds of work then, and those from when it was due."""
        self._moment_s = 0
        self.at_each(run.world.slots.start_s.tolist(), Phase.TIMER, lambda: None)

    def run(self, last_s: int, before_event: Callable[[int], None]) -> None:
        def on_time(now_s: int) -> None:
            self._wait_for(now_s)
            before_event(now_s)

        super().run(last_s, on_time)

    def stop_at(self, time_s: int) -> None:
        self._wait_for(time_s)
        super().stop_at(time_s)

    def _wait_for(self, now_s: int) -> None:
        if self._origin is None:
            self._origin = now_s, time.perf_counter()
            self._moment_s, self._began = self._origin
        elif now_s > self._moment_s:
            done = time.perf_counter()
            due = self._due(self._moment_s)
            self.moments.append((self._moment_s, done - self._began, done - due))
            time.sleep(max(self._due(now_s) - done, 0.0))
            self._moment_s, self._began = now_s, time.perf_counter()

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
    batch = complete(assemble(loaded), bound=False)  # First, so that nothing compiles on the clock.
    run = assemble(loaded)
    paced = _PacedClock(run, speed)
    result = complete(run, bound=False, progress=progress, clock=paced)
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
    return as_shown(result)
