from importlib.metadata import EntryPoint, EntryPoints

import numpy as np
import pytest
from pytest import approx

import backtest
from backtest import HOUR_S, BacktestError, Desk, Fill, Gate, Market, Periods
from backtest.base import plugin
from backtest.markets import registry
from tests.builders import one_day, scenario, scripted, seconds
from tests.conftest import ROOT

EXAMPLE = ROOT / "examples/own_market.toml"
EVENING = {"evening": f"{ROOT}/examples/own_market.py:EveningContract"}


def test_the_example_pays_by_its_dated_rules_and_appears_in_the_report():
    result = backtest.run(EXAMPLE)
    assert result.summary["revenue_eur"]["evening"] == approx(0.5 * 3 * (14 * 30 + 17 * 40))
    assert result.summary["revenue_eur"]["penalties"] == 0
    assert "Evening" in result.report()
    assert {"rule": "evening.price_eur_per_mw_h", "value": "40", "from": "2024-01-15"} in (
        result.summary["rules"]
    )


def test_the_example_passes_the_audit():
    verdict = backtest.audit(EXAMPLE, {"end": "2024-01-08"}, cuts=3)
    assert verdict.passed and verdict.caution is None


def sell_evening(mw, then=None, **changes):
    def on_gate(ctx, gate):
        if gate.market == "evening":
            ctx.order("evening", gate.periods, mw)
        elif then:
            then(ctx, gate)

    strategy = scripted(("evening", "day_ahead"), on_gate=on_gate)
    return backtest.run(scenario(one_day(), strategy, markets=EVENING), changes)


def test_what_a_contract_holds_cannot_be_sold_again():
    seen = []

    def sell_at_18(ctx, gate):
        seen.append(ctx.held(gate.periods[16:18]))
        ctx.order("day_ahead", gate.periods[18], 0.5)

    result = sell_evening(0.6, sell_at_18)
    assert (seen[0].up_mw.tolist(), seen[0].min_mwh.tolist()) == ([0, 0.6], [0, 0.6])
    assert result.tables["refused"]["reason"].to_list() == [
        "The order needs more power than the battery has left in that period."
    ]
    assert result.revenue_eur == approx(0.6 * 3 * 30)


def test_a_contract_is_refused_if_the_store_is_too_small_and_unpaid_if_it_is_empty():
    refused = sell_evening(1.0, **{"markets.evening.hours_held": 2.5}).tables["refused"]
    assert refused["reason"].to_list() == ["The battery cannot hold that much energy."]
    empty = sell_evening(1.0, **{"battery.soc_initial": 0.1}).summary["revenue_eur"]
    assert (empty["evening"], empty["penalties"]) == approx((90, -90))


def test_a_desk_refuses_late_orders_and_other_periods_unless_told_otherwise():
    def late(ctx, gate):
        ctx.order("evening", ctx.gates[0].periods, 0.1)
        ctx.order("evening", gate.periods[17], 0.1)

    reasons = sell_evening(0, late).tables["refused"]["reason"].to_list()
    assert reasons[0] == "Too late: the gate had closed." and "whole periods" in reasons[1]


class Drip(Market, Desk):
    """Fills a quarter of a MW every hour, at a price equal to the hour."""

    def open(self, world):
        noon = Periods.between(seconds("2024-03-05 12:00"), seconds("2024-03-05 13:00"), HOUR_S)
        self._gate = Gate(seconds("2024-03-05 10:00"), self.name, self.name, "", noon)
        return [self]

    def gates(self):
        return [self._gate]

    def clear(self, order):
        now_s = order.retried_s or order.decided_s
        hour = (now_s - seconds("2024-03-05")) / HOUR_S
        return Fill(now_s, np.minimum(order.mw, 0.25), hour, retry_s=now_s + HOUR_S)


def test_an_order_rests_with_its_power_and_fills_in_parts_until_delivery():
    positions = []

    def on_gate(ctx, gate):
        ctx.order("drip", gate.periods, 1.0)
        ctx.order("drip", gate.periods, 0.1)
        for minutes in (30, 90):
            ctx.at(ctx.now_s + 60 * minutes, lambda c: positions.extend(c.position(gate.periods)))

    strategy = scripted(("drip",), on_gate=on_gate)
    result = backtest.run(scenario(one_day(), strategy, markets={"drip": Drip}))
    assert positions == [0.25, 0.5]
    assert result.tables["refused"]["mw"].to_list() == [0.1]
    assert result.summary["revenue_eur"]["drip"] == approx(0.25 * (10 + 11 + 12))
    assert result.summary["energy"]["discharged_mwh"] == approx(0.75)


class Generous(Drip):
    def clear(self, order):
        return Fill(order.decided_s, 2 * order.mw, 1.0)


def sell_one(ctx, gate):
    ctx.order(gate.venue, gate.periods, 0.5)


def test_a_market_is_found_by_its_entry_point(monkeypatch):
    entry = EntryPoint("drip", f"{__name__}:Drip", "backtest.markets")
    monkeypatch.setattr(registry, "entry_points", lambda group: EntryPoints([entry]))
    monkeypatch.setattr(plugin, "_installed", lambda group: {"drip": entry})
    result = backtest.run(scenario(one_day(), scripted(("drip",), on_gate=sell_one)))
    assert result.summary["revenue_eur"]["drip"] == approx(0.25 * (10 + 11))


@pytest.mark.parametrize(
    ("name", "markets", "message"),
    [
        ("dripp", {"drip": Drip}, "no market 'dripp'. Did you mean 'drip'"),
        ("fcr", {"fcr": Drip}, "'fcr' is already in use"),
        ("drip", {"drip": dict}, "must be a subclass of Market"),
        ("drip", {"drip": Generous}, "'drip' filled more than was ordered"),
    ],
)
def test_a_faulty_market_is_named(name, markets, message):
    with pytest.raises(BacktestError, match=message):
        backtest.run(scenario(one_day(), scripted((name,), on_gate=sell_one), markets=markets))
