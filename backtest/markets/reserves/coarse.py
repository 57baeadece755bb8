"""Activation that is published as quarter-hour means, with both directions in one period."""

import numpy as np

from backtest.base.periods import Floats

LEAST_ACTIVE_SHARE = 0.05
"""While a direction is active, the area is assumed to call at least this share of its reserve."""


def in_turns(up_mw: Floats, down_mw: Floats, least_mw: Floats, steps: int) -> tuple[Floats, Floats]:
    """From each period's means to `steps` values: first the upward calls, last the downward ones.

    The area calls one direction at a time, so a bid cannot be called for the whole period in both.
    Each gets a part of the time in proportion to its energy, rounded to whole steps.
    """
    active_mw = np.maximum(up_mw + down_mw, least_mw)
    step = np.arange(steps)
    up_steps = np.rint(steps * up_mw / active_mw)
    down_steps = np.minimum(np.rint(steps * down_mw / active_mw), steps - up_steps)
    up, down = (
        np.where(order < count[:, None], (mw * steps / np.maximum(count, 1))[:, None], 0.0).ravel()
        for mw, count, order in ((up_mw, up_steps, step), (down_mw, down_steps, step[::-1]))
    )
    return up, down
