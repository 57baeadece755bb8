"""The British dynamic services and the Nordic FCR, on made-up days and on the known answers."""

import numpy as np
import pytest
from pytest import approx

import backtest
from backtest import Periods
from backtest.markets.reserves.recovery import required_mwh
from backtest.markets.reserves.rules import EnergyRecovery
from tests.builders import one_day, scenario, scripted, seconds, table
from tests.markets.reserves.made_up import DAY, START_S, frequency, run, sell, texts

LARGE = {"power_mw": 10.0, "energy_mwh": 1000.0, "ageing": "none"}


def british_day(*events, day=DAY, low=10.0, high=-4.0):
    prices = table(day, 240, low=[low] * 6, high=[high] * 6)
    return backtest.Dataset.from_tables(
        {f"{name}_capacity": prices for name in ("dc", "dm", "dr")}
        | {
            "day_ahead": table(day, 60, price=[100] * 24),
            "imbalance": table(day, 1440, long=[100], short=[100]),
            "frequency": frequency(*events, day=day),
        },
        "GB",
        currency="GBP",
    )


def nordic_day(*events):
    return one_day(
        "SE3",
        frequency=frequency(*events),
        fcr_n_capacity=table(DAY, 60, price=[40] * 24),
        fcr_d_capacity=table(DAY, 60, up=[10] * 24, down=[20] * 24),
        imbalance=table(DAY, 1440, long=[100], short=[100]),
    )


def test_split_services_add_their_curves_and_their_energy_is_not_imbalance():
    result = run(british_day((0, 15, 49.8)), sell(0.5, None, ("dc", "dm", "dr")))
    reserves, revenue = result.summary["reserves"], result.summary["revenue_gbp"]
    given_mwh = [reserves[name]["up_mwh"] for name in ("dc", "dm", "dr")]
    assert given_mwh == approx([0.05 * 0.5 / 4, 0.5 / 4, 0.5 / 4])
    assert revenue["dr"] == approx(0.5 * 24 * (10 - 4))
    assert revenue["imbalance"] == approx(0)
    assert "Balancing Mechanism is not modelled" in texts(result, "assumption")


def test_the_blocks_and_the_gate_keep_british_time():
    gates = []
    strategy = sell(markets=("dc",), start=lambda ctx: gates.extend(ctx.gates))
    run(british_day(), strategy)
    assert gates[0].periods.hour_of_day("Europe/London").tolist() == [23, 3, 7, 11, 15, 19]
    assert gates[0].time_s == seconds("2024-03-04 15:00")  # 14:00 in London.


def test_a_limit_keeps_a_bid_out_of_a_negative_price():
    result = run(british_day(), sell(1, 0, ("dr",)))
    assert result.summary["revenue_gbp"]["dr"] == approx(240)


def test_energy_that_is_not_delivered_is_imbalance():
    result = run(british_day((0, 60, 49.8)), sell(1, 0, ("dr",)), {"battery.soc_initial": 0.0})
    assert result.summary["revenue_gbp"]["imbalance"] == approx(-100)
    assert result.summary["revenue_gbp"]["penalties"] == approx(-240)


def test_free_energy_that_is_not_taken_earns_nothing():
    strategy = sell(1, None, ("dr",), "dr_down")
    result = run(british_day((0, 60, 50.2)), strategy, {"battery.soc_initial": 1.0})
    assert result.summary["revenue_gbp"]["total"] == approx(-4 * 24)


@pytest.mark.parametrize(("day", "markets"), [("2023-11-02", 1), ("2023-11-03", 2)])
def test_splitting_starts_with_the_new_auction(day, markets):
    result = run(british_day(day=day), sell(0.5, 0, ("dc", "dm")))
    assert result.summary["revenue_gbp"]["total"] == approx(120 * markets)
    assert ("in the same block as" in texts(result)) == (markets == 1)


@pytest.mark.parametrize(("day", "room_mw"), [("2024-11-14", 2.0), ("2024-11-15", 2 - 0.4)])
def test_reserved_power_binds_from_its_date(day, room_mw):
    rooms = []

    def on_gate(ctx, gate):
        rooms.append(ctx.reserves.room_mw(gate.venue, gate.periods)[0])
        ctx.order(gate.venue, gate.periods, 1.0 * (gate.venue == "dr_up"))

    strategy = scripted(("dr",), on_gate=on_gate)
    run(british_day(day=day), strategy)
    assert rooms == approx([2.0, room_mw])


def test_a_shortfall_at_the_start_of_period_2_first_raises_the_requirement_in_period_6():
    rule = EnergyRecovery(period_minutes=30, share=0.2, wait_periods=4)
    required = required_mwh(100, np.array([50.0, 0, 0, 0, 0, 0, 0, 0]), rule)
    assert required == approx([100, 50, 50, 50, 50, 70, 90, 100])


def test_a_battery_that_does_not_recover_loses_the_pay_of_that_direction():
    # It starts with just the 1 MWh required, and gives half of it in the first half-hour.
    day = british_day((0, 30, 49.8), high=4.0)
    result = run(day, sell(1, 0, ("dr",)), {"battery.soc_initial": 0.25})
    assert result.tables["reserves"]["failed"].to_list() == [False] * 10 + [True] * 86
    assert result.summary["revenue_gbp"]["penalties"] == approx(-10 * 21.5)


