import numpy as np
import pytest
from pytest import approx

import backtest
from backtest import BacktestError, controller
from backtest.markets.reserves.settings import Reserves
from backtest.sites.levies import levies_eur
from strategies.reserves.fcr.control import recharge_mw
from tests.builders import local, table
from tests.markets.reserves.made_up import DAY, fcr_day, frequency, run, sell, texts

THESIS = {"name": "fcr", "capacity_mw": 1, "soc_target": 0.45, "overdelivery": 0.2}
THESIS_BATTERY = {"battery.power_mw": 1.6, "trading.pooled": False}


def test_activation_follows_the_droop_and_lands_in_imbalance():
    events = (0, 15, 49.9), (60, 15, 50.01), (120, 15, 50.011), (180, 15, 50.3)
    result = run(fcr_day(*events), sell())
    grid_mw = result.dispatch["grid_mwh"].to_numpy()[[0, 4, 8, 12]] * 4
    assert grid_mw == approx([0.5, 0, -0.055, -1])
    assert result.summary["revenue_eur"]["imbalance"] == approx(-0.555 / 4 * 100)
    assert result.summary["reserves"]["compliant"]


def test_the_recharge_law_of_the_thesis():
    socs = 0.10, 0.22, 0.30, 0.36, 0.45, 0.60, 0.70, 0.95
    sold_kw = [1000 * recharge_mw(soc - 0.45, 2 * 1.6, 0.2, 0.1, 0.6) for soc in socs]
    assert sold_kw == approx([-600, -400, -200, 0, 0, 200, 500, 600])


@pytest.mark.parametrize(("hz", "grid_kw"), [(50.05, -500), (49.95, 50)])
def test_recharge_and_overdelivery_add_to_the_droop(hz, grid_kw):
    changes = THESIS_BATTERY | {"battery.soc_initial": 0.3}
    result = run(fcr_day((0, 15, hz)), THESIS, changes)
    assert result.dispatch["grid_mwh"][0] * 4000 == approx(grid_kw)
    assert result.summary["reserves"]["undelivered_mwh"] == 0


def test_a_trade_is_decided_five_minutes_ahead():
    changes = THESIS_BATTERY | {"battery.soc_initial": 0.45, "battery.energy_mwh": 1.0}
    result = run(fcr_day((12 * 60 + 1, 14, 49.8)), THESIS, changes)
    trade = result.trades.filter(market="intraday").row(0, named=True)
    assert (trade["decided_at"], trade["start"]) == (local(f"{DAY} 12:10"), local(f"{DAY} 12:15"))
    assert trade["mw"] == approx(-0.2)  # Nine minutes had taken the charge to 0.30.


@pytest.mark.parametrize(
    ("mode", "given_mwh"), [("idle", (0, 0)), ("follow", (0.04, 0.04)), ("steer", (0, 0.04))]
)
def test_the_dead_band_may_be_used(mode, given_mwh):
    strategy = {"name": "fcr", "capacity_mw": 1, "dead_band_mode": mode, "soc_target": 0.55}
    reserves = run(fcr_day((0, 60, 49.992), (60, 60, 50.008)), strategy).summary["reserves"]
    assert (reserves["fcr"]["up_mwh"], reserves["fcr"]["down_mwh"]) == approx(given_mwh, abs=1e-9)


@pytest.mark.parametrize(("hz", "steps"), [(50.12, 30), (50.04, 60)])
def test_time_outside_the_band_is_excused_only_in_an_alert(hz, steps):
    # The band ends at 3.75 MWh, and the day's last ten minutes cross it at once.
    changes = {"battery.soc_initial": 3.75 / 4, "rules.fcr.recovery_minutes": 0}
    result = run(fcr_day((1430, 10, hz)), sell(), changes)
    assert result.summary["reserves"]["outside_band_s"] == steps * 10
    assert result.summary["reserves"]["fcr"]["alert_s"] == (60 - steps) * 10
    assert result.summary["revenue_eur"]["penalties"] == approx(-10 / 4)


@pytest.mark.parametrize(("hz", "alert_minutes"), [(49.79, 20), (49.8, 15), (49.9, 5), (49.95, 0)])
def test_alert_states(hz, alert_minutes):
    summary = run(fcr_day((0, 20, hz)), sell()).summary
    assert summary["reserves"]["fcr"]["alert_s"] == alert_minutes * 60


def test_the_band_must_be_regained_two_hours_after_an_alert():
    result = run(fcr_day((0, 20, 49.7)), sell(), {"battery.energy_mwh": 1.0})
    assert result.summary["reserves"]["outside_band_s"] == (1440 - 20 - 120) * 60


def test_reserve_mode_fades_a_lasting_call_before_the_battery_is_empty():
    small = {"battery.energy_mwh": 1.0, "strategy.capacity_mw": 1, "strategy.gain": 0}
    day = fcr_day((1380, 60, 49.7))
    faded = run(day, "fcr", small).summary["reserves"]
    # 25 minutes in full, then a ramp over five.
    assert faded["fcr"]["up_mwh"] == approx(27.5 / 60, abs=0.003)
    assert faded["compliant"]
    rigid = run(day, "fcr", small | {"rules.fcr.reserve_mode": False}).summary["reserves"]
    assert rigid["undelivered_mwh"] == approx(0.5)
    assert not rigid["compliant"]


