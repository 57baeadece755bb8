"""Limits, outages and charges, as the plant applies them and as a strategy may know them."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

import backtest
from backtest import BacktestError, Periods
from backtest.plant.outages import Outages
from tests.builders import LOSSLESS, local, one_day, scenario, scripted, seconds, table

DAY = "2024-03-05"
DAY_ONLY = {"start": DAY, "end": "2024-03-06"}
MPC = {"name": "mpc", "soc_end_of_day": 0.5}


def oracle_run(dataset, strategy=MPC, forecast=("day_ahead",), **more):
    known = dict.fromkeys(forecast, "oracle")
    return backtest.run(scenario(dataset, strategy, forecast=known, **more))


def last_hour_at_zero(announced, column="mw"):
    rows = table(f"{DAY} 23:00", 60, **{column: [0]})
    return one_day(restriction=rows.with_columns(available_at=pl.lit(local(announced))))


def test_a_limit_by_time_window_is_planned_around():
    """The dearest hours are closed, so it sells half its power in each of the two before."""
    windows = [{"mw": 0.5}, {"hours": [20, 24], "mw": 0}]
    result = oracle_run(one_day(), site={"export_limit_mw": windows})
    assert result.revenue_eur == approx(0.5 * (190 + 180)) == result.summary["hindsight_eur"]


@pytest.mark.parametrize(
    "terms",
    [
        {"site": {"export_limit_mw": "restriction"}},
        {"battery": LOSSLESS | {"outages": {"series": "restriction"}}},
    ],
)
def test_a_restriction_is_avoided_only_if_it_is_known_at_the_gate(terms):
    planned = oracle_run(last_hour_at_zero("2024-03-01"), **terms)
    assert planned.revenue_eur == approx(220)
    sudden = oracle_run(last_hour_at_zero(f"{DAY} 23:00"), **terms).summary
    assert sudden["revenue_eur"]["day_ahead"] == approx(230)
    assert sudden["revenue_eur"]["imbalance"] == approx(-(230 + 25))


def test_a_strategy_sees_an_outage_only_from_its_announcement():
    seen, hour = [], Periods.between(seconds(f"{DAY} 23:00"), seconds("2024-03-06"), 3600)

    def start(ctx):
        for clock in ("11:45", "12:00"):
            ctx.at(
                seconds(f"{DAY} {clock}"), lambda c: seen.extend(c.project.limits(hour).charge_mw)
            )

    battery = LOSSLESS | {"outages": {"series": "restriction"}}
    dataset = last_hour_at_zero(f"{DAY} 12:00", "share")
    backtest.run(scenario(dataset, scripted(start=start)(), battery=battery))
    assert seen == [1, 0]


def test_a_limit_that_is_not_yet_known_is_expected_as_usual():
    limits = table("2024-03-03", 60, mw=[0.5] * 71 + [0.1]).with_columns(available_at="start")
    result = oracle_run(one_day(limit=limits), site={"export_limit_mw": "limit"})
    assert result.trades["mw"].max() == approx(0.5)
    assert result.summary["energy"]["imbalance_mwh"] == approx(0.4)


def test_limits_at_short_notice_and_forced_outages_pass_the_audit():
    mw = np.random.default_rng(1).choice([0.2, 0.6, 2], 96)
    limits = table("2024-03-03", 60, mw=mw)
    limits = limits.with_columns(available_at=pl.col("start") - pl.duration(hours=2))
    prices = table("2024-03-01", 60, price=np.random.default_rng(2).normal(60, 40, 144))
    imbalance = prices.select("start", "end", long="price", short="price")
    given = scenario(
        one_day(day_ahead=prices, limit=limits, imbalance=imbalance),
        {"name": "mpc", "markets": ["day_ahead", "imbalance"]},
        start="2024-03-04",
        battery=LOSSLESS | {"outages": {"availability": 0.8, "mean_hours": 2}},
        site={"import_limit_mw": "limit"},
    )
    assert backtest.audit(given, cuts=4).passed


def test_drawn_outages_have_the_stated_availability_and_do_not_depend_on_the_dates():
    outages = Outages(availability=0.97, planned_share=0.5, notice_days=7)
    slots_s = Periods.between(seconds("2020-01-01"), seconds("2030-01-01")).start_s
    is_out, known_s = outages.drawn(slots_s, seed=3)
    assert is_out.mean() == approx(0.03, abs=0.0005)
    assert np.array_equal(outages.drawn(slots_s[5000:9000], seed=3)[0], is_out[5000:9000])
    assert not np.array_equal(outages.drawn(slots_s, seed=4)[0], is_out)
    begins = is_out & ~np.roll(is_out, 1)
    assert set((slots_s - known_s)[begins][1:] / 86400) == {0, 7}


def test_a_ramp_costs_the_energy_of_its_triangle():
    """At 20 % a minute, full power takes five minutes, in which half of it is missing.

    A full store cannot begin early, as it could not charge to make up for that. It can end late.
    """

    def on_gate(ctx, gate):
        ctx.order(gate.venue, gate.periods[10:11], 1.0)

    battery = LOSSLESS | {"ramp_per_minute": 0.2, "soc_initial": 1}
    result = backtest.run(scenario(one_day(), scripted(on_gate=on_gate)(), battery=battery))
    assert result.dispatch["grid_mwh"][39:46].to_list() == approx(
        [0, 12.5 / 60, 0.25, 0.25, 0.25, 0, 0], abs=1e-9
    )


def test_a_ramp_also_holds_as_the_store_runs_empty():
    stored_mwh = []

    def start(ctx):
        ctx.dispatch(ctx.upcoming(1), 1.0)
        ctx.every(60, lambda c: stored_mwh.append(c.stored_mwh))

    battery = LOSSLESS | {"ramp_per_minute": 0.1, "soc_initial": 0.2}
    dataset = one_day(imbalance=table(DAY, 15, long=[0] * 96, short=[0] * 96))
    backtest.run(scenario(dataset, scripted(("imbalance",), start=start)(), battery=battery))
    mw = -np.diff(stored_mwh) * 60
    assert mw.max() == approx(1)
    assert np.abs(np.diff(mw)).max() <= 0.1 + 1e-9
    assert stored_mwh[-1] == approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("support", "eur"),
    [
        ({"premium_eur_per_mwh": 20}, 12 * (100 + 20)),
        ({"premium_eur_per_mwh": 20, "paid_when_negative": True}, 12 * (120 + 10)),
        ({"strike_eur_per_mwh": 70}, 12 * 70),
        ({"strike_eur_per_mwh": 70, "pays_back": False}, 12 * 100),
        ({"strike_eur_per_mwh": 70, "paid_when_negative": True}, 24 * 70),
    ],
)
def test_a_wind_farm_is_paid_its_support_and_curtails_where_that_stops(support, eur):
    dataset = one_day(
        day_ahead=table(DAY, 60, price=[-10] * 12 + [100] * 12), wind=table(DAY, 60, mw=[1] * 24)
    )
    site = {"wind": {"series": "wind"}, "support": support, "has_battery": False}
    assert oracle_run(
        dataset, forecast=("day_ahead", "site_wind"), site=site
    ).revenue_eur == approx(eur)


def test_auxiliary_load_is_bought_with_the_rest():
    result = oracle_run(one_day(), battery=LOSSLESS | {"auxiliary_mw": 0.05})
    assert result.summary["revenue_eur"]["day_ahead"] == approx(230 - 0.05 * 10 * sum(range(24)))
    assert result.summary["energy"]["imbalance_mwh"] == approx(0, abs=1e-9)


def test_a_planned_home_battery_minds_its_demand_charge():
    """A MW more at night would save 100 in the day, and cost 31,000 / 31."""
    tariff = {
        "import_eur_per_mwh": 300,
        "windows": [{"hours": [0, 1], "import_eur_per_mwh": 200}],
        "demand_eur_per_mw": 31_000,
    }
    site = {"load": {"series": "load"}, "tariff": tariff}
    dataset, strategy = (
        one_day(load=table(DAY, 60, mw=[0.5] * 24)),
        {"name": "self_consumption", "plan": True},
    )
    battery = LOSSLESS | {"soc_initial": 0}
    result = oracle_run(dataset, strategy, ("site_load",), site=site, battery=battery, **DAY_ONLY)
    assert result.summary["site"]["peak_import_mw"] == approx(0.5, abs=1e-6)
    assert result.summary["site"]["gain_eur"] == approx(0, abs=1e-3)


def test_reserves_beside_a_wind_farm_keep_room_on_the_connection():
    hz = 50 + 0.1 * np.sin(np.arange(1440) / 5)
    dataset = one_day(
        "DE-LU",
        wind=table(DAY, 60, mw=[3] * 24),
        fcr_capacity=table(DAY, 240, price=[1000] * 6),
        frequency=table(DAY, 1, hz=hz),
    )
    summary = oracle_run(
        dataset,
        {"name": "mpc", "markets": ["fcr", "day_ahead"]},
        ("day_ahead", "fcr_capacity", "site_wind"),
        site={"wind": {"series": "wind"}, "export_limit_mw": 3, "import_limit_mw": 0.5},
    ).summary
    assert summary["revenue_eur"]["fcr"] == approx(24 * 1000 * 0.5 / 1.25)
    assert summary["reserves"]["compliant"]
    assert summary["reserves"]["undelivered_mwh"] == approx(0, abs=1e-6)
    assert summary["refused_orders"] == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"site.import_limit_mw": -1}, "site.import_limit_mw = -1"),
        ({"site.import_limit_mw": True}, "a list of windows"),
        ({"site.import_limit_mw": [{"hours": [1, 2]}]}, "import_limit_mw.0.mw is required"),
        ({"site.export_limit_mw": "nothing"}, "no series 'nothing'"),
        ({"site.export_limit_mw": "day_ahead"}, "needs a column 'mw'"),
        ({"site.coupling": "dc"}, "Set pv.limit_mw"),
        ({"site.support.premium_eur_per_mwh": 5}, "needs generation"),
        ({"battery.outages.mean_hours": 5}, "exactly one of availability and series"),
        ({"battery.outages.availability": 97}, "write 0.97"),
    ],
)
def test_a_wrong_statement_is_named(changes, message):
    with pytest.raises(BacktestError, match=message):
        backtest.run(scenario(one_day(), MPC), changes)
