"""The demo's fast signals, made a day at a time so that any span gives the same values."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from backtest.base.periods import DAY_S, MINUTE_S, SLOT_S, Floats, Periods
from backtest.data.demo.noise import generator, wander
from backtest.data.demo.system import START_S, System
from backtest.data.demo.tables import is_nordic, regulation_prices, table
from backtest.data.series import to_instants

MFRR_FROM_MW = 170


def _noise(name: str, periods: Periods, memory_s: float) -> Floats:
    step_s = int(periods.end_s[0] - periods.start_s[0])
    first_s = int(periods.start_s[0])
    days = range(first_s // DAY_S, int(periods.start_s[-1]) // DAY_S + 1)
    noise = np.concatenate([wander(name, DAY_S // step_s, memory_s / step_s, day) for day in days])
    return noise[first_s % DAY_S // step_s :][: len(periods)]


class Grid(NamedTuple):
    """How the frequency of a synchronous area moves."""

    spread_hz: float
    memory_s: float
    trip_hz: tuple[float, float]
    """The least and the most by which it falls when a plant trips."""


_CONTINENT = Grid(0.02, 300, (0.05, 0.12))
_BRITAIN = Grid(0.075, 300, (0.15, 0.35))
_NORDIC = Grid(0.04, 200, (0.15, 0.35))


def signals_of(zone: str) -> dict[str, Callable[[System, int, int], pl.DataFrame]]:
    grid = _BRITAIN if zone in ("GB", "IE") else _NORDIC if is_nordic(zone) else _CONTINENT
    return {
        "frequency": partial(_frequency, grid),
        "balance_delta": _balance_delta,
        "afrr_activation": partial(_activation, 0),
        "mfrr_activation": partial(_activation, MFRR_FROM_MW),
    }


def _frequency(grid: Grid, system: System, start_s: int, end_s: int) -> pl.DataFrame:
    seconds = Periods.between(start_s, end_s, 1)
    deviation_hz = grid.spread_hz * _noise("frequency", seconds, grid.memory_s)
    for day in range(start_s // DAY_S, end_s // DAY_S + 1):
        random = generator("outage", day)
        if random.random() < 0.1:  # A plant trips, and the frequency recovers over some minutes.
            first = day * DAY_S + int(random.integers(DAY_S - 1800)) - start_s
            rows = np.arange(max(first, 0), min(first + 1800, len(seconds)))
            deviation_hz[rows] -= random.uniform(*grid.trip_hz) * np.exp((first - rows) / 300)
    hz = pl.Series("hz", (50 + deviation_hz).round(3))
    return pl.DataFrame([to_instants("start", seconds.start_s), hz])


def _regulation(system: System, periods: Periods) -> tuple[Floats, Floats, Floats, Floats]:
    """The activated power, its upward and downward price, and the spot price."""
    slot = (periods.start_s - START_S) // SLOT_S
    mw = system.shortage_mw[slot] + 25 * _noise("regulation", periods, 240)
    return mw, *regulation_prices(system.spot_price[slot], mw), system.spot_price[slot]


def _activation(from_mw: float, system: System, start_s: int, end_s: int) -> pl.DataFrame:
    minutes = Periods.between(start_s, end_s, MINUTE_S)
    mw, up, down, _ = _regulation(system, minutes)
    mw = np.sign(mw) * np.maximum(np.abs(mw) - from_mw, 0)
    up, down = np.where(mw > 0, up, np.nan), np.where(mw < 0, down, np.nan)
    return table(minutes, mw=mw, up_price=up, down_price=down)


def _balance_delta(system: System, start_s: int, end_s: int) -> pl.DataFrame:
    minutes = Periods.between(start_s, end_s, MINUTE_S)
    mw, up, down, mid = _regulation(system, minutes)
    return table(
        minutes,
        up_mw=np.maximum(mw, 0),
        down_mw=np.maximum(-mw, 0),
        up_price=np.where(mw > 0, up, np.nan),
        down_price=np.where(mw < 0, down, np.nan),
        mid_price=mid,
    )
