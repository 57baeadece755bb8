"""Cash flows against the single owner of NREL's SAM (PySAM 7.1.1), and against worked examples.

SAM was given the project of `sam_case`, with no incentives, reserves, fees or insurance. It has
no carrying forward of losses, and sculpts before tax, so those are worked by hand.
"""

import numpy as np
import pytest
from pytest import approx

from backtest import BacktestError
from backtest.base.settings import validate
from backtest.scenario.economics import Economics
from backtest.studies.investment.appraisal import appraise, cash_flow
from backtest.studies.investment.operation import Operation, Year
from backtest.studies.investment.sensitivity import break_even_factor, standard_bars
from backtest.studies.investment.spread import levels, spread

TAX = {"rate": 0.3, "depreciation_years": 15}
LOAN = {"interest_rate": 0.055, "years": 12}
SHOWN = [0, 1, 2, 12, 13, 20]


def case(revenues, last_share=1.0, availability=1.0, **keys):
    terms = Economics(**{"years": len(revenues), "discount_rate": 0} | keys)
    years = [Year(eur, 1.0, availability=availability) for eur in revenues]
    table = cash_flow(years, last_share, terms, power_mw=2, energy_mwh=4)
    return table, appraise(table, terms.discount_rate)


def sam_case(**keys):
    money = {"capex_eur": 25e6, "opex_eur_per_year": 5e5, "inflation": 0.02, "discount_rate": 0.08}
    return case(4.5e6 * 0.985 ** np.arange(20), **money | keys)


def cents(*amounts):
    return approx(amounts, abs=0.011)


def test_tax_and_an_annuity_agree_with_sam():
    table, figures = sam_case(tax=TAX, debt=LOAN | {"share_of_capex": 0.6})
    shown = table[SHOWN].to_dict(as_series=False)
    assert shown["cash_eur"] == cents(-25e6, 3356e3, 3363961.1, 3439186.67, 3446209.41, 2992305.47)
    assert shown["interest_eur"] == cents(0, -825_000, -774_650.88, -90_733.76, 0, 0)
    assert shown["equity_tax_eur"] == cents(
        0, -476_500, -495_016.63, -732_431.3, -762_661.18, -1_282_416.63
    )
    assert shown["equity_cash_eur"] == cents(
        -1e7, 1_863_061.53, 1_855_917.9, 1_725_968.33, 3_446_209.41, 2_992_305.47
    )
    assert figures["npv_eur"] == approx(7_841_275.80, abs=0.01)
    assert (figures["irr"], figures["equity_irr"]) == approx((0.1205096, 0.1902789), abs=1e-6)


def test_a_sculpted_loan_agrees_with_sam():
    table, figures = sam_case(debt=LOAN | {"cover_ratio": 1.8})
    assert figures["loan_eur"] == approx(19_792_223.13, abs=0.01)
    assert table["equity_cash_eur"][SHOWN].to_list() == cents(
        -5_207_776.87, 1_813_333.33, 1_818_388.0, 1_866_150.27, 4_208_870.59, 4_274_722.1
    )
    assert table["cover_ratio"].to_list() == approx([None, *[1.8] * 12, *[None] * 8])


def test_a_loan_is_sculpted_after_tax_and_within_its_share():
    # With one year: 1.1 D = (1000 - 0.5 (1000 - 800 - 0.1 D)) / 2, so D = 450 / 1.075.
    keys = {"capex_eur": 800, "tax": {"rate": 0.5, "depreciation_years": 1}}
    debt = {"interest_rate": 0.1, "years": 1, "cover_ratio": 2}
    assert case([1000], debt=debt, **keys)[1]["loan_eur"] == approx(450 / 1.075)
    assert case([1000], debt=debt | {"share_of_capex": 0.25}, **keys)[1]["loan_eur"] == approx(200)


