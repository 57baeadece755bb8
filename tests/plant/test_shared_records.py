"""A fleet's units run a slot one after another, and none may tell the next what is to come."""

import numpy as np
import pytest

from backtest import controller
from backtest.plant.battery import Battery
from backtest.plant.plant import Plant
from backtest.plant.units import Sites


class Note:
    time_s: float = 0.0


class Heard:
    ahead_s: float = 0.0


@controller(settings=Note, memory=Heard)
def pass_on_the_time(inputs, settings, memory):
    heard_s = max(settings.time_s, inputs.schedule.signal, inputs.watched[7], inputs.soc_low)
    memory.ahead_s = max(memory.ahead_s, heard_s - inputs.time_s)
    settings.time_s = inputs.schedule.signal = inputs.watched[7] = inputs.soc_low = inputs.time_s
    return 0.0


@pytest.mark.parametrize(("count", "step_s"), [(3, 60), (600, 900)])
def test_nothing_that_a_controller_writes_reaches_another_units_past(count, step_s):
    battery = Battery(power_mw=1, energy_mwh=1)
    plant = Plant(battery, 0, 3600, step_s=step_s, sites=Sites(count=count))
    plant.set_controller(pass_on_the_time)
    plant.advance(3600)
    assert np.all(plant.memory["ahead_s"] == 0)
