"""A limit on how fast the power changes, and whether a schedule keeps it.

A schedule gives mean powers. It can be delivered if there are powers at the steps' ends between
which a path at the ramp's rate has each mean.
"""

import math
from dataclasses import dataclass

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.periods import SLOT_H, Floats
from backtest.planning.problem import Problem
from backtest.planning.records import Plan

_DUST = 1e-9  # As a share of the range of power.


@dataclass(frozen=True, slots=True)
class Ramp:
    """Power changes by at most `mw_per_minute`, and every quarter-hour gets its step's mean."""

    mw_per_minute: float
    start_mw: float = 0.0
    """The power at the moment when the first step begins."""
    steps: int | None = None
    """It holds in only so many steps, which is quicker. If it holds in all, they end at rest."""

    def __post_init__(self) -> None:
        if not (self.mw_per_minute > 0 and math.isfinite(self.start_mw)):
            raise BacktestError(f"{self}: give a rate above zero and a finite start.")
        if self.steps is not None and self.steps < 1:
            raise BacktestError(f"{self}: give at least one step, or None for all.")


@dataclass(frozen=True, slots=True)
class MeanChanges:
    """For bounds: the most that the mean power can rise and fall from each step to the next.

    Every path at the ramp's rate keeps these limits, but not all that keeps them can be delivered.
    """

    rise_mw: Floats
    fall_mw: Floats

    def allow(self, power_mw: Floats) -> bool:
        change_mw = np.diff(power_mw)
        return bool(
            ((change_mw <= self.rise_mw + 1e-9) & (-change_mw <= self.fall_mw + 1e-9)).all()
        )


class Spans:
    """The stretches of time in which the power must get from one value to another, with a mean.

    A step of a quarter-hour is one span. A longer one has a span at each end, and is level between
    them. `first` and `last` index the start, then each step's end, then each step's mean.
    """

    def __init__(self, problem: Problem, ramp: Ramp) -> None:
        steps, store = problem.steps[: ramp.steps], problem.store[0]
        self.count = count = len(steps)
        self.start_mw, self.mw_per_hour = ramp.start_mw, 60 * ramp.mw_per_minute
        self.range_mw = float(store["charge_mw"] + store["discharge_mw"]) or 1.0
        self.least_mw = steps["min_mw"].clip(-store["charge_mw"], 0)
        self.most_mw = steps["max_mw"].clip(0, store["discharge_mw"])
        # A step's end keeps the limits of the steps on both sides.
        after = min(count, len(problem.steps) - 1)
        goes_on = float(count < len(problem.steps))
        later = problem.steps[after : after + 1]
        self.least_end_mw = np.maximum(
            self.least_mw,
            np.r_[self.least_mw[1:], later["min_mw"].clip(-self.range_mw, 0) * goes_on],
        )
        self.most_end_mw = np.minimum(
            self.most_mw, np.r_[self.most_mw[1:], later["max_mw"].clip(0, self.range_mw) * goes_on]
        )
        self.empty_mwh = np.minimum(store["min_mwh"], steps["low_mwh"])
        self.full_mwh = np.maximum(store["max_mwh"], steps["high_mwh"])
        self.stop_mwh_per_mw2 = 1 / (2 * self.mw_per_hour * store["discharge_efficiency"])
        """Times the square of a power, the stored energy that a ramp from there to rest moves."""

        each, is_long = np.arange(count), steps["hours"] > SLOT_H * (1 + 1e-9)
        long = each[is_long]
        self.step = np.r_[each, long]
        self.first = np.r_[each, count + 1 + long]
        self.last = np.r_[np.where(is_long, count + 1 + each, each + 1), long + 1]
        hours = np.where(is_long, np.minimum(steps["hours"] / 2, SLOT_H), steps["hours"])
        self.reach_mw = self.mw_per_hour * hours[self.step]

    def plain_ends_mw(self, plan: Plan) -> Floats | None:
        """Ends that deliver a plan as it is, if the neighbouring mean nearer to rest will do."""
        means_mw, energy_mwh = plan.power_mw[: self.count], plan.energy_mwh[: self.count]
        next_mw = np.r_[plan.power_mw, 0.0][1 : self.count + 1]
        ends_mw = np.clip(0.0, np.minimum(means_mw, next_mw), np.maximum(means_mw, next_mw))
        left_mwh = np.minimum(energy_mwh - self.empty_mwh, self.full_mwh - energy_mwh).clip(0)
        still_mw = np.sqrt(left_mwh / self.stop_mwh_per_mw2)
        ends_mw = ends_mw.clip(-still_mw, still_mw).clip(self.least_end_mw, self.most_end_mw)
        powers_mw, dust_mw = np.r_[self.start_mw, ends_mw, means_mw], _DUST * self.range_mw
        for sign, limit_mw in ((1, self.most_mw), (-1, -self.least_mw)):
            first_mw, last_mw = sign * powers_mw[self.first], sign * powers_mw[self.last]
            top_mw = np.minimum((first_mw + last_mw + self.reach_mw) / 2, limit_mw[self.step])
            lost_mw = ((top_mw - first_mw) ** 2 + (top_mw - last_mw) ** 2) / (2 * self.reach_mw)
            needed_mw = np.max([first_mw, last_mw, sign * means_mw[self.step] + lost_mw], axis=0)
            if (needed_mw > top_mw + dust_mw).any():
                return None
        return ends_mw
