import copy
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from backtest.base.errors import BacktestError
from backtest.planning import Cap, Planner, Storage, blocks
from backtest.planning.recursion import Recursion
from backtest.planning.reference import best_value_eur
from tests.planning.random_problems import random_problem, replay

BATTERY = Storage(1, 1, 0, 2, 0.95, 0.95)
LOSSLESS = Storage(1, 1, 0, 2, 1, 1)
PLANNER = Planner()  # Shared, so that anything left over from an earlier call would show.


def assert_optimal(problem):
    plan, best_eur = PLANNER.plan(**problem), best_value_eur(**problem)
    energy_mwh, drawn_mwh, value_eur = replay(problem, plan.power_mw)
    assert plan.energy_mwh == pytest.approx(energy_mwh, abs=1e-7)
    assert plan.value_eur == pytest.approx(value_eur, abs=1e-5)
    assert energy_mwh.max() <= problem["storage"].max_mwh + 1e-7
    if best_eur is None:
        assert plan.notes
        return plan.solver
    assert plan.notes == ()
    assert plan.value_eur == plan.bound_eur == pytest.approx(best_eur, abs=1e-4)
    assert np.all(energy_mwh >= problem["floor_mwh"] - 1e-7)
    assert np.all(plan.power_mw <= problem["max_mw"] + 1e-7)
    assert all(drawn_mwh[cap.first : cap.stop].sum() <= cap.mwh + 1e-7 for cap in problem["caps"])
    return plan.solver


def test_the_recursion_matches_the_reference():
    assert {assert_optimal(random_problem(seed)) for seed in range(50)} == {"recursion"}


def test_capped_plans_match_the_reference():
    solvers = {assert_optimal(random_problem(seed, [1, 2, 7][seed % 3])) for seed in range(45)}
    assert solvers == {"recursion", "lagrangian", "highs"}


def test_highs_takes_over_where_the_recursion_gives_up(monkeypatch):
    monkeypatch.setattr(Recursion, "solve", lambda *_: None)
    assert {assert_optimal(random_problem(seed, seed % 2)) for seed in range(50, 70)} == {"highs"}


@pytest.mark.parametrize("pinned", [False, True])
def test_a_horizon_cut_into_blocks_brackets_the_optimum(monkeypatch, pinned):
    monkeypatch.setattr(blocks, "_LEAST_STEPS", 12)
    monkeypatch.setattr(blocks, "_LOOK_AHEAD_STEPS", 6)
    n, midnight = 48, (np.arange(48) % 6 == 5) & pinned
    prices = np.random.default_rng(1).normal(40, 60, n)
    problem = {
        "storage": BATTERY,
        "hours": np.ones(n),
        "sell_price": prices,
        "buy_price": prices,
        "start_mwh": 1.0,
        "position_mw": np.zeros(n),
        "min_mw": -np.ones(n),
        "max_mw": np.ones(n),
        "floor_mwh": np.where(midnight, 1.0, 0.0),
        "ceiling_mwh": np.where(midnight, 1.0, 2.0),
        "caps": [Cap(first, first + 6, 0.7) for first in range(0, n, 6)],
    }
    plan, best_eur = PLANNER.plan(**problem), best_value_eur(**problem)
    assert 0.99 * best_eur <= plan.value_eur <= best_eur + 1e-4
    assert best_eur - 1e-4 <= plan.bound_eur <= (plan.value_eur if pinned else 1.02 * best_eur)
    assert (plan.power_mw.clip(0).reshape(-1, 6).sum(axis=1) <= 0.7 * 0.95 + 1e-7).all()


def test_ragged_curves_outgrow_the_buffers_and_still_beat_a_simple_schedule():
    storage = Storage(1, 0.83, 0, 8, 0.93, 0.95, self_discharge_per_hour=1e-4)
    plan = Planner().plan(storage, 0.25, np.full(120, -50.0), start_mwh=8)
    # Paid to waste energy: a full discharge and the recharge after it import 0.109 MW net.
    assert plan.value_eur >= 60 * 0.25 * 50 * (0.83 / 0.95 / 0.93 - 0.83)
    assert plan.value_eur <= 120 * 0.25 * 50 * (1 - 0.93 * 0.95)


