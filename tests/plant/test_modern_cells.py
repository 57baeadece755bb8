"""The check values of `lfp_prismatic` come from running NREL's BLAST-Lite 1.1.1."""

import numpy as np
import pytest
from pytest import approx

from backtest.base.errors import BacktestError
from backtest.base.periods import DAY_S
from backtest.base.settings import validate
from backtest.plant import prismatic
from backtest.plant.battery import Battery
from backtest.plant.wear import wear_of_trace
from backtest.plant.wear_cost import life_used_per_mwh

BATTERY = Battery(power_mw=1, energy_mwh=2)
KELVIN = 298.15


def daily_cycles(per_day, years, full_h=0):
    """Full cycles at 0.5 C, in quarter-hours. Each rests full for `full_h`, and else empty."""
    cycle = np.interp(
        np.arange(96 // per_day), (0, 8, 8 + 4 * full_h, 16 + 4 * full_h), (0, 1, 1, 0)
    )
    return np.append(np.tile(cycle, per_day * round(365 * years)), 0)


def test_the_default_law_is_the_prismatic_cell():
    assert (BATTERY.ageing, BATTERY.chemistry) == ("lfp_prismatic", "lfp")
    assert BATTERY.replace(model="cell").ageing == "nmc"
    assert BATTERY.replace(model="cell", cell={"chemistry": "lfp"}).ageing == "lfp"


def test_calendar_fade_at_half_charge():
    assert prismatic.anode_v(0.5) == approx(0.12330, abs=5e-6)
    rate = prismatic.calendar_rate(prismatic.charge_stress(0.5, KELVIN), KELVIN)
    assert rate == approx(4.9462e-4, abs=5e-9)
    for days, fade in ((365, 0.0110), (3650, 0.0370)):
        wear = wear_of_trace(BATTERY, np.full(days + 1, 0.5), DAY_S)
        assert wear.capacity_fade == approx(fade, abs=5e-5)


def test_cycle_fade_at_full_depth():
    rate = prismatic.cycle_rate(1.0, 0.5, KELVIN)
    assert rate == approx(2.2196e-4, abs=5e-9)
    assert rate * 1000**0.828 == approx(0.0676, abs=1e-4)


@pytest.mark.parametrize(
    ("per_day", "full_h", "capacities"),
    [
        (1, 0, (0.9835, 0.8994, 0.8304)),
        (2, 0, (0.9656, 0.8026, 0.6831)),
        (1, 6, (0.979, 0.885, 0.811)),
        (2, 3.5, (0.961, 0.787, 0.663)),
    ],
)
def test_capacity_over_twenty_years(per_day, full_h, capacities):
    for years, capacity in zip((1, 10, 20), capacities, strict=True):
        wear = wear_of_trace(BATTERY, daily_cycles(per_day, years, full_h), 900)
        assert 1 - wear.capacity_fade == approx(capacity, abs=0.0012)


def test_a_warranty_by_year_is_followed_and_extended():
    battery = BATTERY.replace(warranty={"capacity": [0.96, 0.94, 0.93]})
    assert battery.ageing == "warranty"
    for years, fade in ((0.4, 0.016), (2, 0.06), (5, 0.09)):
        assert wear_of_trace(battery, daily_cycles(1, years), 900).capacity_fade == approx(fade)


def test_a_warranty_by_year_and_cycles_is_read_at_the_mean_use():
    table = {"years": [0, 10], "cycles_per_year": [365, 730], "capacity": [[1, 0.8], [1, 0.6]]}
    battery = BATTERY.replace(warranty=table)
    assert wear_of_trace(battery, daily_cycles(1, 5), 900).capacity_fade == approx(0.1)
    # Cycles count in rated energy. With a mean capacity of 1 - f / 2, f = 0.2 (1 - f / 2).
    assert wear_of_trace(battery, daily_cycles(2, 5), 900).capacity_fade == approx(0.182, abs=1e-3)
    assert battery.warranty.capacity_at([5, 15], 547.5) == approx([0.85, 0.55])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"warranty": {"capacity": [0.9, 0.95]}}, "battery.warranty: capacity rises from 0.9"),
        ({"warranty": {"capacity": [97, 95]}}, "write 0.97 for 97 %"),
        ({"warranty": {"capacity": []}}, "capacity needs lists"),
        ({"warranty": {"capacity": [[0.9], [0.8]]}}, "cycles_per_year needs one entry"),
        ({"warranty": {"capacity": [[0.8], [0.9]], "cycles_per_year": [1, 2]}}, "not be higher"),
        ({"warranty": {"capacity": [0.9, 0.8], "years": [5, 2]}}, "years must rise"),
        ({"ageing": "warranty"}, r"needs a table \[battery.warranty\]"),
    ],
)
def test_a_warranty_that_cannot_be_right_is_refused(changes, message):
    with pytest.raises(BacktestError, match=message):
        validate(Battery, {"power_mw": 1, "energy_mwh": 2} | changes, "battery")


def test_a_cycle_takes_its_share_of_a_linear_life():
    battery = BATTERY.replace(ageing="linear", ageing_options={"cycle_life": 4000})
    # A cycle delivers 95 % of a capacity that is 90 % of new on average.
    assert life_used_per_mwh(battery, 0.8) == approx(1 / (4000 * 0.95 * 0.9), rel=1e-3)
    assert life_used_per_mwh(BATTERY.replace(ageing="none"), 0.8) == 0
