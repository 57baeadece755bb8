import numpy as np
import pytest

import backtest
from backtest import BacktestError, Periods
from tests.builders import local, one_day, scenario, scripted, seconds, table


def bidding(mw_by_hour, limit=None):
    def on_gate(ctx, gate):
        ctx.order(gate.venue, gate.periods[np.array([*mw_by_hour])], [*mw_by_hour.values()], limit)

    return scripted(on_gate=on_gate)


def test_cash_and_fees():
    result = backtest.run(scenario(one_day(), bidding({2: -1, 20: 0.5}), trading={}))
    expected = {"total": 79.91, "day_ahead": 100 - 20, "imbalance": 0, "fees": -1.5 * 0.06}
    assert result.summary["revenue_eur"] == pytest.approx(expected)
    assert result.trades.select("decided_at", "start", "mw", "price").rows() == [
        (local("2024-03-04 12:00"), local("2024-03-05 02:00"), -1, 20),
        (local("2024-03-04 12:00"), local("2024-03-05 20:00"), 0.5, 200),
    ]


def test_volumes_round_towards_zero_to_lots():
    strategy = bidding({1: -0.29, 2: 0.1 + 0.2, 3: 0.09, 4: 0.7 - 0.4})
    result = backtest.run(scenario(one_day(), strategy, trading={}))
    assert result.trades["mw"].to_list() == [-0.2, 0.3, 0.3]


def test_a_limit_order_fills_at_its_limit_or_better():
    strategy = bidding({3: -0.1, 4: -0.1, 5: -0.1, 6: 0.1, 7: 0.1}, [40, 40, 40, 70, 70])
    assert backtest.run(scenario(one_day(), strategy)).trades["price"].to_list() == [30, 40, 70]


def test_a_fill_is_unknown_until_the_results_are_out():
    seen = {}

    def on_gate(ctx, gate):
        ctx.order(gate.venue, gate.periods[5], 1.0, limit_price=0)
        for time in ("12:00", "12:59", "13:00"):
            note = lambda ctx, time=time: seen.update({time: ctx.position(gate.periods)[5]})  # noqa: E731
            ctx.at(seconds(f"2024-03-04 {time}"), note)

    backtest.run(scenario(one_day(), scripted(on_gate=on_gate)))
    assert seen == {"12:00": 0, "12:59": 0, "13:00": 1}


def refusals(on_gate):
    result = backtest.run(scenario(one_day(), scripted(on_gate=on_gate)))
    assert any("refused" in note["text"] for note in result.summary["notes"])
    return result.trades["mw"].to_list(), result.tables["refused"]["reason"].to_list()


def test_a_late_order_is_refused():
    def on_gate(ctx, gate):
        ctx.at(gate.time_s + 1, lambda ctx: ctx.order(gate.venue, gate.periods[5], 1.0))

    assert refusals(on_gate) == ([], ["Too late: the gate had closed."])


def test_power_is_never_sold_twice_even_while_orders_are_open():
    def on_gate(ctx, gate):
        ctx.order(gate.venue, gate.periods[5], -0.5, limit_price=-100)
        for _ in range(2):
            ctx.order(gate.venue, gate.periods[5], 0.6)

    assert refusals(on_gate) == (
        [0.6],
        ["The order needs more power than the battery has left in that period."],
    )


def test_a_quarter_hour_cannot_be_traded_in_an_hourly_auction():
    def on_gate(ctx, gate):
        first_s = gate.periods.start_s[0]
        ctx.order(gate.venue, Periods.between(first_s, first_s + 900), 0.5)

    assert refusals(on_gate) == ([], ["The auction trades whole periods of 60 minutes."])


def test_a_limit_beyond_the_price_range_is_refused():
    trades, reasons = refusals(lambda ctx, gate: ctx.order(gate.venue, gate.periods[5], 1, -501))
    assert (trades, reasons) == ([], ["Limit prices must be from -500 to 4000."])