def test_engels_arbitrage_with_and_without_a_cycle_cap():
    storage, prices = Storage(1, 1, 0, 1, 0.9**0.5, 0.9**0.5), [20, 60, 30, 80]
    free = PLANNER.plan(storage, 1, prices, start_mwh=0)
    assert free.power_mw == pytest.approx([-1, 0.8513, -1, 0.9487], abs=1e-4)
    assert free.value_eur == pytest.approx(76.97367, abs=1e-5)
    capped = PLANNER.plan(storage, 1, prices, start_mwh=0, caps=[Cap(0, 4, 1)])
    assert capped.power_mw == pytest.approx([-1, 0, -0.0541, 0.9487], abs=1e-4)
    assert capped.value_eur == pytest.approx(54.27189, abs=1e-5)


def feeder_battery(efficiency=0.8):
    """Rated in the store: 100 kW in, 400 kW out, between 46 and 207 kWh."""
    return Storage(0.1 / efficiency, 0.4 * efficiency, 0.046, 0.207, efficiency, efficiency)


HOURLY = [38, 34, 31, 28, 22, 24, 36, 48, 56, 60, 58, 52]
HOURLY += [45, 40, 37, 39, 47, 66, 90, 80, 62, 53, 46, 41]


@pytest.mark.parametrize(
    ("efficiency", "eur"),
    [(0.5, 0.1), (0.6, 2.587333), (0.7, 4.908714), (0.8, 7.187), (0.9, 10.909444), (1, 14.407)],
)
def test_worked_day_ahead_schedule(efficiency, eur):
    plan = PLANNER.plan(feeder_battery(efficiency), 1, HOURLY, start_mwh=0.046, end_mwh=0.046)
    assert plan.value_eur == pytest.approx(eur, abs=1e-6)


def test_worked_day_ahead_schedule_behind_a_loaded_transformer():
    load_mw = np.where(np.arange(24) == 4, 0.38, 0.1)
    plan = PLANNER.plan(feeder_battery(), 1, HOURLY, start_mwh=0.046, min_mw=load_mw - 0.4)
    assert plan.value_eur == pytest.approx(6.752, abs=1e-6)


def test_a_full_battery_burns_nothing_at_a_negative_price():
    assert PLANNER.plan(feeder_battery(), 1, [-50], start_mwh=0.207).value_eur == 0


def test_worked_imbalance_schedule():
    surplus, shortage = [150, -20, -40, -10, 300, 25], [150, -20, 40, 60, 300, 25]
    plan = PLANNER.plan(feeder_battery(), 0.25, surplus, shortage, start_mwh=0.115, end_mwh=0.071)
    assert plan.energy_mwh * 1000 == pytest.approx([71, 96, 121, 146, 46, 71])
    assert plan.value_eur == pytest.approx(25.99875)


@pytest.mark.parametrize(
    ("start_mwh", "position_mw", "end_mwh", "eur"),
    [(0.115, -0.04, 0.123, 0), (0.115, 0.04, 0.1025, 0), (0.207, -0.04, 0.207, -0.4)],
)
def test_worked_hedge_of_a_load_error(start_mwh, position_mw, end_mwh, eur):
    plan = PLANNER.plan(
        feeder_battery(), 0.25, [-40], [40], start_mwh=start_mwh, position_mw=position_mw
    )
    assert (plan.energy_mwh[0], plan.value_eur) == pytest.approx((end_mwh, eur))


def test_ties_keep_exactly_to_the_position():
    position_mw = np.array([0.3, -0.7, 0.0, 0.4])
    plan = PLANNER.plan(
        LOSSLESS, 1, [50] * 4, start_mwh=1, position_mw=position_mw, leftover_eur_per_mwh=50
    )
    assert plan.power_mw.tolist() == position_mw.tolist()


