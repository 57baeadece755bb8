import numba
import numpy as np
import pytest
from pytest import approx

from backtest.base.errors import BacktestError
from backtest.plant.battery import Battery
from backtest.plant.plant import Plant
from backtest.plant.signals import Signals
from backtest.plant.units import Sites

BATTERY = Battery(power_mw=1, energy_mwh=4, ageing="none")


@pytest.mark.parametrize(
    ("energy_kwh", "grid_kw", "stored_kwh"),
    [
        (100, [220, 250, 250, 280, 250, 250], [27.778, 11.111, 15.611, 33.611, 47.111, 41.556]),
        (60, [220, 169.6, 250, 280, 250, 250], [7.778, 6, 10.5, 28.5, 42, 36.444]),
    ],
)
def test_a_pv_plant_firms_its_position(energy_kwh, grid_kw, stored_kwh):
    """An hour in steps of 10 minutes, stretched to quarter hours: energies grow by half."""
    battery = BATTERY.replace(
        power_mw=0.12,
        energy_mwh=1.5e-3 * energy_kwh,
        charge_efficiency=0.9,
        discharge_efficiency=0.9,
        soc_min=0.1,
        soc_max=0.9,
    )
    pv = np.array([[100], [160], [280], [400], [340], [220]]) / 1000
    sites = Sites(pv_mw=1, charge_only_from_pv=True)
    plant = Plant(battery, 0, 5400, sites=sites, feed=lambda *_: Signals(shapes=pv))
    plant.schedule["position_mw"] = 0.25
    plant.advance(5400)
    assert plant.log["grid_mwh"] * 4000 == approx(grid_kw)
    assert plant.log["stored_mwh"] / 1.5e-3 == approx(stored_kwh, abs=1e-3)


def test_the_battery_gives_way_before_pv_is_curtailed(run):
    sites = Sites(pv_mw=1, export_limit_mw=0.6, charge_only_from_pv=True)
    log = run(BATTERY, [1, 1, -0.1, -1], [[0.4], [1], [1], [0.2]], sites=sites).log
    assert log["battery_mwh"] * 4 == approx([0.2, 0, -0.1, -0.2])
    assert log["curtailed_mwh"] * 4 == approx([0, 0.4, 0.3, 0])
    assert log["baseline_export_mwh"] * 4 == approx([0.4, 0.6, 0.6, 0.2])


@pytest.mark.parametrize(("phase", "expected_mw"), [(1, [0.1, -0.5]), (0, [0.3, -0.3])])
def test_the_fuse_of_the_tightest_phase_binds(run, phase, expected_mw):
    sites = Sites(load_mw=[[0.1, 0.2, 0]], pv_mw=0.3, fuse_mw=0.3, pv_phase=1, battery_phase=phase)
    assert run(BATTERY, [1, -1], [[1], [1]], sites=sites).log["battery_mwh"] * 4 == approx(
        expected_mw
    )


def test_bills_by_month_and_unit_with_and_without_the_battery():
    sites = Sites(2, load_mw=[0.4, 0.8], power_mw=[1, 0], energy_mwh=[4, 0])
    load = np.array([[1], [2], [1]])
    plant = Plant(BATTERY, 0, 2700, sites=sites, feed=lambda *_: Signals(shapes=load))
    plant.tariff[["import_price", "export_price", "month"]] = [
        (100, 10, 0),
        (200, 10, 0),
        (300, 10, 1),
    ]
    plant.schedule["dispatch_mw"] = [0, 1, -0.2]
    plant.advance(2700)
    actual, baseline = plant.bills["actual"], plant.bills["baseline"]
    assert actual["import_eur"] == approx(np.array([[10, 100], [45, 60]]))
    assert actual["export_eur"] == approx(np.array([[0.5, 0], [0, 0]]))
    assert actual["peak_import_mw"] == approx(np.array([[0.4, 1.6], [0.6, 0.8]]))
    assert baseline["import_eur"] == approx(np.array([[50, 100], [30, 60]]))


def test_a_fleet_on_several_threads_is_the_sum_of_its_homes(run, monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 3)
    rng, battery = np.random.default_rng(0), BATTERY.replace(ageing="lfp")
    shapes, request_mw = rng.random((100, 2)), rng.normal(0, 1, 100)
    energy_mwh, load_mw = np.array([1.0, 2.0, 5.0]), np.array([0.2, 0.5, 0.9])
    homes = [
        run(battery.replace(energy_mwh=size), request_mw, shapes, sites=Sites(load_mw=load))
        for size, load in zip(energy_mwh, load_mw, strict=True)
    ]
    sites = Sites(6000, load_mw=np.tile(load_mw, 2000), energy_mwh=np.tile(energy_mwh, 2000))
    fleet = run(battery, request_mw * 6000, shapes, sites=sites)
    for field in ("import_mwh", "export_mwh", "stored_mwh", "capacity_mwh", "grid_mwh"):
        assert fleet.log[field] == approx(2000 * sum(home.log[field] for home in homes))
    assert fleet.soc_by_unit[-3:] == approx([home.soc for home in homes])
    assert fleet.log["soc"][-1] == approx(fleet.soc)


def test_the_feed_is_asked_for_bounded_chunks_that_join_up():
    asked = []

    def feed(start_s, end_s):
        asked.append(end_s - start_s)
        return Signals(shapes=np.arange(start_s, end_s)[:, None] * 1e-6)

    plant = Plant(BATTERY, 0, 630_000, step_s=1, sites=Sites(load_mw=1), feed=feed)
    plant.advance(1)
    plant.advance(plant.end_s)
    assert max(asked) < 300_000 and sum(asked) == 630_000
    assert plant.log["load_mwh"] == approx((np.arange(700) * 900 + 449.5) * 1e-6 / 4)


def test_units_can_sample_different_stretches_of_one_signal(run):
    sites = Sites(2, load_mw=1, signal_offset_s=[0, 1800])
    plant = run(BATTERY, [0, 0], [[1], [2], [3], [4]], sites=sites, log_by_unit=True, step_s=60)
    assert plant.log_by_unit["load_mwh"] * 4 == approx(np.array([[1, 2], [3, 4]]))


@pytest.mark.parametrize(
    ("sites", "shapes", "message"),
    [
        ({"load_mw": 1}, [[1], [np.nan]], "no value at 1970-01-01 00:15"),
        ({"load_mw": 1, "load_shape": 1}, [[1], [1]], "need 2 columns"),
        ({"count": 3, "pv_mw": [1, 2]}, [[1], [1]], "Give one value, or 3"),
        ({"soc_initial": 50}, [[1], [1]], "from 0 to 1"),
    ],
)
def test_bad_sites_are_refused(run, sites, shapes, message):
    with pytest.raises(BacktestError, match=message):
        run(BATTERY, [0, 0], shapes, sites=Sites(**sites))
