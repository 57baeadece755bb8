"""A large fleet runs side by side and lags behind the clock. Neither may change what it does."""

import numpy as np
import pytest
from pytest import approx

from backtest import controller
from backtest.plant import plant as plant_module
from backtest.plant.battery import Battery
from backtest.plant.log import NAMES
from backtest.plant.plant import Plant
from backtest.plant.signals import Signals
from backtest.plant.units import Sites

COUNT, SLOTS = 300, 110
RANDOM = np.random.default_rng(0)
SHAPES, SIGNALS = RANDOM.random((SLOTS, 5)), RANDOM.normal(0, 1, SLOTS)
SITES = {
    "count": COUNT,
    "energy_mwh": RANDOM.uniform(0.5, 3, COUNT),
    "load_mw": RANDOM.random(COUNT),
    "load_shape": RANDOM.integers(0, 5, COUNT),
    "pv_mw": RANDOM.uniform(0, 2, COUNT),
    "pv_shape": RANDOM.integers(0, 5, COUNT),
    "export_limit_mw": 0.8,
    "charge_only_from_pv": RANDOM.random(COUNT) < 0.5,
}


class Gain:
    gain: float = 1.0


class Count:
    steps: int = 0


@controller(settings=Gain, memory=Count)
def steer(inputs, settings, memory):
    memory.steps += 1
    return inputs.load_mw - inputs.pv_mw + settings.gain * inputs.schedule.signal


def fleet(battery=None, sites=None, **options):
    plant = Plant(
        Battery(power_mw=1, energy_mwh=1, **battery or {}),
        0,
        SLOTS * 900,
        sites=Sites(**SITES | (sites or {})),
        feed=lambda start_s, end_s: Signals(shapes=SHAPES[start_s // 900 : end_s // 900]),
        log_steering=True,
        **options,
    )
    plant.tariff["import_price"], plant.tariff["month"] = 100, np.arange(SLOTS) // 40
    plant.schedule["signal"] = SIGNALS
    plant.set_controller(steer)
    return plant


def played(plant):
    for slot in range(SLOTS):
        plant.advance((slot + 1) * 900)
        if slot == 50:
            plant.update_settings({"gain": 0.5})
    return plant


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"log_by_unit": True},
        {"step_s": 300, "battery": {"ramp_per_minute": 0.1, "self_discharge_per_day": 0.01}},
        {"battery": {"model": "cell"}, "sites": {"fuse_mw": 0.3, "wind_mw": 0.2}},
    ],
)
def test_side_by_side_each_unit_does_what_it_does_by_itself(options, monkeypatch):
    together = played(fleet(**options))
    monkeypatch.setattr(plant_module, "_LARGE_FLEET", COUNT + 1)
    in_turn = played(fleet(**options))
    for name in NAMES:
        assert together.log[name] == approx(in_turn.log[name], abs=1e-9), name
    assert np.allclose(together.soc_by_unit, in_turn.soc_by_unit, rtol=0, atol=1e-12)
    assert np.allclose(together.bills.view(float), in_turn.bills.view(float), rtol=0, atol=1e-9)
    fade = [plant.wear().capacity_fade_by_unit for plant in (together, in_turn)]
    assert np.allclose(*fade, rtol=0, atol=1e-14) and fade[0].min() > 0
    if together.log_by_unit:
        assert np.allclose(together.log_by_unit.values, in_turn.log_by_unit.values, rtol=0)


@pytest.mark.parametrize(
    "read",
    [
        lambda plant: plant.soc,
        lambda plant: plant.capacity_mwh,
        lambda plant: plant.soc_by_unit,
        lambda plant: plant.capacity_mwh_by_unit,
        lambda plant: plant.log["grid_mwh"],
        lambda plant: plant.bills["actual"]["import_eur"],
        lambda plant: plant.memory["steps"],
        lambda plant: plant.wear().capacity_fade,
    ],
)
def test_whatever_is_read_of_a_lagging_fleet_is_up_to_date(read):
    lagging, at_once = fleet(), fleet()
    for until_s in (900, 100 * 900):
        lagging.advance(until_s)
    at_once.advance(100 * 900)
    assert np.array_equal(read(lagging), read(at_once))
    assert not np.array_equal(read(lagging), read(fleet()))


def test_a_command_for_a_slot_that_has_passed_does_not_reach_a_lagging_fleet():
    late, untouched = fleet(), fleet()
    for plant in (late, untouched):
        plant.advance(900)
        plant.advance(9000)
    late.schedule["signal"][:10] = 5
    assert np.array_equal(late.log.values, untouched.log.values)
