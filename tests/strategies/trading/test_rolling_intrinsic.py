"""`mpc` on an order book."""

import polars as pl
import pytest

import backtest
from tests.builders import LOSSLESS, local, one_day, scenario

MPC = {"name": "mpc", "markets": ["intraday"], "leftover_eur_per_mwh": 0.0}
AUCTIONS = ("intraday_auction", "intraday_auction_2", "intraday_auction_3")
DEMO = {
    "dataset": "demo",
    "end": "2024-01-03",
    "battery": {"power_mw": 1.0, "energy_mwh": 2.0},
    "trading": {"order_book": True},
    "forecast": dict.fromkeys(("day_ahead", *AUCTIONS), "seasonal_naive"),
}


def revenue_eur(*quotes):
    """Each quote has a time, its product's start and end, a price and MW. The store is empty."""
    rows = [
        (*(local(f"2024-03-05 {time}") for time in quote[:3]), number, *map(float, quote[3:]))
        for number, quote in enumerate(quotes)
    ]
    book = pl.DataFrame(
        rows, ["available_at", "start", "end", "quote", "price", "mw"], orient="row"
    )
    more = {"battery": LOSSLESS | {"soc_initial": 0.0}, "start": "2024-03-05", "end": "2024-03-06"}
    summary = backtest.run(scenario(one_day(intraday_book=book), MPC, **more)).summary
    assert summary["unbacked_share"] == 0 and summary["refused_orders"] == 0
    assert summary["energy"]["imbalance_mwh"] == pytest.approx(0, abs=1e-9)
    return summary["revenue_eur"]["total"]


def test_it_walks_the_ladder_only_as_far_as_that_pays():
    asks = [("08:00", "12:00", "12:15", price, 0.4) for price in (10, 50, 90)]
    earned = revenue_eur(*asks, ("08:00", "14:00", "14:15", 80, -5))
    assert earned == pytest.approx(0.4 * 0.25 * ((80 - 10) + (80 - 50)))


def test_it_buys_a_sale_back_when_another_product_pays_more():
    first = ("08:00", "12:00", "13:00", 20, 1), ("08:00", "14:00", "15:00", 60, -1)
    then = ("09:00", "14:00", "15:00", 65, 1), ("09:00", "16:00", "17:00", 100, -1)
    assert revenue_eur(*first, *then) == pytest.approx((60 - 20) + (100 - 65))


def test_it_buys_an_hour_to_sell_quarter_hours():
    bids = [("08:00", f"14:{m:02}", f"14:{m + 15}", 70, -1) for m in (0, 15, 30)]
    earned = revenue_eur(("08:00", "12:00", "13:00", 0, 1), *bids)
    assert earned == pytest.approx(0.75 * 70)


def test_on_the_demo_it_is_backed_and_causal():
    settings = DEMO | {"strategy": {"name": "mpc", "markets": ["day_ahead", "intraday"]}}
    result = backtest.run(settings)
    continuous = result.tables["trades"].filter(venue="intraday_continuous")
    assert continuous.height > 2 * continuous["start"].n_unique()
    assert result.summary["unbacked_share"] < 0.02 and result.summary["refused_orders"] == 0
    assert backtest.audit(settings | {"end": "2024-01-02"}, cuts=2).passed