def test_losses_are_carried_forward_and_salvage_is_taxed():
    tax = {"rate": 0.25, "depreciation_years": 2}
    table, _ = case([20, 60, 50, 40], capex_eur=100, tax=tax, salvage_share_of_capex=0.2)
    assert table["loss_carried_eur"].to_list() == approx([0, 30, 20, 0, 0])
    assert table["cash_eur"].to_list() == approx([-100, 20, 60, 50 - 7.5, 60 - 15])


def test_real_figures_are_the_nominal_ones_deflated():
    keys = {"tax": TAX, "debt": LOAN | {"share_of_capex": 0.6}, "construction_years": 2}
    _, nominal = sam_case(**keys)
    table, real = sam_case(basis="real", discount_rate=1.08 / 1.02 - 1, **keys)
    assert real["npv_eur"] == approx(nominal["npv_eur"])
    assert 1 + nominal["equity_irr"] == approx((1 + real["equity_irr"]) * 1.02)
    assert table["value_eur"][3] == approx(4.5e6)


def test_construction_delays_the_revenue_and_costs_interest():
    debt = {"interest_rate": 0.1, "years": 1, "share_of_capex": 0.5}
    keys = {"construction_years": 2, "first_year": 2028, "discount_rate": 0.1, "debt": debt}
    table, figures = case([800], capex_eur=400, **keys)
    assert table["calendar_year"].to_list() == [2025, 2026, 2027, 2028]
    assert table["equity_cash_eur"].to_list() == approx([-50, -100 - 5, -50 - 15, 800 - 220])
    assert figures["npv_eur"] == approx(-100 - 200 / 1.1 - 100 / 1.21 + 800 / 1.331)
    assert (figures["investment_eur"], figures["payback_years"]) == approx((400, 2.5))


def test_a_project_that_ends_early_repays_its_loan():
    debt = {"interest_rate": 0, "years": 4, "share_of_capex": 1}
    table, _ = case([50, 50], last_share=0.5, years=4, capex_eur=100, debt=debt)
    assert table["repayment_eur"].to_list() == approx([0, -25, -75])


@pytest.mark.parametrize(
    ("contract", "cash"),
    [
        ({"kind": "toll", "share": 0.5, "years": 1}, [45 + 80, 270]),
        ({"kind": "floor", "share": 0.5}, [90 + 30, 270]),
        ({"kind": "capacity", "share": 0.25, "from_year": 2031}, [90, 270 + 40]),
        ({"kind": "availability", "guarantee": 0.95}, [90 - 8, 270 - 8]),
        ({"kind": "availability", "guarantee": 0.95, "paid_by": "supplier"}, [98, 278]),
        ({"kind": "availability", "guarantee": 0.85}, [90, 270]),
    ],
)
def test_each_contract(contract, cash):
    keys = {"first_year": 2030, "revenue_share": 0.1, "availability": 0.9}
    table, _ = case([100, 300], contracts=[contract | {"price_eur_per_mw_year": 80}], **keys)
    assert table["cash_eur"].to_list() == approx([0, *cash])
    assert table["merchant_eur"][1] == (50 if contract["kind"] == "toll" else 100)


def test_tiers_are_marginal_and_take_the_place_of_the_flat_share():
    tiers = [
        {"above_eur_per_mw_year": 25, "share": 0.2},
        {"above_eur_per_mw_year": 100, "share": 0.5},
    ]
    contract = {"kind": "revenue_share", "tiers": tiers, "share": 0.5}
    table, _ = case([-10, 100, 300], contracts=[contract], revenue_share=0.1)
    assert table["revenue_share_eur"].to_list() == approx([0, 0, -5 - 5, -40 - 15])


@pytest.mark.parametrize(("indexed", "fees"), [(False, [20, 20]), (True, [22, 24.2])])
def test_a_toll_follows_inflation_only_if_it_is_indexed(indexed, fees):
    toll = {"kind": "toll", "price_eur_per_mw_year": 10, "indexed": indexed}
    assert case([5, 5], contracts=[toll], inflation=0.1)[0]["cash_eur"][1:].to_list() == approx(
        fees
    )


