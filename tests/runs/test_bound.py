"""The hindsight bound, on cases small enough to work by hand."""

import pytest
from pytest import approx

import backtest
from tests.builders import LOSSLESS, one_day, scenario, scripted, table
from tests.conftest import ROOT

EMPTY = LOSSLESS | {"soc_initial": 0.0}
TWO_PRICES = table("2024-03-05", 60, price=[10] * 12 + [110] * 12)


def bound(markets=("day_ahead",), changes=None, **tables):
    given = scenario(one_day(day_ahead=TWO_PRICES, **tables), scripted(markets), battery=EMPTY)
    return backtest.run(given, changes).summary["hindsight_eur"]


def test_a_second_market_adds_one_feasible_plan_on_the_price_step():
    auction = table("2024-03-05", 15, price=[10] * 48 + [80] * 48)
    # Two MWh from 10 to 80, and two sold day-ahead for 30 more than they are bought back for.
    assert bound(("day_ahead", "intraday"), intraday_auction=auction) == approx(2 * 70 + 2 * 30)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, 2 * 100),
        ({"site.import_limit_mw": 0.1}, 1.2 * 100),
        ({"site.tariff.grid_fee_eur_per_mwh": 30}, 2 * 70),
        ({"reserves.import_levy_eur_per_mwh": 40}, 2 * 60),
    ],
)
def test_the_bound_keeps_the_projects_limits_and_charges(changes, expected):
    assert bound(changes=changes) == approx(expected)


def test_the_book_refuses_a_sale_beyond_the_connection():
    def on_gate(ctx, gate):
        ctx.order(gate.venue, gate.periods[[0, 1]], [0.4, 0.5])

    given = scenario(one_day(), scripted(on_gate=on_gate), site={"export_limit_mw": 0.4})
    result = backtest.run(given)
    assert (result.trades["mw"].to_list(), result.tables["refused"]["mw"].to_list()) == (
        [0.4],
        [0.5],
    )


@pytest.mark.parametrize("example", ["fcr", "afrr"])
def test_reserves_alone_have_a_bound_with_luck_beside_it(example):
    result = backtest.run(ROOT / f"examples/{example}.toml")
    summary, luck_eur = result.summary, max(result.summary["luck_eur"], 0)
    assert result.revenue_eur <= summary["hindsight_eur"]
    earned_share = (result.revenue_eur - luck_eur) / (summary["hindsight_eur"] - luck_eur)
    assert summary["capture"] == approx(earned_share)
    if example == "fcr":
        accounts = summary["revenue_eur"]
        assert summary["luck_eur"] == approx(accounts["imbalance"] + accounts["intraday"])


def test_a_position_can_be_bought_back_during_an_outage_beside_a_reserve():
    battery = {"power_mw": 5, "energy_mwh": 10, "outages": {"availability": 0.8, "mean_hours": 6}}
    given = {"dataset": "demo", "start": "2024-06-03", "end": "2024-06-06", "battery": battery}
    given |= {"strategy": {"name": "mpc", "markets": ["fcr", "day_ahead"]}}
    summary = backtest.run(given | {"reserves": {"step_s": 60}}, bound=False).summary
    assert summary["availability"] < 1 and summary["refused_orders"] == 0
