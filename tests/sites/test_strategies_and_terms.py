"""Each strategy against each of a project's terms: the table of docs/concepts/project.md.

A strategy that plans for a term delivers what it planned, and loses nothing to a charge. For a rule
the plant and the bill apply the term all the same. The FCR strategies have tests of their own.
"""

from functools import cache

import numpy as np
import polars as pl
import pytest

import backtest
from backtest import Dataset
from tests.builders import local, table

FIRST, DAY, END, HOURS = "2024-02-27", "2024-03-05", "2024-03-06", 9 * 24
RAMP, LEAST_MW, LIMIT_MW, OWN_MW, DEAR = 0.02, 0.6, 0.45, 0.05, 1000.0

TERMS = {
    "ramp": {"battery.ramp_per_minute": RAMP},
    "outage": {"battery.outages.series": "outage"},
    "least power": {"battery.converter.min_power_mw": LEAST_MW},
    "auxiliary load": {"battery.auxiliary_mw": OWN_MW},
    "limits": {"site.import_limit_mw": "limit", "site.export_limit_mw": "limit"},
    "grid fee": {"site.tariff.grid_fee_eur_per_mwh": DEAR},
    "levy": {"reserves.import_levy_eur_per_mwh": DEAR},
    "demand charge": {"site.tariff.demand_eur_per_mw": 100 * DEAR},
}
ACCOUNTS = {"grid fee": "grid_fee", "levy": "levies", "demand charge": "demand_charge"}

LOAD, PV = {"load": {"series": "load"}}, {"pv": {"series": "load"}}
CHEAP_HOURS = [{"hours": [0, 2], "import_eur_per_mwh": 10}]
HOME = {"load": {"series": "load"}, "tariff": {"import_eur_per_mwh": 200, "windows": CHEAP_HOURS}}
PRICED = {"buy_below": 50, "sell_above": 150}
FEEDER = {"name": "feeder", "horizon_hours": 3, "refresh_minutes": 15}
WARY = {"surplus_discount_eur_per_mwh": DEAR, "shortfall_premium_eur_per_mwh": DEAR}
BALANCING = {
    "name": "mpc",
    "markets": ["day_ahead", "imbalance"],
    "horizon_hours": 4,
    "each_minute": False,
    "leftover_eur_per_mwh": 0,
}
ALL = set(TERMS)

# The strategy, its site, and the terms that it plans for.
STRATEGIES = {
    "mpc": ({"name": "mpc", "soc_end_of_day": 0}, None, ALL),
    "mpc with CVaR": ({"name": "mpc", "soc_end_of_day": 0, "risk": {"measure": "cvar"}}, None, ALL),
    "mpc with imbalance": (BALANCING, None, ALL),
    "mpc on a book": (
        {"name": "mpc", "markets": ["intraday"], "leftover_eur_per_mwh": 0},
        None,
        ALL,
    ),
    "self_consumption with a plan": (
        {"name": "self_consumption", "plan": True, "horizon_hours": 8},
        HOME,
        ALL,
    ),
    "pv_plant": (
        {"name": "pv_plant", "horizon_hours": 4, "leftover_eur_per_mwh": 0} | WARY,
        PV,
        ALL,
    ),
    "feeder, level 1": ({"name": "feeder", "markets": ["day_ahead"]}, LOAD, ALL),
    "feeder, levels 1 and 2": (FEEDER | {"real_time": False}, LOAD, ALL),
    "feeder": (FEEDER, LOAD, ALL),
    "threshold": (
        {"name": "threshold"} | PRICED,
        None,
        {"ramp", "outage", "least power", "limits"},
    ),
    "time_of_use": ({"name": "time_of_use"}, HOME, {"levy"}),
    "self_consumption": ({"name": "self_consumption"}, HOME, set()),
    "peak_shaving": ({"name": "peak_shaving", "threshold_mw": 0.5}, HOME, set()),
    "household_vpp": ({"name": "household_vpp"} | PRICED, HOME, set()),
}


