"""How mpc chooses among reserves and energy markets."""

from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from pytest import approx

import backtest
from backtest import Periods
from strategies.reserves.capacity_bids import Ladder
from strategies.trading.mpc.reserves import _rising_costs
from strategies.trading.mpc.spreads import SpreadRecord
from tests.builders import local, one_day, scenario, table
from tests.markets.reserves.made_up import DAY, activation, frr_capacity
from tests.strategies.trading.test_mpc import mpc


def test_a_dear_part_shares_its_cost_with_the_cheap_ones_after_it():
    left_eur = np.array([[100.0], [99], [90], [89], [70]])
    assert _rising_costs(left_eur, np.ones((4, 1)))[:, 0] == approx([1, 5, 5, 19])


def test_a_higher_cost_takes_a_longer_shot():
    """At no cost, 10 x 0.9 beats 20 x 0.4. At a cost of 5, 15 x 0.4 beats 5 x 0.9."""
    ladder = Ladder(np.array([[10.0], [20]]), np.array([[0.9], [0.4]]), np.ones(1, bool), True)
    bids, margins = ladder.best_bids(np.array([[0.0], [5], [30]]))
    assert (bids[:, 0], margins[:, 0]) == (approx([10, 20, 30]), approx([9, 6, 0]))


def trust_after(days, came_true, noise):
    random, record = np.random.default_rng(1), SpreadRecord("a", "b", has_spikes=False)
    gaps = {}
    for day in range(days):
        periods, forecast = Periods.between(86400 * day, 86400 * (day + 1)), random.normal(size=96)
        gaps[86400 * day] = came_true * forecast + noise * random.normal(size=96)
        record.add(periods, forecast)
    data = SimpleNamespace(values=lambda name, at, column=None: gaps[at.start_s[0]] * (name == "a"))
    return record.trust(SimpleNamespace(data=data, now_s=86400 * days))


def test_a_spread_is_trusted_as_far_as_it_came_true():
    assert trust_after(6, 1, 0) is None
    assert trust_after(7, 0.6, 0) == approx(0.6)
    assert trust_after(60, 0, 10) == 0


def test_an_earlier_auction_is_traded_on_its_gap_to_the_next():
    """Day-ahead is flat, so it alone offers nothing. The auction is 20 dearer, then 20 cheaper."""
    days, first = 12, "2024-03-01"
    shape = [70] * 8 + [30] * 8 + [50] * 80
    dataset = backtest.Dataset.from_tables(
        {
            "day_ahead": table(first, 60, price=[50] * 24 * days),
            "intraday_auction": table(first, 15, price=shape * days),
        },
        "DE-LU",
    )
    strategy = {"name": "mpc", "markets": ["day_ahead", "intraday"], "soc_end_of_day": 0.5}
    given = scenario(dataset, strategy, forecast=dict.fromkeys(dataset.names, "oracle"))
    given |= {"start": first, "end": "2024-03-13"}
    spreads, own = (
        backtest.run(given, {"strategy.trade_spreads": choice}, bound=False)
        for choice in (True, False)
    )
    # Day-ahead it buys 1 MWh of the dear hours and sells 2 MWh of the cheap ones, on each day
    # after the first week.
    assert spreads.revenue_eur - own.revenue_eur == approx(5 * 3 * 20)
    assert spreads.summary["unbacked_share"] == 0


def test_recharge_power_trades_beside_a_full_sale_of_fcr():
    dataset = one_day("DE-LU", fcr_capacity=table(DAY, 240, price=[1000] * 6))
    result = mpc(dataset, markets=["fcr", "day_ahead"], soc_end_of_day=0.5)
    assert result.summary["revenue_eur"]["fcr"] == approx(24 * 0.8 * 1000)
    assert result.trades.filter(market="day_ahead")["mw"].max() == approx(0.2)
    assert result.summary["refused_orders"] == 0


def test_energy_is_bid_around_the_worth_of_what_is_stored():
    """At a flat 100 EUR/MWh, only the call at 200 pays for recharging, and only that at 20 down."""
    dataset = one_day(
        "DE-LU",
        day_ahead=table(DAY, 60, price=[100] * 24),
        afrr_capacity=frr_capacity().with_columns(down_marginal=pl.col("up_marginal").reverse()),
        afrr_activation=activation(
            (300, 15, 500, 110), (600, 15, 500, 200), (900, 15, -500, 90), (1200, 15, -500, 20)
        ),
    )
    result = mpc(dataset, markets=["afrr"])
    sold = result.tables["reserves"]
    figures = result.summary["reserves"]["afrr"]
    up_mw, down_mw = sold["afrr_up_mw"][40], sold["afrr_down_mw"][80]
    assert up_mw > 0 and down_mw > 0
    assert figures["energy_eur"] == approx((200 * up_mw - 20 * down_mw) / 4)
    assert result.summary["reserves"]["compliant"]


@pytest.mark.parametrize("markets", [["fcr", "afrr"], ["fcr", "afrr", "day_ahead", "intraday"]])
def test_a_large_battery_sells_no_more_than_the_intraday_cap_can_recharge(markets):
    given = scenario("demo", {"name": "mpc", "markets": markets}, zone="DE-LU", end="2024-01-04")
    changes = {"battery.power_mw": 50, "battery.energy_mwh": 100, "reserves.step_s": 10}
    changes |= {"trading.pooled": False, "trading.intraday_cap_mw": 5}
    result = backtest.run(given, changes, bound=False)
    recharge_mw = pl.col("fcr_mw") / 4 + pl.max_horizontal("afrr_up_mw", "afrr_down_mw")
    assert 0 < result.tables["reserves"].select(recharge_mw.max()).item() <= 5
    assert result.summary["reserves"]["compliant"]
    assert result.summary["refused_orders"] == 0


def test_an_auction_that_earns_more_than_imbalance_is_planned_on_its_own_prices():
    """Imbalance is flat but for spikes that no forecast sees, so its gap is never proved."""
    days, first = 36, "2024-01-01"
    spikes = 50 + np.random.default_rng(0).normal(0, 900, days).repeat(24) * np.tile(
        [1] * 12 + [-1] * 12, days
    )
    dataset = backtest.Dataset.from_tables(
        {
            "day_ahead": table(first, 60, price=([40] * 12 + [60] * 12) * days),
            "imbalance": table(first, 60, long=spikes, short=spikes),
        },
        "NL",
    )
    strategy = {"name": "mpc", "markets": ["day_ahead", "imbalance"], "margin_eur_per_mwh": 1e4}
    given = scenario(dataset, strategy | {"horizon_hours": 1}, start=first, end="2024-02-06")
    given |= {"forecast": {"day_ahead": "oracle"}}
    bought = backtest.run(given, bound=False).trades.filter(market="day_ahead")
    assert bought["start"].min() >= local("2024-01-29")
    last_day = bought.filter(pl.col("start") >= local("2024-02-05"))
    assert last_day.filter(price=40)["mw"].sum() == approx(-2)


@pytest.mark.parametrize("name", ["fcr", "afrr"])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_reserve_strategy_leaves_a_sites_baseline_alone(name):
    site = {"settlement": "wholesale", "pv": {"series": "pv", "scale": 12}}
    given = scenario("demo", {"name": name}, zone="DE-LU", end="2024-01-02", site=site)
    result = backtest.run(given, {"reserves.step_s": 10}, bound=False)
    assert result.summary["site"]["gain_eur"] > 0
