"""Expected values are worked by hand from the equations of Engels 2020, chapter 3."""

import numpy as np
import pytest
from pytest import approx

from backtest.plant import store
from backtest.plant.assemble import build_one
from backtest.plant.battery import Battery
from backtest.plant.capability import double_hump


def cells(energy_mwh, **keys):
    return Battery(power_mw=energy_mwh, energy_mwh=energy_mwh, model="cell", **keys)


@pytest.mark.parametrize(("energy_mwh", "count"), [(1, 135_501), (1.6, 216_802)])
def test_number_of_cells(energy_mwh, count):
    _, unit = build_one(cells(energy_mwh), 10)
    assert 1e6 / unit["circuit"]["cell_w_per_mw"] == approx(count, abs=1e-6)


def test_three_steps_of_charge_voltage_and_heat():
    model, unit = build_one(cells(1.6), 10)
    for power_mw, soc, rc_v, temperature_c in [
        (-1.0, 0.501635, 0.005209, 25.016614),
        (-1.0, 0.503258, 0.008426, 25.016367),
        (1.0, 0.501504, -0.000210, 25.018369),
    ]:
        assert store.deliver(model, unit, power_mw, store.available_mw(model, unit)) == power_mw
        state = unit["soc"], unit["circuit"]["rc_v"], unit["temperature_c"]
        assert state == approx((soc, rc_v, temperature_c), abs=1e-6)


@pytest.mark.parametrize(
    ("energy_mwh", "options", "expected"),
    [
        (1.3, {}, (1.2861, 0.4119, 0.6440)),
        (1.6, {}, (1.5917, 0.3357, 0.7204)),
        (1.6, {"criterion_s": 900}, (1.5917, 0.1723, 0.8570)),
        (1.6, {"capacity_fade": 0.2, "resistance_growth": 0.4}, (1.2639, 0.4189, 0.6290)),
    ],
)
def test_double_hump(energy_mwh, options, expected):
    result = double_hump(cells(energy_mwh), 1, **options)
    assert (result.discharged_mwh, result.soc_low, result.soc_high) == approx(expected, abs=1e-4)


def test_double_hump_of_a_bucket():
    result = double_hump(Battery(power_mw=2, energy_mwh=2), 1, step_s=1)
    expected = 1.9, 0.5 / 0.95 / 2, 1 - 0.5 * 0.95 / 2
    assert (result.discharged_mwh, result.soc_low, result.soc_high) == approx(expected, abs=3e-4)


def test_a_battery_that_cannot_hold_the_power_has_no_band():
    result = double_hump(cells(0.4).replace(power_mw=2), 1)
    assert result.soc_low > result.soc_high


def test_the_voltage_limit_tapers_the_charge(run):
    log = run(cells(1, soc_initial=0.7, cell={"max_v": 3.965}), [-1]).log
    assert 0.78 < log["soc"][0] < 0.8  # Nearing the charge at which 3.965 V is the resting voltage.
    assert log["undelivered_mwh"][0] > 0.1


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_a_round_trip_loses_what_planners_assume_at_any_step(run, chemistry):
    battery = cells(2, soc_initial=0, cell={"chemistry": chemistry}).replace(power_mw=1)
    trips = []
    for step_s in (900, 1):
        log = run(battery, np.repeat([-1, 1], 12), step_s=step_s).log
        trips.append(log["discharged_mwh"].sum() / log["charged_mwh"].sum())
    assert trips[0] == approx(trips[1], abs=2e-3)
    assert -1e-3 < trips[1] - np.prod(battery.planning_efficiencies) < 0.02
    assert trips[1] < np.prod(battery.best_efficiencies) < 0.98
    assert battery.ageing == chemistry


def test_a_users_own_cell(run):
    cell = {"ocv_soc": [0, 1], "ocv_v": [3.6, 3.6], "coulombic_efficiency": 1, "r0_ohm": 1e-5}
    battery = cells(1, cell=cell | {"r1_ohm": 1e-5}, converter={"curve": "flat"})
    assert run(battery, [-1]).soc == approx(0.5 + 0.25 * 0.95, abs=1e-4)


def test_cells_heat_up_without_cooling(run):
    log = run(cells(1, cell={"cooling_share": 0}, soc_initial=0.6), [0.5], step_s=1).log
    amperes = 0.5 / 0.9887 * 7.38 / 3.67
    assert log["temperature_c"][0] - 25 == approx(0.0448 * amperes**2 * 900 / 40.05, rel=0.03)


def test_aged_cells_lose_more(run):
    battery, swings = cells(1), np.tile([-0.8, -0.7, 0.7, 0.65], 2000)
    plant = run(battery, swings)
    assert plant.resistance_growth > 0.05
    older = run(battery, swings[:4], ageing_state=plant.wear().ageing_state)
    assert older.log["loss_mwh"].sum() > plant.log["loss_mwh"][:4].sum()


def test_efficiencies_that_a_curve_replaces_are_noted():
    assert "replaces" in cells(1, charge_efficiency=0.9).notes[0]
    assert cells(1).notes == []