@pytest.mark.parametrize(("market", "most_mw"), [("fcr_n", 2 / 1.34), ("fcr_d", 2.0)])
def test_nordic_power_requirements(market, most_mw):
    terms = []
    start = lambda ctx: terms.append(ctx.reserves.terms(ctx.reserves.venues[0], START_S))  # noqa: E731
    run(nordic_day(), sell(0.1, None, (market,), start=start))
    assert terms[0].max_mw == approx(most_mw)
    assert terms[0].up_hours == approx(1 if market == "fcr_n" else 1 / 3)


def test_normal_management_recharges_from_30_to_57_minutes_left():
    # 1 MWh is left. Half power for 66 minutes leaves under 30 minutes.
    result = run(
        nordic_day((0, 66, 49.95)), sell(1, None, ("fcr_n",)), {"battery.soc_initial": 0.25}
    )
    assert result.dispatch["grid_mwh"][6] == approx(-0.34 / 4)
    # The shift then fades over five minutes.
    assert result.dispatch["stored_mwh"][-1] == approx(57.5 / 60 + 0.34 * 2.5 / 60, abs=0.002)
    assert result.summary["reserves"]["compliant"]


def test_alert_management_fades_the_response_and_loses_the_pay():
    day = nordic_day((0, 90, 49.85))
    result = run(day, sell(1, None, ("fcr_n",)), {"battery.soc_initial": 0.25})
    reserves = result.summary["reserves"]
    # 55 minutes in full, then a ramp over five. Outside the normal band nothing recharges.
    assert result.dispatch["grid_mwh"][:6].sum() == approx(57.5 / 60, abs=0.003)
    assert reserves["undelivered_mwh"] == 0
    assert result.tables["reserves"]["failed"].arg_true().to_list() == [3, 4, 5, 6, 7]


def test_energy_management_does_not_excuse_trading_the_energy_away():
    def start(ctx):
        hour = Periods.between(START_S, START_S + 3600, 3600)
        ctx.at(START_S - 3600, lambda ctx: ctx.order("intraday_continuous", hour, 0.9))

    strategy = sell(1, None, ("fcr_d",), "fcr_d_up", start=start)
    result = run(nordic_day(), strategy, {"battery.soc_initial": 0.25})
    assert result.summary["reserves"]["compliant"] is False


@pytest.mark.parametrize(
    ("zone", "strategy"),
    [
        ("GB", {"name": "fcr", "markets": ["dm"]}),
        ("SE3", {"name": "fcr", "markets": ["fcr_n"]}),
        ("FI", {"name": "afrr", "markets": ["mfrr"]}),
    ],
)
def test_the_demo_covers_these_markets(zone, strategy):
    rules = {"dm": {"directions": "up"}} if zone == "GB" else {}
    days = {"start": "2024-06-03", "end": "2024-06-05", "reserves": {"step_s": 10}}
    given = scenario("demo", strategy, zone=zone, rules=rules, **days)
    figures = backtest.run(given, bound=False).summary["reserves"][strategy["markets"][0]]
    assert figures["mean_sold_mw"] > 0
    assert figures["up_mwh"] > 0


@pytest.mark.parametrize(
    ("dataset", "known"),
    [
        ("gb", {"dc_up": 19_683.96, "dm_up": 36_913.35, "dr_up": 71_809.97}),
        ("gb", {"dc_down": 16_829.24, "dm_down": 4_941.39, "dr_down": -42_104.68}),
        ("se3", {"fcr_d_up": 91_952, "fcr_d_down": 236_939, "fcr_n": 418_018}),
    ],
)
def test_the_capacity_revenue_of_2024(real_data, dataset, known):
    """In Britain, the blocks that start in the calendar year: from 03:00 on its first day."""
    first_s, end_s = (seconds(f"{y}-01-01") + 3600 * (dataset == "gb") for y in (2024, 2025))

    def on_gate(ctx, gate):
        start_s = gate.periods.start_s
        if gate.venue in known and (chosen := (start_s >= first_s) & (start_s < end_s)).any():
            ctx.order(gate.venue, gate.periods[chosen], 1.0)

    markets = tuple({venue.removesuffix("_up").removesuffix("_down") for venue in known})
    days = {"start": "2024-01-01", "end": "2025-01-02" if dataset == "gb" else "2025-01-01"}
    rules = {market: {"pay_as_bid": False} for market in markets}
    given = scenario(real_data / dataset, scripted(markets, on_gate=on_gate), **days)
    changes = {"battery": LARGE, "rules": rules, "reserves.step_s": 900}
    trades = backtest.run(given, changes, bound=False).trades
    hours = (trades["end"] - trades["start"]).dt.total_minutes() / 60
    pay = {
        v: (trades["mw"] * trades["price"] * hours).filter(trades["venue"] == v).sum()
        for v in known
    }
    assert pay == approx(known, abs=0.5 if dataset == "se3" else 0.005)


def test_the_response_energy_of_the_british_week(real_data):
    days = {"start": "2024-10-11", "end": "2024-10-21"}
    given = scenario(real_data / "gb", sell(1, None, ("dc", "dm", "dr")), **days)
    changes = {"battery": LARGE, "reserves.hold_frequency_s": 0}
    reserves = backtest.run(given, changes, bound=False).summary["reserves"]
    given_mwh = [
        reserves[name][f"{side}_mwh"] for side in ("up", "down") for name in ("dc", "dm", "dr")
    ]
    assert given_mwh == approx([1.3128, 8.6063, 26.0359, 1.3063, 8.0931, 25.9082], abs=5e-5)
