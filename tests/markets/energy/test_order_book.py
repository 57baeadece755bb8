"""Orders in a small order book, with fills that were worked out by hand."""

import numpy as np
import polars as pl
import pytest

import backtest
from backtest import BacktestError, Periods
from tests.builders import local, one_day, scenario, scripted, seconds

VENUE = "intraday_continuous"
NOON = Periods.between(seconds("2024-03-05 12:00"), seconds("2024-03-05 13:00"), 3600)
ASKS = (("08:00", 1, 50, 0.3), ("08:00", 2, 60, 0.4))


def market(*quotes):
    rows = [(local(f"2024-03-05 {time}"), *rest) for time, *rest in quotes]
    schema = ["available_at", "quote", "price", "mw"]
    book = pl.DataFrame(rows, schema, orient="row", infer_schema_length=None)
    span = {"start": local("2024-03-05 12:00"), "end": local("2024-03-05 13:00")}
    return one_day(intraday_book=book.with_columns(**span))


def played(quotes, actions, **trading):
    def start(ctx):
        for time, action in actions.items():
            ctx.at(seconds(f"2024-03-05 {time}"), action)

    days = {"start": "2024-03-05", "end": "2024-03-06"}
    settings = scenario(market(*quotes), scripted(("intraday",), start=start), **days)
    settings["trading"] |= trading
    return settings


def fills(quotes, actions, **trading):
    trades = backtest.run(played(quotes, actions, **trading)).tables["trades"]
    return [(round(mw, 9), round(price, 9)) for mw, price in trades.select("mw", "price").rows()]


def buy(mw, limit=None):
    return lambda ctx: ctx.order(VENUE, NOON, -mw, limit)


def test_an_order_walks_the_ladder_and_the_rest_of_it_lapses():
    result = backtest.run(played(ASKS, {"09:00": buy(1.0)}))
    assert result.summary["revenue_eur"]["intraday"] == pytest.approx(-(0.3 * 50 + 0.4 * 60))
    assert any("too little" in note["text"] for note in result.summary["notes"])
    assert result.summary["hindsight_eur"] is None
    assert "order book" in result.summary["hindsight_method"]
    assert "intraday_book" in result.summary["data"]["series"]


def test_what_was_taken_stays_gone_even_if_the_quote_moves():
    quotes = (*ASKS, ("09:30", 1, 49, 0.3), ("09:30", 3, 55, 0.1))
    assert fills(quotes, {"09:00": buy(0.2), "10:00": buy(0.2)}) == [(-0.2, 50), (-0.2, 52)]


@pytest.mark.parametrize(("latency", "price"), [(0, 50), (4, 50), (5, 60)])
def test_an_order_meets_the_book_as_it_is_on_arrival(latency, price):
    quotes = (*ASKS, ("09:00:05", 1, 50, 0))
    assert fills(quotes, {"09:00": buy(0.1)}, latency_s=latency) == [(-0.1, price)]


def test_a_resting_order_fills_in_parts_at_its_own_limit_until_the_product_closes():
    later = ("10:00", 3, 40, 0.2), ("10:30", 4, 55.01, 9), ("11:55", 5, 55, 0.1)
    quotes = (*ASKS, *later, ("11:55:01", 6, 1, 9))
    assert fills(quotes, {"09:00": buy(1.0, 55)}) == [(-0.3, 50), (-0.2, 55), (-0.1, 55)]


@pytest.mark.parametrize(("time", "filled"), [("09:59:58", []), ("09:59:59", [(-0.2, 45)])])
def test_a_cancellation_takes_time_too(time, filled):
    actions = {"09:00": buy(1.0, 45), time: lambda ctx: ctx.cancel(VENUE)}
    assert fills((*ASKS, ("10:00", 3, 40, 0.2)), actions) == filled


def test_a_resting_order_holds_its_power_until_it_is_cancelled():
    seen = []
    actions = {
        "09:00": buy(1.0, 10),
        "09:01": buy(0.1),
        "09:02": lambda ctx: (seen.extend(ctx.resting(VENUE, NOON)), ctx.cancel(VENUE, NOON)),
        "09:03": lambda ctx: (seen.extend(ctx.resting(VENUE, NOON)), buy(0.2)(ctx)),
    }
    assert fills(ASKS, actions) == [(-0.2, 50)]
    assert seen == [-1.0, 0.0]


def test_a_strategy_sees_the_ladders_as_of_now_less_its_own_trades():
    seen = {}
    looks = {
        time: lambda ctx, time=time: seen.update({time: ctx.ladders(NOON, 2)})
        for time in ("07:59:59", "08:00", "09:01", "11:56")
    }
    fills((*ASKS, ("08:00", 3, 45, -2)), looks | {"09:00": buy(0.4)})
    assert np.isnan(seen["07:59:59"].ask_price).all() and not seen["11:56"].ask_mw.any()
    assert seen["08:00"].ask_price.tolist() == [[50, 60]]
    assert seen["08:00"].bid_mw.tolist() == [[2, 0]]
    assert seen["09:01"].ask_price[0, 0] == 60
    assert seen["09:01"].ask_mw[0] == pytest.approx([0.3, 0])


def test_an_order_must_arrive_before_the_product_closes():
    assert fills(ASKS, {"11:54:59": buy(0.1), "11:55": buy(0.2)}) == [(-0.1, 50)]


def test_the_audit_catches_a_look_at_later_quotes():
    def peek(ctx):
        later = ctx._world.archive.dataset.frame("intraday_book")["price"][-1]
        ctx.order(VENUE, NOON, -0.1, later)

    def look(ctx):
        ctx.order(VENUE, NOON, -0.1, ctx.ladders(NOON).ask_price[:, 0])

    quotes = (*ASKS, ("11:00", 3, 20, 1))
    assert backtest.audit(played(quotes, {"09:00": look}), cuts=2).passed
    assert not backtest.audit(played(quotes, {"09:00": peek}), cuts=2).passed


def test_a_crossed_book_and_settings_that_would_not_act_are_refused():
    with pytest.raises(BacktestError, match="a bid above an ask"):
        fills((*ASKS, ("08:00", 3, 70, -1)), {"09:00": buy(0.1)})
    with pytest.raises(BacktestError, match="slippage_eur_per_mwh is for fills at the index"):
        fills(ASKS, {}, slippage_eur_per_mwh=5)
    with pytest.raises(BacktestError, match="latency_s is for an order book"):
        fills(ASKS, {}, order_book=False, latency_s=9)
    with pytest.raises(BacktestError, match="the dataset has no 'intraday_book'"):
        backtest.run(scenario(one_day(), "mpc", trading={"order_book": True}))


@pytest.mark.parametrize("asked", [None, True])
def test_the_demo_has_a_book_only_on_request(asked):
    seen = []
    strategy = scripted(("intraday",), start=lambda ctx: seen.append(ctx.has_order_book))
    backtest.run(scenario("demo", strategy, end="2024-01-02", trading={"order_book": asked}))
    assert seen == [bool(asked)]
