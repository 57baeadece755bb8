"""A slip in a strategy's hooks is named, and a run that does nothing says why."""

import numpy as np
import pytest

import backtest
from backtest import Strategy
from tests.builders import LOSSLESS, one_day, scenario, scripted, table


def warnings(strategy, dataset=None, **more):
    result = backtest.run(scenario(dataset or one_day(), strategy, **more), bound=False)
    return [note["text"] for note in result.summary["notes"] if note["kind"] == "warning"]


def sell(ctx, gate):
    ctx.order(gate.venue, gate.periods[20], 0.5)


@pytest.mark.parametrize(
    ("name", "hook"),
    [
        ("on_gates", "on_gate"),
        ("onGate", "on_gate"),
        ("on_gaet", "on_gate"),
        ("on_start", "start"),
        ("initialize", "start"),
        ("finsh", "finish"),
    ],
)
def test_a_misspelt_hook_is_named(name, hook):
    assert warnings(scripted(**{name: sell}))[0] == (
        f"Scripted.{name} is never called, because no hook has that name. Did you mean '{hook}'?"
    )


def test_a_misspelt_hook_is_named_although_the_strategy_trades():
    (text,) = warnings(scripted(on_gate=sell, on_start=sell))
    assert "Did you mean 'start'?" in text


def test_helpers_that_look_like_hooks_work_without_a_warning():
    class WithHelpers(Strategy):
        def on_gate(self, ctx, gate):
            [self.on_gates(ctx, one) for one in [gate]]
            getattr(self, "on_" + "price")()
            return self.setup()

        def on_gates(self, ctx, gate):
            sell(ctx, gate)

        def on_price(self):
            pass

        def setup(self):
            return True

    assert warnings(WithHelpers) == []


def schedule(ctx, gate):
    return np.ones(len(gate.periods))


def generator(ctx, gate):
    yield 1.0


async def coroutine(ctx, gate):
    sell(ctx, gate)


@pytest.mark.parametrize(
    ("hooks", "slip"),
    [
        ({"on_gate": schedule}, "schedule returned a value of type ndarray"),
        ({"on_gate": generator}, "generator never ran"),
        ({"on_gate": coroutine}, "coroutine never ran"),
        ({"start": lambda ctx: {"mw": 1}}, "type dict"),
        ({"start": lambda ctx: ctx.every(900, lambda ctx: 1.0)}, "type float"),
        ({"start": lambda ctx: ctx.at(ctx.start_s, lambda ctx: [1.0])}, "type list"),
    ],
)
def test_what_a_hook_returns_is_not_dropped_in_silence(hooks, slip):
    returned, never_used = warnings(scripted(**hooks))
    assert slip in returned
    assert "ctx.order" in returned
    assert never_used.startswith("The battery was never used.")


def test_a_hook_that_trades_and_returns_a_value_keeps_its_revenue():
    strategy = scripted(on_gate=lambda ctx, gate: sell(ctx, gate) or "done")
    assert backtest.run(scenario(one_day(), strategy)).revenue_eur == pytest.approx(0.5 * 200)


def bid(mw, limit=None):
    return scripted(on_gate=lambda ctx, gate: ctx.order(gate.venue, gate.periods[20], mw, limit))


@pytest.mark.parametrize(
    ("strategy", "reason"),
    [
        (scripted(on_bar=sell), "neither of the hooks"),
        (scripted(on_bar=sell), "nothing calls on_bar"),
        (bid(0.0), "never asked for any power"),
        (bid(0.5, limit=1000), "none was filled"),
        (bid(50.0), "orders were refused"),
        ("mpc", "never had a forecast of 'day_ahead'"),
    ],
)
def test_a_run_that_never_trades_says_why(strategy, reason):
    (text,) = [text for text in warnings(strategy) if text.startswith("The battery was never used")]
    assert reason in text


def test_a_wear_cost_above_every_spread_is_named():
    strategy = {"name": "mpc", "wear_eur_per_mwh": 5000}
    (text,) = warnings(strategy, forecast={"day_ahead": "oracle"})
    assert "wear cost of 5,000.00 EUR/MWh" in text


def test_imbalance_has_no_gates_and_an_empty_battery_cannot_discharge():
    data = one_day(imbalance=table("2024-03-05", 15, long=[50] * 96, short=[50] * 96))
    texts = warnings(scripted(("imbalance",), on_gate=sell), data)
    assert "markets (imbalance) had no auction" in " ".join(texts)
    discharge = scripted(("imbalance",), start=lambda ctx: ctx.dispatch(ctx.upcoming(), 1.0))
    texts = warnings(discharge, data, battery=LOSSLESS | {"soc_initial": 0})
    assert "could not follow" in " ".join(texts)
