import numpy as np
import polars as pl
import pytest

import backtest
from backtest import Periods
from backtest.planning import Planner, Storage
from strategies.trading.mpc.horizon import Horizon
from strategies.trading.mpc.risk import Risk, plan_with_cvar
from tests.builders import local, one_day, scenario, table

DAY = "2024-03-05"


def mpc(dataset, changes=None, **settings):
    forecast = dict.fromkeys(dataset.names, "oracle")
    return backtest.run(scenario(dataset, {"name": "mpc", **settings}, forecast=forecast), changes)


@pytest.mark.parametrize(
    ("settings", "eur"),
    [
        ({"soc_end_of_day": 0}, 230 + 220),
        ({"soc_end_of_day": 0.5}, 230),
        ({"leftover_eur_per_mwh": 225}, 230),
        ({"soc_end_of_day": 0.5, "wear_eur_per_mwh": 231}, 0),
        ({"soc_end_of_day": 0.5, "max_cycles_per_day": 0.25}, 115),
    ],
)
def test_a_day_of_rising_prices(settings, eur):
    assert mpc(one_day(), **settings).revenue_eur == pytest.approx(eur)


def test_an_unreachable_target_gets_the_nearest_plan_and_a_note():
    result = mpc(one_day(), {"battery.charge_power_mw": 0.01}, soc_end_of_day=1)
    assert result.dispatch["soc"][-1] == pytest.approx(0.62)
    assert [note["kind"] for note in result.summary["notes"]] == ["fallback"]


def test_a_start_outside_the_window_is_planned_around():
    result = mpc(
        one_day(), {"battery.soc_initial": 0, "battery.soc_min": 0.25}, soc_end_of_day=0.25
    )
    assert result.revenue_eur == pytest.approx(-10 + 230 + 110)
    assert result.summary["notes"]


def test_lots_cause_no_imbalance():
    given = {"dataset": "demo", "end": "2024-01-15", "strategy": "mpc"}
    result = backtest.run(given | {"battery": {"power_mw": 1, "energy_mwh": 2, "ageing": "none"}})
    assert np.allclose(result.trades["mw"] * 10, (result.trades["mw"] * 10).round())
    assert result.summary["energy"]["imbalance_mwh"] < 1e-9 < result.revenue_eur


def test_imbalance_planning_leaves_room_for_what_was_sold():
    """The whole store is sold day-ahead, so going long at 150 would mean buying back at 500."""
    spike = table(DAY, 15, long=[150] + [-500] * 95, short=[500] * 96)
    result = mpc(
        one_day(imbalance=spike), markets=["day_ahead", "imbalance"], leftover_eur_per_mwh=0
    )
    assert result.summary["revenue_eur"]["day_ahead"] == pytest.approx(450)
    assert result.summary["energy"]["imbalance_mwh"] == pytest.approx(0, abs=1e-9)


