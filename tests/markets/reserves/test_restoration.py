import polars as pl
import pytest
from pytest import approx

import backtest
from backtest import BacktestError, Periods, controller
from backtest.plant.records import INPUTS, LOG
from tests.builders import one_day, scripted, seconds, table
from tests.markets.reserves.made_up import DAY, activation, frr_capacity, run, sell, texts

# The second quarter-hour calls upward at rising prices, the fifth downward.
CALLS = (15, 3, 100, 40), (18, 6, 200, 60), (24, 3, 300, 90), (60, 6, -50, 20), (66, 6, -90, -10)


def bidding(market="afrr", up=50, down=0, day=DAY, minutes=15, **hooks):
    def start(ctx):
        periods = Periods.between(seconds(day), seconds(day) + 4 * 3600, minutes * 60)
        ctx.order(f"{market}_up_energy", periods, 1, up)
        ctx.order(f"{market}_down_energy", periods, 1, down)

    return scripted((market,), start=start, **hooks)


@pytest.mark.parametrize(
    ("zone", "market", "day", "minutes", "eur"),
    [
        ("DE-LU", "afrr", DAY, 15, 0.1 * 60 + 0.05 * 90 + 0.1 * 10),
        ("DE-LU", "mfrr", DAY, 15, 0.1 * 60 + 0.05 * 90 + 0.1 * 10),
        ("NL", "afrr", DAY, 15, 0.15 * 90 + 0.1 * 10),
        ("DE-LU", "afrr", "2021-03-05", 240, 0.15 * 50 - 0.1 * 0),
    ],
)
def test_merit_order_pay_follows_the_zone_and_date(zone, market, day, minutes, eur):
    dataset = one_day(zone, day, **{f"{market}_activation": activation(*CALLS, day=day)})
    result = run(dataset, bidding(market, day=day, minutes=minutes))
    figures = result.summary["reserves"][market]
    assert (figures["up_mwh"], figures["down_mwh"]) == approx((0.15, 0.1))
    assert result.summary["revenue_eur"][market] == result.revenue_eur == approx(eur)
    assert result.summary["energy"]["imbalance_mwh"] == approx(0, abs=1e-12)
    assert result.trades.is_empty()


def test_pro_rata_calls_a_share_of_every_bid_and_never_pays_the_bid():
    dataset = one_day("DE-LU", afrr_activation=activation((15, 15, 500, 40)))
    result = run(dataset, bidding(up=9000), {"reserves.activation": "pro_rata"})
    assert result.revenue_eur == approx(500 / 2000 / 4 * 40)
    unpriced = one_day("DE-LU", afrr_activation=activation((60, 15, 500, 40)).drop("up_price"))
    assert run(unpriced, bidding(up=9000)).revenue_eur == approx(500 / 2000 / 4 * (10 - 25))


def capacity_day(*calls):
    return one_day("DE-LU", afrr_capacity=frr_capacity(), afrr_activation=activation(*calls))


def test_capacity_is_delivered_without_an_energy_bid():
    strategy = sell(price=1, markets=("afrr",), venue="afrr_up")
    result = run(capacity_day((0, 60, 1000, 80)), strategy)
    assert result.revenue_eur == approx(24 + 0.5 * 80)
    assert "pro rata" in texts(result, "assumption")


@pytest.mark.parametrize(("imbalance_price", "missed_eur"), [(500, 80 - 500), (30, 0)])
def test_a_shortfall_is_imbalance_and_never_gains(imbalance_price, missed_eur):
    prices = table(DAY, 1440, long=[imbalance_price], short=[imbalance_price])
    calls = activation((1260, 180, 2000, 80))
    dataset = one_day(
        "DE-LU", afrr_capacity=frr_capacity(), afrr_activation=calls, imbalance=prices
    )
    result = run(dataset, sell(price=1, markets=("afrr",), venue="afrr_up"))
    reserves = result.summary["reserves"]
    assert (reserves["afrr"]["up_mwh"], reserves["undelivered_mwh"]) == approx((2, 1))
    assert reserves["outside_band_s"] == 0  # Activation may use up the energy that was held.
    assert result.summary["revenue_eur"]["imbalance"] == approx(-imbalance_price)
    assert result.revenue_eur == approx(23 + 2 * 80 + missed_eur)


def test_pro_rata_calls_are_no_free_view_of_the_area():
    dataset = one_day("NL", afrr_activation=activation(*CALLS))
    refused = run(dataset, bidding(up=None, down=None))
    assert refused.summary["reserves"]["afrr"]["up_mwh"] == 0
    assert "needs a limit_price" in texts(refused)
    imbalance = table(DAY, 1440, long=[1], short=[1])
    dataset = one_day("NL", afrr_activation=activation(*CALLS), imbalance=imbalance)
    changes = {"reserves.activation": "pro_rata", "strategy.markets": ["afrr", "imbalance"]}
    both = run(dataset, {"name": bidding()}, changes)
    assert "before it is published" in texts(both)


