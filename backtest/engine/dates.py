"""The days of a run, checked against the data."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

from backtest.base.errors import BacktestError
from backtest.base.periods import HOUR_S, local_day
from backtest.data.catalog import BOOK
from backtest.data.dataset import Dataset
from backtest.data.demo import DEFAULT_DAYS, DemoStore
from backtest.data.layers import store_of
from backtest.markets.market import Market
from backtest.markets.rules.rulebook import Rulebook
from backtest.scenario.scenario import Scenario


class _Days(NamedTuple):
    """The days that a series touches, and those that it spans whole."""

    first: date
    stop: date
    first_whole: date
    stop_whole: date


def run_days(
    scenario: Scenario, dataset: Dataset, markets: Sequence[Market], rules: Rulebook
) -> tuple[date, date]:
    """The first day, and the day after the last."""
    uses_book = scenario.trading.uses_book(dataset.names)
    series = _price_series([n for n in dataset.names if uses_book or n != BOOK], markets, rules)
    covered = {name: _days(dataset, name, rules.market_timezone) for name in series}
    start, end = scenario.start, scenario.end
    stores = [store_of(dataset.store, name) for name in series] or [dataset.store]
    if all(isinstance(store, DemoStore) for store in stores):
        length = DEFAULT_DAYS[1] - DEFAULT_DAYS[0]
        start = start or (DEFAULT_DAYS[0] if not end or end > DEFAULT_DAYS[0] else end - length)
        end = end or min(start + length, date(start.year + 1, 1, 1))
    if not covered and not (start and end):
        raise BacktestError(
            "The strategy trades in no market, so the run cannot take its dates from prices. Set "
            "start and end."
        )
    start = start or max(days.first_whole for days in covered.values())
    end = end or min(days.stop_whole for days in covered.values())
    for name, (first, stop, *_) in covered.items():
        if not first <= start < end <= stop:
            raise BacktestError(
                f"start = {start} and end = {end} reach outside the data: '{name}' allows "
                f"start = {first} to end = {stop}. Change the dates or extend the data."
            )
    return start, end


def _price_series(held: list[str], markets: Sequence[Market], rules: Rulebook) -> list[str]:
    names = [name for market in markets for name in market.price_series(held, rules)]
    others = ("imbalance", "day_ahead") if markets else ("day_ahead", "imbalance")
    return names or [name for name in others if name in held][:1]


def _days(dataset: Dataset, name: str, timezone: str) -> _Days:
    if name == BOOK:  # It is too large to read. Its last product lasts an hour at most.
        extent = dataset.extent(name)
        span = extent and (extent[0], extent[1] - extent[1] % HOUR_S + HOUR_S)
    else:
        series = dataset.series(name)
        span = (int(series.start_s[0]), int(series.end_s[-1])) if len(series) else None
    if span is None:
        raise BacktestError(f"Series '{name}' has no rows. Import its data.")
    (start_s, end_s), day = span, timedelta(days=1)
    return _Days(
        first=local_day(start_s, timezone),
        stop=local_day(end_s - 1, timezone) + day,
        first_whole=local_day(start_s - 1, timezone) + day,
        stop_whole=local_day(end_s, timezone),
    )
