from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from pytest import approx

import backtest
from backtest import BacktestError, Periods
from tests.builders import one_day, scripted, seconds, table
from tests.markets.reserves.made_up import DAY, START_S, fcr_day, frr_capacity, run, sell, texts

PRICES = table(DAY, 240, price=[10, 20, None, 40, 50, 60])


def afrr_day():
    return one_day("DE-LU", afrr_capacity=frr_capacity(), fcr_capacity=PRICES)


def test_fcr_earns_the_clearing_price_where_its_bid_is_reached():
    result = run(fcr_day(fcr_capacity=PRICES), sell(price=20))
    assert result.summary["revenue_eur"]["fcr"] == approx(4 * (20 + 40 + 50 + 60))
    assert result.summary["reserves"]["fcr"]["won_share"] == approx(4 / 6)
    assert [(g["series"], g["seconds"]) for g in result.summary["gaps"]] == [
        ("fcr_capacity", 14400)
    ]


def test_pay_as_bid_earns_its_own_bid_and_warns_that_nothing_was_activated():
    result = run(afrr_day(), sell(price=30, markets=("afrr",)))
    assert result.revenue_eur == approx(4 * 4 * 30)
    assert "aFRR was sold but never activated" in texts(result)
    assert result.summary["reserves"]["afrr"]["activation_replayed"] is False
    assert result.summary["reserves"]["compliant"] is None


def test_pay_as_bid_needs_a_price():
    with pytest.raises(BacktestError, match="Give a limit_price"):
        run(afrr_day(), sell(markets=("afrr",)))


def test_the_result_is_hidden_until_it_is_published():
    seen = []

    def look(ctx):
        first = Periods.between(START_S, START_S + 900)
        room_mw = ctx.reserves.room_mw("fcr", first)[0]
        seen.append((ctx.position(first, "fcr")[0], ctx.reserves.held(first).up_mw[0], room_mw))

    def start(ctx):
        ctx.at(seconds("2024-03-04 08:29:59"), look)
        ctx.at(seconds("2024-03-04 08:30"), look)

    for bid, after in ((10, (1, 1, 0.6)), (11, (0, 0, 1.6))):
        seen.clear()
        run(fcr_day(), sell(price=bid, start=start))
        assert seen == [approx((0, 1, 0.6)), approx(after)]


def test_a_price_known_by_the_gate_is_refused():
    with pytest.raises(BacktestError, match="look-ahead"):
        run(fcr_day(), sell(), {"rules.publication.fcr_capacity": "D-1 07:00"})


@pytest.mark.parametrize(
    ("mw", "changes", "reason"),
    [
        (1.61, {}, "does not qualify"),
        (1.0, {"battery.energy_mwh": 0.49}, "does not qualify"),
        (0.8, {"trading.pooled": False}, "smallest FCR bid is 1 MW"),
        (-1.0, {}, "positive MW"),
    ],
)
def test_bids_that_break_a_rule_earn_nothing(mw, changes, reason):
    result = run(fcr_day(), sell(mw), changes)
    assert result.revenue_eur == 0
    assert reason in texts(result)


def test_lots_round_down_and_products_are_whole():
    assert run(fcr_day(), sell(1.6), {"trading.pooled": False}).revenue_eur == approx(240)
    hour = Periods.between(START_S, START_S + 3600, 3600)
    part = scripted(("fcr",), on_gate=lambda ctx, gate: ctx.order("fcr", hour, 1))
    assert "whole products" in texts(run(fcr_day(), part))


def test_reserves_share_one_battery():
    rooms = {}

    def on_gate(ctx, gate):
        rooms[gate.venue] = ctx.reserves.room_mw(gate.venue, gate.periods)[0]
        ctx.order(gate.venue, gate.periods, {"fcr": 0.8, "afrr_up": 0.25}.get(gate.venue, 0), 0)

    run(afrr_day(), scripted(("fcr", "afrr"), on_gate=on_gate))
    assert rooms == approx({"fcr": 2 / 1.25, "afrr_up": 1.0, "afrr_down": 0.75})


@pytest.mark.parametrize(
    ("start", "end", "gates", "hours"),
    [
        ("2019-03-06", "2019-03-12", ["Tue 26 15:00", "Tue 05 15:00"], [120, 24]),
        ("2020-01-11", "2020-01-15", ["Thu 09 15:00"] * 2 + ["Fri 10 15:00"] * 2, [24] * 4),
        ("2024-03-31", "2024-04-01", ["Sat 30 08:00"], [3, 4, 4, 4, 4, 4]),
    ],
)
def test_products_follow_the_date(start, end, gates, hours):
    seen = []
    strategy = scripted(("fcr",), on_gate=lambda ctx, gate: seen.append(gate))
    capacity = table("2019-02-25", 7 * 1440, price=[1] * 270) if start < "2019-07" else None
    capacity = table(start, 1440, price=[1] * 5) if capacity is None else capacity
    run(one_day("DE-LU", start, fcr_capacity=capacity), strategy, {"start": start, "end": end})
    times = [datetime.fromtimestamp(gate.time_s, ZoneInfo("Europe/Berlin")) for gate in seen]
    assert [f"{time:%a %d %H:%M}" for time in times] == gates
    assert [length for gate in seen for length in gate.periods.hours] == hours


def test_the_band_of_cells_comes_from_the_double_hump_test():
    held = []

    def start(ctx):
        ctx.at(START_S, lambda ctx: held.append(ctx.reserves.held(ctx.upcoming())))

    battery = {"power_mw": 1.6, "energy_mwh": 1.6, "model": "cell", "ageing": "none"}
    run(fcr_day(), sell(start=start), {"battery": battery, "rules.fcr.criterion_minutes": 30})
    assert held[0].min_mwh / 1.6 == approx(0.3357, abs=0.003)
    assert held[0].max_mwh / 1.6 == approx(0.7204, abs=0.003)


def test_a_zone_without_the_market_says_so():
    with pytest.raises(BacktestError, match="ES has no FCR market"):
        run(one_day("ES", fcr_capacity=PRICES), sell())


def test_a_year_of_fcr_gives_the_known_figures(real_data):
    """The sums were worked out from the raw files."""
    result = backtest.run(
        {
            "dataset": real_data / "de-lu",
            "start": "2024-01-01",
            "end": "2025-01-01",
            "battery": {"power_mw": 1.6, "energy_mwh": 1.6, "model": "cell"},
            "strategy": {"name": "fcr", "capacity_mw": 1},
        },
        bound=False,
    )
    reserves = result.summary["reserves"]
    assert result.summary["revenue_eur"]["fcr"] == approx(142_889.73, abs=0.005)
    assert reserves["fcr"]["up_mwh"] == approx(342.73, abs=0.005)
    assert reserves["fcr"]["down_mwh"] == approx(349.85, abs=0.005)
    assert reserves["compliant"]
    assert reserves["undelivered_mwh"] == 0
