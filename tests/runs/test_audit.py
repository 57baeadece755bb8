import numpy as np
import pytest

import backtest
from tests.builders import scenario, scripted

DAYS = {"zone": "NL", "start": "2024-05-01", "end": "2024-05-04"}


def audit(strategy, **more):
    return backtest.audit(scenario("demo", strategy, **DAYS, **more), cuts=3)


def trade_on(price, ctx, gate):
    ctx.order(gate.venue, gate.periods, np.where(price > np.median(price), 0.1, -0.1))


@pytest.mark.parametrize(
    "strategy",
    [
        {"name": "threshold", "markets": ["day_ahead", "imbalance"]},
        {"name": "threshold", "markets": ["imbalance"], "signal": "balance_delta"},
        {"name": "mpc", "markets": ["day_ahead", "imbalance"], "max_cycles_per_year": 300},
    ],
)
def test_causal_built_ins_pass(strategy):
    verdict = audit(strategy, forecast={} if "signal" in strategy else {"imbalance": "persistence"})
    assert verdict.passed, verdict
    assert verdict.caution is None


@pytest.mark.parametrize(
    ("name", "market", "decision"),
    [
        ("mpc", "day_ahead", "the order at day_ahead, decided at"),
        ("mpc", "imbalance", "decided at"),
        ("threshold", "imbalance", "the controller's settings, decided at"),
    ],
)
def test_the_oracle_is_caught(name, market, decision):
    verdict = audit({"name": name, "markets": [market]}, forecast={market: "oracle"})
    assert not verdict.passed
    assert decision in str(verdict)
    assert " changed from " in str(verdict)


def through_the_archive(ctx, gate):
    trade_on(ctx.data._archive.realised("day_ahead", gate.periods), ctx, gate)


def through_the_store(ctx, gate):
    rows = ctx._world.archive.dataset.store.read("day_ahead", (gate.time_s, gate.time_s + 86400))
    trade_on(rows["price"].to_numpy(), ctx, gate)


@pytest.mark.parametrize("peek", [through_the_archive, through_the_store])
def test_reaching_around_the_view_is_caught(peek):
    verdict = audit(scripted(on_gate=peek))
    assert not verdict.passed
    assert "the order at day_ahead" in verdict.finding


def test_a_peek_of_two_minutes_is_caught():
    def decide(ctx):
        early = backtest.DataView(ctx.data._archive, ctx.now_s + 120)
        ctx.dispatch(ctx.upcoming(), np.tanh(early.latest("imbalance") / 500))

    assert not audit(scripted(("imbalance",), start=lambda ctx: ctx.every(900, decide))).passed


def test_a_private_copy_of_the_data_draws_a_caution():
    prices = backtest.Dataset.open("demo").series("day_ahead")

    def on_gate(ctx, gate):
        trade_on(prices.column()[prices.start_s.searchsorted(gate.periods.start_s)], ctx, gate)

    assert "cannot vouch" in str(audit(scripted(on_gate=on_gate)))


def test_skipping_the_minute_signals_delay_is_caught():
    def decide(ctx):
        early = backtest.DataView(ctx.data._archive, ctx.now_s + 120)
        delta_mw = early.latest("balance_delta", "up_mw") - early.latest("balance_delta", "down_mw")
        ctx.dispatch(ctx.upcoming(), np.tanh(delta_mw / 500))

    assert not audit(scripted(("imbalance",), start=lambda ctx: ctx.every(900, decide))).passed


def test_a_leak_that_acts_only_on_rare_spikes_is_caught():
    def decide(ctx):
        price = ctx.data._archive.realised("imbalance", ctx.upcoming())
        ctx.dispatch(ctx.upcoming(), 1.0 * (price > 250))

    assert not audit(scripted(("imbalance",), start=lambda ctx: ctx.every(900, decide))).passed
