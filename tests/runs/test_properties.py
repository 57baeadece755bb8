import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import backtest
from backtest import Dataset
from backtest.planning import Planner
from tests.builders import scripted, table

batteries = st.fixed_dictionaries(
    {
        "power_mw": st.floats(0.3, 3),
        "energy_mwh": st.floats(0.5, 6),
        "charge_power_mw": st.none() | st.floats(0.2, 3),
        "charge_efficiency": st.floats(0.7, 1),
        "discharge_efficiency": st.floats(0.7, 1),
        "soc_min": st.floats(0, 0.3),
        "soc_max": st.floats(0.7, 1),
        "soc_initial": st.floats(0.3, 0.7),
        "self_discharge_per_day": st.sampled_from([0, 0, 0.02]),
        "auxiliary_mw": st.sampled_from([0, 0, 0.01]),
        "ageing": st.sampled_from(["none", "nmc", "lfp"]),
    }
)
markets = st.sampled_from(
    [
        ["day_ahead"],
        ["imbalance"],
        ["day_ahead", "imbalance"],
        ["intraday"],
        ["day_ahead", "intraday", "imbalance"],
    ]
)


def bid_at_random(ctx, gate):
    ctx.order(gate.venue, gate.periods, ctx.random.uniform(-1, 1, len(gate.periods)))


strategies = st.one_of(
    st.just(scripted(on_gate=bid_at_random)),
    st.fixed_dictionaries(
        {"name": st.just("threshold"), "markets": st.sampled_from([["day_ahead"], ["imbalance"]])}
    ),
    st.fixed_dictionaries(
        {
            "name": st.just("mpc"),
            "markets": markets,
            "soc_end_of_day": st.none() | st.floats(0.3, 0.7),
            "max_cycles_per_day": st.none() | st.floats(0.5, 2),
            "wear_eur_per_mwh": st.sampled_from([0, 8]),
            "horizon_hours": st.just(3),
        }
    ),
)


def wild_prices(seed):
    random = np.random.default_rng(seed)

    def prices(count):
        return (random.normal(40, 60, count) + 200 * (random.random(count) < 0.03)).round(2)

    long, day = prices(384), "2024-03-03"
    tables = {
        "day_ahead": table(day, 60, price=prices(96)),
        "intraday_auction": table(day, 15, price=prices(384)),
        "intraday_index": table(day, 15, price=prices(384)),
        "imbalance": table(day, 15, long=long, short=long + 50 * (random.random(384) < 0.2)),
    }
    return Dataset.from_tables(tables, "NL")


@settings(max_examples=60)
@given(
    batteries,
    strategies,
    st.integers(0, 1000),
    st.booleans(),
    st.sampled_from(["persistence", "oracle"]),
)
def test_physics_and_accounts_hold(battery, strategy, seed, pooled, forecaster):
    dataset = wild_prices(seed)
    result = backtest.run(
        {
            "dataset": dataset,
            "start": "2024-03-05",
            "battery": battery,
            "strategy": strategy,
            "trading": {"pooled": pooled},
            "forecast": dict.fromkeys(dataset.names, forecaster),
        }
    )
    summary, dispatch = result.summary, result.dispatch
    energy = dict.fromkeys(["self_discharge_mwh", "faded_mwh"], 0.0) | summary["energy"]

    stored_mwh = (
        battery["soc_initial"] * battery["energy_mwh"]
        + energy["charged_mwh"] * battery["charge_efficiency"]
        - energy["discharged_mwh"] / battery["discharge_efficiency"]
        - energy["self_discharge_mwh"]
        - energy["faded_mwh"]
    )
    assert dispatch["stored_mwh"][-1] == pytest.approx(stored_mwh, abs=1e-9)
    metered_mwh = energy["discharged_mwh"] - energy["charged_mwh"] - 48 * battery["auxiliary_mw"]
    assert dispatch["grid_mwh"].sum() == pytest.approx(metered_mwh, abs=1e-9)

    lowest = battery["soc_min"] * (1 - battery["self_discharge_per_day"]) ** 2
    assert (
        lowest - 1e-9 <= dispatch["soc"].min() <= dispatch["soc"].max() <= battery["soc_max"] + 1e-9
    )

    assert result.ledger["cash_eur"].sum() == pytest.approx(result.revenue_eur, abs=1e-6)
    assert result.revenue_eur == pytest.approx(settled_by_hand(result, dataset), abs=1e-5)
    check_bound(result)


def check_bound(result):
    """Only trades that the store could not have delivered may earn more than the bound."""
    summary = result.summary
    if summary["unbacked_share"] < 1e-9:
        assert summary["hindsight_eur"] is not None, summary["hindsight_method"]
    if summary["unbacked_share"] > 0.05:
        assert any(note.get("banner") == "Unbacked trades" for note in summary["notes"])
        assert summary["capture"] is None
    elif summary["hindsight_eur"] is not None:
        assert result.revenue_eur <= summary["hindsight_eur"] + 0.01
        assert (summary["capture"] or 0) <= 1 + 1e-4


def greedy_retrader(seed, markets):
    """Knows all prices, and re-plans a feasible schedule in each market on random mixes of them."""
    random = np.random.default_rng(seed)

    def on_gate(ctx, gate):
        periods = gate.periods
        later = ("imbalance", "long") if "imbalance" in markets else ("intraday_index", "price")
        price = ctx.hindsight.values(gate.series, periods)
        price -= random.choice([0, 1]) * ctx.hindsight.values(later[0], periods, later[1])
        start_mwh = ctx.expected_mwh(periods.start_s[0])
        plan = Planner().plan(ctx.storage(), periods.hours, price, start_mwh=start_mwh)
        ctx.order(gate.venue, periods, plan.power_mw - ctx.position(periods))

    def dispatch(ctx):
        now = ctx.upcoming()
        ctx.dispatch(now, 3 * np.sign(ctx.hindsight.values("imbalance", now, "long") - 40))

    def start(ctx):
        if "imbalance" in markets:
            ctx.every(900, dispatch)

    strategy = scripted(tuple(markets), start=start, on_gate=on_gate)
    strategy.uses_hindsight = True
    return strategy


@settings(max_examples=40)
@given(batteries, markets, st.integers(0, 1000), st.booleans())
def test_no_strategy_that_knows_the_future_beats_its_bound(battery, markets, seed, impact):
    given = {"dataset": wild_prices(seed), "start": "2024-03-05", "battery": battery}
    given |= {"trading": {"pooled": True, "price_impact": impact}}
    check_bound(backtest.run(given | {"strategy": greedy_retrader(seed, markets)}))


def settled_by_hand(result, dataset):
    fees = {"day_ahead": 0.06, "intraday_auction": 0.10, "intraday_continuous": 0.14}
    trades, eur = result.trades.rows(named=True), 0.0
    for trade in trades:
        hours = (trade["end"] - trade["start"]).total_seconds() / 3600
        eur += (trade["mw"] * trade["price"] - abs(trade["mw"]) * fees[trade["venue"]]) * hours
    for row in result.dispatch.join(dataset.frame("imbalance"), on="start").rows(named=True):
        sold_mw = sum(t["mw"] for t in trades if t["start"] <= row["start"] < t["end"])
        surplus_mwh = row["grid_mwh"] - sold_mw / 4
        eur += surplus_mwh * row["long" if surplus_mwh > 0 else "short"]
    return eur
