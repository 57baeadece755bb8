"""A ramp limit: how the plant follows a schedule, what is planned, and the bound."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import backtest
from backtest import BacktestError
from backtest.planning import Planner, Ramp, Storage
from tests.builders import LOSSLESS, one_day, scenario, scripted, table
from tests.sites.random_projects import RandomProject

DAY = "2024-03-05"
STORAGE = Storage(1, 1, 0, 4, 1, 1)


def follow(mw, ramp, **more):
    """Sell these powers from 10:00 on; the run, and the mean power of each minute."""
    stored_mwh = []

    def on_gate(ctx, gate):
        ctx.order(gate.venue, gate.periods[10 : 10 + len(mw)], mw)

    def start(ctx):
        ctx.every(60, lambda c: stored_mwh.append(c.stored_mwh))

    battery = LOSSLESS | {"ramp_per_minute": ramp, "energy_mwh": 8} | more
    strategy = scripted(on_gate=on_gate, start=start)()
    return backtest.run(scenario(one_day(), strategy, battery=battery)), -np.diff(stored_mwh) * 60


@pytest.mark.parametrize(
    ("mw", "ramp"), [([1.0], 0.2), ([0.6, -0.6, 0.3], 0.1), ([0.1, 0.2, 0.3, 0.2, 0.1], 0.01)]
)
def test_the_plant_ramps_ahead_and_delivers_every_quarter_hour(mw, ramp):
    result, minutes_mw = follow(mw, ramp)
    assert result.dispatch["grid_mwh"].to_numpy() == approx(
        np.r_[np.zeros(10), mw, np.zeros(14 - len(mw))].repeat(4) / 4, abs=1e-7
    )
    assert np.abs(np.diff(minutes_mw)).max() <= ramp + 1e-9


def test_a_schedule_that_is_too_steep_is_still_ramped():
    result, minutes_mw = follow([1.0, -1.0, 1.0], 0.01)
    assert result.summary["energy"]["imbalance_mwh"] > 0.5
    assert np.abs(np.diff(minutes_mw)).max() <= 0.01 + 1e-9


def test_the_plant_does_not_prepare_for_an_outage_that_is_not_known():
    outage = table(f"{DAY} 11:00", 60, share=[0.0])
    outage = outage.with_columns(available_at=outage["start"])

    def minutes_until_11(**battery):
        stored_mwh = []
        strategy = scripted(
            on_gate=lambda ctx, gate: ctx.order(gate.venue, gate.periods[10:12], [0.3, 0.9]),
            start=lambda ctx: ctx.every(60, lambda c: stored_mwh.append((c.now_s, c.stored_mwh))),
        )
        battery |= LOSSLESS | {"ramp_per_minute": 0.05, "energy_mwh": 8}
        backtest.run(scenario(one_day(out=outage), strategy(), battery=battery), bound=False)
        return [mwh for now_s, mwh in stored_mwh if now_s <= outage["start"][0].timestamp()]

    assert minutes_until_11(outages={"series": "out"}) == minutes_until_11()


def test_a_plan_for_one_quarter_hour_is_a_triangle():
    """From rest to rest at 0.1 MW a minute, the top is 0.75 MW and the mean half of that."""
    plan = Planner().plan(STORAGE, 0.25, [100.0], start_mwh=2, ramp=Ramp(0.1))
    assert (plan.power_mw[0], plan.value_eur, plan.bound_eur) == approx((0.375, 9.375, 25))
    assert (plan.solver, plan.notes) == ("highs", ())


def test_a_ramp_that_does_not_bind_leaves_the_recursions_plan():
    plan = Planner().plan(STORAGE, 0.25, [100.0], start_mwh=2, end_mwh=1.95, ramp=Ramp(0.1))
    assert (plan.power_mw[0], plan.solver) == (approx(0.2), "recursion")


def test_an_end_that_the_ramp_cannot_reach_is_noted():
    plan = Planner().plan(STORAGE, 0.25, [100.0], start_mwh=2, end_mwh=1.8, ramp=Ramp(0.1))
    assert "both the ramp limit" in plan.notes[0]


def test_a_ramp_needs_a_rate():
    with pytest.raises(BacktestError, match="above zero"):
        Ramp(float("nan"))


def test_the_bound_climbs_to_a_dear_hour_and_back():
    """At 1 % a minute, quarter-hours differ by 0.15 MW. Only the hour from 10:00 pays.

    The store's 0.6 MWh go in a triangle of 0.075, 0.225, 0.375 and 0.525 MW and back. The dear
    hour gets its middle, which is 0.45 MWh.
    """
    price = np.where(np.arange(24) == 10, 100.0, 0.0)
    battery = LOSSLESS | {"energy_mwh": 0.6, "ramp_per_minute": 0.01}
    dataset = one_day(day_ahead=table(DAY, 60, price=price))
    result = backtest.run(scenario(dataset, scripted()(), battery=battery))
    assert result.summary["hindsight_eur"] == approx(45)


@pytest.mark.parametrize("seed", [0, 2, 5, 6, 7])
def test_mpc_delivers_what_it_sells_and_the_bound_falls_with_the_ramp(seed):
    project = RandomProject.draw(seed)
    free_eur = bound_eur = project.best_eur()
    for ramp in (0.1, 0.01):
        ramped = replace(project, ramp=ramp)
        result, best_eur = backtest.run(ramped.scenario()), ramped.best_eur()
        summary, traded_mwh = result.summary, result.dispatch["position_mwh"].abs().sum()
        lucky_eur = max(summary["luck_eur"], 0)
        # The bound may end the day with whatever charge the run did.
        strayed_eur = abs(result.dispatch["soc"][-1] - 0.5) * 2 * np.abs(project.price).max()
        assert best_eur - 0.02 <= summary["hindsight_eur"] - lucky_eur
        assert summary["hindsight_eur"] - lucky_eur <= bound_eur + strayed_eur + 0.02
        assert summary["energy"]["imbalance_mwh"] <= 0.01 * traded_mwh
        # Plans err to the safe side, and hold the middle of each hour level.
        assert best_eur - 60 <= result.revenue_eur <= best_eur + strayed_eur + 0.01
        bound_eur = summary["hindsight_eur"] - lucky_eur
    assert bound_eur < free_eur - 0.5


def test_continuous_trading_delivers_what_it_sells():
    price = 60 + 50 * np.sin(np.arange(96) / 6) + np.random.default_rng(0).normal(0, 20, 96)
    dataset = one_day(intraday_index=table(DAY, 15, price=price))
    strategy = {"name": "mpc", "markets": ["intraday"], "horizon_hours": 6}
    battery = LOSSLESS | {"power_mw": 50, "energy_mwh": 100, "ramp_per_minute": 0.02}
    known = {"intraday_index": "oracle"}
    result = backtest.run(scenario(dataset, strategy, battery=battery, forecast=known))
    traded_mwh = result.dispatch["position_mwh"].abs().sum()
    assert traded_mwh > 150
    assert result.summary["energy"]["imbalance_mwh"] < 0.005 * traded_mwh
