"""What is sold or on offer, and where each quarter-hour can be traded next."""

from bisect import bisect_left
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from backtest import SLOT_S, Context, Floats, Gate, Ints, Periods


class Chance(NamedTuple):
    gate: Gate
    slots: Ints
    """The slots, of those asked about, for which this gate is the next."""
    products: Ints
    """For each of them, its index in the gate's periods."""


class Auctions:
    def __init__(self, ctx: Context) -> None:
        self._gates = ctx.gates
        self._times_s = [gate.time_s for gate in ctx.gates]
        self._sent: list[tuple[Gate, Floats]] = []
        self._last_gate_s = np.zeros((ctx.end_s - ctx.start_s) // SLOT_S, np.int64)
        self._start_s = ctx.start_s
        for gate in ctx.gates:
            span_s = gate.periods.start_s[0], gate.periods.end_s[-1]
            self._last_gate_s[slice(*((s - ctx.start_s) // SLOT_S for s in span_s))] = gate.time_s

    def send(
        self, ctx: Context, gate: Gate, mw: Floats, lowest_price: Floats | float | None
    ) -> None:
        """Purchases take any price."""
        limits = None
        if lowest_price is not None:
            limits = np.where(
                mw > 0, np.maximum(lowest_price, gate.price_range[0]), gate.price_range[1]
            )
        ctx.order(gate.venue, gate.periods, mw, limits)
        self._sent.append((gate, mw))

    def position_mw(self, ctx: Context, periods: Periods) -> Floats:
        """What has cleared, and what awaits its result."""
        self._sent = [
            (gate, mw)
            for gate, mw in self._sent
            if ctx.now_s < gate.periods.start_s[0]
            and np.isnan(ctx.data.values(gate.series, gate.periods)).all()
        ]
        position_mw = ctx.position(periods)
        for gate, mw in self._sent:
            inside, products = _locate(gate, periods)
            position_mw[inside] += mw[products]
        return position_mw

    def still_open(self, now_s: int, slots: Periods) -> np.ndarray:
        first = (int(slots.start_s[0]) - self._start_s) // SLOT_S
        return self._last_gate_s[first : first + len(slots)] > now_s

    def next_chances(self, closing: Gate, slots: Periods) -> Iterator[Chance]:
        free = np.ones(len(slots), bool)
        later = slice(
            *(bisect_left(self._times_s, s) for s in (closing.time_s + 1, slots.end_s[-1]))
        )
        for gate in (closing, *self._gates[later]):
            inside, products = _locate(gate, slots)
            if (is_next := free[inside]).any():
                yield Chance(gate, inside[is_next], products[is_next])
                free[inside] = False


def _locate(gate: Gate, periods: Periods) -> tuple[Ints, Ints]:
    """The periods that start within a gate's products, and in which of them."""
    offered = gate.periods
    inside = np.arange(*periods.start_s.searchsorted((offered.start_s[0], offered.end_s[-1])))
    return inside, offered.end_s.searchsorted(periods.start_s[inside], "right")