@controller
def idle(inputs, settings, memory):
    inputs.schedule.fcr_mw = inputs.reserve_mw = inputs.fcr_share = 0.0
    return 0.0


@controller
def cancel(inputs, settings, memory):
    inputs.baseline_mw = -inputs.reserve_mw
    return 0.0


def test_a_controller_that_does_not_deliver_loses_its_pay():
    strategy = sell(start=lambda ctx: ctx.control(idle))
    result = run(fcr_day((0, 60, 49.96)), strategy, {"reserves.penalty_eur_per_mwh": 1000})
    assert result.summary["reserves"]["undelivered_mwh"] == approx(0.2)
    assert result.summary["revenue_eur"]["penalties"] == approx(-10 - 200)
    assert result.summary["reserves"]["failing_days"] == 1
    assert "failed its reserve duty" in texts(result)


def test_a_baseline_that_cancels_the_reserve_is_found_out():
    result = run(fcr_day((0, 60, 49.96)), sell(start=lambda ctx: ctx.control(cancel)))
    assert result.summary["reserves"]["countered_share"] == approx(1)
    assert not result.summary["reserves"]["compliant"]
    assert result.revenue_eur == approx(0)


def test_a_battery_too_small_to_qualify_is_told_so():
    with pytest.raises(BacktestError, match=r"qualifies for 0\.800 MW"):
        run(fcr_day(), {"name": "fcr", "capacity_mw": 1}, {"battery.power_mw": 1})


def test_price_aware_recharge_buys_low_and_sells_high():
    day = fcr_day(day_ahead=table(DAY, 60, price=[0, 0, 0, 200, 200, 200] * 4))
    strategy = {"name": "fcr", "capacity_mw": 1, "recharge": "price_aware", "price_swing": 0.8}
    result = run(day, strategy)
    trades = result.trades.filter(market="intraday")
    assert trades.height and ((trades["mw"] > 0) == (trades["price"] > 100)).all()
    assert result.summary["reserves"]["compliant"]


def test_levies():
    rates = Reserves(import_levy_eur_per_mwh=3.7 + 0.37 + 0.11 + 1.1, loss_levy_eur_per_mwh=73.238)
    assert levies_eur(5.28, 73.238, np.array(1.0), np.array(0.9), np.array(0.0)) == approx(12.6038)
    changes = {"reserves": rates, "battery.charge_efficiency": 0.9}
    result = run(fcr_day((0, 300, 50.04), (300, 270, 49.96)), sell(), changes)
    assert result.summary["revenue_eur"]["levies"] == approx(-12.6038)


def unusable_day():
    rows = frequency((9, 1, 49.9), (10, 5, np.nan), (60, 2, 0.0))
    rows = rows.with_columns(rows["hz"].scatter(range(720, 780), 49.96))
    return fcr_day(frequency=rows.with_row_index().remove(index=1000).drop("index"))


def test_unusable_frequency_follows_the_policy_and_is_listed():
    summary = run(unusable_day(), sell()).summary
    expected = [
        ("Missing", "23:10", 300),
        ("Missing", "01:46", 10),
        ("impossible", "00:00", 120),
        ("stuck", "01:00", 600),
    ]
    for gap, (kind, start, seconds) in zip(summary["gaps"], expected, strict=True):
        assert kind in gap["policy"]
        assert (gap["start"][11:16], gap["seconds"]) == (start, seconds)
    # A minute measured, a minute held, and ten minutes stuck.
    assert summary["reserves"]["fcr"]["up_mwh"] == approx((2 * 0.5 + 10 * 0.2) / 60)
    replaced = run(unusable_day(), sell(), {"reserves.stuck_frequency": "nominal"}).summary
    assert replaced["reserves"]["fcr"]["up_mwh"] == approx((2 * 0.5 + 310 / 60 * 0.2) / 60)
    with pytest.raises(BacktestError, match="'frequency' has a gap"):
        run(unusable_day(), sell(), {"gaps": "refuse"})


def test_missing_frequency_is_a_warning():
    assert "for 50% of the time" in texts(run(fcr_day(frequency=frequency()[:4320]), sell()))
    other_day = frequency(day="2024-03-07")
    assert "FCR was sold but never activated" in texts(run(fcr_day(frequency=other_day), sell()))


def test_a_fleet_delivers_as_one():
    result = run(fcr_day((0, 15, 49.9)), sell(3), {"site": {"count": 3}})
    assert result.dispatch["grid_mwh"][0] == approx(1.5 / 4)
    assert result.summary["reserves"]["compliant"]


def test_the_strategy_passes_the_audit():
    scenario = {"dataset": "demo", "start": "2024-06-03", "end": "2024-06-04"}
    scenario |= {"battery": {"power_mw": 1.3, "energy_mwh": 0.9}, "reserves": {"step_s": 10}}
    strategy = {"name": "fcr", "recharge": "price_aware", "bid_eur_per_mw_h": 12}
    assert backtest.audit(scenario | {"strategy": strategy}, cuts=3).passed
