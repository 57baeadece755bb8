"""The worked examples of the PV plant. They are in kW and kWh, hence the factors of 1,000."""

from functools import cache

import numpy as np
import polars as pl
import pytest
from pytest import approx

import backtest
from backtest import BacktestError, Dataset, Periods
from backtest.planning import Connection, Firming, Offers, Storage
from backtest.studies.investment.plant_economics import RENEWABLE_WEIGHTS, PlantCosts
from strategies.sites.pv_plant.rules import firm_mw
from tests.builders import LOSSLESS, scenario, scripted, seconds, table

DAY, NEXT_DAY = "2016-06-15", "2016-06-16"
SESSIONS = ["intraday_auction", *(f"intraday_auction_{n}" for n in range(2, 7))]
PRICES = np.array([30] * 7 + [45] * 14 + [55, 40, 40], float)
HOURS = np.arange(144) / 6
BELL_MW = np.where((HOURS > 6) & (HOURS < 20), 0.8 * np.sin(np.pi * (HOURS - 6) / 14), 0)
PLANT = {"pv": {"series": "pv"}, "charge_only_from_pv": True}
WINDOW = {"soc_min": 0.1, "soc_max": 0.9}


@cache
def sunny_day(surplus_sign=1):
    """Last year gave 70 % of today's output, and the last days 90 %."""
    pv = [
        table("2015-06-01", 10, mw=np.tile(0.7 * BELL_MW, 31)),
        table("2016-06-10", 10, mw=np.r_[np.tile(0.9 * BELL_MW, 5), BELL_MW, BELL_MW]),
    ]
    tables = dict.fromkeys(["day_ahead", *SESSIONS], table(DAY, 60, price=PRICES))
    imbalance = table(DAY, 60, long=surplus_sign * (PRICES - 8), short=PRICES + 4)
    return Dataset.from_tables(tables | {"pv": pl.concat(pv), "imbalance": imbalance}, "ES")


def plant(forecast="oracle", **strategy):
    gates = ("D-1 18:40", "D-1 21:40", "D 01:40", "D 04:40", "D 08:40", "D 12:40")
    rules = {session: {"gate": gate} for session, gate in zip(SESSIONS, gates, strict=True)}
    return scenario(
        sunny_day(),
        {"name": "pv_plant", "sample_minutes": 10, "curtail": False} | strategy,
        start=DAY,
        end=NEXT_DAY,
        battery=LOSSLESS | WINDOW | {"energy_mwh": 0.56},
        site=PLANT,
        forecast={"site_pv": forecast},
        rules=rules | {"imbalance": {"period_minutes": 15}},
    )


def benefit_eur(result):
    energy = result.summary["energy"]
    return result.revenue_eur + 42.12 * (
        energy["stored_at_end_mwh"] - energy["stored_at_start_mwh"]
    )


@pytest.mark.parametrize(
    ("rule", "offer", "stored"),
    [("rb1", 100, 150), ("rb2", 310, -60), ("rb3", 400, -150), ("rb4", 205, 45), ("rb5", 250, 0)],
)
def test_e1_rules(rule, offer, stored):
    samples = np.array([100, 160, 280, 400, 340, 220, 310.0])
    assert firm_mw(rule, samples, 6) == approx([offer])
    assert (samples[:6] - firm_mw(rule, samples, 6)).sum() / 6 == approx(stored)


@pytest.mark.parametrize(
    ("delivered_mw", "long", "total_eur"),
    [(0.22, 42, 11.06), (0.24, 42, 11.9), (0.24, -42, 10.22), (0.2, 42, 9.94)],
)
def test_e2_trades_and_imbalance(delivered_mw, long, total_eur):
    noon = np.arange(24) == 12
    tables = {
        "day_ahead": table(DAY, 60, price=[50] * 24),
        "intraday_auction": table(DAY, 60, price=[48] * 24),
        "imbalance": table(DAY, 60, long=[long] * 24, short=[56] * 24),
        "pv": table(DAY, 60, mw=noon * delivered_mw),
    }

    def on_gate(ctx, gate):
        ctx.order(gate.venue, gate.periods, noon * (0.25 if gate.venue == "day_ahead" else -0.03))

    strategy = scripted(("day_ahead", "intraday"), on_gate=on_gate)
    site = PLANT | {"has_battery": False}
    result = backtest.run(scenario(Dataset.from_tables(tables, "ES"), strategy, site=site))
    assert result.revenue_eur == approx(total_eur)


