"""mpc keeps its reserve duty across changes of block, and orders only what the engine accepts."""

import numpy as np
import pytest
from pytest import approx

import backtest
from backtest import Periods
from backtest.planning import Storage
from strategies.trading.mpc.battery import Battery, Taken
from strategies.trading.mpc.horizon import Horizon
from tests.builders import one_day, scenario, table
from tests.markets.reserves.made_up import DAY, activation, fcr_day
from tests.markets.reserves.test_britain_nordics import british_day

STORAGE = Storage(
    charge_mw=1, discharge_mw=1, min_mwh=0, max_mwh=2, charge_efficiency=1, discharge_efficiency=1
)
LOSSY = {"battery.charge_efficiency": 0.95, "battery.discharge_efficiency": 0.95}


def dutiful(dataset, markets, changes=None):
    forecast = {name: "oracle" for name in dataset.names if name.endswith(("capacity", "ahead"))}
    given = scenario(dataset, {"name": "mpc", "markets": markets}, forecast=forecast)
    result = backtest.run(given, LOSSY | (changes or {}), bound=False)
    assert result.summary["reserves"]["failed_hours"] == 0
    assert result.summary["refused_orders"] == 0
    return result


def afrr_prices(up, down):
    return table(DAY, 240, up_marginal=up, up_average=up, down_marginal=down, down_average=down)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("changes", [{}, {"trading.intraday_cap_mw": 0.9}])
def test_a_day_of_calls_does_not_keep_the_charge_from_the_next_band(sign, changes):
    """The dear direction changes with each block, and one direction is called all day."""
    prices = [50, 10] * 3, [10, 50] * 3
    dataset = one_day(
        "DE-LU",
        day_ahead=table(DAY, 60, price=[100] * 24),
        afrr_capacity=afrr_prices(*prices[::sign]),
        afrr_activation=activation((0, 1440, sign * 500, 100 + sign * 300)),
    )
    result = dutiful(dataset, ["afrr"], changes)
    figures = result.summary["reserves"]["afrr"]
    assert figures["up_mwh"] + figures["down_mwh"] > 4
    assert figures["mean_sold_mw"] > 0.85


@pytest.mark.parametrize("market", ["dr", "dm"])
def test_a_british_block_starts_with_its_energy_after_a_long_response(market):
    """The frequency is high for the 90 minutes in which no trade can answer."""
    events = (630, 30, 50.05), (660, 30, 50.1), (690, 30, 50.15)
    result = dutiful(
        british_day(*events, low=-50.0, high=10.0), [market], {"battery.soc_initial": 0.7}
    )
    assert result.tables["reserves"][f"{market}_down_mw"][len(result.dispatch) // 2] > 0.5


@pytest.mark.parametrize("hz", [49.97, 50.03])
def test_hours_of_response_do_not_keep_the_charge_from_the_next_band(hz):
    """The response takes most of FCR's recharge power, and the next block needs half the store."""
    late, none = [0, 0, 0, 99, 0, 0], [0] * 6
    dataset = fcr_day(
        (0, 720, hz),
        fcr_capacity=table(DAY, 240, price=[30, 30, 30, 0, 30, 30]),
        afrr_capacity=afrr_prices(*((late, none) if hz < 50 else (none, late))),
    )
    noon = dutiful(dataset, ["fcr", "afrr"], {"reserves.step_s": 10}).tables["reserves"][48]
    assert noon["afrr_up_mw" if hz < 50 else "afrr_down_mw"].item() > 0.7


def test_the_store_is_not_left_empty_where_no_power_is_left_to_charge_it():
    """A day of downward reserve takes all the charge power, and any sale may follow it."""
    periods = Periods.between(0, 86400)
    battery = Battery(STORAGE, periods.hours, 1.0, 1.0, locked_hours=0.25)
    taken = Taken(*np.outer([0, 1, 0.2, 0, 0, 0.3, 0, 0, 0, 0, 0, 0], np.ones(len(periods))))
    assert battery.room(taken, taken).floor_mwh[0] == approx(1.0)


@pytest.mark.parametrize(("start_mwh", "most_mw"), [(1.0, 0.2), (0.43, 0.088), (0.4, 0.0)])
def test_recharge_power_is_planned_only_as_far_as_the_engine_allows(start_mwh, most_mw):
    """0.8 MW of FCR holds 0.2 MWh, and a full call of 0.26 hours takes 0.208 MWh more."""
    periods, none = Periods.between(0, 1800), np.zeros(2)
    battery = Battery(STORAGE, periods.hours, 1.0, 1.0, locked_hours=0.25)
    taken = Taken(*np.outer([0.8, 0.8, 0.2, 0.2, 0.2, 0.2, 0, 0, 0, 0, 0, 0], [1, 1]))
    horizon = Horizon(STORAGE, periods, periods.hours, none, none, start_mwh, none)
    battery.room(taken, battery.for_recharging(taken)).confine(horizon)
    assert horizon.max_mw == approx([most_mw, 0.2])
    assert horizon.min_mw == approx([-0.2, -0.2])


def test_a_reserve_pays_for_the_energy_that_it_keeps_from_passing_through():
    """2 MWh can be bought at 0 before 08:00, and sold at 200 after it.

    Each MW of downward aFRR from 04:00 to 08:00 keeps 1 MWh of that out of the store, and so
    costs 50 EUR/MW/h.
    """

    def sold_mw(price):
        dataset = one_day(
            "DE-LU",
            day_ahead=table(DAY, 60, price=[0] * 8 + [200] * 16),
            afrr_capacity=afrr_prices([0] * 6, [0, price, 0, 0, 0, 0]),
        )
        lossless = dict.fromkeys(LOSSY, 1.0)
        return dutiful(dataset, ["afrr", "day_ahead"], lossless).tables["reserves"]["afrr_down_mw"]

    assert sold_mw(45)[20] == approx(0)
    assert sold_mw(60)[20] > 0.5
