"""`mpc` beside a plug-in market's contract."""

from pathlib import Path

import pytest

import backtest
from strategies.trading.mpc import Mpc

SCENARIO = Path(__file__).parents[3] / "examples/own_market.toml"
MARKETS = ("evening", "day_ahead")
WEEK = {"end": "2024-01-08", "forecast.day_ahead": "rolling_profile", "battery.ageing": "none"}


class EveningMpc(Mpc):
    def on_gate(self, ctx, gate):
        if gate.market == "evening":
            return ctx.order(gate.venue, gate.periods, 0.5)
        return super().on_gate(ctx, gate)


def test_a_subclass_sells_the_contract_and_the_plans_keep_room_for_it():
    changes = WEEK | {"strategy": EveningMpc(markets=MARKETS)}
    summary = backtest.run(SCENARIO, changes).summary
    assert summary["revenue_eur"]["evening"] == pytest.approx(7 * 3 * 0.5 * 30)
    assert summary["revenue_eur"]["penalties"] == 0 == summary["refused_orders"]
    assert summary["revenue_eur"]["day_ahead"] > 0


def test_mpc_itself_names_the_market_that_it_cannot_bid_in():
    with pytest.raises(backtest.BacktestError, match="cannot bid in 'evening'"):
        backtest.run(SCENARIO, WEEK | {"strategy": {"name": "mpc", "markets": MARKETS}})