def test_e3_three_forecast_stages():
    lit = (HOURS >= 6) & (HOURS < 19)
    today_mw = 0.72 + 0.38 / (12 + 2 / 3 - 6)  # 380 kWh more than the blend by 12:40.
    pv = [
        table("2015-06-15", 10, mw=np.outer([0.5, 0.6, 0.7], lit).ravel()),
        table("2016-06-12", 10, mw=np.outer([0.7, 0.7, 0.8, today_mw], lit).ravel()),
    ]
    tables = {"pv": pl.concat(pv), "day_ahead": table(DAY, 60, price=PRICES)}
    asked = Periods.between(seconds(f"{DAY} 15:00"), seconds(f"{DAY} 20:00"), 3600)
    seen = []

    def start(ctx):
        for time in ("2016-06-14 12:00", f"{DAY} 00:00", f"{DAY} 12:40"):
            ctx.at(seconds(time), lambda ctx: seen.append(ctx.forecast("site_pv", asked)))

    forecast = {"site_pv": {"name": "pv_three_stage", "season_days": 2, "recent_days": 2}}
    site = PLANT | {"has_battery": False}
    dataset = Dataset.from_tables(tables, "ES")
    backtest.run(scenario(dataset, scripted(start=start), site=site, forecast=forecast))
    assert np.array(seen) == approx(np.outer([0.6, 0.72, 0.72 + 0.1125], [1, 1, 1, 1, 0]))


@pytest.mark.parametrize(
    ("size", "expected"),
    [
        ((0.511, 0.433, 8), (1_544_300, 3, 83_818.30, 19_245.33, 23_694.00)),
        ((1.0, 0.56, 9.7), (1_644_000, 2, 89_229.61, 17_098.58, 27_092.78)),
    ],
)
def test_e5_economics(size, expected):
    costs = PlantCosts(pv_peak_mw=1.2)
    accounts = costs.annuities(*size)
    names = ("outlay_eur", "replacements", "investment_eur_per_year", "replacement_eur_per_year")
    found = (*(accounts[name] for name in names), costs.linear_eur_per_year(*size))
    assert found == approx(expected, abs=0.005)


def test_economics_of_a_run():
    """A battery that hardly cycles lasts its calendar life, so it is replaced once in 25 years."""
    changes = {"battery.ageing": "depth_table", "battery.ageing_options.min_depth": 0.5}
    result = backtest.run(plant(method="rb5"), changes)
    accounts = backtest.plant_economics(result, {"pv_peak_mw": 1.2})
    yearly_cost_eur = 0.0542759 * (1_644_000 + 224_000 * 1.025**-15) + 40_000
    assert accounts["battery_life_years"] == approx(15, rel=0.01)
    assert accounts["profit_eur_per_year"] == approx(319.701 * 366 - yearly_cost_eur, abs=30)
    with pytest.raises(BacktestError, match="depth_table"):
        backtest.plant_economics(backtest.run(plant(method="rb5")))


def small_lp(pv_kw, open_from=0, sold_kw=0.0, spreads=(-8, 14), floor_mwh=0.01, **options):
    price, hour = np.repeat([40.0, 35, 47, 60], 2), np.arange(8) // 2
    product = np.where(hour >= open_from, hour, -1)
    offers = Offers(product, price, price + spreads[0], price + spreads[1], np.array(sold_kw) / 1e3)
    storage, connection = (
        Storage(0.1, 0.1, floor_mwh, 0.09, 1, 1),
        Connection(np.array(pv_kw) / 1e3),
    )
    return Firming(storage, 0.5, connection, offers, start_mwh=0.05, **options).solve()


def test_e6_lp_at_a_fixed_size():
    pv_kw = [20, 80, 200, 240, 120, 40, 0, 0]
    plan = small_lp(pv_kw)
    assert plan.cash_eur == approx(16.74)
    assert plan.trade_mw[::2] * 1e3 == approx([90, 140, 40, 80])
    assert plan.energy_mwh * 1e3 == approx([15, 10, 40, 90, 90, 90, 50, 10])
    plan = small_lp(pv_kw, end_as_started=True)
    assert (plan.cash_eur, *plan.trade_mw[::2] * 1e3) == approx([14.34, 90, 140, 40, 40])
    assert np.repeat([40, 35, 47, 60], 2) @ firm_mw("rb5", np.r_[pv_kw, 0], 2).repeat(2) == 26_920
    with pytest.raises(BacktestError, match="whole prices, not spreads"):
        small_lp(pv_kw, spreads=(-48, -20))


