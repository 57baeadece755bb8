"""`mpc` on imbalance, minute by minute."""

from datetime import date

import numpy as np
import pytest

import backtest
from backtest import BacktestError, Dataset
from tests.builders import scenario
from tests.forecasters.worlds import SETTLED_LATE, frame, regulated_market, span

DAY = {"start": date(2024, 1, 11), "end": date(2024, 1, 12)}
LOSSLESS = {"power_mw": 1, "energy_mwh": 2, "charge_efficiency": 1, "discharge_efficiency": 1}
RAMP = {"battery.ramp_per_minute": 0.2}


def known_prices(long, short=None, day_ahead=50.0, **settings):
    """A day of 50 EUR but for the given periods, which the oracle foresees."""
    slots, prices = span("2024-01-11", "2024-01-12", 15), np.full((3, 96), 50.0)
    for row, given in enumerate((long, short or long)):
        prices[row, list(given)] = list(given.values())
    tables = {
        "day_ahead": frame(slots, price=prices[2] * 0 + day_ahead),
        "imbalance": frame(slots, long=prices[0], short=prices[1]),
    }
    strategy = {"name": "mpc", "markets": ["imbalance"], "each_minute": True, "horizon_hours": 6}
    case = scenario(Dataset.from_tables(tables, "NL"), strategy | settings, **DAY)
    oracles = dict.fromkeys(tables, "oracle")
    return case | {"battery": LOSSLESS | {"ageing": "none"}, "forecast": oracles}


def by_slot_mwh(case, changes=None):
    return backtest.run(case, changes, bound=False).dispatch["battery_mwh"].to_numpy()


def test_the_ramp_begins_before_a_dear_period():
    mwh = by_slot_mwh(known_prices({40: 1000}, wear_eur_per_mwh=5), RAMP)
    assert mwh[40] == pytest.approx(0.25)  # Ramping within the period would lose a sixth.


def test_under_a_ramp_the_auxiliary_load_does_not_move_an_idle_battery():
    case = known_prices({}, wear_eur_per_mwh=500, each_minute=False, leftover_eur_per_mwh=20)
    mwh = by_slot_mwh(case, RAMP | {"battery.auxiliary_mw": 0.1})
    assert mwh == pytest.approx(0, abs=1e-9)


def test_it_keeps_out_of_a_period_in_state_2():
    mwh = by_slot_mwh(known_prices({40: -100, 41: 500}, {40: 500, 41: 500}, wear_eur_per_mwh=5))
    assert mwh[40:42] == pytest.approx([0, 0.25], abs=1e-9)


def test_the_days_cycles_go_to_its_best_periods():
    prices = {k: 200 + 800 * (k > 12) for k in (4, 6, 8, 16, 18)}
    mwh = by_slot_mwh(known_prices(prices, max_cycles_per_day=0.25))
    assert mwh.clip(0).sum() <= 0.5 + 1e-6
    assert mwh[[16, 18]].sum() > 0.4


def test_it_reaches_the_charge_that_is_set_for_midnight():
    mwh = by_slot_mwh(known_prices({90: 300, 93: 300}, soc_end_of_day=0.8), RAMP)
    assert 1 - mwh.sum() == pytest.approx(1.6, abs=0.02)


def test_it_delivers_a_day_ahead_sale_where_imbalance_would_cost():
    day_ahead = np.where(np.arange(96) // 4 == 10, 400.0, 50.0)
    dual = dict.fromkeys(range(96), -500), dict.fromkeys(range(96), 900)
    case = known_prices(*dual, day_ahead, markets=["day_ahead", "imbalance"], wear_eur_per_mwh=5)
    result = backtest.run(case, bound=False)
    assert result.dispatch["battery_mwh"][40:44].to_list() == pytest.approx([0.25] * 4)
    assert result.summary["revenue_eur"]["imbalance"] == pytest.approx(0, abs=0.01)


def test_beside_fcr_it_delivers_the_recharge_trades_and_stays_compliant():
    case = known_prices({40: 300, 60: -200}, markets=["fcr", "imbalance"])
    blocks, minutes = (span("2024-01-11", "2024-01-12", step) for step in (240, 1))
    tables = {name: case["dataset"].frame(name) for name in ("day_ahead", "imbalance")}
    tables["fcr_capacity"] = frame(blocks, price=np.full(6, 100))
    tables["frequency"] = frame(minutes, hz=np.full(1440, 49.97))  # A steady drain.
    case["dataset"] = Dataset.from_tables(tables, "NL")
    summary = backtest.run(case, RAMP | {"forecast.fcr_capacity": "oracle"}, bound=False).summary
    assert summary["revenue_eur"]["fcr"] > 0
    assert summary["reserves"]["compliant"]


def test_each_minute_is_refused_without_imbalance():
    with pytest.raises(BacktestError, match="each_minute"):
        backtest.run(known_prices({}, markets=["day_ahead"]))


@pytest.fixture(scope="module")
def live():
    strategy = {"name": "mpc", "markets": ["imbalance"], "horizon_hours": 4}
    case = scenario(Dataset.from_tables(regulated_market()[0], "NL"), strategy, **DAY)
    return case | {"rules": {"publication": SETTLED_LATE}}


def test_by_default_it_trades_on_the_signal_without_settled_prices(live):
    # A period's side shows after 3 of its 15 minutes. Buying at 10 in half of the periods and
    # selling at 110 in a third could earn about 96 / 3 x 0.2 MWh x 100 EUR.
    assert backtest.run(live, bound=False).summary["revenue_eur"]["total"] > 400
    blind = backtest.run(live, {"forecast.imbalance": "nowcast"}, bound=False)
    assert blind.summary["revenue_eur"]["total"] < 200


def test_with_price_impact_a_large_battery_holds_back(live):
    large = {"battery.power_mw": 200, "battery.energy_mwh": 400, "trading.price_impact": True}
    planned, heedless = (
        backtest.run(live, large | {"strategy.plan_for_impact": plans}, bound=False).summary
        for plans in (True, False)
    )
    assert planned["revenue_eur"]["total"] > max(heedless["revenue_eur"]["total"], 0)


def test_the_audit_passes(live):
    verdict = backtest.audit(live, RAMP, cuts=3)
    assert verdict.passed, verdict


@pytest.mark.parametrize("each_minute", [None, False])
def test_a_slow_battery_ramps_ahead_of_a_dear_period_on_either_clock(each_minute):
    case = known_prices({40: 1000}, wear_eur_per_mwh=5, each_minute=each_minute)
    mwh = by_slot_mwh(case, {"battery.ramp_per_minute": 0.1})
    assert 0.24 < mwh[40] <= 0.25 + 1e-9  # A ramp that began with the period would give 0.167.
