import numpy as np
import pytest

import backtest
from backtest import BacktestError, Strategy
from tests.builders import local, one_day, scenario, scripted, seconds, table


def test_events_of_one_second_come_in_a_stable_order():
    seen = []

    def start(ctx):
        ctx.at(seconds("2024-03-04 13:00"), lambda ctx: seen.append("timer"))
        ctx.on_publication("day_ahead", lambda ctx: seen.append(("publication", ctx.now)))

    backtest.run(scenario(one_day(), scripted(start=start, on_gate=lambda *_: seen.append("gate"))))
    assert seen == ["gate", ("publication", local("2024-03-04 13:00")), "timer"]


def test_a_timer_with_a_lead_fires_once_before_each_period():
    times = []
    strategy = scripted(start=lambda ctx: ctx.every(900, lambda c: times.append(c.now), -300))
    backtest.run(scenario(one_day(), strategy))
    assert (len(times), times[0], times[-1]) == (
        96,
        local("2024-03-04 23:55"),
        local("2024-03-05 23:40"),
    )


def test_expected_and_drawn_energy_follow_the_schedule():
    seen = []

    def look(ctx):
        three_s = seconds("2024-03-05 03:00")
        seen.extend(
            [ctx.stored_mwh, ctx.expected_mwh(three_s), ctx.drawn_mwh(ctx.start_s, three_s)]
        )
        seen.append(ctx.metered(ctx.gates[0].periods[0])[0])

    def on_gate(ctx, gate):
        ctx.order(gate.venue, gate.periods[:3], [0.4, -1, 0.2])
        ctx.at(seconds("2024-03-05 00:30"), look)

    changes = {"battery.charge_efficiency": 0.9, "battery.discharge_efficiency": 0.8}
    backtest.run(scenario(one_day(), scripted(on_gate=on_gate)), changes)
    assert seen == pytest.approx([0.75, 1 - 0.5 + 0.9 - 0.25, 0.75, 0.2])


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda ctx, g: ctx.order(g.venue, g.periods, np.nan), "mw holds nan"),
        (lambda ctx, g: ctx.order(g.venue, g.periods, [1, 2]), "each of the 24 periods"),
        (lambda ctx, g: ctx.order("dayahead", g.periods, 1), "Did you mean 'day_ahead'"),
        (lambda ctx, g: ctx.order(g.venue, g.periods[::-1], 1), "in time order"),
        (lambda ctx, g: ctx.hindsight, "uses_hindsight"),
        (lambda ctx, g: ctx.forecast("imbalance", g.periods), "no series 'imbalance'"),
        (lambda ctx, g: ctx.record("../up", 1), "cannot name a record"),
    ],
)
def test_misuse_names_the_simulated_time_and_the_fix(act, message):
    with pytest.raises(BacktestError, match=f"At simulated time 2024-03-04 11:00 UTC: .*{message}"):
        backtest.run(scenario(one_day(), scripted(on_gate=act)))


class Counting(Strategy):
    mw: float = 0.1
    gates_seen = 0

    def on_gate(self, ctx, gate):
        self.gates_seen += 1
        ctx.order(gate.venue, gate.periods[10], self.mw * self.gates_seen * ctx.random.random())


def test_an_instance_gives_the_same_result_twice_and_the_seed_matters():
    given = scenario(one_day(), Counting(mw=0.5))
    first, again = backtest.run(given), backtest.run(given)
    assert first.summary == again.summary
    assert first.summary["scenario"]["strategy"]["mw"] == 0.5
    assert backtest.run(given, {"seed": 1}).revenue_eur != first.revenue_eur
    assert backtest.run(given, {"strategy.mw": 1}).revenue_eur == pytest.approx(
        2 * first.revenue_eur
    )


def test_a_whole_leap_year_counts_as_one():
    prices = table("2024-01-01", 60, price=[0] * 8784)
    assert backtest.run(scenario(one_day(day_ahead=prices), scripted())).summary["years"] == 1