def test_e7_rebid():
    pv_kw, sold_kw = [20, 80, 100, 120, 60, 20, 0, 0], np.repeat([90, 140, 40, 80], 2)
    plan = small_lp(pv_kw, 2, sold_kw)
    assert (plan.cash_eur, *plan.trade_mw[::2] * 1e3) == approx([-5.31, 0, 0, -40, 0])
    assert small_lp(pv_kw, 4, sold_kw).cash_eur == approx(-5.51)


@pytest.mark.parametrize(
    ("rule", "sold", "steps", "surplus", "shortfall", "stored"),
    [
        ("rb1", 7100.196, (126, 18, 0), 123.890, 0, 185.224),
        ("rb2", 7100.196, (110, 4, 30), 33.224, 228.110, 504),
        ("rb3", 7145.123, (144, 0, 0), 0, 0, 264.187),
        ("rb4", 7100.196, (144, 0, 0), 0, 0, 309.114),
        ("rb5", 7129.310, (144, 0, 0), 0, 0, 280),
    ],
)
def test_e8_rules_on_an_exact_forecast(rule, sold, steps, surplus, shortfall, stored):
    result = backtest.run(plant(method=rule))
    imbalance = result.dispatch["imbalance_mwh"].to_numpy()
    found = [result.trades["mw"].sum(), imbalance.clip(0).sum(), -imbalance.clip(max=0).sum()]
    found.append(result.summary["energy"]["stored_at_end_mwh"])
    assert np.array(found) * 1e3 == approx([sold, surplus, shortfall, stored], abs=1e-3)
    # The plant steps at 5 minutes, so it sees a battery fill up halfway through a sample.
    shares = result.summary["records"]["tracking"].values()
    assert [144 * share for share in shares] == approx(steps, abs=1.01)
    assert result.summary["site"]["baseline_revenue_eur"]["day_ahead"] == approx(319.701, abs=1e-3)


def test_e8_rebidding_by_rule():
    alone = backtest.run(plant("pv_three_stage", method="rb5"))
    assert alone.summary["causal"]
    assert alone.summary["revenue_eur"]["day_ahead"] == approx(223.791, abs=1e-3)
    assert benefit_eur(alone) == approx(304.025, abs=1e-3)
    both = backtest.run(plant("pv_three_stage", method="rb5", markets=["day_ahead", "intraday"]))
    sold_kwh = dict(both.trades.group_by("venue").agg(pl.col("mw").sum() * 1e3).iter_rows())
    venues = ("day_ahead", SESSIONS[0], *SESSIONS[4:])
    expected = dict(zip(venues, (4990.517, 1140.690, 103.389, 478.358), strict=True))
    assert sold_kwh == approx(expected, abs=1e-3)
    assert both.summary["energy"]["stored_at_end_mwh"] == approx(0.252872, abs=1e-6)
    assert benefit_eur(both) == approx(316.388, abs=1e-3)


@pytest.mark.parametrize(("markets", "eur"), [([], 161.637), (["intraday"], 283.570)])
def test_e8_with_the_surplus_fined(markets, eur):
    given = plant("pv_three_stage", method="rb5", markets=["day_ahead", *markets])
    assert benefit_eur(backtest.run(given, {"dataset": sunny_day(-1)})) == approx(eur, abs=1e-3)


