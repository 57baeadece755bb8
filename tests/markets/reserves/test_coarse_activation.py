"""aFRR from quarter-hour means, with its prices in a series of their own."""

from pytest import approx

import backtest
from tests.builders import one_day, scenario, table
from tests.markets.reserves.made_up import DAY, frr_capacity, run, texts
from tests.markets.reserves.test_restoration import bidding


def called(up_mw, down_mw, up_price=80.0, down_price=-20.0):
    """The first quarter-hour has these calls. The bids are for 1 MW, up at 50 and down at 0."""
    up, down = ([float(mw)] + [0.0] * 95 for mw in (up_mw, down_mw))
    net = [a - b for a, b in zip(up, down, strict=True)]
    prices = {"up_price": [up_price] + [10.0] * 95, "down_price": [down_price] + [10.0] * 95}
    dataset = one_day(
        "DE-LU",
        afrr_activation=table(DAY, 15, mw=net, up_mw=up, down_mw=down),
        afrr_energy_price=table(DAY, 15, **prices).fill_nan(None),
    )
    return run(dataset, bidding())


def test_the_directions_share_the_quarter_hour():
    result = called(200, 100)
    figures = result.summary["reserves"]["afrr"]
    assert (figures["up_mwh"], figures["down_mwh"]) == approx((10 / 60, 5 / 60))
    assert result.revenue_eur == approx(80 * 10 / 60 + 20 * 5 / 60)
    assert "censored" not in texts(result)


def test_a_small_mean_is_a_short_call():
    """20 MW are a fifth of the least activation, which is 5 % of 2,000 MW."""
    assert called(20, 0).summary["reserves"]["afrr"]["up_mwh"] == approx(3 / 60)


def test_censored_prices_call_nothing_and_are_named():
    result = called(200, 100, down_price=float("nan"))
    assert result.summary["reserves"]["afrr"]["down_mwh"] == 0
    assert "look censored: they run from 10 to 80 EUR/MWh, and 33% of" in texts(result)


def test_the_audit_keeps_the_prices_that_decided_past_calls():
    """They move the charge an hour before they are published, which is no look-ahead."""
    dataset = one_day(
        "DE-LU",
        afrr_capacity=frr_capacity(),
        day_ahead=table(DAY, 60, price=[100] * 24),
        afrr_activation=table(DAY, 15, mw=[20] * 96, up_mw=[20] * 96, down_mw=[0] * 96),
        afrr_energy_price=table(DAY, 15, up_price=[130] * 96, down_price=[0] * 96),
    )
    strategy = {"name": "afrr", "bid_eur_per_mw_h": 0}
    assert backtest.audit(scenario(dataset, strategy), cuts=3).passed