def test_energy_must_be_held_even_if_nothing_is_called():
    strategy = sell(price=1, markets=("afrr",), venue="afrr_up")
    result = run(capacity_day(), strategy, {"battery.soc_initial": 0.2})
    assert result.summary["reserves"]["outside_band_s"] == 86400
    assert result.revenue_eur == approx(0)


def test_a_late_energy_bid_is_refused():
    def bid(ctx):
        ctx.order("afrr_up_energy", Periods.between(seconds(DAY) + 900, seconds(DAY) + 1800), 1, 0)

    dataset = one_day("NL", afrr_activation=activation(*CALLS))
    for late_s, mwh in ((0, 0.2), (1, 0)):
        time_s = seconds(DAY) - 900 + late_s
        result = run(dataset, scripted(("afrr",), start=lambda ctx, t=time_s: ctx.at(t, bid)))
        assert result.summary["reserves"]["afrr"]["up_mwh"] == approx(mwh)
    assert "Too late" in texts(result)


def test_neither_controller_nor_meter_shows_the_activation_of_the_area():
    assert "activation" not in INPUTS.names
    assert not [name for name in LOG.names if name.endswith(("_eur", "price"))]

    class Seen:
        most: float = 0.0

    @controller(memory=Seen)
    def spy(inputs, settings, memory):
        memory.most = max(memory.most, inputs.schedule.afrr_up_mw, inputs.reserve_mw)
        return inputs.reserve_mw

    seen = []
    hooks = {"start": lambda ctx: ctx.control(spy), "finish": lambda ctx: seen.append(ctx.memory)}
    run(capacity_day(*CALLS), sell(price=1, markets=("afrr",), **hooks))
    assert seen[0]["most"] == 1


def test_the_strategy_recharges_through_a_lasting_call():
    strategy = {"name": "afrr", "bid_eur_per_mw_h": 1}
    result = run(capacity_day((240, 480, 500, 900)), strategy)
    assert result.summary["reserves"]["afrr"]["up_mwh"] == approx(8)
    assert result.summary["reserves"]["compliant"]
    assert result.trades.filter(market="intraday")["mw"].sum() / 4 < -7


def test_free_bids_stop_before_the_battery_is_empty():
    dataset = one_day("NL", afrr_activation=activation((0, 1440, 500, 900)))
    reserves = run(dataset, "afrr").summary["reserves"]
    assert 1.5 <= reserves["afrr"]["up_mwh"] <= 2 + 1e-9
    assert reserves["undelivered_mwh"] == 0


def test_what_is_missing_is_named():
    with pytest.raises(BacktestError, match="'afrr_capacity', or 'afrr_activation'"):
        run(one_day("NL"), "afrr")
    with pytest.raises(BacktestError, match="3 MW of discharge power"):
        run(capacity_day(), {"name": "afrr", "up_mw": 2})
    half = activation(*CALLS).with_columns(pl.when(pl.int_range(1440) < 720).then("mw"))
    result = run(one_day("NL", afrr_activation=half), "afrr")
    assert [gap["seconds"] for gap in result.summary["gaps"]] == [43200]
    assert "for 50% of the time" in texts(result)


def test_the_balance_delta_stands_in_for_the_activation():
    signal = table(
        DAY, 720, up_mw=[9, 0], down_mw=[0, 9], up_price=[70, None], down_price=[None, 5]
    )
    result = run(one_day("NL", balance_delta=signal), bidding(), {"battery.energy_mwh": 8})
    assert result.revenue_eur == approx(4 * 70)


def test_dutch_energy_bids_match_a_sum_over_the_raw_minutes(real_data):
    def start(ctx):
        ctx.order("afrr_up_energy", Periods.between(ctx.start_s, ctx.end_s), 1, 100)

    battery = {"power_mw": 1, "energy_mwh": 1000}
    scenario = {"dataset": real_data / "nl-2016", "start": "2016-04-04", "end": "2016-05-01"}
    scenario |= {"battery": battery, "strategy": scripted(("afrr",), start=start)}
    minutes = pl.read_parquet(real_data / "nl-2016/balance_delta.parquet")
    called = minutes.filter(pl.col("up_price") >= 100, pl.col("up_mw") > 0).select(
        pl.col("up_price").max().over(pl.col("start").dt.truncate("15m"))
        * pl.col("up_mw").clip(0, 1)
    )
    assert backtest.run(scenario, bound=False).revenue_eur == approx(called.sum().item() / 60)
