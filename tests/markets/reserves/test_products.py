"""Reserve products that exist only in a scenario's rules."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

import backtest
from backtest import DAY_S, HOUR_S, BacktestError
from backtest.data.series import to_instants
from tests.builders import LOSSLESS, one_day, scenario, scripted, seconds, table

STEP_S = 10
HZ = 50 + np.random.default_rng(1).normal(0, 0.09, DAY_S // STEP_S)
KNEE = [[0.015, 0], [0.1, 0.05], [0.2, 1]]
BOOST = {"directions": "up", "curve": KNEE, "gate": "D-1 14:00", "price_eur_per_mw_h": 6}
LARGE = LOSSLESS | {"power_mw": 4.0, "energy_mwh": 100.0}


def direct_mwh(points, sign):
    return np.interp(sign * (50 - HZ), *zip(*points, strict=True)).sum() * STEP_S / HOUR_S


def sell(rules, mw, day="2024-03-05", tables=(), **more):
    times = to_instants("start", seconds(day) + STEP_S * np.arange(len(HZ)))
    frequency = pl.DataFrame([times, pl.Series("hz", HZ)])
    gates = []

    def on_gate(ctx, gate):
        gates.append(gate)
        ctx.order(gate.venue, gate.periods, mw.get(gate.venue, 0))

    dataset = one_day(day=day, frequency=frequency, **dict(tables))
    strategy = scripted(tuple(rules), on_gate=on_gate)
    given = scenario(dataset, strategy, rules=rules, battery=LARGE) | more
    return backtest.run(given), gates


def test_an_upward_product_with_a_knee_gives_the_direct_sum_over_the_frequency():
    result, _ = sell({"boost": BOOST}, {"boost_up": 2.0})
    boost = result.summary["reserves"]["boost"]
    assert boost["up_mwh"] == approx(2 * direct_mwh(KNEE, 1), rel=1e-9)
    assert result.summary["energy"]["discharged_mwh"] == approx(boost["up_mwh"])
    assert (boost["down_mwh"], result.summary["reserves"]["compliant"]) == (0, True)
    assert result.summary["revenue_eur"]["boost"] == approx(2 * 24 * 6)
    assert "Boost" in result.report()


def test_the_kernel_sums_several_products_and_keeps_their_energies_apart():
    line, late = [[0, 0], [0.1, 1]], [[0.1, 0], [0.5, 1]]
    priced = {"gate": "D-1 14:00", "directions": "both", "curve": late, "product": "1h"}
    rules = {
        "boost": BOOST,
        "normal": BOOST | {"directions": "symmetric", "curve": line},
        "large": priced,
    }
    tables = {"large_capacity": table("2024-03-05", 60, up=range(24), down=[-1] * 24)}
    rules["publication"] = {"large_capacity": "D-1 15:00"}
    sold = {"boost_up": 0.5, "normal": 1.0, "large_up": 0.7, "large_down": 2.0}
    strategy = scripted(
        ("boost", "normal", "large"),
        on_gate=lambda ctx, gate: ctx.order(gate.venue, gate.periods, sold[gate.venue]),
    )
    result, _ = sell(rules, {}, tables=tables, strategy=strategy)
    reserves = result.summary["reserves"]
    given = {
        name: (reserves[name]["up_mwh"], reserves[name]["down_mwh"]) for name in strategy.markets
    }
    assert given["boost"] == approx((0.5 * direct_mwh(KNEE, 1), 0))
    assert given["normal"] == approx((direct_mwh(line, 1), direct_mwh(line, -1)))
    assert given["large"] == approx((0.7 * direct_mwh(late, 1), 2 * direct_mwh(late, -1)))
    assert result.summary["energy"]["charged_mwh"] == approx(sum(d for _, d in given.values()))
    assert result.summary["revenue_eur"]["large"] == approx(0.7 * sum(range(24)) - 2 * 24)


def test_power_and_energy_are_held_per_mw():
    rules = BOOST | {"criterion_minutes": 30, "power_ratio": 1.5, "recharge_mw_per_mw": 0.2}
    seen = []

    def on_gate(ctx, gate):
        seen.append(ctx.reserves.room_mw(gate.venue, gate.periods)[0])
        ctx.order(gate.venue, gate.periods, 2.0)
        seen.append(ctx.held(gate.periods[0]))

    sell({"boost": rules}, {}, strategy=scripted(("boost",), on_gate=on_gate))
    assert seen[0] == approx(4 / 1.5)
    assert np.concatenate([*vars(seen[1]).values()]) == approx([2, 0, 1, 0.4, 1, 100])


@pytest.mark.parametrize(
    ("day", "calendar", "hours"),
    [
        ("2024-03-05", {"first_block": "D-1 23:00"}, [[3, 4, 4, 4, 4, 4], [1]]),
        ("2024-10-27", {"first_block": "D-1 23:00"}, [[4, 4, 4, 4, 4, 4], [1]]),
        ("2024-10-27", {"product": "1h"}, [[1] * 25]),
        ("2024-03-31", {"product": "30min"}, [[0.5] * 46]),
    ],
)
def test_blocks_follow_the_calendar_across_clock_changes(day, calendar, hours):
    end = np.datetime64(day) + 1
    tables = {"day_ahead": table(day, 60, price=[1] * 25)}
    _, gates = sell({"boost": BOOST | calendar}, {}, day, tables, start=day, end=str(end))
    assert [gate.periods.hours.tolist() for gate in gates] == hours
    assert gates[-1].time_s % DAY_S in (12 * HOUR_S, 13 * HOUR_S)


def test_a_products_own_alert_excuses_its_band():
    rules = BOOST | {"criterion_minutes": 60, "recovery_minutes": 120}
    low = {"battery": LARGE | {"soc_initial": 0.0}}
    strict, _ = sell({"boost": rules}, {"boost_up": 1.0}, **low)
    alerts = {"alerts": [{"hz": 0.01, "minutes": 0}]}
    lenient, _ = sell({"boost": rules | alerts}, {"boost_up": 1.0}, **low)
    assert strict.summary["reserves"]["outside_band_s"] == DAY_S
    first_alert = np.argmax(np.abs(HZ - 50) > 0.01)
    assert lenient.summary["reserves"]["outside_band_s"] == first_alert * STEP_S


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"curve": [[0.2, 0], [0.1, 1]]}, "rules.boost: along the curve, the deviation must rise"),
        ({"curve": None}, "give the response as curve"),
        ({"series": "fcr_capacity"}, "either series or price_eur_per_mw_h"),
        ({"first_block": "D-1 13:00"}, "is not before delivery"),
        ({"kne": 1}, "unknown key 'kne'"),
    ],
)
def test_a_faulty_product_is_named(changes, message):
    with pytest.raises(BacktestError, match=message):
        sell({"boost": BOOST | changes}, {})
