"""`Signals`: the real-time series that the plant is fed, one chunk at a time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.periods import SLOT_S, Floats, format_time
from backtest.plant.job import Chunk
from backtest.plant.records import ACTIVATION, MOST_WATCHED


@dataclass(frozen=True, eq=False)
class Signals:
    """Arrays with a row per step. Any may be left out.

    The reserve volumes (never negative) and prices are what the TSO activates across its area.
    A controller is shown only its own set point from them. It sees an absent signal as NaN.
    """

    frequency_hz: Floats | None = None
    afrr_up_mw: Floats | None = None
    afrr_down_mw: Floats | None = None
    afrr_up_price: Floats | None = None
    afrr_down_price: Floats | None = None
    mfrr_up_mw: Floats | None = None
    mfrr_down_mw: Floats | None = None
    mfrr_up_price: Floats | None = None
    mfrr_down_price: Floats | None = None
    shapes: Floats | None = None  # A column per load or PV shape; a row per step, or per slot.
    watched: Floats | None = None  # A column per series: its latest value published by then.


Feed = Callable[[int, int], Signals]

NO_ACTIVATION = tuple(0.0 if name.endswith("_mw") else np.nan for name in ACTIVATION.names or ())


def read_chunk(feed: Feed | None, start_s: int, end_s: int, step_s: int, shape_count: int) -> Chunk:
    """Ask the feed for whole slots, and check the answer: the kernel checks no index."""
    signals = feed(start_s, end_s) if feed else Signals()
    steps = (end_s - start_s) // step_s

    def column(name: str, dimensions: int = 1) -> Floats:
        values = getattr(signals, name)
        if values is None:
            return np.empty((0,) * dimensions)
        values = np.ascontiguousarray(values, np.float64)
        if values.ndim != dimensions or len(values) != steps:
            raise BacktestError(f"Signals.{name} has shape {values.shape} for {steps} steps.")
        return values

    columns = [column(name) for name in ACTIVATION.names or ()]
    activation = np.empty((max(map(len, columns)), len(columns)))
    for index, values in enumerate(columns):
        activation[:, index] = values if len(values) else NO_ACTIVATION[index]
    watched = column("watched", 2)
    if watched.shape[1] > MOST_WATCHED:
        raise BacktestError(f"A controller can watch {MOST_WATCHED} series. Watch fewer.")
    shapes = _shapes(signals.shapes, start_s, end_s, step_s, shape_count)
    return Chunk(0, steps // len(shapes), column("frequency_hz"), activation, watched, shapes)


def _shapes(shapes: Floats | None, start_s: int, end_s: int, step_s: int, count: int) -> Floats:
    slots, steps = (end_s - start_s) // SLOT_S, (end_s - start_s) // step_s
    if count == 0:
        return np.zeros((slots, 1))
    shapes = np.ascontiguousarray(() if shapes is None else shapes, np.float64)
    if shapes.ndim != 2 or len(shapes) not in (slots, steps) or shapes.shape[1] < count:
        raise BacktestError(
            f"Signals.shapes has shape {shapes.shape}. The sites need {count} columns, "
            f"with a row for each of {steps} steps or {slots} slots."
        )
    if not np.isfinite(shapes).all():
        row, shape = np.argwhere(~np.isfinite(shapes))[0]
        time_s = start_s + row * (end_s - start_s) // len(shapes)
        raise BacktestError(
            f"Load or PV shape {shape} has no value at {format_time(time_s)}. Fill the gap."
        )
    return shapes