@pytest.mark.parametrize(
    ("limits", "energy_mwh", "note"),
    [
        ({"start_mwh": 3.5, "end_mwh": 2}, [2.5, 2], "began outside"),
        ({"start_mwh": 0, "end_mwh": 2, "min_mw": -0.5}, [0.5, 1], "was to end with"),
        ({"start_mwh": 0, "floor_mwh": [1.5, 1.5]}, [1, 1.5], "within the required limits"),
        ({"start_mwh": 0.4, "min_mw": [1, 0]}, [0, 0], "more power than"),
        ({"start_mwh": 2, "end_mwh": 0, "caps": [Cap(0, 2, 0.5)]}, [2, 1.5], "was to end with"),
        ({"start_mwh": 2, "min_mw": [0.8, 0], "caps": [Cap(0, 2, 0.5)]}, [1.2, 1.2], "cap on"),
    ],
)
def test_limits_out_of_reach_give_the_nearest_plan_and_a_note(limits, energy_mwh, note):
    plan = PLANNER.plan(LOSSLESS, 1, [10, 20], **limits)
    assert plan.energy_mwh == pytest.approx(energy_mwh)
    assert [note in text for text in plan.notes] == [True]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sell_price": [1, np.nan]}, "`sell_price` is nan at step 1"),
        ({"buy_price": [np.inf, 1]}, "`buy_price` is inf at step 0"),
        ({"floor_mwh": [0, np.nan]}, "`floor_mwh` is nan at step 1"),
        ({"hours": [1, 0]}, "`hours` is 0.0 at step 1"),
        ({"hours": [1, 1, 1]}, "one for each of the 2 steps"),
        ({"min_mw": 0.5, "max_mw": 0.2}, "above `max_mw`"),
        ({"start_mwh": np.nan}, "start_mwh=nan"),
        ({"caps": [Cap(0, 3, 1)]}, "runs past"),
        ({"sell_price": []}, "no prices"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(BacktestError, match=message):
        PLANNER.plan(BATTERY, **{"hours": 1, "sell_price": [1, 2], "start_mwh": 1} | change)


def test_an_efficiency_in_percent_is_refused():
    with pytest.raises(BacktestError, match="fractions"):
        replace(BATTERY, charge_efficiency=95)


def test_a_used_planner_can_be_copied():
    PLANNER.plan(LOSSLESS, 1, [9, 1], start_mwh=0)
    assert copy.deepcopy(PLANNER).plan(LOSSLESS, 1, [1, 9], start_mwh=0).value_eur == 8


@pytest.mark.parametrize(
    ("zone", "year", "storage", "midnight_mwh", "daily_mwh", "eur"),
    [
        ("de-lu", 2024, BATTERY, 1, np.inf, 78_709.53),
        ("de-lu", 2025, BATTERY, 1, np.inf, 91_772.42),
        ("nl", 2024, BATTERY, 1, np.inf, 80_462.75),
        ("es", 2024, BATTERY, 1, np.inf, 48_966.75),
        ("de-lu", 2024, BATTERY, 0, 4, 82_355.89),
        ("de-lu", 2025, Storage(1, 1, 0.2, 1.8, 0.9**0.5, 0.9**0.5, 0, 10), 1, np.inf, 64_864.28),
    ],
)
def test_a_year_of_hindsight_matches_an_independent_milp(
    real_data, zone, year, storage, midnight_mwh, daily_mwh, eur
):
    day = pl.col("start").dt.convert_time_zone("Europe/Berlin").dt.date()
    rows = pl.read_parquet(real_data / zone / "day_ahead.parquet").filter(day.dt.year() == year)
    midnight = rows.select(day.is_last_distinct()).to_series().to_numpy()
    stops = (np.flatnonzero(midnight) + 1).tolist()
    plan = PLANNER.plan(
        storage,
        (rows["end"] - rows["start"]).dt.total_seconds() / 3600,
        rows["price"].to_numpy(),
        start_mwh=midnight_mwh,
        floor_mwh=np.where(midnight, midnight_mwh, 0),
        ceiling_mwh=np.where(midnight, midnight_mwh, 2),
        caps=[Cap(a, b, daily_mwh) for a, b in zip([0, *stops], stops, strict=False)],
    )
    assert plan.value_eur == plan.bound_eur == pytest.approx(eur, abs=0.01)