def thesis_size_lp(**ending):
    price, storage = PRICES.repeat(6), Storage(0.511, 0.511, 0.0433, 0.3897, 1, 1)
    offers = Offers(np.arange(144) // 6, price, price - 8, price + 4)
    return Firming(storage, 1 / 6, Connection(BELL_MW), offers, start_mwh=0.2165, **ending).solve()


def test_the_lp_in_closed_loop_earns_what_one_lp_with_hindsight_does():
    settings = {"shortfall_premium_eur_per_mwh": 4, "leftover_eur_per_mwh": 42.12}
    changes = {"battery.energy_mwh": 0.433, "battery.power_mw": 0.511}
    changes["forecast.day_ahead"] = "oracle"
    result = backtest.run(plant(**settings), changes)
    plan = thesis_size_lp(leftover_eur_per_mwh=42.12)
    best_eur = plan.cash_eur + 42.12 * (plan.energy_mwh[-1] - 0.2165)
    assert benefit_eur(result) == approx(best_eur, abs=0.05)  # It plans on quarter-hours.


def test_negative_prices_are_neither_sold_nor_delivered():
    price = [-20.0] * 12 + [50] * 12
    tables = {"day_ahead": table(DAY, 60, price=price), "pv": table(DAY, 60, mw=[1] * 25)}
    strategy = {"name": "pv_plant", "method": "rb5"}
    site, forecast = PLANT | {"has_battery": False}, {"site_pv": "oracle"}
    dataset = Dataset.from_tables(tables, "NL")
    result = backtest.run(scenario(dataset, strategy, site=site, forecast=forecast))
    assert (result.revenue_eur, result.summary["site"]["curtailed_mwh"]) == approx((600, 12))


def test_the_plant_without_storage_curtails_to_its_lowest_value():
    result = backtest.run(plant(method="minimum"), {"site.has_battery": False})
    assert result.revenue_eur == approx(BELL_MW.reshape(24, 6).min(axis=1) @ PRICES)


def test_a_rule_can_restore_the_charge():
    result = backtest.run(plant(method="rb5", soc_end_of_day=0.7))
    assert result.dispatch["soc"][-1] == approx(0.7)


@pytest.mark.parametrize(
    ("design", "energy_kwh", "power_kw", "net_eur"),
    [
        ({"imbalance": "forbidden", "netting": "step"}, 37.239, 89.086, 313.848),
        ({"imbalance": "fined", "netting": "step"}, 4.153, 19.936, 317.268),
        ({"netting": "step"}, 0, 0, 317.592),
        ({}, 0, 0, 319.701),
    ],
)
def test_e9_sizing(design, energy_kwh, power_kw, net_eur):
    hourly = {"rules.imbalance.period_minutes": 60}
    size = backtest.design(plant(), hourly, options=design | {"iterate": False}).summary
    found = size["energy_mwh"] * 1e3, size["power_mw"] * 1e3, size["revenue_eur"] - size["cost_eur"]
    assert found == approx((energy_kwh, power_kw, net_eur), abs=1e-3)


def test_e9_at_the_thesis_size():
    assert thesis_size_lp(end_as_started=True).cash_eur == approx(322.551, abs=1e-3)


def test_e9_the_lifetime_loop_that_circles_falls_back_on_a_scan():
    size = backtest.design(plant(), options={"imbalance": "fined", "netting": "step"})
    first, second = size.solves.head(2).iter_rows(named=True)
    assert (first["life_years"] < 1, second["energy_mwh"]) == (True, 0)
    assert not size.summary["converged"]
    assert size.summary["gain_eur"] - size.summary["cost_eur"] >= 0
    assert "did not converge" in str(size)


def test_sizing_by_month_weighs_each_month_by_its_benefit():
    """Twice the output takes twice E9's battery and earns twice as much."""
    pv = table("2016-06-30", 10, mw=np.r_[BELL_MW, 2 * BELL_MW])
    tables = {"pv": pv, "day_ahead": table("2016-06-30", 60, price=np.tile(PRICES, 2))}
    changes = {"dataset": Dataset.from_tables(tables, "ES"), "start": None, "end": None}
    design = {"imbalance": "forbidden", "netting": "step", "iterate": False, "by_month": True}
    size = backtest.design(plant(), changes, options=design).summary
    found = size["energy_mwh"] * 1e3, size["power_mw"] * 1e3
    assert found == approx((37.239 * 5 / 3, 89.086 * 1.5), abs=2e-3)


def test_e10_technology_scores():
    marks = {
        "li_ion": (10, 10, 9, 8, 8, 4, 8, 8, 6),
        "nas": (4, 7, 7, 8, 9, 5, 3, 10, 4),
        "lead_acid": (7, 5, 8, 4, 7, 10, 9, 8, 9),
    }
    marks = {name: dict(zip(RENEWABLE_WEIGHTS, own, strict=True)) for name, own in marks.items()}
    assert backtest.score_technologies(marks)["score"].to_list() == [765, 755, 615]
    equal = backtest.score_technologies(marks, dict.fromkeys(RENEWABLE_WEIGHTS, 1))["score"]
    assert (equal * 0.9999).to_list() == approx([788.81, 744.37, 633.27], abs=0.005)  # 9 x 11.11


def test_replay_takes_its_time_and_matches_the_batch_run():
    given = plant("pv_three_stage", markets=["day_ahead", "intraday"])
    result = backtest.replay(given, speed=400_000, deadline_s=1e-3)
    pacing = result.summary["pacing"]
    assert pacing["matches_batch"]
    assert pacing["late_moments"] == pacing["moments"] >= 96
    assert result.tables["pacing"]["delay_s"].min() > 0  # Nothing ran before it was due.
