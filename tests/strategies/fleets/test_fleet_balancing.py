"""Expected values are worked by hand from the equations of Moisl 2016. Energies are in kWh."""

from datetime import date

import numpy as np
import pytest
from pytest import approx

import backtest
from backtest import BacktestError, Dataset

KWH = 1e-3
MW = 4 * KWH  # Of one kWh in a quarter-hour.
PV, LOAD = [1, 2, 1.5, 0.2, 0, 0], [0.4, 0.3, 0.5, 0.6, 1.5, 0.8]
GROUP, PRICE = [-2, -0.5, 3, -4, 0, 1], [120, 80, -40, 200, 50, 10]
FORESIGHT = {"forecast": {"group_imbalance": "oracle", "imbalance": "oracle"}}


@pytest.fixture
def fleet(day):
    """Run a home through the last quarter-hours of a day in which nothing else happens."""

    def fleet(strategy, changes=FORESIGHT, pv=PV, load=LOAD, group=GROUP, price=PRICE, **series):
        first = 96 - len(group)
        energies = {"pv": pv, "load": load, "group_imbalance": group} | series
        tables = {name: day(first, mw=np.array(kwh) * MW) for name, kwh in energies.items()}
        quiet = [50] * first
        tables["imbalance"] = day(long=[*quiet, *price], short=[*quiet, *price])
        efficiencies = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
        scenario = {
            "dataset": Dataset.from_tables(tables, "NL"),
            "start": date(2024, 1, 10),
            "end": date(2024, 1, 11),
            "battery": {"power_mw": 0.005, "energy_mwh": 0.005, "ageing": "none"} | efficiencies,
            "site": {
                "load": {"series": "load"},
                "pv": {"series": "pv"},
                "settlement": "balance_group",
                "tariff": {"import_eur_per_mwh": 200, "export_eur_per_mwh": 50},
            },
            "strategy": {"name": "fleet_balancing"} | strategy,
        }
        return backtest.run(scenario, changes)

    return fleet


def kwh(result, column, slots=6):
    return result.dispatch[column].tail(slots).to_numpy() / KWH


def group_of(result):
    return result.summary["site"]["balance_group"]


def test_reference_dispatch_and_static_potential(fleet):
    result = fleet({"override": "none"})
    assert kwh(result, "battery_mwh") == approx([-0.6, -1.25, -0.927778, 0.4, 1.25, 0.8], abs=1e-6)
    assert kwh(result, "stored_mwh") == approx([3.04, 4.165, 5, 4.555556, 3.166667, 2.277778])
    assert kwh(result, "grid_mwh") == approx([0, 0.45, 0.072222, 0, -0.25, 0], abs=1e-6)
    assert kwh(result, "spare_down_mwh") == approx([0.65, 0, 0, 0.4, 1.743827, 2.05], abs=1e-6)
    assert kwh(result, "spare_up_mwh") == approx([1.85, 2.5, 2.177778, 0.85, 0, 0.45], abs=1e-6)
    assert group_of(result)["savings_eur"] == approx(0, abs=1e-12)


def test_the_papers_rule(fleet):
    result, reference = fleet({"override": "uncapped"}), fleet({"override": "none"})
    assert kwh(result, "battery_mwh") == approx([1.25, 1, -1.25, 1.0125, 0, -1.25])
    assert kwh(result, "steered_mwh") == approx([1.85, 2.25, -0.25, 0.6125, 0, -1.25])
    assert kwh(result, "stored_mwh") == approx([1.111111, 0, 1.125, 0, 0, 1.125], abs=1e-6)
    moved = kwh(result, "grid_mwh") - kwh(reference, "grid_mwh")
    assert GROUP + moved == approx([-0.15, 1.75, 2.677778, -3.3875, -1.25, -1.05])
    assert moved - kwh(result, "steered_mwh") == approx([0, 0, -0.072222, 0, -1.25, -0.8], abs=1e-6)
    group, site = group_of(result), result.summary["site"]
    assert group["reference_cash_eur"] == approx(-1.19)
    assert group["savings_eur"] == approx(8179 / 18000)
    assert group["rebound_eur"] == approx(-0.067611, abs=1e-6)
    assert (group["withheld_mwh"] / KWH, group["forced_mwh"] / KWH) == approx((1.85, 4.3625))
    assert (site["import_mwh"] / KWH, site["export_mwh"] / KWH) == approx((3.8, 5.1625))
    assert group["household_cost_eur"] == approx(3.55 * 0.2 - (5.1625 - 0.522222) * 0.05)
    assert not result.summary["causal"]


