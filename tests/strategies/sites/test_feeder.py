"""The worked examples of the feeder. They count DC kW, positive when charging."""

import numpy as np
import pytest
from pytest import approx

import backtest
from backtest import Dataset
from backtest.planning import Planner, Storage
from backtest.plant.records import INPUTS
from strategies.sites.feeder.prices import (
    STATES,
    Prices,
    planning_prices,
    settlement_prices,
    terminal_prices,
)
from strategies.sites.feeder.real_time import balance_period
from tests.builders import scenario, table

DAY = "2016-04-12"
PRICES = [38, 34, 31, 28, 22, 24, 36, 48, 56, 60, 58, 52, 45, 40, 37, 39]
PRICES += [47, 66, 90, 80, 62, 53, 46, 41]


def feeder(day_ahead, load_mw=0.1, periods=(), eta=0.8, stored_kwh=46, **strategy):
    """`periods` are the day's last, as (state, long, short). Before them nothing pays."""
    state, long, short = zip(*[(2, -9000, 9000)] * (96 - len(periods)), *periods, strict=True)
    tables = {
        "day_ahead": table(DAY, 60, price=day_ahead),
        "imbalance": table(DAY, 15, long=long, short=short, state=state),
        "load": table(DAY, 60, mw=np.broadcast_to(load_mw, 24)),
    }
    battery = {"power_mw": 0.4 * eta, "charge_power_mw": 0.1 / eta, "energy_mwh": 0.23}
    battery |= {"charge_efficiency": eta, "discharge_efficiency": eta, "ageing": "none"}
    return scenario(
        Dataset.from_tables(tables, "NL"),
        {"name": "feeder"} | strategy,
        battery=battery | {"soc_min": 0.2, "soc_max": 0.9, "soc_initial": stored_kwh / 230},
        site={"load": {"series": "load"}, "import_limit_mw": 0.4, "export_limit_mw": 0.4},
        forecast=dict.fromkeys(("day_ahead", "imbalance", "site_load"), "oracle"),
    )


def level_1(*arguments, **settings):
    result = backtest.run(feeder(*arguments, markets=["day_ahead"], **settings))
    return result.summary["site"]["gain_eur"], result.dispatch["stored_mwh"].to_numpy() * 1e3


def one_price(states, prices):
    return [(state, price, price) for state, price in zip(states, prices, strict=True)]


def certain(state):
    return np.equal.outer(STATES, np.atleast_1d(state)).astype(float)


@pytest.mark.parametrize(
    ("state", "up", "settled", "planning", "terminal"),
    [
        (0, 120, (40, 50), (-40, 50), (-40, 50)),
        (1, 120, (115, 125), (115, 125), (115, 125)),
        (-1, 120, (15, 25), (15, 25), (-15, 25)),
        (2, 120, (15, 125), (-15, 125), (-15, 125)),
        (1, 300, (295, 305), (295, 305), (295, 305)),
        (2, 300, (15, 305), (-15, 305), (-15, 305)),
    ],
)
def test_e1_prices(state, up, settled, planning, terminal):
    assert settlement_prices(state, up, 20, 45, 5) == settled
    prices = Prices(*np.array([settled], float).T)
    assert np.ravel(planning_prices(prices, certain(state))) == approx(planning)
    assert np.ravel(terminal_prices(prices, certain(state))) == approx(terminal)


def test_e2_day_ahead_schedule():
    gain_eur, stored_kwh = level_1(PRICES)
    expected_kw = np.zeros(24)
    expected_kw[[4, 5, 9, 14, 18]] = 100, 61, -100, 100, -161
    assert np.diff(stored_kwh[3::4], prepend=46) == approx(expected_kw, abs=1e-6)
    assert stored_kwh[15:20] == approx([46, 71, 96, 121, 146])
    assert gain_eur == approx(7.187)


@pytest.mark.parametrize(
    ("eta", "gain_eur"),
    [(0.5, 0.1), (0.6, 2.587333), (0.7, 4.908714), (0.9, 10.909444), (1, 14.407)],
)
def test_e2_efficiency_sweep(eta, gain_eur):
    assert level_1(PRICES, eta=eta)[0] == approx(gain_eur, abs=1e-6)


