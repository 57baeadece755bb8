"""A zone's market clock, beside its local one."""

import pytest
from pytest import approx

import backtest
from tests.builders import one_day, scenario, scripted, seconds


@pytest.mark.parametrize(
    ("timezone", "local_gate", "local_noon"),
    [("Europe/Helsinki", 13, 11), ("Europe/Lisbon", 11, 13)],
)
def test_gates_and_days_keep_central_european_time(timezone, local_gate, local_noon):
    seen = {}

    def on_gate(ctx, gate):
        seen.update(time_s=gate.time_s, hour=ctx.now.hour, start_s=gate.periods.start_s[0])
        seen.update(noon=gate.periods.hour_of_day(ctx.timezone).tolist().index(12))
        ctx.order("day_ahead", gate.periods[[0, 23]], [-1, 1])
        ctx.on_publication("day_ahead", lambda ctx: seen.update(published_s=ctx.now_s))

    rules = {"zone": {"timezone": timezone, "country": "FI"}}
    result = backtest.run(scenario(one_day("XX"), scripted(on_gate=on_gate), rules=rules))
    assert seen == {
        "time_s": seconds("2024-03-04 12:00"),
        "hour": local_gate,
        "start_s": seconds("2024-03-05"),
        "noon": local_noon,
        "published_s": seconds("2024-03-04 13:00"),
    }
    assert result.daily["total_eur"].to_list() == approx([230])
    assert timezone in result.report()


def test_a_zone_may_name_its_own_market_clock():
    gates = []
    zone = {"timezone": "Europe/London", "market_timezone": "Europe/London", "country": "GB"}
    given = scenario("demo", scripted(on_gate=lambda ctx, gate: gates.append(gate)), zone="XX")
    backtest.run(given | {"rules": {"zone": zone}, "start": "2024-03-05", "end": "2024-03-06"})
    assert gates[0].time_s == seconds("2024-03-04 13:00")
    assert gates[0].periods.start_s[0] == seconds("2024-03-05 01:00")
