"""How cheap a quarter-hour is beside the hours around it, by the published day-ahead prices."""

import numpy as np

from backtest import HOUR_S, SLOT_S, Context, Periods

_AROUND_S = 6 * HOUR_S
_BATCH_S = 4 * HOUR_S
_FULL_SWING_EUR_PER_MWH = 30.0


class Cheapness:
    _first_s, _end_s = 0, 0

    def at(self, ctx: Context, time_s: int) -> float:
        """From -1 (dear) to 1 (cheap); 0 where no price is known."""
        if time_s >= self._end_s:
            self._look(ctx, time_s)
        return self._values[(time_s - self._first_s) // SLOT_S]

    def _look(self, ctx: Context, time_s: int) -> None:
        self._first_s, self._end_s = time_s, time_s + _BATCH_S
        periods = Periods.between(time_s - _AROUND_S, self._end_s + _AROUND_S)
        price, reach = ctx.data.values("day_ahead", periods), _AROUND_S // SLOT_S
        known, window = ~np.isnan(price), np.ones(2 * reach + 1)
        total = np.convolve(np.where(known, price, 0.0), window, "valid")
        mean = total / np.maximum(np.convolve(known, window, "valid"), 1)
        cheapness = (mean - price[reach:-reach]) / _FULL_SWING_EUR_PER_MWH
        if np.isnan(cheapness[periods.start_s[reach:-reach] < ctx.end_s]).any():
            ctx.note(
                "Where there was no day-ahead price, the battery recharged without regard to "
                "prices."
            )
        self._values: list[float] = np.nan_to_num(cheapness).clip(-1, 1).tolist()
