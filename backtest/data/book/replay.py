"""One delivery day's order book, played forward, less what the run has taken out of it."""

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import Bools, Floats, Ints, Periods, format_time
from backtest.compiled import jit
from backtest.data.book.rows import COLUMNS, PRODUCT
from backtest.data.catalog import BOOK

NEVER_S = 2**62
_DUST_MW = 1e-9


@dataclass(frozen=True)
class Ladders:
    """A row for each product, and a column for each price level, best first.

    Where a ladder has no further level, the price is NaN and the volume is zero.
    """

    bid_price: Floats
    """What a sale earns."""
    bid_mw: Floats
    ask_price: Floats
    """What a purchase costs."""
    ask_mw: Floats


class _Book(NamedTuple):
    # By row, in order of product and then of time.
    time_s: Ints
    quote: Ints
    price: Floats
    mw: Floats
    # By product.
    first_row: Ints
    next_row: Ints
    listed_count: Ints
    listed: Ints
    """From each product's first row on: the quotes that may be standing."""
    # By quote.
    latest_row: Ints
    """-1 for a quote that is not listed."""
    taken_mw: Floats


class DayBook:
    """Time must not go back from one call to the next."""

    def __init__(self, rows: pl.DataFrame) -> None:
        """`rows` are as `checked` gives them."""
        digest = hashlib.sha256()
        for name in COLUMNS:
            digest.update(rows[name].to_numpy().data)
        self.fingerprint = digest.hexdigest()
        self.is_from_trades = bool((rows["quote"] < 0).any())
        products = rows.group_by(PRODUCT, maintain_order=True).len()
        self.products = Periods(*(products[name].to_numpy() for name in PRODUCT))
        self._numbers = {span: at for at, span in enumerate(products.select(PRODUCT).rows())}
        first_row = np.append(0, products["len"].to_numpy().cumsum()).astype(np.int64)
        # A quote's number may recur in another product, so each gets the number of its first row.
        quote = rows.with_row_index().select(pl.col("index").first().over(*PRODUCT, "quote"))
        self._book = _Book(
            time_s=rows["available_at"].to_numpy(writable=True),
            quote=quote.to_series().to_numpy().astype(np.int64),
            price=rows["price"].to_numpy(writable=True),
            mw=rows["mw"].to_numpy(writable=True),
            first_row=first_row,
            next_row=first_row[:-1].copy(),
            listed_count=np.zeros(products.height, np.int64),
            listed=np.zeros(rows.height, np.int64),
            latest_row=np.full(rows.height, -1),
            taken_mw=np.zeros(rows.height),
        )

    def ladders(self, periods: Periods, now_s: int, levels: int) -> Floats:
        """The four arrays of `Ladders`, stacked."""
        ladders = _ladders(self._book, self._numbers_of(periods), now_s, levels)
        if (crossed := ladders[0, :, 0] > ladders[2, :, 0]).any():
            raise BacktestError(
                f"Series '{BOOK}' has a bid above an ask at {format_time(now_s)}, in the product "
                f"from {format_time(periods.start_s[crossed.argmax()])}. Those would have traded "
                "with each other. Remove the quote that had gone, with a row of 0 MW."
            )
        return ladders

    def take(self, periods: Periods, now_s: int, mw: Floats, limit: Floats) -> Floats:
        """Sell (positive) or buy up to the limit. Gives two rows: the MW, and their mean price."""
        self.ladders(periods, now_s, 1)
        return _take(self._book, self._numbers_of(periods), mw, limit)

    def next_chance_s(self, periods: Periods, sells: Bools, limit: Floats) -> int:
        """After `take`: when a quote next reaches one of the limits. This sees the future."""
        return _next_chance_s(self._book, self._numbers_of(periods), sells, limit)

    def _numbers_of(self, periods: Periods) -> Ints:
        spans = zip(periods.start_s.tolist(), periods.end_s.tolist(), strict=True)
        return np.array([self._numbers.get(span, -1) for span in spans], np.int64)