@cache
def dataset(has_book):
    """Every day, two cheap hours are followed by two dear ones. Imbalance never pays."""
    hour = np.arange(HOURS) % 24
    price = np.select([hour < 2, hour < 4], [10.0 + hour, 200.0 - hour], 100.0)
    price += np.random.default_rng(0).normal(0, 1, HOURS) * (hour < 4)

    def announced(**columns):
        return table(FIRST, 60, **columns).with_columns(available_at=pl.lit(local("2024-01-01")))

    tables = {
        "day_ahead": table(FIRST, 60, price=price),
        "imbalance": table(FIRST, 60, long=price - DEAR, short=price + DEAR),
        "load": table(FIRST, 60, mw=np.where((hour > 1) & (hour < 4), 0.4, 0.1)),
        "limit": announced(mw=[LIMIT_MW] * HOURS),
        "outage": announced(share=np.where(hour % 3 == 0, 0.0, 1.0)),
    }
    if has_book:
        middle = price[7 * 24 :][:4].repeat(4)
        sides = [table(DAY, 15, price=middle + s, mw=[5 * s] * 16) for s in (1, -1)]
        book = pl.concat(sides).with_row_index("quote")
        tables["intraday_book"] = book.with_columns(available_at=pl.lit(local("2024-03-04 23:00")))
    return Dataset.from_tables(tables, "NL")


def run(name, changes):
    strategy, site, _ = STRATEGIES[name]
    learns = "risk" in strategy  # CVaR needs the errors of five auctions.
    series = ["day_ahead", "imbalance", *(["site_load", "site_pv"] if site else [])]
    forecast = dict.fromkeys(series, "oracle")
    scenario = {
        "dataset": dataset("book" in name),
        "start": "2024-02-29" if learns else DAY,
        "end": END,
        "battery": {"power_mw": 1, "energy_mwh": 1.3, "soc_initial": 0, "ageing": "none"},
        "site": site,
        "trading": {"fees": False, "pooled": True},
        "strategy": strategy,
        "forecast": forecast,
    }
    return backtest.run(scenario, changes, bound=False)


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("name", STRATEGIES)
def test_a_term_is_applied_and_planned_for(name, term):
    result = run(name, TERMS[term])
    summary, day = result.summary, result.dispatch.tail(96)
    check_applied(term, day, summary)
    if term not in STRATEGIES[name][2]:
        return
    if term in ACCOUNTS:  # Charging from the grid would cost far more than it could earn.
        assert summary.get("site", {}).get("gain_eur", result.revenue_eur) > -0.01
        return
    assert day["discharged_mwh"].sum() > 0.2
    assert summary["refused_orders"] == 0
    if "book" in name:  # Only the first four hours are quoted.
        day = day.head(16)
    missed_mwh = day["imbalance_mwh"].abs().sum()
    if STRATEGIES[name][1] is HOME:
        missed_mwh = (day["requested_mwh"] - day["battery_mwh"]).abs().sum()
    assert missed_mwh < (0.02 if term == "ramp" else 1e-6)


def check_applied(term, day, summary):
    battery_mw, meter_mw = (4 * day[column].to_numpy() for column in ("battery_mwh", "grid_mwh"))
    if term == "ramp":
        assert np.abs(np.diff(battery_mw)).max() <= 15 * RAMP + 1e-9
    elif term == "outage":
        assert not battery_mw.reshape(24, 4)[::3].any()
    elif term == "least power":  # A store that fills or empties may stop within a quarter-hour.
        is_inside = day["soc"].is_between(1e-6, 1 - 1e-6).to_numpy()
        assert (np.abs(battery_mw[is_inside & (battery_mw != 0)]) > 0.9 * LEAST_MW).all()
    elif term == "auxiliary load":
        assert day["auxiliary_mwh"].sum() == pytest.approx(24 * OWN_MW)
    elif term == "limits":
        assert np.abs(meter_mw).max() <= LIMIT_MW + 1e-9
    elif (meter_mw < 0).any() and (term != "levy" or (battery_mw < 0).any()):
        assert summary["revenue_eur"][ACCOUNTS[term]] < 0


@pytest.mark.parametrize("name", ["mpc", "pv_plant", "feeder, level 1", "feeder"])
def test_a_shared_inverter_is_planned_for(name):
    site = {"pv": {"series": "load", "scale": 2, "limit_mw": LIMIT_MW}, "coupling": "dc"}
    result = run(name, {"site": site, "forecast.site_pv": "oracle"})
    assert result.dispatch["discharged_mwh"].sum() > 0.2
    assert result.summary["energy"]["imbalance_mwh"] == pytest.approx(0, abs=1e-6)