def test_e2_transformer_limits_charging():
    gain_eur, stored_kwh = level_1(PRICES, np.where(np.arange(24) == 4, 0.38, 0.1))
    assert np.diff(stored_kwh[11:24:4]) == approx([45, 16, 100])
    assert gain_eur == approx(6.752)


@pytest.mark.parametrize(("pair", "gain_eur"), [((40, 62), 0), ((40, 63), 0.04), ((90, 20), 0)])
def test_e2_two_hours(pair, gain_eur):
    assert level_1([100] * 22 + list(pair))[0] == approx(gain_eur, abs=1e-9)


def test_e2_a_full_battery_burns_no_energy_at_a_negative_price():
    assert level_1([None] * 23 + [-50], 0.0, stored_kwh=207, soc_end_of_day=0.9)[0] == approx(0)


def test_e2_volatility():
    prices = table(DAY, 60, price=[40, 50, 40, 60, 30])
    day = backtest.price_volatility(Dataset.from_tables({"day_ahead": prices}, "NL")).row(0)
    assert day[1:] == approx((0.447912, 0.491172, 1, 1), abs=1e-6)


E3 = [*one_price((1, -1, 0), (150, -20, 40)), (2, 10, 60), *one_price((1, -1), (300, 25))]


@pytest.mark.parametrize(
    ("target_kwh", "stored_kwh", "gain_eur"),
    [(71, [71, 96, 121, 146, 46, 71], 25.99875), (115, [115, 140, 165, 190, 90, 115], 20.71875)],
)
def test_e3_level_2(target_kwh, stored_kwh, gain_eur):
    """The horizon covers all six periods, and the battery waits for them."""
    state, long, short = np.array(E3, float).T
    prices = planning_prices(Prices(long, short), certain(state))
    storage = Storage(0.125, 0.32, 0.046, 0.207, 0.8, 0.8)
    plan = Planner().plan(storage, 0.25, *prices, start_mwh=0.115, end_mwh=target_kwh / 1e3)
    assert plan.energy_mwh * 1e3 == approx(stored_kwh)
    assert plan.value_eur == approx(gain_eur)


@pytest.mark.parametrize("real_time", [False, True])
def test_e3_in_closed_loop_where_level_3_has_nothing_to_correct(real_time):
    settings = {"hierarchical": False, "real_time": real_time, "soc_end_of_day": 0.5}
    result = backtest.run(feeder([40] * 24, periods=E3, stored_kwh=115, **settings))
    assert result.summary["site"]["gain_eur"] == approx(20.71875)


@pytest.mark.parametrize(("hierarchical", "total_eur"), [(True, 20.21875), (False, 13.8)])
def test_e5_hierarchy(hierarchical, total_eur):
    periods = one_price((-1, -1, 1, 1, 1, -1, 1, 1), (10, 15, 140, 130, 70, 5, 60, 200))
    day_ahead = [100] * 22 + [20, 80]
    result = backtest.run(
        feeder(day_ahead, 0.0, periods, hierarchical=hierarchical, real_time=False)
    )
    stored_kwh = result.dispatch["stored_mwh"].to_numpy()[-9:] * 1e3
    assert np.diff(stored_kwh) * 4 == approx([100, 100, -100, 0, 100, 100, 100, -400], abs=1e-6)
    assert result.summary["revenue_eur"]["day_ahead"] == approx(3.9 * hierarchical)
    assert result.revenue_eur == approx(total_eur)


