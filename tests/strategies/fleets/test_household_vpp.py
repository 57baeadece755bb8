"""Expected values are worked by hand from the equations of Rosman 2017, or are its tables'."""

import math

import numpy as np
import polars as pl
import pytest
from pytest import approx

import backtest
from backtest import BacktestError
from backtest.studies.investment.economics import irr, npv, payback_years
from strategies.fleets.household_vpp import HouseholdVpp

WH = 1e-6
MODES = ("stacked", "exclusive", "incremental")
DEMAND = {"strategy.scheme": "demand", "battery.converter.min_power_mw": 0}
LAGGED = {"forecast": {}, "rules.publication": {"imbalance": "end"}}


def cash_eur(result, *markets):
    """Cash in the ten quarter-hours of the example."""
    ledger = result.ledger.filter(pl.col("start") < result.dispatch["start"][10])
    return ledger.filter(pl.col("market").is_in(markets or ledger["market"].to_list()))["cash_eur"]


def profit_eur(house, changes):
    """The paper's profit: cash, less that of the same house at retail with no battery."""
    result = backtest.run(house, changes)
    return cash_eur(result).sum() - result.summary["site"]["baseline_at_retail_eur"]


def test_dispatch_and_losses_of_one_house(house):
    result = backtest.run(house)
    flows = result.dispatch.head(10)
    battery_w = [600, 0, -2500, -3085.548, 1850, 3850, 4798.740, -3085.548, 0, 0]
    grid_w = [0, -330, 0, -585.548, 5550, 5550, 3798.740, -4085.548, -230, -200]
    stored_wh = [2647.318, 2645.940, 3232.528, 3957.528, 3463.054]
    stored_wh += [2438.485, 1158.485, 1883.485, 1882.504, 1881.523]
    assert flows["battery_mwh"].to_numpy() * 4 / WH == approx(battery_w, abs=1e-3)
    assert flows["grid_mwh"].to_numpy() * 4 / WH == approx(grid_w, abs=1e-3)
    assert flows["stored_mwh"].to_numpy() / WH == approx(stored_wh, abs=1e-3)

    total_wh = {name: flows[name].sum() / WH for name in flows.columns if name.endswith("_mwh")}
    losses = [total_wh[f"{name}_mwh"] for name in ("loss", "auxiliary", "self_discharge")]
    assert losses == approx([324.226, 15, 3.340], abs=1e-3)
    assert total_wh["load_covered_mwh"] == approx(400)
    assert total_wh["pv_mwh"] - total_wh["baseline_export_mwh"] == approx(400)
    assert flows["blocked_mwh"][4:6].to_numpy() * 4 / WH == approx([2948.740, 948.740], abs=1e-3)
    lost_eur = flows["blocked_mwh"] * result.tables["prices"]["imbalance_long"].head(10)
    assert lost_eur.sum() == approx(0.256733, abs=1e-6)
    assert cash_eur(result, "imbalance").sum() == approx(0.814312 + 0.113850, abs=1e-6)
    assert result.summary["records"]["signals"] == {
        "sell": 3,
        "sell_followed": 3,
        "buy": 2,
        "buy_followed": 2,
    }
    assert not result.summary["causal"]


@pytest.mark.parametrize(
    ("export_price", "bare_bill", "bill"), [(200, -0.355, -0.473382), (50, 0.035, 0.085321)]
)
def test_retail_bills(house, export_price, bare_bill, bill):
    result = backtest.run(house, {"site.tariff.export_eur_per_mwh": export_price})
    assert result.summary["site"]["baseline_at_retail_eur"] == approx(-bare_bill)
    assert cash_eur(result, "retail", "feed_in").sum() == approx(-bill, abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "export_price", "stored_wh", "profits"),
    [
        ({}, 200, 1881.523, (1.046544, 0.535162, 0.563912)),
        ({}, 50, 1881.523, (0.877841, 0.925162, 0.657662)),
        ({"strategy.scheme": "trading"}, 200, 2048.477, (1.018044, 0.506662, 0.535412)),
        ({"strategy.scheme": "trading"}, 50, 2048.477, (0.849341, 0.896662, 0.629162)),
        (DEMAND, 200, 4175.032, (-0.324277,) * 3),
        (DEMAND, 50, 4175.032, (0.042681,) * 3),
        (LAGGED, 200, 1850.436, (0.223100, -0.239065, -0.367454)),
    ],
)
def test_profit_by_scheme_and_settlement(house, changes, export_price, stored_wh, profits):
    changes = changes | {"site.tariff.export_eur_per_mwh": export_price}
    found = [profit_eur(house, changes | {"site.settlement": mode}) for mode in MODES]
    assert found == approx(profits, abs=1e-6)
    assert backtest.run(house, changes).dispatch["stored_mwh"][9] / WH == approx(
        stored_wh, abs=1e-3
    )