def test_the_position_after_each_auction_can_be_delivered():
    auction = [10 * (slot // 4) + 1 for slot in range(96)]
    auction[40:44], auction[92:] = [1000] * 4, [225] * 4
    dataset = one_day("DE-LU", intraday_auction=table(DAY, 15, price=auction))
    result = mpc(dataset, markets=["day_ahead", "intraday"], soc_end_of_day=0.5)
    assert result.summary["revenue_eur"]["day_ahead"] == pytest.approx(-0 + 230)
    assert result.summary["revenue_eur"]["intraday"] == pytest.approx(1000 - 111)
    assert result.summary["unbacked_share"] == 0


def test_intraday_retrades_a_day_ahead_position():
    """The last hour is sold day-ahead. Its cheap quarters are then bought back twice over."""
    auction = [10 * (slot // 4) for slot in range(96)]
    auction[92:] = [600, 100, 100, 100]
    dataset = one_day("DE-LU", intraday_auction=table(DAY, 15, price=auction))
    result = mpc(dataset, markets=["day_ahead", "intraday"], soc_end_of_day=0.5)
    last_hour = result.trades.filter(pl.col("start") >= local(f"{DAY} 23:00"))
    assert last_hour["market"].unique(maintain_order=True).to_list() == ["day_ahead", "intraday"]
    assert result.revenue_eur == pytest.approx(230 + 220 + 0.5 * 210 - 1.5 * 100)


@pytest.mark.parametrize("markets", [["day_ahead"], ["imbalance"], ["day_ahead", "intraday"]])
def test_the_daily_cap_holds_in_every_market(markets):
    strategy = {"name": "mpc", "markets": markets, "max_cycles_per_day": 0.7, "horizon_hours": 6}
    given = scenario("demo", strategy, zone="NL", start="2024-07-01", end="2024-07-04")
    result = backtest.run(given, {"forecast.imbalance": "nowcast"})
    day = pl.col("start").dt.convert_time_zone("Europe/Amsterdam").dt.date()
    drawn = result.dispatch.group_by(day).agg(pl.sum("drawn_mwh"))["drawn_mwh"]
    assert drawn.max() == pytest.approx(1.4, abs=1e-6)


@pytest.mark.slow
def test_a_yearly_budget_beats_the_same_cycles_spread_evenly(real_data):
    given = scenario(real_data / "de-lu", {"name": "mpc"}, start="2023-01-01", end="2024-01-01")
    budget = backtest.run(given, {"strategy.max_cycles_per_year": 200}, bound=False)
    evenly = backtest.run(given, {"strategy.max_cycles_per_day": 200 / 365}, bound=False)
    assert 190 < budget.summary["cycles"] <= 200 + 1e-6
    assert budget.revenue_eur > evenly.revenue_eur


@pytest.mark.parametrize(("weight", "mw"), [(0.0, [0, 1]), (0.05, [0, 1]), (0.2, [1, 0])])
def test_cvar_prefers_a_sure_price_once_its_weight_is_high_enough(weight, mw):
    """Selling late earns 10 more on average, but 100 less than that in the worse half."""
    price = np.array([50.0, 60.0])
    horizon = Horizon(
        Storage(1, 1, 0, 1, 1, 1),
        Periods.between(0, 7200, 3600),
        np.ones(2),
        price,
        price,
        1.0,
        np.zeros(2),
    )
    errors = np.array([[0.0, -100.0], [0.0, 100.0]])
    plan = plan_with_cvar(horizon, horizon.plan(Planner()), errors, Risk(level=0.5, weight=weight))
    assert plan.power_mw == pytest.approx(mw, abs=1e-6)


def test_limit_prices_drop_a_trade_whose_price_turns_out_badly():
    expected = [0] + [100] * 22 + [200]
    prices = table("2024-03-04", 60, price=[*expected, 250, *expected[1:]])
    strategy = {"name": "mpc", "soc_end_of_day": 0.5, "wear_eur_per_mwh": 1}
    given = scenario(
        one_day(day_ahead=prices), strategy, start=DAY, forecast={"day_ahead": "persistence"}
    )
    assert backtest.run(given).trades["price"].to_list() == [250, 200]
    assert backtest.run(given, {"strategy.risk.limit_prices": True}).trades["price"].to_list() == [
        200
    ]


@pytest.mark.parametrize("measure", ["quantile", "cvar"])
@pytest.mark.slow
def test_risk_aware_bidding_is_causal_and_trades_differently(measure):
    given = scenario(
        "demo", {"name": "mpc", "risk": {"measure": measure, "weight": 1}}, end="2024-01-09"
    )
    neutral = backtest.run(given, {"strategy.risk.measure": "none"})
    assert not backtest.run(given).trades.equals(neutral.trades)
    assert backtest.audit(given, cuts=3).passed


def fcr_day(fcr_price, **settings):
    """Trading earns 230 a day, nearly all of it in the last block."""
    prices = table(DAY, 240, price=fcr_price)
    return mpc(one_day("DE-LU", fcr_capacity=prices), markets=["fcr", "day_ahead"], **settings)


def test_a_block_is_sold_only_above_the_trading_that_it_displaces():
    result = fcr_day([0.01, 50, 50, 50, 50, 0.01], soc_end_of_day=0.5)
    assert result.summary["revenue_eur"]["fcr"] == pytest.approx(4 * 4 * 0.8 * 50)
    assert result.summary["revenue_eur"]["day_ahead"] > 150
    assert result.summary["reserves"]["outside_band_s"] == 0


def test_the_bound_of_a_stack_is_its_hand_worked_optimum():
    """With 0.8 MW of FCR, the 0.2 MW left trade in a band of 0.2 to 1.8 MWh, with a free end."""
    summary = fcr_day([1000] * 6).summary
    trading_eur = 0.2 * (sum(range(160, 240, 10)) - sum(range(0, 40, 10)))
    assert summary["hindsight_eur"] >= 24 * 0.8 * 1000 + trading_eur - 0.01
    assert summary["hindsight_eur"] <= 24 * 0.8 * 1000 + trading_eur + 0.2 * 230


@pytest.mark.parametrize("pooled", [True, False])
def test_a_full_stack_never_sells_power_twice(pooled):
    markets = ["fcr", "afrr", "day_ahead", "intraday", "imbalance"]
    given = scenario("demo", {"name": "mpc", "markets": markets}, zone="NL", end="2024-01-04")
    changes = {"trading.pooled": pooled, "battery.power_mw": 5, "battery.energy_mwh": 10}
    result = backtest.run(given | {"forecast": {"imbalance": "persistence"}}, changes)
    held = result.tables["reserves"].join(
        result.dispatch.select("start", "position_mwh"), on="start"
    )
    assert (held["fcr_mw"] + held["afrr_up_mw"] + 4 * held["position_mwh"]).max() <= 5 + 1e-6
    assert (held["fcr_mw"] + held["afrr_down_mw"] - 4 * held["position_mwh"]).max() <= 5 + 1e-6
    assert result.summary["refused_orders"] == 0
    assert result.summary["reserves"]["undelivered_mwh"] == pytest.approx(0, abs=1e-6)
    assert result.summary["revenue_eur"]["fcr"] + result.summary["revenue_eur"]["afrr"] > 0


@pytest.mark.parametrize(("start_mwh", "lots"), [(0.7, -4), (0.0, -10), (2.3, 3)])
def test_outside_its_window_the_store_returns_at_the_right_efficiency(start_mwh, lots):
    """0.3 MWh too little needs 0.375 MW for an hour, and 0.3 too much gives 0.24 MW."""
    zeros = np.zeros(1)
    hour = Periods.between(0, 3600, 3600)
    horizon = Horizon(
        Storage(1, 1, 1, 2, 0.8, 0.8), hour, np.ones(1), zeros, zeros, start_mwh, zeros
    )
    assert horizon.first_trade_mw(horizon.plan(Planner()), 0.1) == pytest.approx(lots / 10)


@pytest.mark.parametrize("markets", [["day_ahead"], ["intraday"], ["imbalance"]])
def test_a_large_battery_earns_more_by_planning_for_its_impact(markets):
    strategy = {"name": "mpc", "markets": markets, "horizon_hours": 6}
    given = scenario("demo", strategy, zone="NL", start="2024-07-01", end="2024-07-03")
    given["forecast"] = {"imbalance": "nowcast"}
    large = {"battery.power_mw": 2000, "battery.energy_mwh": 4000, "trading.price_impact": True}
    planned, blind = (
        backtest.run(given, large | {"strategy.plan_for_impact": plans}, bound=False).revenue_eur
        for plans in (True, False)
    )
    assert planned > blind + 0.1 * abs(blind)


@pytest.mark.parametrize(
    ("zone", "reserves"), [("GB", ["dc", "dm", "dr"]), ("SE3", ["fcr_n", "fcr_d"])]
)
def test_any_reserve_product_is_stacked(zone, reserves):
    strategy = {"name": "mpc", "markets": [*reserves, "day_ahead"]}
    given = scenario("demo", strategy, zone=zone, start="2024-06-03", end="2024-06-05")
    summary = backtest.run(given, {"reserves.step_s": 10}, bound=False).summary
    revenue = summary[f"revenue_{summary['currency'].lower()}"]
    assert sum(revenue[market] for market in reserves) != 0  # British prices can be negative.
    assert summary["reserves"]["compliant"]
    assert summary["refused_orders"] == 0
