"""Running a battery whose position is that of the whole meter, load and generation included."""

import math
from typing import Any

import numpy as np

from backtest import SLOT_S, Bools, Context, Floats, Inputs, Periods, controller
from backtest.planning import Plan

from .horizon import Horizon

_NEGLIGIBLE_MW = 1e-9


class Guard:
    peak_mw: float = math.inf
    """The highest import that the plan accepts on the bill."""


@controller(settings=Guard)
def follow_guarded_plan(inputs: Inputs, settings: Guard, memory: Any) -> float:
    """A wrong forecast should neither set a new peak, nor lose generation at the export limit."""
    battery_mw = inputs.baseline_mw
    balancing_mw = inputs.load_mw + inputs.auxiliary_mw - inputs.pv_mw
    if inputs.schedule.curtail_above_mw == math.inf:
        battery_mw = min(battery_mw, balancing_mw + inputs.export_limit_mw)
    return max(battery_mw, balancing_mw - max(settings.peak_mw, inputs.peak_import_mw))


class Delivery:
    """Keeps the battery power and the curtailment that go with what was traded."""

    def __init__(self, ctx: Context) -> None:
        slots = Periods.between(ctx.start_s, ctx.end_s)
        self._start_s, self.planned_until_s = ctx.start_s, ctx.start_s
        self._battery_mw, self._curtails = np.zeros(len(slots)), np.zeros(len(slots), bool)
        ctx.dispatch(slots, 0.0)
        if ctx.reserves is None:  # Beside reserves, the baseline must not move within a period.
            ctx.control(follow_guarded_plan)

    def battery_mw(self, periods: Periods) -> Floats:
        """The planned mean over periods of one length."""
        return self._battery_mw[self._slots(periods)].reshape(len(periods), -1).mean(axis=1)

    def curtails(self, periods: Periods) -> Bools:
        return self._curtails[self._slots(periods)].reshape(len(periods), -1).sum(axis=1) > 0

    def adopt(self, ctx: Context, horizon: Horizon, plan: Plan, meter_mw: Floats) -> None:
        """Follow a plan in its first periods, for which `meter_mw` is the flow to aim at."""
        assert horizon.meter is not None and plan.meter_mw is not None
        count, meter = len(meter_mw), horizon.meter
        periods = horizon.periods[:count]
        uncurtailed_mw = plan.power_mw + meter.generation_mw - meter.load_mw
        curtails = (uncurtailed_mw - plan.meter_mw > _NEGLIGIBLE_MW)[:count]
        lengths, slots = (periods.end_s - periods.start_s) // SLOT_S, self._slots(periods)
        self._battery_mw[slots] = plan.power_mw[:count].repeat(lengths)
        self._curtails[slots] = curtails.repeat(lengths)
        if meter.peaks and ctx.reserves is None:
            peak_mw = np.full(len(plan.meter_mw), math.inf)
            for peak in meter.peaks:
                peak_mw[peak.first : peak.stop] = -plan.meter_mw[peak.first : peak.stop].min()
            ctx.adjust({"peak_mw": peak_mw[:count]}, periods)
        self.planned_until_s = max(self.planned_until_s, int(periods.end_s[-1]))
        self.run(ctx, horizon, plan.power_mw[:count], np.where(curtails, meter_mw, math.inf))

    def export_room_mw(self, ctx: Context, horizon: Horizon) -> float:
        """What the first period's position leaves of the connection, beside the reserves."""
        assert horizon.meter is not None and horizon.kept_mw is not None
        free_mw = (horizon.meter.export_limit_mw - horizon.kept_mw[0])[0]
        return max(free_mw - ctx.position(horizon.periods[:1])[0], 0.0)

    def shift(self, ctx: Context, horizon: Horizon, trade_mw: float) -> None:
        """Add a recharge trade to the first period."""
        periods = horizon.periods[:1]
        self._battery_mw[self._slots(periods)] += trade_mw
        level_mw = np.where(self.curtails(periods), ctx.position(periods), math.inf)
        self.run(ctx, horizon, self.battery_mw(periods), level_mw)

    def run(self, ctx: Context, horizon: Horizon, battery_mw: Floats, level_mw: Floats) -> None:
        """Generation also gives way where an upward reserve needs room on the connection."""
        assert horizon.meter is not None
        count = len(battery_mw)
        periods = horizon.periods[:count]
        ctx.dispatch(periods, battery_mw)
        if not ctx.project.may_curtail:
            return
        if horizon.kept_mw is not None:
            kept_mw = horizon.kept_mw[0]
            room_mw = np.where(kept_mw > 0, horizon.meter.export_limit_mw - kept_mw, math.inf)
            level_mw = np.minimum(level_mw, room_mw[:count])
        ctx.curtail(periods, None)
        if (is_set := level_mw < math.inf).any():
            ctx.curtail(periods[is_set], level_mw[is_set])

    def _slots(self, periods: Periods) -> slice:
        span_s = int(periods.start_s[0]), int(periods.end_s[-1])
        return slice(*((time_s - self._start_s) // SLOT_S for time_s in span_s))
