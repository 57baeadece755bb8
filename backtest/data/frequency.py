"""Grid frequency for the plant: one value a step, with a stated policy for what is not usable."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from threading import Thread

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.notes import Notes
from backtest.base.periods import SLOT_S, Floats, Ints, Periods
from backtest.compiled import jit
from backtest.data.archive import Archive
from backtest.data.dataset import BLOCK_S
from backtest.data.series import Series

SERIES = "frequency"
NOMINAL_HZ = 50.0
# Generators may disconnect outside 47.5 to 51.5 Hz (Regulation 2016/631, article 13).
LOWEST_HZ, HIGHEST_HZ = 47.0, 53.0
_VALID, _MISSING, _IMPOSSIBLE, _STUCK = range(4)
_LONG_AGO_S = -(2**62)
_SEEN = np.dtype(
    [("hz", "f8"), *((f"{n}_s", "i8") for n in ("first", "last", "valid_until", "bad_until"))]
)


@dataclass(frozen=True)
class FrequencyPolicy:
    hold_s: int
    stuck_s: int
    replays_stuck: bool

    @property
    def texts(self) -> dict[int, str]:
        bridged = f"The last valid value holds for {self.hold_s} s, then 50 Hz is replayed."
        stuck = (
            "It is replayed as it was recorded."
            if self.replays_stuck
            else "After that, 50 Hz is replayed."
        )
        return {
            _MISSING: f"Missing. {bridged}",
            _IMPOSSIBLE: (
                f"The frequency lies outside {LOWEST_HZ:g} to {HIGHEST_HZ:g} Hz, which is "
                f"impossible. {bridged}"
            ),
            _STUCK: f"The frequency is stuck at one value for over {self.stuck_s} s. {stuck}",
        }


def blocks(
    archive: Archive, name: str, start_s: int, end_s: int, step_s: int
) -> Iterator[tuple[Series, int, slice]]:
    """A streamed series a block at a time: its rows, the first step in it, and all its steps."""
    first_s = start_s
    while first_s < end_s:
        stop_s = min((first_s // BLOCK_S + 1) * BLOCK_S, end_s)
        steps = slice((first_s - start_s) // step_s, (stop_s - start_s) // step_s)
        yield archive.timed(name, first_s, stop_s).series, first_s, steps
        first_s = stop_s


def resolution_s(archive: Archive, name: str, start_s: int, end_s: int) -> int | None:
    """The longest step that resolves a streamed series; None if it has no rows in the span."""
    if name not in archive.names:
        return None
    for series, _, _ in blocks(archive, name, start_s, end_s, SLOT_S):
        first, stop = series.start_s.searchsorted((start_s, end_s))
        if first < stop:
            rows = slice(first, min(stop, first + SLOT_S))
            return math.gcd(SLOT_S, int((series.end_s[rows] - series.start_s[rows]).min()))
    return None


class FrequencyFeed:
    """Reads consecutive spans. No value depends on a later sample."""

    def __init__(self, archive: Archive, policy: FrequencyPolicy, notes: Notes, end_s: int) -> None:
        self._archive, self._policy, self._notes = archive, policy, notes
        self._seen, self._until_s = np.zeros(1, _SEEN), _LONG_AGO_S
        self._last_block = (end_s - 1) // BLOCK_S
        self._ahead: tuple[int, Thread] | None = None

    def read(self, start_s: int, end_s: int, step_s: int) -> tuple[Floats, Floats]:
        """The frequency at the start of each step, and each slot's share that was not measured."""
        if start_s != self._until_s:
            self._seen[0] = (NOMINAL_HZ, *(_LONG_AGO_S,) * 4)
        self._until_s, policy = end_s, self._policy
        hz = np.empty((end_s - start_s) // step_s)
        status = np.empty(len(hz), np.int8)
        limits = policy.hold_s, policy.stuck_s, policy.replays_stuck
        if self._ahead and self._ahead[0] <= (end_s - 1) // BLOCK_S:
            self._ahead[1].join()
            self._ahead = None
        for rows, first_s, steps in blocks(self._archive, SERIES, start_s, end_s, step_s):
            samples = rows.start_s, rows.end_s, rows.column("hz")
            _sample(*samples, self._seen, limits, first_s, step_s, hz[steps], status[steps])
        if self._ahead is None and (block := (end_s - 1) // BLOCK_S + 1) <= self._last_block:
            self._ahead = block, Thread(target=self._read_ahead, args=(block,))
            self._ahead[1].start()
        if not status.any():
            return hz, np.zeros((end_s - start_s) // SLOT_S)
        self._note(status, start_s, step_s)
        return hz, (status != _VALID).reshape(-1, SLOT_S // step_s).mean(axis=1)

    def _read_ahead(self, block: int) -> None:
        """Load and hash the next week while the kernel runs. A bad one fails again in its turn."""
        with suppress(BacktestError):
            _ = self._archive.dataset.block(SERIES, block).fingerprint

    def _note(self, status: np.ndarray, start_s: int, step_s: int) -> None:
        for kind, text in self._policy.texts.items():
            edges_s = start_s + step_s * np.flatnonzero(
                np.diff(status == kind, prepend=0, append=0)
            )
            # A stuck value is recognised late, and listed from where it began.
            late_s = (self._policy.stuck_s // step_s + 1) * step_s if kind == _STUCK else 0
            spans = Periods(edges_s[::2] - late_s, edges_s[1::2])
            self._notes.gap(SERIES, spans, np.ones(len(spans), bool), text)


@jit
def _sample(
    start_s: Ints,
    end_s: Ints,
    recorded_hz: Floats,
    carried: np.ndarray,
    limits: tuple[int, int, bool],
    first_s: int,
    step_s: int,
    hz: Floats,
    status: np.ndarray,
) -> None:
    """`carried` holds the last valid value, and when the samples that show it began and ended."""
    hold_s, stuck_s, replays_stuck = limits
    seen = carried[0]
    value, same_from_s, last_s = seen.hz, seen.first_s, seen.last_s
    valid_until_s, bad_until_s = seen.valid_until_s, seen.bad_until_s
    row = max(int(np.searchsorted(start_s, first_s)) - 1, 0)
    for step in range(len(hz) + 1):
        # The extra turn takes in the samples after the last step's start.
        time_s = first_s + step * step_s - (step == len(hz))
        while row < len(start_s) and start_s[row] <= time_s:
            if LOWEST_HZ <= recorded_hz[row] <= HIGHEST_HZ:
                same_from_s = same_from_s if recorded_hz[row] == value else start_s[row]
                same_from_s = same_from_s if start_s[row] <= valid_until_s else start_s[row]
                value, last_s, valid_until_s = recorded_hz[row], start_s[row], end_s[row]
            elif not np.isnan(recorded_hz[row]):
                bad_until_s = end_s[row]
            row += 1
        if step == len(hz):
            break
        if time_s >= valid_until_s:
            status[step] = _IMPOSSIBLE if time_s < bad_until_s else _MISSING
            hz[step] = value if time_s - valid_until_s < hold_s else NOMINAL_HZ
        elif last_s - same_from_s > stuck_s:
            status[step], hz[step] = _STUCK, value if replays_stuck else NOMINAL_HZ
        else:
            status[step], hz[step] = _VALID, value
    seen.hz, seen.first_s, seen.last_s = value, same_from_s, last_s
    seen.valid_until_s, seen.bad_until_s = valid_until_s, bad_until_s