def level_3(minutes, stored_kwh, extra_load_kw, now, later, reference_kwh, accrued_kwh=0.0):
    """The DC power for the rest of the period, and the imbalance and stored energy that follow."""
    inputs, stakes = np.zeros(1, INPUTS)[0], balance_period.settings.allocate(1)[0]
    given = {"slot_left_s": 60 * minutes, "metered_mwh": accrued_kwh / 1e3, "capacity_mwh": 0.23}
    given |= {
        "stored_mwh": stored_kwh / 1e3,
        "soc": stored_kwh / 230,
        "soc_min": 0.2,
        "soc_max": 0.9,
    }
    given |= {"charge_efficiency": 0.8, "discharge_efficiency": 0.8, "load_mw": extra_load_kw / 1e3}
    given |= {"max_charge_mw": 0.125, "max_discharge_mw": 0.32}
    for name, value in (given | {"import_limit_mw": 0.4, "export_limit_mw": 0.4}).items():
        inputs[name] = value
    stakes["surplus_price"], stakes["shortfall_price"] = now
    stakes["excess_price"], stakes["deficit_price"] = later
    stakes["reference_mwh"] = reference_kwh / 1e3
    ac_kw = balance_period(inputs, stakes, balance_period.memory.allocate(1)[0]) * 1e3
    dc_kw, hours = -ac_kw / 0.8 if ac_kw > 0 else -ac_kw * 0.8, minutes / 60
    return dc_kw, accrued_kwh + (ac_kw - extra_load_kw) * hours, stored_kwh + dc_kw * hours


HEDGED, FREE = (-40, 40), (0, 0)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ((15, 115, -40, HEDGED, FREE, 115), (32, 0, 123)),  # E4
        ((15, 115, 40, HEDGED, FREE, 115), (-50, 0, 102.5)),
        ((15, 207, -40, HEDGED, FREE, 207), (0, 10, 207)),
        ((15, 115, -40, HEDGED, HEDGED, 123), (32, 0, 123)),  # E6
        ((5, 120 + 1 / 3, -40, (200, 200), HEDGED, 123), (-400, 30, 87)),
        ((10, 115, 60, HEDGED, FREE, 115, -5), (-112.5, 0, 96.25)),
        ((15, 115, 0, (100, 100), (130, 130), 115), (100, -31.25, 140)),
        ((15, 115, 0, (100, 100), (104, 104), 115), (0, 0, 115)),
    ],
)
def test_e4_and_e6_level_3(given, expected):
    assert level_3(*given) == approx(expected, abs=1e-9)


def test_e4_a_surplus_that_was_planned_as_a_loss_is_paid():
    settings = {"hierarchical": False, "soc_end_of_day": 0.9, "load_error_mw": -0.04}
    given = feeder([40] * 24, 0.1, [(0, 40, 40)] * 96, stored_kwh=207, **settings)
    ledger = backtest.run(
        given, {"strategy.horizon_hours": 0.25, "strategy.real_time": False}
    ).ledger
    assert ledger.filter(market="imbalance")["cash_eur"].to_numpy() == approx([0.4] * 96)


@pytest.mark.parametrize(
    ("terminal", "stored_kwh"), [("thesis", 140), ("next_period", 115), ("plan", 115)]
)
def test_e6d_counting_losses_avoids_a_losing_trade(terminal, stored_kwh):
    """At a target of 115 kWh level 2 plans nothing, so whatever moves is level 3's doing."""
    settings = {"hierarchical": False, "soc_end_of_day": 0.5, "terminal": terminal}
    periods = one_price((1, 1), (100, 130))
    result = backtest.run(feeder([40] * 24, 0.0, periods, stored_kwh=115, **settings))
    assert result.dispatch["stored_mwh"][-2] * 1e3 == approx(stored_kwh)


def test_a_state_that_is_seen_late_is_served_for_the_minutes_left():
    settings = {"hierarchical": False, "soc_end_of_day": 0.5, "blind_minutes": 10}
    periods = [(1, 200, 200), (0, 40, 40)]
    given = feeder([40] * 24, 0.0, periods, stored_kwh=115, horizon_hours=0.25, **settings)
    assert backtest.run(given).dispatch["battery_mwh"][-2] == approx(0.32 * 5 / 60)


