from typing import NamedTuple

import cloudpickle
import numpy as np
import pytest
from pytest import approx

from backtest.base.errors import BacktestError, PluginError
from backtest.plant import kernel
from backtest.plant.battery import Battery
from backtest.plant.controller import controller, follow_schedule
from backtest.plant.plant import Plant
from backtest.plant.signals import Signals
from backtest.plant.units import Sites

BATTERY = Battery(power_mw=1, energy_mwh=40, ageing="none")


class Droop(NamedTuple):
    gain: float
    divisor: int = 1


class Seen:
    steps: int = 0
    last: np.ndarray = np.zeros(3)


@controller(settings=Droop, memory=Seen)
def droop(inputs, settings, memory):
    memory.steps += 1
    memory.last[0] = inputs.slot_left_s
    memory.last[1] = inputs.metered_mwh
    memory.last[2] = inputs.watched[0]
    response_mw = settings.gain * (50 - inputs.frequency_hz) / settings.divisor
    return follow_schedule(inputs, settings, memory) + response_mw


def feed(start_s, end_s):
    times_s = np.arange(start_s, end_s, 60.0)
    return Signals(np.full(len(times_s), 49.9), watched=times_s[:, None])


def plant_with(settings, **options):
    plant = Plant(BATTERY, 0, 2700, step_s=60, **{"feed": feed} | options)
    plant.set_controller(droop, settings)
    return plant


def test_a_controller_sees_the_present_and_keeps_its_memory():
    plant = plant_with(Droop(gain=2))
    plant.schedule["position_mw"] = 0.1
    plant.advance(1200)
    assert plant.memory["last"][0] == approx([660, 0.3 * 4 / 60, 1140])
    plant.advance(1800)
    plant.update_settings({"gain": 4})
    plant.advance(2700)
    assert plant.log["grid_mwh"] * 4 == approx([0.3, 0.3, 0.5])
    assert plant.memory["steps"] == [45]
    assert len(kernel.run_steps.signatures) == 1


def test_settings_vary_by_slot_and_unit():
    plant = plant_with({"gain": [1, 2]}, sites=Sites(2), log_by_unit=True)
    plant.advance(900)
    plant.update_settings({"gain": [[3, 4]]}, slots=slice(1, 2))
    plant.update_settings({"divisor": [2]}, slots=np.array([2]))
    plant.advance(2700)
    assert plant.log_by_unit["grid_mwh"] * 40 == approx(np.array([[1, 3, 0.5], [2, 4, 1]]))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "needs the setting 'gain'"),
        ({"gian": 1}, "Did you mean 'gain'"),
        ({"gain": [1, 2, 3]}, "one per unit"),
        ({"gain": "high"}, "takes one number"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(BacktestError, match=message):
        plant_with(settings)


def test_nan_stops_the_run_and_names_the_time():
    with pytest.raises(BacktestError, match="droop returned no finite power at 1970-01-01 00:00"):
        plant_with({"gain": 1}, feed=None).advance(900)


def test_an_exception_in_a_controller_is_reported():
    plant = plant_with({"gain": 1})
    plant.update_settings({"divisor": 0}, slots=slice(1, None))
    with pytest.raises(PluginError, match=r"ZeroDivisionError.*00:15"):
        plant.advance(2700)


def test_a_controller_is_sent_to_other_processes_without_its_address():
    plant_with({"gain": 1})
    assert "address" in vars(droop)
    assert "address" not in vars(cloudpickle.loads(cloudpickle.dumps(droop)))


def misspelt(inputs, settings, memory):
    return inputs.frequency


def opens_a_file(inputs, settings, memory):
    return float(open("prices").read())  # noqa: PTH123


def returns_text(inputs, settings, memory):
    return "charge"


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (misspelt, r"test_controller.py, line \d+.*Did you mean 'frequency_hz'"),
        (opens_a_file, r"line \d+.*'open'"),
        (returns_text, "must return a number"),
    ],
)
def test_code_that_does_not_compile_is_explained_at_once(law, message):
    with pytest.raises(BacktestError, match=message):
        Plant(BATTERY, 0, 900).set_controller(controller(law))