@jit
def _advance(book: _Book, product: int, now_s: int) -> Ints:
    """Apply a product's rows up to now, and return its standing quotes."""
    first, row = book.first_row[product], book.next_row[product]
    stop = first + book.listed_count[product]
    while row < book.first_row[product + 1] and book.time_s[row] <= now_s:
        quote = book.quote[row]
        if book.latest_row[quote] < 0:
            book.listed[stop] = quote
            stop += 1
        book.latest_row[quote] = row
        row += 1
    kept = first
    for at in range(first, stop):
        quote = book.listed[at]
        if abs(book.mw[book.latest_row[quote]]) > book.taken_mw[quote] + _DUST_MW:
            book.listed[kept] = quote
            kept += 1
        else:
            book.latest_row[quote] = -1
    book.next_row[product], book.listed_count[product] = row, kept - first
    return book.listed[first:kept]


@jit
def _ladders(book: _Book, products: Ints, now_s: int, levels: int) -> Floats:
    ladders = np.zeros((4, len(products), levels))
    for k in range(len(products)):
        for level in range(levels):
            ladders[0, k, level] = ladders[2, k, level] = np.nan
        if products[k] < 0:
            continue
        for quote in _advance(book, products[k], now_s):
            row = book.latest_row[quote]
            side, sign = (2, 1.0) if book.mw[row] > 0 else (0, -1.0)
            price, level = book.price[row], 0
            while level < levels and sign * ladders[side, k, level] < sign * price:
                level += 1
            if level == levels:
                continue
            if ladders[side, k, level] != price:
                for later in range(levels - 1, level, -1):
                    ladders[side, k, later] = ladders[side, k, later - 1]
                    ladders[side + 1, k, later] = ladders[side + 1, k, later - 1]
                ladders[side, k, level], ladders[side + 1, k, level] = price, 0.0
            ladders[side + 1, k, level] += abs(book.mw[row]) - book.taken_mw[quote]
    return ladders


@jit
def _best_quote(book: _Book, product: int, sign: float, limit: float) -> int:
    """The best quote within the limit for a sale (sign 1) or a purchase; -1 if there is none."""
    best, first = -1, book.first_row[product]
    for quote in book.listed[first : first + book.listed_count[product]]:
        row = book.latest_row[quote]
        is_free = -sign * book.mw[row] - book.taken_mw[quote] > _DUST_MW
        if is_free and sign * book.price[row] >= sign * limit:
            best, limit = quote, book.price[row]
    return best


@jit
def _take(book: _Book, products: Ints, mw: Floats, limit: Floats) -> Floats:
    filled = np.zeros((2, len(products)))
    for k in range(len(products)):
        if products[k] < 0:
            continue
        sign = np.sign(mw[k])
        left_mw, eur_per_hour = sign * mw[k], 0.0
        while left_mw > _DUST_MW:
            best = _best_quote(book, products[k], sign, limit[k])
            if best < 0:
                break
            row = book.latest_row[best]
            best_mw = min(abs(book.mw[row]) - book.taken_mw[best], left_mw)
            book.taken_mw[best] += best_mw
            left_mw -= best_mw
            eur_per_hour += best_mw * book.price[row]
        done_mw = abs(mw[k]) - left_mw
        if done_mw > 0:
            filled[0, k] = sign * done_mw if left_mw > _DUST_MW else mw[k]
            filled[1, k] = eur_per_hour / done_mw
    return filled


@jit
def _next_chance_s(book: _Book, products: Ints, sells: Bools, limit: Floats) -> int:
    chance_s = NEVER_S
    for k in range(len(products)):
        if products[k] < 0:
            continue
        sign = 1.0 if sells[k] else -1.0
        for row in range(book.next_row[products[k]], book.first_row[products[k] + 1]):
            if book.time_s[row] >= chance_s:
                break
            if sign * book.mw[row] < 0 and sign * book.price[row] >= sign * limit[k]:
                chance_s = book.time_s[row]
    return chance_s
