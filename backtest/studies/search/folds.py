"""Walk-forward folds: each period to test, and the earlier days that were known by then."""

from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise

from backtest.base.errors import BacktestError
from backtest.base.periods import local_day
from backtest.data.catalog import BOOK, kind_of
from backtest.engine.assembly import Assembly

_DAY = timedelta(days=1)
_LEAST_TRAIN_DAYS = 28


@dataclass(frozen=True)
class Span:
    start: date
    end: date

    @property
    def days(self) -> int:
        return (self.end - self.start).days

    @property
    def changes(self) -> dict[str, date]:
        return {"start": self.start, "end": self.end}


def periods_to_test(whole: Span, test_days: int | None, months: int) -> list[Span]:
    """Calendar months or quarters, unless a number of days is given."""
    days = [whole.start + number * _DAY for number in range(whole.days)]
    firsts = [day for day in days[1:] if day.day == 1 and (day.month - 1) % months == 0]
    starts = days[::test_days] if test_days else [days[0], *firsts]
    return [Span(*ends) for ends in pairwise([*starts, whole.end])]


class History:
    """The data that a played run drew on: where it begins, and when its prices were published."""

    def __init__(self, probe: Assembly, train_days: int, waits_for_prices: bool) -> None:
        self._archive, self._timezone = probe.world.archive, probe.world.rules.market_timezone
        self._train_days = train_days
        self._least_days = min(train_days, _LEAST_TRAIN_DAYS)
        dataset = self._archive.dataset
        used = [name for name in self._archive.used if name in dataset.names]
        prices = [name for name in used if kind_of(name).unit.startswith("EUR")]
        # A product's order book is all known before its delivery.
        self._prices = [name for name in prices if waits_for_prices and name != BOOK]
        # Imbalance prices that are not traded have a stand-in where they are missing.
        needed = [name for name in used if name in prices or kind_of(name).physical]
        needed = [name for name in needed if name != "imbalance" or name in probe.markets.names]
        firsts_s = [extent[0] for name in needed if (extent := dataset.extent(name))]
        self.first_day = local_day(max(firsts_s), self._timezone) if firsts_s else date.min

    def training(self, test: Assembly) -> Span | None:
        """The latest days whose prices were all out before the run's first decision."""
        unknown_from_s = test.clock_start_s
        for name in self._prices:
            timed = self._archive.timed(name)
            late_s = timed.series.start_s[timed.available_s > test.clock_start_s]
            unknown_from_s = min(unknown_from_s, int(late_s.min(initial=unknown_from_s)))
        end = local_day(unknown_from_s, self._timezone)
        span = Span(max(end - self._train_days * _DAY, self.first_day), end)
        return span if span.days >= self._least_days else None

    def too_short(self, start: date) -> BacktestError:
        return BacktestError(
            f"Walk-forward tuning needs {self._least_days} days of published history before "
            f"{start}, and the data begins on {self.first_day}. Start later, lower "
            "tune.train_days, or set tune.walk_forward = false to tune with hindsight."
        )
