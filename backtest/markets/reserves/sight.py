"""What a strategy has seen of the calls, which decides whether its commands may move a baseline.

Within a quarter-hour, `ctx.dispatch` and `ctx.adjust` move the baseline that delivery is measured
from. Once the strategy has read that quarter-hour's frequency, or its controller's memory, they no
longer do, because they could then cancel the response.
"""

from collections.abc import Callable, Sequence
from typing import Any, cast

from backtest.base.periods import SLOT_S, Periods
from backtest.data.archive import Archive
from backtest.data.frequency import SERIES
from backtest.markets.world import World
from backtest.plant.plant import Plant


class Sight:
    def __init__(self, world: World, plant: Plant) -> None:
        self._world, self._plant = world, plant

    def saw_calls(self) -> None:
        plant = self._plant
        if plant.now_s % SLOT_S:
            plant.obligations.terms["calls_were_seen"][self._world.slot_of(plant.now_s)] = True

    def reads(self, series: str) -> None:
        if series == SERIES:
            self.saw_calls()

    def watches(self, watch: Sequence[tuple[str, str | None]]) -> None:
        """Keep the frequency from the controller's twin, also where it is a watched series."""
        columns = (column for column, (series, _) in enumerate(watch) if series == SERIES)
        self._plant.obligations.states["watched_frequencies"] = sum(1 << n for n in columns)

    def archive(self) -> Archive:
        """The run's archive, for the strategy's own view of the data."""
        return cast(Archive, _Observed(self._world.archive, self.reads))


class _Observed:
    def __init__(self, archive: Archive, on_read: Callable[[str], None]) -> None:
        self._archive, self._on_read = archive, on_read

    def timed(self, name: str, start_s: int = 0, end_s: int = 0) -> Any:
        self._on_read(name)
        return self._archive.timed(name, start_s, end_s)

    def covering(self, name: str, periods: Periods) -> Any:
        self._on_read(name)
        return self._archive.covering(name, periods)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._archive, name)
