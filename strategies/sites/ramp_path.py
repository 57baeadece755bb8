"""Under a ramp limit: plans that can be delivered, and the path that delivers them."""

import math

import numpy as np

from backtest import HOUR_S, MINUTE_S, SLOT_S, Context, Floats, Periods
from backtest.planning import Meter, Ramp

_LEAST_LOOK_ON_S = 2 * HOUR_S
_SWINGS_LOOKED_ON = 2


class RampPath:
    """Remembers the planned power between quarter-hours, from which the next plan goes on."""

    def __init__(self, ctx: Context) -> None:
        self._rate, storage = ctx.project.ramp_mw_per_minute, ctx.storage()
        swing_s = MINUTE_S * (storage.charge_mw + storage.discharge_mw) / self._rate
        self._look_on_s = max(_SWINGS_LOOKED_ON * swing_s, _LEAST_LOOK_ON_S)
        self._start_s = ctx.start_s
        self._edges_mw = np.zeros((ctx.end_s - ctx.start_s) // SLOT_S + 1)

    def ramp(self, periods: Periods, decided: int) -> Ramp | None:
        """It holds in the steps that are decided now, and for a while after. None if unlimited."""
        if math.isinf(self._rate):
            return None
        steps = periods.start_s.searchsorted(periods.end_s[decided - 1] + self._look_on_s)
        start_mw = self._edges_mw[(periods.start_s[0] - self._start_s) // SLOT_S]
        return Ramp(self._rate, float(start_mw), int(steps))

    def adopt(self, periods: Periods, mean_mw: Floats, end_mw: Floats) -> tuple[Periods, Floats]:
        """Keep a plan's first periods. It returns the arguments for `ctx.steer`."""
        count, lengths = len(periods), (periods.end_s - periods.start_s) // SLOT_S
        edges_mw = mean_mw[:count].repeat(lengths)
        edges_mw[lengths.cumsum() - 1] = end_mw[:count]
        first = (periods.start_s[0] - self._start_s) // SLOT_S + 1
        self._edges_mw[first : first + len(edges_mw)] = edges_mw
        return Periods.between(int(periods.start_s[0]), int(periods.end_s[-1])), edges_mw


def free_export_mw(meter: Meter) -> Floats:
    """The most to plan under a ramp: power that displaced generation would make up no lag."""
    room_mw = np.full(len(meter.cash), meter.export_limit_mw) + meter.load_mw
    return (room_mw - meter.generation_mw).clip(0)