@pytest.mark.parametrize(
    ("strategy", "changes", "expected"),
    [
        ({"override": "uncapped"}, FORESIGHT, (0.454389, 0.522, 10.265278, 1.125)),
        ({"override": "uncapped"}, {}, (-0.225186, -0.1872, 15.029278, 0)),
        ({"override": "uncapped", "lag_periods": 1}, {}, (-0.225186, -0.1872, 15.029278, 0)),
        ({"hindsight": True}, FORESIGHT, (0.434889, 0.4388, 5.977778, 0.313333)),
        ({"override": "price", "sell_above": 100}, FORESIGHT, (0.402139, 0.402, 7.202778, 0)),
    ],
)
def test_variants(fleet, strategy, changes, expected):
    result = fleet(strategy, changes)
    group, stored = group_of(result), kwh(result, "stored_mwh")[-1]
    found = group["savings_eur"], group["gross_savings_eur"], group["imbalance_mwh"] / KWH, stored
    assert found == approx(expected, abs=1e-6)
    assert result.summary["causal"] == (not changes)


def test_capped_dispatch(fleet):
    result = fleet({"hindsight": True})
    assert kwh(result, "battery_mwh") == approx([1.25, -0.75, -1.25, 1.25, 1.25, -0.2])


@pytest.mark.parametrize(
    ("override", "battery_kwh", "left_kwh"),
    [("uncapped", [1.25, 0.45, 0.45], 2.227778), ("capped", [0.195544, 0.45, -0.723322], 0)],
)
def test_three_homes_share_an_override(fleet, override, battery_kwh, left_kwh):
    """Two quarter-hours of PV and load first bring the homes from 50 % to 95, 10 and 10 %."""
    homes = {"pv": [1.25, 1.25, 2], "load": [0, 0, 0.5], "pv_b": [0] * 3, "load_b": [0.9, 0.9, 1]}
    homes |= {"pv_c": [0, 0, 2], "load_c": [0.9, 0.9, 0.5]}
    groups = [
        {kind: {"series": kind + home} for kind in ("pv", "load")} for home in ("", "_b", "_c")
    ]
    changes = FORESIGHT | {"site.groups": groups, "site.log_by_unit": True}
    strategy = {"override": override, "hindsight": True}
    result = fleet(strategy, changes, group=[0, 0, -1], price=[50] * 3, **homes)
    last = result.tables["unit_dispatch"].group_by("unit", maintain_order=True).last()
    assert last["battery_mwh"].to_numpy() / KWH == approx(battery_kwh, abs=1e-6)
    assert group_of(result)["imbalance_mwh"] / KWH == approx(left_kwh, abs=1e-6)


def test_helping_the_group_can_lose_money(fleet):
    result = fleet({"override": "uncapped"}, pv=[0], load=[0], group=[-1], price=[-50])
    assert group_of(result)["savings_eur"] == approx(-0.0625)


@pytest.mark.parametrize("seed", range(3))
def test_invariants(fleet, seed):
    rng = np.random.default_rng(seed)
    data = {"pv": rng.random(90) * 2, "load": rng.random(90) * 2, "price": rng.normal(50, 90, 90)}
    group, paper = rng.normal(0, 1, 90), {"override": "uncapped"}
    one = fleet(paper, group=group, **data)
    three = fleet(paper, FORESIGHT | {"site.count": 3}, group=7 * group, **data)
    assert group_of(three)["savings_eur"] == approx(3 * group_of(one)["savings_eur"])
    other_load = fleet(paper, group=group, **data | {"load": data["pv"]})
    assert kwh(other_load, "stored_mwh", 90) == approx(kwh(one, "stored_mwh", 90))

    balanced = fleet({}, group=0 * group, **data)
    assert group_of(balanced)["savings_eur"] == approx(0, abs=1e-9)
    capped = fleet({"hindsight": True}, group=group, **data)
    after = group + kwh(capped, "grid_mwh", 90) - kwh(balanced, "grid_mwh", 90)
    assert np.all(np.abs(after) <= np.abs(after - kwh(capped, "steered_mwh", 90)) + 1e-9)


def test_the_dead_band_ignores_a_small_imbalance(fleet):
    result = fleet({"override": "uncapped", "dead_band_mw": 1.5 * MW})
    assert list(kwh(result, "steered_mwh").round(9) != 0) == [1, 0, 1, 1, 0, 0]


@pytest.mark.parametrize(
    ("strategy", "changes", "message"),
    [({}, {"site.settlement": "retail"}, "balance_group"), ({"lag_periods": 2}, FORESIGHT, "both")],
)
def test_bad_settings(fleet, strategy, changes, message):
    with pytest.raises(BacktestError, match=message):
        fleet(strategy, changes)
