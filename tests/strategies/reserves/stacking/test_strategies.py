from functools import cache

import numpy as np
import polars as pl
import pytest

import backtest
from backtest import BacktestError, Dataset
from backtest.planning import Storage
from strategies.reserves.stacking.cones import Asset
from strategies.reserves.stacking.daily import Day, DayPlan
from strategies.reserves.stacking.frequency import Activation, Statistics
from tests.builders import table

FIRST, DAYS, SAMPLE_S = "2024-10-10", 19, 60  # The clocks go back on the 27th.
HOURS = DAYS * 24 + 1
FCR_PRICE = 25.0


@cache
def dataset(drop_hz=0.0):
    """A flat load with a daily spike, midday PV, and on the 26th an optional fall in frequency."""
    hz = 50 + np.random.default_rng(0).normal(0, 0.02, HOURS * 4).repeat(900 // SAMPLE_S)
    hz[16 * 1440 + 600 : 16 * 1440 + 1000] -= drop_hz
    hour = np.arange(HOURS) % 24
    tables = {
        "frequency": table(FIRST, SAMPLE_S / 60, hz=hz),
        "fcr_capacity": table(FIRST, 60, price=[FCR_PRICE] * HOURS),
        "day_ahead": table(FIRST, 60, price=[50] * HOURS),
        "intraday_index": table(FIRST, 15, price=[50] * HOURS * 4),
        "load": table(FIRST, 60, mw=np.where(hour == 18, 1.0, 0.3)),
        "morning_load": table(FIRST, 60, mw=np.where(hour == 6, 1.0, 0.3)),
        "pv": table(FIRST, 60, mw=np.where((hour >= 10) & (hour < 14), 0.8, 0.0)),
    }
    half = table(FIRST, 60, share=[0.5] * HOURS)
    tables["half"] = half.with_columns(available_at=half["start"][0])
    return Dataset.from_tables(tables, "DE-LU")


def run(site=None, drop_hz=0.0, start="2024-10-26", end="2024-10-28", battery=None, **strategy):
    scenario = {
        "dataset": dataset(drop_hz),
        "start": start,
        "end": end,
        "battery": {"power_mw": 1, "energy_mwh": 2, "ageing": "none"} | (battery or {}),
        "trading": {"pooled": True},
        "rules": {"fcr": {"power_ratio": 1, "criterion_minutes": 0}},
        "site": site,
        "strategy": {"name": "fcr_stacking", "window_days": 20, "recharge_minutes": 60} | strategy,
    }
    return backtest.run(scenario, bound=False)


def offered_mw(result):
    return result.tables["record_fcr_days"]["offered_mw"].to_numpy()


def notes(result):
    return " ".join(note["text"] for note in result.summary["notes"])


HOME = {
    "load": {"series": "load"},
    "pv": {"series": "pv"},
    "tariff": {"import_eur_per_mwh": 300, "export_eur_per_mwh": 100},
}
DEMAND = {"import_eur_per_mwh": 50, "export_eur_per_mwh": 50, "demand_eur_per_mw": 13_000}
SHAVING = {"service": "peak_shaving", "load_scenarios": 1, "frequency_scenarios": 2}


def test_a_lone_battery_delivers_all_that_it_sells_through_a_clock_change():
    result = run(markets=["fcr", "intraday"])
    assert offered_mw(result).min() > 0.7
    assert result.summary["revenue_eur"]["fcr"] == pytest.approx(
        FCR_PRICE * offered_mw(result) @ [24, 25]
    )
    assert result.summary["reserves"]["undelivered_mwh"] == pytest.approx(0, abs=1e-9)
    assert result.summary["records"]["violations"]["steps"] == 49
    assert result.summary["records"]["violations"]["worst_rate"] == 0


def test_a_day_unlike_any_before_is_not_foreseen_and_its_violations_are_reported():
    settings = {"markets": ["fcr", "intraday"], "end": "2024-10-27"}
    calm, wild = run(**settings), run(drop_hz=0.12, **settings)
    assert offered_mw(wild) == offered_mw(calm)
    assert wild.summary["records"]["violations"]["discharge_power"] == 0
    assert wild.summary["records"]["violations"]["charge_power"] > 0
    assert any(
        n["kind"] == "warning" and "recharge steps" in n["text"] for n in wild.summary["notes"]
    )


def test_nothing_is_sold_on_too_little_history():
    result = run(markets=["fcr", "intraday"], start="2024-10-15", end="2024-10-16")
    assert offered_mw(result) == 0
    assert "14 days of frequency" in notes(result)


def test_with_no_fcr_the_rule_is_plain_self_consumption():
    ours = run(HOME, service="self_consumption", max_fcr_mw=0)
    plain = backtest.run(
        ours.summary["scenario"] | {"dataset": dataset()},
        {"strategy": {"name": "self_consumption"}},
    )
    assert ours.revenue_eur == pytest.approx(plain.revenue_eur, rel=1e-3)


def worth_eur(result):
    """With what is left in the store, at the mean of the home's two prices."""
    return result.revenue_eur + 200 * result.summary["energy"]["stored_at_end_mwh"]


def test_fcr_with_self_consumption_beats_either_alone():
    both = run(HOME, service="self_consumption", load_scenarios=1)
    alone = run(HOME), run(HOME, service="self_consumption", max_fcr_mw=0)
    assert worth_eur(both) > max(map(worth_eur, alone)) + 25
    assert both.summary["reserves"]["compliant"]
    assert set(both.tables["record_plans"]["chosen"]) <= {"stacked", "thesis"}
    # With no FCR on the meter, the thesis's accounts and the bill agree.
    saved_eur = alone[1].summary["records"]["self_consumption_eur"]
    assert saved_eur == pytest.approx(alone[1].summary["site"]["gain_eur"])


def test_fcr_whose_energy_costs_more_than_it_pays_is_sold_only_on_the_thesis_accounts():
    """With the meter at zero, a MW of FCR imports about 0.04 MW: 80 EUR/h, against pay of 25."""
    site = {"load": {"series": "load", "scale": 0.01}, "tariff": {"import_eur_per_mwh": 2000}}
    settings = {"service": "self_consumption", "load_scenarios": 1, "end": "2024-10-27"}
    billed, thesis = run(site, **settings), run(site, accounting="thesis", **settings)
    assert offered_mw(thesis) > 0.9 and offered_mw(billed) < 0.1
    assert billed.summary["site"]["gain_eur"] > 0 > thesis.summary["site"]["gain_eur"]


def test_a_plan_that_is_expected_to_lose_gives_way_to_fcr_alone(monkeypatch):
    def half_the_fcr(day, *_):
        plan = day.alone()
        return DayPlan(plan.fcr_mw / 2, [split.scaled(0.5) for split in plan.splits], -1e9)

    monkeypatch.setattr(Day, "with_peak_shaving", half_the_fcr)
    site = {"load": {"series": "load"}, "tariff": DEMAND | {"demand_eur_per_mw": 1}}
    both, alone = run(site, end="2024-10-27", **SHAVING), run(site, end="2024-10-27")
    assert both.tables["record_plans"]["chosen"].to_list() == ["fcr_alone"]
    assert both.revenue_eur == pytest.approx(alone.revenue_eur)


@pytest.mark.parametrize(
    ("site", "service"),
    [
        (HOME, {"service": "self_consumption", "load_scenarios": 1}),
        ({"load": {"series": "load"}, "tariff": DEMAND}, SHAVING),
    ],
)
def test_a_run_records_both_checks(site, service):
    checks = {"resampled_days": 4000, "gap_batches": 2, "violation_chance": 0.005}
    result = run(site, end="2024-10-27", **service, **checks)
    (resampling,), (gap,) = (
        result.tables[f"record_{name}"].to_dicts() for name in ("resampling", "sampling_gap")
    )
    assert resampling["days"] == 4000 and resampling["chance_bound"] < 0.005
    assert gap["paired_bound_eur"] >= gap["mean_gap_eur"] >= 0
    if site is HOME:  # Every day's load is the same, so one scenario is enough.
        assert gap["bound_eur"] < 1e-3 * gap["fcr_eur"]


def test_shaving_alone_takes_the_spike_down_to_the_base_load():
    site = {"load": {"series": "load"}, "tariff": DEMAND}
    result = run(site, max_fcr_mw=0, **SHAVING)
    assert result.summary["site"]["baseline_peak_import_mw"] == pytest.approx(1)
    assert result.summary["site"]["peak_import_mw"] < 0.42  # The mean load is 0.33 MW.


def test_pooled_sites_hand_fcr_over_while_they_shave():
    groups = [{"load": {"series": name}} for name in ("load", "morning_load")]
    site = {"groups": groups, "tariff": DEMAND}
    result = run(site, start="2024-10-26", end="2024-10-27", violation_chance=0.005, **SHAVING)
    peaks_mw = result.tables["bills"]["peak_import_mw"].to_numpy()
    # With steady shares, each MW shaved would be a MW less FCR.
    assert offered_mw(result)[0] + (1 - peaks_mw).sum() > 2
    assert result.summary["reserves"]["compliant"]


@pytest.mark.parametrize(("method", "fewest"), [("milp", 11), ("admm", 10)])
def test_a_crowded_pool_sells_only_its_ten_cheapest_homes(tmp_path, method, fewest):
    homes = pl.DataFrame({"x_m": [*range(12), 900], "y_m": 0, "cost_eur_per_mw_h": [*range(12), 0]})
    homes.with_columns(pl.col("cost_eur_per_mw_h") / 2).write_csv(tmp_path / "homes.csv")
    site = {"count": 13, "log_by_unit": True, "tariff": HOME["tariff"]}
    pool = {"name": "fcr_pool", "locations": tmp_path / "homes.csv", "method": method}
    result = run(site, end="2024-10-27", **pool)
    moved = result.tables["unit_dispatch"].filter(pl.col("battery_mwh") != 0)["unit"]
    assert set(moved) <= {*range(10), 12}
    assert moved.n_unique() >= fewest
    assert offered_mw(result) == pytest.approx([moved.n_unique() * 0.005])


@pytest.mark.parametrize(
    ("site", "strategy", "message"),
    [
        (None, {}, "market to recharge in"),
        (None, {"service": "self_consumption"}, r"needs a \[site\]"),
        (HOME, {"service": "peak_shaving"}, "demand_eur_per_mw"),
        (HOME | {"count": 20}, {}, "fcr_pool"),
        (HOME, {"gap_batches": 5}, "only one of the two"),
        (HOME, {"resampled_days": 1000}, "at least 46050"),
        (
            None,
            {"markets": ["fcr", "intraday"], "recharge_lag_steps": 1},
            "look back more than one step",
        ),
        (HOME, {"name": "fcr_pool"}, "exactly one of"),
        (HOME, {"name": "fcr_pool", "locations": __file__}, "x_m and y_m"),
    ],
)
def test_what_is_missing_is_named(site, strategy, message):
    with pytest.raises(BacktestError, match=message):
        run(site, **strategy)


@pytest.mark.slow
def test_a_year_of_real_frequency_gives_the_capacity_of_the_thesis(real_data):
    months = sorted((real_data / "de-lu" / "frequency").glob("*.parquet"))
    hz = pl.read_parquet(months, columns=["hz"])["hz"].to_numpy().reshape(-1, 96, 900)
    days = [Activation.of((50 - day) / 0.2) for day in hz]
    activation = Activation(np.array([d.up for d in days]), np.array([d.down for d in days]))
    storage = Storage(7, 7, 0, 10, 0.9**0.5, 0.9**0.5)
    statistics = Statistics.estimate(activation.drain(storage, 96), shrinkage=0)
    plan = Day([Asset(storage, statistics, 0.25, 1e-4, start_mwh=5)]).alone()
    assert plan.fcr_mw == pytest.approx(6.37, rel=0.03)


def test_a_ramp_limit_is_refused():
    with pytest.raises(BacktestError, match="ramp_per_minute"):
        run(HOME, battery={"ramp_per_minute": 0.2})


def test_a_known_derating_leaves_the_recharging_its_share_of_the_power():
    settings = {"markets": ["fcr", "intraday"], "end": "2024-10-27"}
    whole, half = run(**settings), run(battery={"outages": {"series": "half"}}, **settings)
    assert offered_mw(half) == pytest.approx(offered_mw(whole) / 2)
    assert half.summary["reserves"]["undelivered_mwh"] == pytest.approx(0, abs=1e-9)


def test_the_second_service_bears_a_derating_before_fcr_does():
    settings = {"service": "self_consumption", "load_scenarios": 1, "end": "2024-10-27"}
    result = run(HOME, battery={"outages": {"series": "half"}}, **settings)
    assert offered_mw(result) > 0.1
    assert result.summary["reserves"]["undelivered_mwh"] == pytest.approx(0, abs=1e-9)
