"""All that a reader of the result must be told: warnings, assumptions, fallbacks and gaps."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.periods import Bools, Periods, format_time

NoteKind = Literal["warning", "assumption", "fallback"]


@dataclass
class Notes:
    refuse_gaps: bool = False
    _notes: dict[tuple[NoteKind, str], dict[str, Any]] = field(default_factory=dict)
    _gaps: dict[tuple[str, str], list[tuple[int, int]]] = field(default_factory=dict)

    def add(self, kind: NoteKind, text: str, time_s: int | None = None) -> None:
        """Warnings stand at the top of the report. The same text again is only counted."""
        if (note := self._notes.get((kind, text))) is None:
            first = None if time_s is None else format_time(time_s)
            note = self._notes[kind, text] = {
                "kind": kind,
                "text": text,
                "first": first,
                "count": 0,
            }
        note["count"] += 1

    def banner(self, title: str, text: str) -> None:
        """A warning that invalidates the figures, and so stands above them under its title."""
        self.add("warning", text)
        self._notes["warning", text]["banner"] = title

    def idle(self, key: str, text: str) -> None:
        """A warning that a key cannot act. A study drops it if the key acts in another run."""
        self.add("warning", text)
        self._notes["warning", text]["idle_key"] = key

    def gap(self, series: str, periods: Periods, missing: Bools, policy: str) -> None:
        """Record the periods in which a series was missing or unusable, and what was done."""
        if not missing.any():
            return
        start_s, end_s = periods.start_s[missing], periods.end_s[missing]
        if self.refuse_gaps:
            raise BacktestError(
                f"'{series}' has a gap at {format_time(start_s[0])}. Fill it, or set "
                f'gaps = "report" to go on with this policy: {policy}'
            )
        breaks = np.flatnonzero(start_s[1:] > end_s[:-1])
        firsts, lasts = start_s[np.r_[0, breaks + 1]], end_s[np.r_[breaks, -1]]
        spans = self._gaps.setdefault((series, policy), [])
        spans.extend(zip(firsts.tolist(), lasts.tolist(), strict=True))

    def listed(self) -> list[dict[str, Any]]:
        return list(self._notes.values())

    def listed_gaps(self) -> list[dict[str, Any]]:
        gaps = []
        for (series, policy), spans in self._gaps.items():
            merged: list[list[int]] = []
            for start_s, end_s in sorted(spans):
                if merged and start_s <= merged[-1][1]:
                    merged[-1][1] = max(merged[-1][1], end_s)
                else:
                    merged.append([start_s, end_s])
            gaps += [
                {
                    "series": series,
                    "start": format_time(start_s),
                    "end": format_time(end_s),
                    "seconds": end_s - start_s,
                    "policy": policy,
                }
                for start_s, end_s in merged
            ]
        return gaps
