"""Simulated time: a queue of events in a stable order."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from enum import IntEnum
from itertools import count


class Phase(IntEnum):
    """The order of events that fall on the same second."""

    COMMAND = 0
    FILL = 1
    PUBLICATION = 2
    GATE = 3
    TIMER = 4


Action = Callable[[], object]


class Clock:
    def __init__(self, now_s: int) -> None:
        self.now_s = now_s
        self._queue: list[tuple[int, int, int, Action, Iterator[int] | None]] = []
        self._sequence = count()

    def at(self, time_s: int, phase: Phase, action: Action) -> None:
        heapq.heappush(self._queue, (time_s, int(phase), next(self._sequence), action, None))

    def at_each(self, times_s: Iterable[int], phase: Phase, action: Action) -> None:
        """Only the next of the rising times is queued, so memory does not grow with the run."""
        later_s = iter(times_s)
        if (time_s := next(later_s, None)) is not None:
            heapq.heappush(self._queue, (time_s, int(phase), next(self._sequence), action, later_s))

    def run(self, last_s: int, before_event: Callable[[int], None]) -> None:
        """Handle every event up to and including `last_s`."""
        queue = self._queue
        while queue and queue[0][0] <= last_s:
            self.now_s, phase, sequence, action, later_s = queue[0]
            if later_s is not None and (time_s := next(later_s, None)) is not None:
                heapq.heapreplace(queue, (time_s, phase, sequence, action, later_s))
            else:
                heapq.heappop(queue)
            before_event(self.now_s)
            action()

    def stop_at(self, time_s: int) -> None:
        """Move to the end, and drop the events that lie beyond it."""
        self.now_s = time_s
        self._queue.clear()
