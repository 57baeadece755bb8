import itertools

import numpy as np
import pytest

from backtest.planning import Cap, Planner, Storage, round_to_lots
from tests.planning.random_problems import replay

BATTERY = Storage(1, 1, 0.1, 2, 0.93, 0.96, self_discharge_per_hour=1e-4)


def day(seed, steps=48):
    rng = np.random.default_rng(seed)
    prices = rng.normal(50, 60, steps)
    return {
        "storage": BATTERY,
        "hours": rng.choice([0.25, 1.0], steps),
        "sell_price": prices,
        "buy_price": prices + 1,
        "start_mwh": 1.0,
        "position_mw": rng.uniform(-0.3, 0.3, steps) * (seed % 2),
        "max_mw": 0.85,
        "floor_mwh": 0.3,
        "caps": [Cap(0, steps, 5.0)] if seed % 3 == 0 else [],
    }


def replayed(problem, power_mw):
    return replay(problem | {"leftover_eur_per_mwh": 0}, power_mw)


@pytest.mark.parametrize("priced", [True, False])
@pytest.mark.parametrize("seed", [0, 1, 2, 4, 5, 6, 7, 8, 11, 12])
def test_rounded_power_is_whole_lots_within_every_limit(seed, priced):
    problem = day(seed)
    plan = Planner().plan(**problem, end_mwh=1.0)
    given = {key: value for key, value in problem.items() if priced or "price" not in key}
    power_mw = round_to_lots(**given, plan=plan, lot_mw=0.1)
    lots = (power_mw - problem["position_mw"]) / 0.1
    energy_mwh, drawn_mwh, value_eur = replayed(problem, power_mw)
    assert lots == pytest.approx(lots.round(), abs=1e-9)
    assert -1 - 1e-9 <= power_mw.min() <= power_mw.max() <= 0.85
    assert 0.3 - 1e-9 <= energy_mwh.min() <= energy_mwh.max() <= 2 + 1e-9
    assert energy_mwh[-1] == pytest.approx(1, abs=0.053)
    assert all(drawn_mwh.sum() <= cap.mwh + 1e-8 for cap in problem["caps"])
    assert value_eur >= 0.9 * plan.value_eur  # 0.85 MW becomes 0.8: 6 % is lost at once.


def test_with_prices_it_finds_what_trying_every_schedule_finds():
    problem = day(2, steps=4) | {"hours": np.ones(4), "sell_price": np.array([5.0, 90, 20, 150])}
    problem["buy_price"] = problem["sell_price"]
    plan = Planner().plan(**problem)
    every = (
        replayed(problem, np.array(lots) / 4) for lots in itertools.product(range(-4, 4), repeat=4)
    )
    best_eur = max(eur for mwh, _, eur in every if mwh.min() >= 0.3 and mwh.max() <= 2)
    power_mw = round_to_lots(**problem, plan=plan, lot_mw=0.25)
    assert replayed(problem, power_mw)[2] == pytest.approx(best_eur)


def test_a_battery_smaller_than_a_lot_stays_idle():
    home = Storage(0.005, 0.005, 0, 0.01, 0.95, 0.95)
    plan = Planner().plan(home, 1, [10, 200], start_mwh=0)
    assert round_to_lots(home, 1, plan, 0.1, start_mwh=0).tolist() == [0, 0]
