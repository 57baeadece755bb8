import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from backtest.base.errors import BacktestError
from backtest.base.settings import validate
from backtest.plant.battery import Battery
from backtest.plant.plant import Plant
from backtest.plant.units import Sites

IDEAL = Battery(power_mw=1, energy_mwh=2, ageing="none")
CONVERTERS = [
    {},
    {"curve": "quadratic"},
    {"curve": "sandia", "min_power_mw": 0.1, "standby_mw": 0.01},
    {"curve": "table", "loading": [0.1, 0.5, 1], "efficiency": [0.8, 0.97, 0.95]},
]


def test_a_feasible_year_is_delivered_exactly(run):
    stored_mwh = 1 + np.sin(np.arange(35137) / 10)
    change_mw = np.diff(stored_mwh) * 4
    position_mw = -np.where(change_mw > 0, change_mw / 0.95, change_mw * 0.95)
    plant = run(IDEAL, position_mw)
    assert plant.log["undelivered_mwh"].sum() < 1e-8
    assert plant.log["stored_mwh"] == approx(stored_mwh[1:], abs=1e-9)
    assert plant.wear().cycles == approx(np.maximum(-np.diff(stored_mwh), 0).sum() / 2)


def test_limits_cut_the_request_and_the_rest_is_undelivered(run):
    battery = IDEAL.replace(charge_power_mw=0.4, grid_limit_mw=0.76, soc_min=0.4, soc_initial=0.5)
    log = run(battery, [-1, 1, 1]).log
    # 0.095 MWh goes in; 0.2 MWh comes out; 0.095 MWh is left above the floor.
    assert log["battery_mwh"] == approx([-0.1, 0.19, 0.09025])
    assert log["undelivered_mwh"] == approx([0.15, 0.06, 0.15975])
    assert log["soc"][-1] == 0.4


def test_auxiliary_load_is_metered_and_takes_part_of_the_connection(run):
    log = run(IDEAL.replace(auxiliary_mw=0.1, grid_limit_mw=0.8), [0, -1]).log
    assert log["grid_mwh"] == approx([-0.025, -0.2])


def test_a_start_outside_the_window_moves_only_towards_it(run):
    log = run(IDEAL.replace(soc_min=0.2, soc_initial=0.1), [1, -0.4, 1]).log
    assert log["soc"] == approx([0.1, 0.1475, 0.1475])


@pytest.mark.parametrize("step_s", [900, 20])
def test_self_discharge_takes_its_share_each_day(run, step_s):
    plant = run(IDEAL.replace(self_discharge_per_day=0.1), np.zeros(192), step_s=step_s)
    assert plant.soc == approx(0.5 * 0.81)


@settings(max_examples=60)
@given(
    seed=st.integers(0, 1000),
    model=st.sampled_from(["bucket", "cell"]),
    law=st.sampled_from(["none", "nmc", "lfp", "stroe", "linear", "depth_table"]),
    converter=st.sampled_from(CONVERTERS),
    step_s=st.sampled_from([900, 60]),
    leaks=st.booleans(),
)
def test_energy_is_conserved_and_limits_hold(run, seed, model, law, converter, step_s, leaks):
    rng = np.random.default_rng(seed)
    battery = IDEAL.replace(
        model=model, ageing=law, converter=converter, soc_min=0.1, soc_max=0.9, auxiliary_mw=0.01
    )
    if leaks:
        battery = battery.replace(self_discharge_per_day=0.02, idle_discharge={})
    sites = Sites(
        3, load_mw=rng.random(3), pv_shape=1, pv_mw=2.0, export_limit_mw=0.8, import_limit_mw=1.1
    )
    request_mw = rng.normal(0, 3, 50).repeat(4) * rng.integers(0, 2, 200)
    shapes = rng.random((200, 2))
    plant = run(battery, request_mw, shapes, sites=sites, step_s=step_s, log_by_unit=True)

    log = plant.log_by_unit
    lost = log["loss_mwh"] + log["self_discharge_mwh"] + log["faded_mwh"]
    gained = np.diff(log["stored_mwh"], prepend=1.0)
    assert np.allclose(gained, -log["battery_mwh"] - lost, atol=1e-12)
    site = log["pv_mwh"] - log["curtailed_mwh"] - log["load_mwh"] - log["auxiliary_mwh"]
    assert np.allclose(log["grid_mwh"], site + log["battery_mwh"], atol=1e-12)
    assert log["soc"].max() <= 0.9 + 1e-12
    assert leaks or log["soc"].min() >= 0.1 - 1e-12
    assert np.abs(log["battery_mwh"]).max() <= 0.25 + 1e-12
    assert log["grid_mwh"].min() >= -1.1 / 4 - 1e-12
    assert log["grid_mwh"].max() <= 0.8 / 4 + 1e-12
    assert np.all(log["battery_mwh"] * request_mw >= 0)
    assert log["loss_mwh"].sum() > 0
    assert model == "cell" or log["loss_mwh"].min() > -1e-12


@pytest.mark.parametrize("model", ["bucket", "cell"])
def test_the_way_a_run_is_cut_up_changes_nothing(run, model):
    battery = IDEAL.replace(ageing="nmc", model=model)
    rng = np.random.default_rng(1)
    whole = run(battery, rng.normal(0, 0.7, 300), step_s=60)
    pieces = Plant(battery, 0, whole.end_s, step_s=60)
    pieces.schedule[:] = whole.schedule
    for until_s in [*np.sort(rng.integers(0, 4500, 400)) * 60, whole.end_s]:
        pieces.advance(until_s)
        if until_s % 420 == 0:
            pieces.wear()
    assert np.array_equal(pieces.log.values, whole.log.values)


@pytest.mark.parametrize("until_s", [450, -900, 2700])
def test_advancing_off_the_grid_is_refused(until_s):
    with pytest.raises(BacktestError, match="cannot advance"):
        Plant(IDEAL, 0, 1800).advance(until_s)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"charge_efficiency": 95}, "write 0.95"),
        ({"soc_min": 0.9, "soc_max": 0.1}, "must be below soc_max"),
        ({"cell": {"ocv_v": [3, 4]}}, "ocv_soc and ocv_v together"),
        ({"converter": {"curve": "table"}}, "loading and efficiency"),
        (
            {"converter": {"curve": "table", "loading": [0.9, 1], "efficiency": [0.9, 0.5]}},
            "must rise",
        ),
    ],
)
def test_bad_settings_name_the_key(keys, message):
    with pytest.raises(BacktestError, match=message):
        validate(Battery, {"power_mw": 1, "energy_mwh": 1} | keys, "battery")


def test_the_settings_load_without_numba():
    code = "import sys, backtest.plant.battery; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
