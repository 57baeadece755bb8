"""Forecasts that are made once, for years of a life that replay the same days.

A forecaster sees the data, and never the battery. So a run that asks the same questions in the
same order gets the same answers. From the first question that differs, the run's own forecasters
take over, after they have been asked all that went before.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from backtest.base.periods import Floats, Periods
from backtest.engine.forecasts import Forecasts

_MOST_BYTES = 100 * 2**20
_BYTES_PER_QUESTION = 300


class _Question(NamedTuple):
    method: str
    now_s: int
    series: str
    ahead_s: bytes
    """The periods' starts and then their ends, counted from now."""
    arguments: tuple[Any, ...]

    def put_to(self, forecasts: Forecasts) -> Floats:
        edges_s = np.frombuffer(self.ahead_s, np.int64).reshape(2, -1) + self.now_s
        ask = getattr(forecasts, self.method)
        return ask(self.now_s, self.series, Periods(*edges_s), *self.arguments)


@dataclass
class Transcript:
    """One run's questions and answers, in order."""

    entries: list[tuple[_Question, Floats]] = field(default_factory=list)
    size_bytes: int = 0


class Transcripts:
    """Those of one life, as far as they fit into a fixed amount of memory."""

    def __init__(self) -> None:
        self._by_key: dict[str, Transcript] = {}

    def sharing(self, key: str, forecasts: Forecasts) -> "Recording | Repeating":
        """Stands in for `forecasts`. Runs with one key must have the same data and forecasters."""
        if key in self._by_key:
            return Repeating(forecasts, self._by_key[key])
        free_bytes = _MOST_BYTES - sum(each.size_bytes for each in self._by_key.values())
        self._by_key[key] = Transcript()
        return Recording(forecasts, self._by_key[key], free_bytes)


class _StandIn:
    def __init__(self, forecasts: Forecasts, transcript: Transcript) -> None:
        self._forecasts, self._transcript = forecasts, transcript

    def predict(self, now_s: int, series: str, periods: Periods, column: str | None) -> Floats:
        return self._ask("predict", now_s, series, periods, column)

    def quantiles(
        self, now_s: int, series: str, periods: Periods, levels: Sequence[float], column: str | None
    ) -> Floats:
        return self._ask("quantiles", now_s, series, periods, tuple(levels), column)

    def probabilities(
        self, now_s: int, series: str, periods: Periods, states: Sequence[float], column: str | None
    ) -> Floats:
        return self._ask("probabilities", now_s, series, periods, tuple(states), column)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._forecasts, name)

    def _ask(self, method: str, now_s: int, series: str, periods: Periods, *rest: Any) -> Floats:
        raise NotImplementedError


class Recording(_StandIn):
    def __init__(self, forecasts: Forecasts, transcript: Transcript, free_bytes: int) -> None:
        super().__init__(forecasts, transcript)
        self._free_bytes, self._is_recording = free_bytes, True
        self._shapes: dict[bytes, bytes] = {}
        """Most questions look equally far ahead, and can share those bytes."""

    def _ask(self, method: str, now_s: int, series: str, periods: Periods, *rest: Any) -> Floats:
        transcript, was_recording = self._transcript, self._is_recording
        self._is_recording = False  # A question that raises an error ends the transcript.
        answer = getattr(self._forecasts, method)(now_s, series, periods, *rest)
        if was_recording and transcript.size_bytes < self._free_bytes:
            ahead_s = _ahead_s(now_s, periods)
            transcript.size_bytes += len(ahead_s) * (ahead_s not in self._shapes)
            transcript.size_bytes += answer.nbytes + _BYTES_PER_QUESTION
            ahead_s = self._shapes.setdefault(ahead_s, ahead_s)
            question = _Question(method, now_s, series, ahead_s, rest)
            transcript.entries.append((question, answer.copy()))
            self._is_recording = True
        return answer


class Repeating(_StandIn):
    def __init__(self, forecasts: Forecasts, transcript: Transcript) -> None:
        super().__init__(forecasts, transcript)
        self._repeated, self.is_repeating = 0, True

    def _ask(self, method: str, now_s: int, series: str, periods: Periods, *rest: Any) -> Floats:
        if self.is_repeating:
            entries, count = self._transcript.entries, self._repeated
            question = method, now_s, series, _ahead_s(now_s, periods), rest
            if count < len(entries) and entries[count][0] == question:
                self._repeated += 1
                return entries[count][1].copy()
            self.is_repeating = False
            for earlier, _ in entries[:count]:
                earlier.put_to(self._forecasts)
        return getattr(self._forecasts, method)(now_s, series, periods, *rest)


def _ahead_s(now_s: int, periods: Periods) -> bytes:
    edges_s = np.concatenate((periods.start_s, periods.end_s), dtype=np.int64, casting="unsafe")
    return (edges_s - now_s).tobytes()