def test_costs_can_change_by_year():
    paths = {"economics": {"opex_eur_per_year": [10, 20], "revenue_share": [0, 0, 0.5]}}
    assert case([100] * 3, by_year=paths)[0]["cash_eur"].to_list() == approx([0, 90, 80, 30])


TOLL = {"kind": "toll", "price_eur_per_mw_year": 1}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"contracts": [TOLL | {"share": 1.2}]}, "economics.contracts.0.share = 1.2"),
        ({"contracts": [TOLL | {"share": 0.6}] * 2}, "contracts: in year 1.*120%"),
        ({"contracts": [TOLL | {"years": 16}]}, "contracts.0.years = 16 outlives"),
        ({"contracts": [TOLL | {"from_year": 2030}]}, "from_year = 2030.*need first_year"),
        ({"contracts": [TOLL | {"guarantee": 0.9}]}, "guarantee has no meaning"),
        ({"contracts": [{"kind": "floor"}]}, "needs price_eur_per_mw_year"),
        ({"debt": LOAN | {"share_of_capex": 0.5, "years": 16}}, "debt.years = 16 outlives"),
        ({"debt": LOAN}, "economics.debt: give share_of_capex"),
        ({"debt": LOAN | {"cover_ratio": 0.9}}, "economics.debt.cover_ratio"),
        ({"tax": {"rate": 30}}, "economics.tax.rate = 30.*write 0.3"),
        ({"scenarios": {"low": {"weight": 0.5}}}, "scenarios: .* add up to 0.5"),
        ({"augmentation": {"add_mwh": {"16": 1}}}, "augmentation.add_mwh: the year 16"),
        ({"augmentation": {"floor": 0.9, "restore_to": 0.8}}, "restore_to must be"),
        ({"by_year": {"economics.discount_rate": [0.1]}}, "discount_rate cannot change"),
        ({"by_year": {"economics.revenue_share": [0.1, 2]}}, "revenue_share takes fractions"),
        ({"range": {"tornado": {"battery.power_mw": [1]}}}, "needs two values"),
    ],
)
def test_terms_that_cannot_be_right_name_their_key(keys, message):
    with pytest.raises(BacktestError, match=message):
        validate(Economics, {"capex_eur_per_mwh": 1} | keys, "economics")


def test_the_tornado_and_the_break_even():
    operation = Operation([Year(100, 1.0)] * 2, 1.0, 1, 1)
    terms = Economics(years=2, capex_eur=150, discount_rate=0)
    bars = {row["input"]: row for row in standard_bars(operation, terms)}
    assert list(bars) == ["Market revenue", "Investment", "Discount rate"]
    ends = [bars[name][f"{end}_npv_eur"] for name in list(bars)[:2] for end in ("low", "high")]
    assert ends == approx([10, 90, 65, 35])
    assert break_even_factor(operation, terms) == approx(0.75)


def test_p90_is_reached_nine_times_in_ten():
    assert levels(np.arange(1000.0), np.ones(1000)) == {"p50": 499, "p90": 99, "p99": 9}
    assert levels(np.array([1.0, 2, 3]), np.array([0.05, 0.25, 0.7])) == {
        "p50": 3,
        "p90": 2,
        "p99": 1,
    }


def test_resampled_weeks_spread_as_the_central_limit_says():
    weekly_eur = np.random.default_rng(1).normal(1000, 200, (4, 13)) + 5000 * np.eye(4, 1)
    year = Year(weekly_eur.sum(), 1.0, daily_eur=np.repeat(weekly_eur.ravel() / 7, 7).tolist())
    lives = [(1.0, Operation([year], 1.0, 1, 1))]
    _, table = spread(lives, Economics(years=1), None, resamples=2000, seed=0)
    deviation_eur = np.sqrt(13 * weekly_eur.var(axis=1).sum())  # The seasons add nothing.
    found = [
        (table[f"{p}_revenue_eur"][0] - year.value_eur) / deviation_eur for p in ("p50", "p90")
    ]
    assert found == approx([0, -1.28], abs=0.12)