def test_nothing_is_paid_twice_by_default(house):
    assert profit_eur(house, {"site.settlement": None}) == approx(0.563912, abs=1e-6)


def test_sweeps_of_the_loading_limit_and_the_thresholds(house):
    key = "battery.converter.min_power_mw"
    by_limit = [profit_eur(house, {key: watts * WH}) for watts in (0, 400, 1000, 3200)]
    assert by_limit == approx([1.063221, 1.046544, 1.018044, 0.701625], abs=1e-6)
    by_thresholds = [
        profit_eur(house, {"strategy.sell_above": sell, "strategy.buy_below": buy})
        for sell, buy in [(50, 0), (50, -90), (175, 0), (250, -90)]
    ]
    assert by_thresholds == approx([1.046544, 1.024736, 0.560919, 0.198611], abs=1e-6)


def test_thresholds_fall_as_the_charge_rises(house):
    falling = {"sell_above": 200, "sell_drop_when_full": 150, "buy_below": 20}
    falling |= {"buy_drop_when_full": 120, "soc_low": 0.2, "soc_high": 0.9}
    found = [HouseholdVpp(**falling).thresholds(soc) for soc in (0.1, 0.375, 0.55, 0.9)]
    assert np.array(found) == approx(np.array([(200, 20), (162.5, -10), (125, -40), (50, -100)]))
    # At 57 % the house buys below -44, so at -80; at 20 % it would have bought at -50 too.
    changes = {"strategy": {"name": "household_vpp", "reference_home": 0} | falling}
    assert backtest.run(house, changes).dispatch["battery_mwh"][3] < -700 * WH


@pytest.mark.parametrize(
    ("counts", "loads_kwh", "bill_eur"),
    [
        (
            [2, 2, 3, 8, 9, 3, 8, 5, 5, 5],
            [850, 959, 1975, 2310, 2693, 2799, 3177, 4006, 4017, 9371],
            34608.6,
        ),
        ([5] * 10, [770, 850, 906, 954, 959, 1033, 1246, 2693, 3177, 9371], 21959),
        ([5] * 10, [954, 2310, 2799, 4006, 4017, 4024, 4159, 4883, 5197, 9371], 41720),
    ],
)
def test_bills_of_the_fleets_of_table_14(house, counts, loads_kwh, bill_eur):
    """Each type's yearly load is drawn within the day: the series holds 475 Wh."""
    groups = [
        {"count": count, "load": {"series": "load_0", "scale": kwh / 0.475}}
        for count, kwh in zip(counts, loads_kwh, strict=True)
    ]
    site = {"groups": groups, "tariff": {"import_eur_per_mwh": 200}}
    summary = backtest.run(house, {"site": site} | DEMAND).summary["site"]
    assert (summary["count"], summary["baseline_at_retail_eur"]) == approx((50, -bill_eur))


@pytest.mark.parametrize(
    ("capex", "profit", "printed_npv", "irr_percent", "payback"),
    [
        (450, -4.4, -516, None, None),
        (450, 15.8, -213, -7.12, None),
        (450, 14.2, -237, -8.16, None),  # Printed as -179 and -5.74, another column's.
        (450, -5.3, -530, None, None),
        (450, 18.6, -171, -5.46, None),
        (450, 18.1, -179, -5.74, None),
        (450, -3.6, -504, None, None),
        (450, 14.1, -239, -8.23, None),
        (450, 12.3, -265, -9.52, None),
        (200, 5.1, -124, -10.15, None),
        (200, 13.9, 9, 0.52, 15),
        (200, 15.3, 30, 1.77, 14),
        (200, 2.9, -156.5, -14.92, None),  # Printed as -167.
        (200, 17.0, 55, 3.20, 12),
        (200, 17.8, 67, 3.85, 12),
        (200, 4.0, -140, -12.28, None),
        (200, 11.5, -28, -1.79, None),
        (200, 12.5, -13, -0.80, None),
    ],
)
def test_table_25_follows_from_its_profit_row(capex, profit, printed_npv, irr_percent, payback):
    cash = [-capex, *[profit] * 15]
    assert npv(cash, 0) == approx(printed_npv, abs=0.51)
    rate, years = irr(cash), payback_years(cash)
    assert (rate and 100 * rate) == approx(irr_percent, abs=0.011)
    assert (years and math.ceil(years)) == payback


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"site": None}, r"needs homes in \[site\]"),
        ({"strategy.buy_below": 100}, "must be above buy_below"),
        ({"strategy.sell_drop_when_full": 100}, "at every charge"),
        ({"strategy.reference_home": 1}, "from 0 to 0"),
    ],
)
def test_bad_settings(house, changes, message):
    with pytest.raises(BacktestError, match=message):
        backtest.run(house, changes)