@pytest.mark.parametrize(
    ("day", "products", "slots"),
    [("2024-03-31", 23, 92), ("2024-10-27", 25, 100), ("2025-10-26", 100, 100)],
)
def test_clock_change_days(day, products, slots):
    counts = []
    dataset = one_day(day_ahead=table(day, 15, price=[50] * slots))
    strategy = scripted(on_gate=lambda ctx, gate: counts.append(len(gate.periods)))
    assert backtest.run(scenario(dataset, strategy)).dispatch.height == slots
    assert counts == [products]


def test_no_price_means_no_fill_and_the_gap_is_listed_or_refused():
    dataset = one_day(day_ahead=table("2024-03-05", 60, price=[50] * 5 + [None] + [50] * 18))
    given = scenario(dataset, bidding({4: 0.5, 5: 0.5}))
    result = backtest.run(given)
    assert result.revenue_eur == 25
    assert [(g["start"], g["seconds"]) for g in result.summary["gaps"]] == [
        ("2024-03-05 04:00 UTC", 3600)
    ]
    with pytest.raises(BacktestError, match="gap at 2024-03-05 04:00 UTC"):
        backtest.run(given, {"gaps": "refuse"})


def test_prices_cannot_be_declared_known_at_their_own_gate():
    with pytest.raises(BacktestError, match="look-ahead"):
        backtest.run(scenario(one_day(), "mpc"), {"rules.publication.day_ahead": "D-1 12:00"})


def test_a_rule_can_be_overridden_and_a_zone_added():
    rules = {
        "zone": {"timezone": "Europe/Paris", "country": "FR"},
        "day_ahead": [{"fee_eur_per_mwh": 2}, {"from": "2024-03-06", "fee_eur_per_mwh": 9}],
    }
    given = scenario(one_day("XX"), bidding({10: 1}), trading={}, rules=rules)
    result = backtest.run(given)
    assert result.revenue_eur == pytest.approx(98)
    assert "rules.day_ahead.fee_eur_per_mwh is set to 2." in str(result.summary["notes"])
    with pytest.raises(BacktestError, match="Zone 'XX' has no rules"):
        backtest.run(given, {"rules": {}})


@pytest.mark.parametrize(("strategy", "power_mw"), [("mpc", 0.05), (bidding({5: 0.05}), 1)])
def test_less_than_a_lot_is_not_dropped_silently(strategy, power_mw):
    result = backtest.run(scenario(one_day(), strategy, trading={}), {"battery.power_mw": power_mw})
    assert result.trades.is_empty()
    assert "trading.pooled = true" in str(result.summary["notes"])


def test_the_power_kept_to_recharge_fcr_cannot_be_sold_out_of_the_band():
    def on_gate(ctx, gate):
        periods, mw = (gate.periods[0], 0.8) if gate.venue == "fcr" else (gate.periods[:4], 0.2)
        ctx.order(gate.venue, periods, mw)

    dataset = one_day("DE-LU", fcr_capacity=table("2024-03-05", 240, price=[10] * 6))
    result = backtest.run(scenario(dataset, scripted(("fcr", "day_ahead"), on_gate=on_gate)))
    # The band starts at 0.2 MWh, and a quarter-hour's call takes 0.2 more: 0.6 of 1 MWh may go.
    assert result.trades["market"].to_list() == ["fcr", *["day_ahead"] * 3]
    assert result.tables["refused"]["venue"].to_list() == ["day_ahead"]


def test_the_default_dates_are_whole_days():
    dataset = one_day(day_ahead=table("2024-03-04 01:00", 60, price=[50] * 48))
    summary = backtest.run(scenario(dataset, scripted())).summary
    assert (summary["start"], summary["end"]) == ("2024-03-05", "2024-03-06")


def test_a_market_that_does_not_exist_is_refused():
    with pytest.raises(BacktestError, match="no market 'intraday_auction'"):
        backtest.run(scenario(one_day(), scripted(("intraday_auction",))))