def test_the_minute_signal_steers_after_its_delay():
    """Upward regulation from the period's first minute is published at its fourth."""
    given = feeder([40] * 24, 0.0, [(0, 40, 40)] * 96, stored_kwh=207, soc_end_of_day=0.9)
    up_price = [500 if 600 <= minute < 615 else None for minute in range(1440)]
    flat = {"up_mw": [0] * 1440, "down_mw": [0] * 1440, "down_price": [None] * 1440}
    tables = {name: given["dataset"].frame(name) for name in given["dataset"].names}
    tables["balance_delta"] = table(DAY, 1, up_price=up_price, mid_price=[40] * 1440, **flat)
    changes = {"dataset": Dataset.from_tables(tables, "NL"), "strategy.read_signal": True}
    changes |= {"strategy.refresh_minutes": 1, "strategy.horizon_hours": 0.25}
    assert backtest.run(given, changes).dispatch["battery_mwh"][40] == approx(0.32 * 11 / 60)


def test_the_incentive_component_is_settled_and_planned_on():
    """Bought at 20 + 5 and sold at 100 - 5: 31.25 kWh in, 20 kWh out. At 25 it no longer pays."""
    settings = {"hierarchical": False, "real_time": False}
    given = feeder([40] * 24, 0.0, one_price((-1, 1), (20, 100)), **settings)
    for incentive, cash_eur in ((5, 0.02 * 95 - 0.03125 * 25), (28, 0)):
        result = backtest.run(given, {"trading.imbalance_incentive_eur_per_mwh": incentive})
        assert result.revenue_eur == approx(cash_eur, abs=1e-9)


@pytest.mark.parametrize(("incentive", "discharges"), [(0, True), (30, False)])
def test_the_minute_signal_is_read_less_the_last_published_incentive(incentive, discharges):
    """Stored energy is worth 60, so a surplus at 100 pays after losses, and one at 70 does not."""
    tables = {name: feeder([40] * 24, 0.0)["dataset"].frame(name) for name in ("day_ahead", "load")}
    price = [60 + incentive] * 96
    tables["imbalance"] = table(DAY, 15, long=price, short=price, state=[1] * 96)
    up_price = [100 if 600 <= minute < 615 else 0 for minute in range(1440)]
    flat = {"up_mw": [0] * 1440, "down_mw": [0] * 1440, "down_price": [None] * 1440}
    tables["balance_delta"] = table(DAY, 1, up_price=up_price, mid_price=[40] * 1440, **flat)
    settings = {"read_signal": True, "refresh_minutes": 1, "horizon_hours": 0.25}
    given = feeder([40] * 24, 0.0, stored_kwh=207, soc_end_of_day=0.9, **settings)
    changes = {"dataset": Dataset.from_tables(tables, "NL"), "strategy.terminal": "thesis"}
    changes |= {"trading.imbalance_incentive_eur_per_mwh": incentive}
    changes |= {"rules.publication": {"imbalance": "end"}}
    assert (backtest.run(given, changes).dispatch["battery_mwh"][40] > 1e-6) == discharges


@pytest.mark.parametrize("real_time", [False, True])
@pytest.mark.parametrize(("fee", "gain_eur"), [(10, 2 - 0.03125 * 30), (50, 0)])
def test_every_level_plans_on_the_grid_fee(real_time, fee, gain_eur):
    """31.25 kWh bought at 20 and the fee give 20 kWh to sell at 100."""
    settings = {"hierarchical": False, "real_time": real_time}
    given = feeder([40] * 24, 0.0, one_price((-1, 1), (20, 100)), **settings)
    result = backtest.run(given, {"site.tariff.grid_fee_eur_per_mwh": fee})
    assert result.revenue_eur == approx(gain_eur, abs=1e-9)


def test_level_1_plans_on_a_limit_that_changes_in_time():
    """As in E2, only 20 kW are left for charging in the fifth hour."""
    limit = [{"mw": 0.4}, {"hours": [4, 5], "mw": 0.12}]
    result = backtest.run(feeder(PRICES, markets=["day_ahead"]), {"site.import_limit_mw": limit})
    assert result.summary["site"]["gain_eur"] == approx(6.752)
