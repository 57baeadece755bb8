"""Expected values are worked by hand from Rosman 2017 and Saez de Ibarra 2016."""

import numpy as np
import pytest
from pytest import approx

from backtest.plant import store
from backtest.plant.assemble import build_one
from backtest.plant.battery import Battery
from backtest.plant.converter import to_ac_mw, to_dc_mw

W = 1e-6
SANDIA = {"curve": "sandia", "dc_charge_mw": 2900 * W, "dc_discharge_mw": 5120 * W}
HOME = Battery(
    power_mw=6500 * W,
    energy_mwh=5632 * W,
    soc_min=0.2,
    soc_max=0.9,
    ageing="none",
    converter=SANDIA,
)


def test_sandia_curve():
    model, unit = build_one(HOME, 900)
    outputs = [to_ac_mw(model["converter"], unit, x * W) / W for x in (100, 400, 1000, 2900, 5120)]
    assert outputs == approx([43.6883, 334.4606, 913.4861, 2724.9072, 4798.7404], abs=1e-4)
    inputs = [to_dc_mw(model["converter"], unit, y * W) / W for y in (300, 350, 2900)]
    assert inputs == approx([364.4005, 416.0570, 3085.5484], abs=1e-4)
    assert to_ac_mw(model["converter"], unit, 3383.99 * W) / W == approx(0.94 * 3383.99)


def test_dc_limits_and_the_store_bound_the_grid_side():
    limits = HOME.max_charge_mw / W, HOME.max_discharge_mw / W
    assert limits == approx((3085.5484, 4798.7404), abs=1e-4)
    assert 2900 / limits[0] * limits[1] / 5120 == approx(0.880893, abs=1e-6)
    nearly_full = store.available_mw(*build_one(HOME.replace(soc_initial=4900 / 5632), 900))
    nearly_empty = store.available_mw(*build_one(HOME.replace(soc_initial=1500 / 5632), 900))
    assert (nearly_full[0] / W, nearly_empty[1] / W) == approx((752.661, 1388.079), abs=1e-3)


def test_loading_limit_and_stand_by(run):
    converter = SANDIA | {"min_power_mw": 400 * W, "standby_mw": 30 * W}
    log = run(HOME.replace(converter=converter), np.array([300, 350, 300, 0]) * W).log
    assert log["grid_mwh"] * 4 / W == approx([0, 350, -30, 0])


def test_efficiency_limit(run):
    battery = HOME.replace(converter=SANDIA | {"min_efficiency": 0.9})
    log = run(battery, np.array([-400, -1000]) * W).log
    assert log["battery_mwh"] * 4 / W == approx([0, -1000])


def test_self_discharge_in_a_spell_of_rest(run):
    soc = run(HOME.replace(soc_initial=0.9, idle_discharge={}), np.zeros(35040)).log["soc"]
    expected = [89.953125, 85.609533, 81.434272, 46.671081]
    assert 100 * soc[[0, 95, 2975, 35039]] == approx(expected, abs=1e-6)


def test_quadratic_and_table_efficiencies():
    def efficiencies(converter, loadings):
        model, unit = build_one(Battery(power_mw=1, energy_mwh=1, converter=converter), 900)
        return [to_dc_mw(model["converter"], unit, -loading) / -loading for loading in loadings]

    quadratic = efficiencies({"curve": "quadratic"}, [0.02, 0.1, 1.0])
    assert quadratic == approx([0.90884, 0.97895, 0.98328], abs=1e-5)
    table = {"curve": "table", "loading": [0.5, 1], "efficiency": [0.9, 0.96]}
    assert efficiencies(table, [0.1, 0.5, 0.75, 1.0]) == approx([0.9, 0.9, 0.94, 0.96])


@pytest.mark.parametrize("curve", ["flat", "quadratic", "sandia"])
def test_the_two_directions_of_a_curve_are_inverses(curve):
    model, unit = build_one(Battery(power_mw=2, energy_mwh=1, converter={"curve": curve}), 900)
    for ac_mw in (-2.0, -0.3, 0.01, 2.0):
        dc_mw = to_dc_mw(model["converter"], unit, ac_mw)
        assert to_ac_mw(model["converter"], unit, dc_mw) == approx(ac_mw)
