"""The rows of the series `intraday_book`, which are read and written a delivery day at a time.

A row says that from `available_at` on, the quote with the number `quote` in the product from
`start` to `end` stands at `price` for `mw`. An ask is positive and a bid negative, and at zero the
quote has gone. A product's ladders at any moment are the sum of its standing quotes.
"""

import zlib
from collections.abc import Iterator
from datetime import timedelta

import numpy as np
import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import SLOT_S, format_time, local_day, local_to_seconds
from backtest.data.catalog import BOOK
from backtest.data.merging import Merged
from backtest.data.store import Span, require_instants

PRODUCT = ("start", "end")
COLUMNS = (*PRODUCT, "available_at", "quote", "price", "mw")
PRODUCT_LENGTHS_S = (SLOT_S, 2 * SLOT_S, 4 * SLOT_S)
DAY_TIMEZONE = "Europe/Brussels"
_PRICE_NOISE = 40.0


def day_span(time_s: int) -> Span:
    """The delivery day that holds a time."""
    day = local_day(time_s, DAY_TIMEZONE)
    following = day + timedelta(days=1)
    return local_to_seconds(day, DAY_TIMEZONE), local_to_seconds(following, DAY_TIMEZONE)


def day_spans(first_s: int, last_s: int) -> Iterator[Span]:
    while first_s <= last_s:
        yield (span := day_span(first_s))
        first_s = span[1]


def checked(stored: pl.DataFrame) -> pl.DataFrame:
    """Stored rows with times in epoch seconds, in order of product and then of time."""
    for name in COLUMNS[:3]:
        require_instants(BOOK, stored.schema, name)
    for name in COLUMNS[3:]:
        if name not in stored.columns or not stored.schema[name].is_numeric():
            raise BacktestError(
                f"Series '{BOOK}' needs numbers in a column '{name}'. Build it with `backtest "
                "import`, or see the manual's page on order books for its columns."
            )
    rows = stored.select(
        pl.col(PRODUCT).dt.epoch("s"),
        pl.col("available_at").dt.epoch("us"),
        pl.col("quote").cast(pl.Int64),
        pl.col("price", "mw").cast(pl.Float64),
    )
    is_filled = pl.all_horizontal(pl.all().is_not_null(), pl.col("price", "mw").is_finite())
    if not rows.select(is_filled.all()).item():
        raise BacktestError(f"Series '{BOOK}' has an empty or infinite cell. Drop that row.")
    if (odd := rows.filter(~is_product())).height:
        raise BacktestError(
            f"Series '{BOOK}' has a product from {format_time(odd['start'][0])} to "
            f"{format_time(odd['end'][0])}. Keep only whole quarter-hours, half-hours and hours."
        )
    rows = rows.sort(*PRODUCT, "available_at", maintain_order=True)
    return rows.with_columns((pl.col("available_at") + 999_999) // 1_000_000)


def is_product() -> pl.Expr:
    length_s = pl.col("end") - pl.col("start")
    return length_s.is_in(PRODUCT_LENGTHS_S) & (pl.col("start") % length_s == 0)


def merge_products(old: pl.DataFrame, new: pl.DataFrame) -> Merged:
    """A product's rows are one history, so a new one replaces the stored one whole."""
    old = old.select(COLUMNS).cast(new.schema)
    stored = old.partition_by(PRODUCT, as_dict=True)
    added, changed, examples = 0, 0, []
    for product, rows in new.partition_by(PRODUCT, as_dict=True).items():
        if product not in stored:
            added += rows.height
        elif not stored[product].equals(rows):
            changed += rows.height
            examples.append(f"{format_time(rows['start'][0])} (another history of that product)")
        stored[product] = rows
    rows = pl.concat([stored[product] for product in sorted(stored)])
    return Merged(rows, added, changed, conflicts=changed, examples=tuple(examples[:5]))


def scrambled(stored: pl.DataFrame, cut_s: int) -> pl.DataFrame:
    """The rows after the cut at other times, prices and volumes. A product's spread stays."""
    random = np.random.default_rng([zlib.crc32(BOOK.encode()), abs(cut_s)])
    slot = stored["start"].dt.epoch("s").to_numpy() // SLOT_S % 1000
    shift = pl.Series(random.normal(0, _PRICE_NOISE, 1000)[slot])
    delay = pl.Series(random.integers(0, 60_000_000, 1000)[slot]).cast(pl.Duration("us"))
    factor = pl.Series(random.uniform(0.5, 1.5, stored.height))
    time, price, mw = pl.col("available_at").dt.cast_time_unit("us"), pl.col("price"), pl.col("mw")
    is_hidden = time.dt.epoch("us") > cut_s * 1_000_000
    return stored.with_columns(
        pl.when(is_hidden).then(time + delay).otherwise(time),
        pl.when(is_hidden).then(price + shift).otherwise(price),
        pl.when(is_hidden).then(mw * factor).otherwise(mw),
    )
