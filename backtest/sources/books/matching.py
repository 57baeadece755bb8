"""One product's orders or trades, as the quotes that stood at each whole second."""

from heapq import heappop, heappush

import numpy as np
import polars as pl

from backtest.base.periods import MINUTE_S, Bools, Floats, Ints
from backtest.compiled import jit
from backtest.sources.books.layouts import Action

TRADE_QUOTE_LASTS_S = 5 * MINUTE_S
_DUST_MW = 1e-9
_SLICE, _PART_FILLED, _REMOVE = int(Action.SLICE), int(Action.PART_FILLED), int(Action.REMOVE)


def quotes_of_orders(orders: pl.DataFrame, start_s: int) -> pl.DataFrame:
    """An order keeps its quote's number through every change, but not into an iceberg's slice."""
    orders = orders.sort("time_ms", "revision", maintain_order=True).with_row_index("row")
    first_row = pl.col("row").first()
    orders = orders.with_columns(
        pl.col("until_ms").fill_null(start_s * 1000).clip(upper_bound=start_s * 1000),
        chain=first_row.over("chain").cast(pl.Int64),
        order=first_row.over("order").cast(pl.Int64),
        action=pl.col("action").cast(pl.Int64),
    )
    names = ("time_ms", "until_ms", "chain", "order", "action", "is_immediate", "price", "mw")
    changes = _replay(*(orders[name].to_numpy(writable=True) for name in names))
    rows = pl.DataFrame(changes, ["time_ms", "quote", "price", "mw"], orient="row").select(
        available_at=(pl.col("time_ms").cast(pl.Int64) + 999) // 1000,
        quote=pl.col("quote").cast(pl.Int64),
        price="price",
        mw=pl.col("mw").round(6),
    )
    rows = rows.unique(["available_at", "quote"], keep="last").sort("quote", "available_at")
    is_first = pl.col("quote").ne_missing(pl.col("quote").shift())
    mw_before = pl.when(is_first).then(0.0).otherwise(pl.col("mw").shift())
    is_repriced = (pl.col("mw") != 0) & pl.col("price").ne_missing(pl.col("price").shift())
    return rows.filter((pl.col("mw") != mw_before) | is_repriced).sort("available_at", "quote")


def quotes_of_trades(trades: pl.DataFrame, spread: float) -> pl.DataFrame:
    """Each minute's volume is bid and asked around its mean price, once the minute is over.

    The quotes have negative numbers, which tell a run that nobody really made them.
    """
    minutes = (
        trades.filter(~pl.col("is_cancelled").any().over("trade"), pl.col("mw") > 0)
        .unique("trade", keep="first", maintain_order=True)
        .group_by(available_at=(pl.col("time_ms") // (1000 * MINUTE_S) + 1) * MINUTE_S)
        .agg(price=pl.col("price").dot("mw") / pl.col("mw").sum(), mw=pl.col("mw").sum())
        .sort("available_at")
        .with_row_index("number", 1)
    )
    time_s = pl.col("available_at")
    until_s = pl.min_horizontal(time_s.shift(-1), time_s + TRADE_QUOTE_LASTS_S)
    sides = [
        minutes.select(
            available_at=at_s,
            quote=-2 * pl.col("number").cast(pl.Int64) + (sign > 0),
            price=(pl.col("price") + sign * spread / 2).round(4),
            mw=(sign * pl.col("mw")).round(6) if stands else pl.col("mw") * 0,
        )
        for sign in (-1, 1)
        for at_s, stands in ((time_s, True), (until_s, False))
    ]
    return pl.concat(sides).sort("available_at", "quote")


@jit
def _replay(
    time_ms: Ints,
    until_ms: Ints,
    chain: Ints,
    order: Ints,
    action: Ints,
    is_immediate: Bools,
    price: Floats,
    mw: Floats,
) -> Floats:
    """A row of time, quote, price and MW for each change of the book.

    The events of one millisecond are applied together, so where a file records the executions,
    nothing is left to match. Orders that still cross trade by price, and then by time.
    """
    count = len(time_ms)
    row_of, quote_of = np.full(count, -1), np.arange(count)  # By chain.
    left_mw = np.zeros(count)  # By row. Only a chain's latest terms have any.
    # Each heap has a last entry that is never reached, and drops dead rows as they come up.
    bids, asks, expiries = [(np.inf, -1)], [(np.inf, -1)], [(np.inf, -1)]
    changes = [(0.0, 0, 0.0, 0.0)]

    def set_mw(at_ms: float, row: int, size_mw: float) -> None:
        left_mw[row] = size_mw if size_mw > _DUST_MW else 0.0
        changes.append((at_ms, quote_of[chain[row]], price[row], np.sign(mw[row]) * left_mw[row]))

    for row in range(count + 1):
        now_ms = float(time_ms[row]) if row < count else np.inf
        is_new_moment = row == 0 or now_ms > time_ms[row - 1]
        while is_new_moment and expiries[0][1] >= 0 and expiries[0][0] <= now_ms:
            expiry_ms, expired = heappop(expiries)
            if left_mw[expired]:
                set_mw(expiry_ms, expired, 0.0)
        if row == count:
            break
        standing = row_of[chain[row]]
        if action[row] == _REMOVE or action[row] == _PART_FILLED:
            if standing >= 0 and order[standing] == order[row]:  # Not an order since replaced.
                told_mw = abs(mw[row]) if action[row] == _PART_FILLED else 0.0
                set_mw(now_ms, standing, min(told_mw, left_mw[standing]))
        else:
            if standing >= 0:
                set_mw(now_ms, standing, 0.0)
            if action[row] == _SLICE:
                quote_of[chain[row]] = row
            row_of[chain[row]] = row
            set_mw(now_ms, row, abs(mw[row]))
            heappush(asks if mw[row] > 0 else bids, (np.sign(mw[row]) * price[row], row))
            heappush(expiries, (now_ms if is_immediate[row] else max(until_ms[row], now_ms), row))
        if row + 1 < count and time_ms[row + 1] == now_ms:
            continue
        while bids[0][1] >= 0 and asks[0][1] >= 0:
            bid, ask = bids[0][1], asks[0][1]
            if not left_mw[bid] or not left_mw[ask]:
                heappop(asks if left_mw[bid] else bids)
            elif price[bid] >= price[ask]:
                traded_mw = min(left_mw[bid], left_mw[ask])
                set_mw(now_ms, bid, left_mw[bid] - traded_mw)
                set_mw(now_ms, ask, left_mw[ask] - traded_mw)
            else:
                break
    table = np.empty((len(changes) - 1, 4))
    for at in range(len(table)):
        table[at, 0], table[at, 1], table[at, 2], table[at, 3] = changes[at + 1]
    return table
