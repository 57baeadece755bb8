"""Cutting a long horizon with many caps into blocks, so that time and memory grow linearly."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from backtest.planning.problem import Problem
from backtest.planning.records import Cap
from backtest.planning.recursion import Recursion

_LEAST_STEPS = 3000
_LOOK_AHEAD_STEPS = 200


@dataclass(frozen=True)
class Block:
    """Steps [first, stop) are decided, by solving as far as `horizon`."""

    first: int
    stop: int
    horizon: int

    def problem(self, whole: Recursion, start_mwh: float) -> Problem:
        part = Problem(self.horizon - self.first, whole.problem.bands.shape[1])
        part.bands[:] = whole.problem.bands[self.first : self.horizon]
        part.steps[:] = whole.problem.steps[self.first : self.horizon]
        part.store[:] = whole.problem.store
        part.steps["toll"], part.store["start_mwh"] = 0, start_mwh
        if self.horizon < len(whole.problem.steps):
            last = part.steps[-1]
            last["low_mwh"], last["high_mwh"] = whole.viable_mwh(self.horizon - 1)
            part.store["leftover_eur_per_mwh"] = 0
        return part

    def caps(self, caps: Sequence[Cap]) -> dict[Cap, Cap]:
        """Each cap that begins here, and the same counted from the block's first step."""
        return {
            cap: Cap(cap.first - self.first, min(cap.stop, self.horizon) - self.first, cap.mwh)
            for cap in caps
            if self.first <= cap.first < self.horizon
        }


def split(problem: Problem, caps: Sequence[Cap]) -> Iterator[Block]:
    """Cut only between caps. Where the energy is pinned, the two sides are independent."""
    length = len(problem.steps)
    spanned = np.zeros(length + 1, bool)
    for cap in caps:
        spanned[cap.first + 1 : cap.stop] = True
    pinned = problem.steps["low_mwh"] == problem.steps["high_mwh"]
    first = 0
    for stop in sorted({cap.stop for cap in caps if 0 < cap.stop < length}):
        worthwhile = first + _LEAST_STEPS <= stop < length - _LOOK_AHEAD_STEPS
        if not spanned[stop] and (pinned[stop - 1] or worthwhile):
            horizon = stop if pinned[stop - 1] else stop + _LOOK_AHEAD_STEPS
            yield Block(first, stop, horizon)
            first = stop
    yield Block(first, length, length)
