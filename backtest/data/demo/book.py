"""The demo's order book, in which each price wanders from the day-ahead level to the index."""

import numpy as np
import polars as pl

from backtest.base.periods import DAY_S, HOUR_S, MINUTE_S, SLOT_S, Floats, Periods
from backtest.data.book.rows import day_spans
from backtest.data.catalog import BOOK
from backtest.data.dataset import Dataset
from backtest.data.demo.noise import generator
from backtest.data.demo.store import DemoStore
from backtest.data.demo.system import END_S, START_S, system
from backtest.data.series import to_instants
from backtest.data.store import Span

_OPENS_BEFORE_MIDNIGHT_S = 9 * HOUR_S
_STEP_S = 5 * MINUTE_S
_LEVEL_MW = np.array([1.0, 2.0, 5.0, 12.0])
_LEVEL_HALF_SPREADS = np.array([1.0, 1.5, 2.5, 5.0])
_SWING_EUR_PER_MWH = 14.0
_NEWS_HOURS = 4.0


def with_demo_book(dataset: Dataset) -> Dataset:
    """The demo data has its book only on request, so that other scenarios keep their results."""
    return Dataset(_DemoWithBook(dataset.zone)) if type(dataset.store) is DemoStore else dataset


class _DemoWithBook(DemoStore):
    def __init__(self, zone: str | None = None) -> None:
        super().__init__(zone)
        self.names = (*self.names, BOOK)

    def read(self, name: str, span: Span | None = None) -> pl.DataFrame:
        if name != BOOK:
            return super().read(name, span)
        first_s, stop_s = span or (START_S, END_S)
        days = [*day_spans(max(first_s, START_S), min(stop_s, END_S) - 1)]
        rows = pl.concat([self._day(*day) for day in days or day_spans(START_S, START_S)])
        return rows.filter(pl.col("start").dt.epoch("s").is_between(first_s, stop_s, "left"))

    def _day(self, start_s: int, end_s: int) -> pl.DataFrame:
        index = super().read("intraday_index", (start_s, end_s))["price"].to_numpy()
        products = Periods.between(start_s, end_s, (end_s - start_s) // len(index))
        times_s = np.arange(start_s - _OPENS_BEFORE_MIDNIGHT_S, end_s, _STEP_S)
        hours_left = (products.start_s[:, np.newaxis] - times_s) / HOUR_S
        slots = slice((start_s - START_S) // SLOT_S, (end_s - START_S) // SLOT_S)
        opening = system().spot_price[slots].reshape(len(products), -1).mean(axis=1)
        middle = _middle_prices(opening, index, hours_left, start_s // DAY_S)
        # Quotes move each quarter-hour, and at every step in the last three hours.
        moves = (hours_left > 0) & ((hours_left <= 3) | (times_s % SLOT_S == 0))
        product, step = moves.nonzero()
        half_spread = 1.0 + 0.25 * hours_left[moves].clip(max=12)
        offsets = np.outer(half_spread, np.append(-_LEVEL_HALF_SPREADS, _LEVEL_HALF_SPREADS))
        count = offsets.shape[1]
        hour = (times_s[step] - times_s[0]) // HOUR_S
        rows = pl.DataFrame(
            [
                to_instants("start", products.start_s[product].repeat(count)),
                to_instants("end", products.end_s[product].repeat(count)),
                to_instants("available_at", times_s[step].repeat(count)),
                pl.Series("quote", np.add.outer(hour * count, np.arange(count)).ravel()),
                pl.Series("price", (middle[moves][:, np.newaxis] + offsets).round(2).ravel()),
                pl.Series("mw", np.tile(np.append(-_LEVEL_MW, _LEVEL_MW), len(step))),
            ]
        )
        # Each hour brings new quotes in place of the old, and so refills what a run has taken.
        renewed = rows.filter(pl.col("available_at").dt.minute() == 0, pl.col("quote") >= count)
        return pl.concat([rows, renewed.with_columns(pl.col("quote") - count, mw=0.0)])


def _middle_prices(opening: Floats, index: Floats, hours_left: Floats, day: int) -> Floats:
    """A Brownian bridge for each product. Most news comes in the last hours before delivery."""
    told = np.exp(-hours_left.clip(0) / _NEWS_HOURS)
    told = (told - told[:, :1]) / (1 - told[:, :1])
    own, common = (generator(name, day).standard_normal(told.shape) for name in ("book", "news"))
    shocks = (0.6 * own + 0.8 * common[0]) * np.sqrt(np.diff(told, prepend=0.0))
    walk = _SWING_EUR_PER_MWH * shocks.cumsum(axis=1)
    return opening[:, np.newaxis] + walk + told * ((index - opening)[:, np.newaxis] - walk[:, -1:])
