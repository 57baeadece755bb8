"""The bound of fleets, and of sites that switch between their tariff and the markets."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import backtest
from backtest import Dataset, Periods
from tests.builders import LOSSLESS, scripted, table
from tests.sites.random_projects import RandomProject

DAY, SLOTS, BUY, SELL = "2024-06-04", 96, 200.0, 50.0
TARIFF = {"import_eur_per_mwh": BUY, "export_eur_per_mwh": SELL}
MODES = ["retail", "incremental", "exclusive", "stacked", "balance_group"]


def homes(mode, price, flows_mw, strategy="self_consumption", group_mw=0.0, **battery):
    """`flows_mw` has each home's generation less load."""
    tables = {
        "imbalance": table(DAY, 15, long=price, short=price),
        "group_imbalance": table(DAY, 15, mw=np.zeros(SLOTS) + group_mw),
    }
    groups = []
    for home, mw in enumerate(flows_mw):
        tables[f"pv_{home}"] = table(DAY, 15, mw=mw.clip(0))
        tables[f"load_{home}"] = table(DAY, 15, mw=(-mw).clip(0))
        groups.append({kind: {"series": f"{kind}_{home}"} for kind in ("pv", "load")})
    return {
        "dataset": Dataset.from_tables(tables, "NL"),
        "start": DAY,
        "end": "2024-06-05",
        "battery": LOSSLESS | {"energy_mwh": 0.25, "soc_initial": 0} | battery,
        "site": {"groups": groups, "settlement": mode, "tariff": TARIFF},
        "strategy": strategy,
    }


def signalling(side, mw=np.nan):
    def start(ctx):
        slots = Periods.between(ctx.start_s, ctx.end_s)
        ctx.signal(slots, side)
        ctx.dispatch(slots, np.nan_to_num(mw))

    return scripted(("imbalance",), start=start)


@pytest.mark.parametrize(
    ("mode", "cycle_eur_per_mwh"),
    [
        ("exclusive", 900 - 100),
        ("stacked", 900 + SELL - BUY),
        ("balance_group", 900 + SELL - BUY - 100),
    ],
)
def test_one_dear_quarter_hour_is_worth_one_cycle(mode, cycle_eur_per_mwh):
    """The price is 100, but for 900 in the last quarter-hour. Two homes have no load or PV.

    They buy on the market if exclusive, and at retail if stacked. In a group they pay both.
    """
    price = np.r_[np.full(SLOTS - 1, 100.0), 900]
    strategy = "self_consumption" if mode == "balance_group" else signalling(0)
    summary = backtest.run(homes(mode, price, np.zeros((2, SLOTS)), strategy)).summary
    assert summary["hindsight_eur"] == approx(2 * 0.25 * cycle_eur_per_mwh)
    assert "pooled" in summary["hindsight_method"]


def best_eur(mode, price, flows_mw, side, efficiency):
    """Each home on its own, with the sides given. Prices keep the cash concave."""
    total = 0.0
    for flow_mw in flows_mw:
        charge, discharge = (cp.Variable(SLOTS, bounds=[0, 1]) for _ in range(2))
        stored = cp.cumsum(efficiency * charge - discharge / efficiency) / 4
        battery, kept, trades = discharge - charge, mode == "stacked", side != 0
        buy, sell, fixed, paid = np.full(SLOTS, BUY), np.full(SLOTS, SELL), 0.0, np.zeros(SLOTS)
        if mode in ("exclusive", "stacked"):
            buy = np.where(side < 0, kept * BUY + price, BUY)
            sell = np.where(side > 0, kept * SELL + price, SELL)
        elif mode == "incremental":
            fixed = trades @ (flow_mw * np.where(flow_mw > 0, SELL, BUY))
            buy, sell, paid = buy * ~trades, sell * ~trades, price * trades
        meter = flow_mw + battery
        cash = sell @ meter - (buy - sell) @ cp.neg(meter) + paid @ battery + fixed
        total += cp.Problem(cp.Maximize(cash / 4), [stored >= 0, stored <= 1]).solve(cp.HIGHS)
    return total


@pytest.mark.parametrize("mode", MODES[:4])
def test_no_set_of_homes_that_are_each_planned_exactly_beats_it(mode):
    random = np.random.default_rng(0)
    price = random.uniform(SELL, BUY - SELL, SLOTS)
    flows_mw = np.sin(np.arange(SLOTS) / 8) * 0.5 + random.normal(0, 0.2, (3, SLOTS))
    side = np.select([price > 125, price < 75], [1, -1]) * (mode != "retail")
    losses = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9, "energy_mwh": 1}
    strategy = "self_consumption" if mode == "retail" else signalling(side)
    summary = backtest.run(homes(mode, price, flows_mw, strategy, **losses)).summary
    assert summary["hindsight_eur"] >= best_eur(mode, price, flows_mw, side, 0.9)
    if mode == "retail":  # For like homes, pooling gives nothing away.
        alike = flows_mw[[0, 0, 0]]
        summary = backtest.run(homes(mode, price, alike, strategy, **losses)).summary
        assert summary["hindsight_eur"] == approx(best_eur(mode, price, alike, side, 0.9), abs=0.01)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("mode", MODES[1:])
def test_a_run_that_knows_wild_prices_stays_under_it(mode, seed):
    random = np.random.default_rng(seed)
    price, count = random.normal(50, 400, SLOTS), 1 + seed % 3
    side = np.select([price > 250, price < -50], [1, -1])
    strategy = signalling(side, count * np.where(side == 0, 0.2, side))
    scenario = homes(
        mode, price, random.normal(0, 0.4, (count, SLOTS)), strategy, 1.0, energy_mwh=2
    )
    changes = {"battery.auxiliary_mw": 0.02, "battery.charge_efficiency": 0.8}
    if seed % 2:
        changes |= {"site.export_limit_mw": 0.5, "site.tariff.grid_fee_eur_per_mwh": 10}
        changes |= {"site.tariff.demand_eur_per_mw": 500}
    summary = backtest.run(scenario, changes).summary
    assert summary["hindsight_eur"] is not None, summary["hindsight_method"]
    assert 0.2 < summary["capture"] < 1


@pytest.mark.parametrize("seed", range(12))
def test_two_like_projects_are_bounded_by_no_less_than_twice_the_optimum_of_one(seed):
    project = RandomProject.draw(seed)
    summary = backtest.run(project.scenario(), {"site.count": 2}).summary
    assert summary["hindsight_eur"] >= 2 * project.best_eur() - 0.01
