"""The battery's volume moves prices. Expected values are worked by hand from the rules given."""

import numpy as np
import pytest
from pytest import approx

import backtest
from backtest import Periods
from tests.builders import LOSSLESS, one_day, scenario, scripted, seconds, table

LARGE = LOSSLESS | {"power_mw": 100.0, "energy_mwh": 1000.0}
NOON = seconds("2024-03-05 12:00")
LADDER = {
    "ladder_mw": [100, 200],
    "ladder_up_eur_per_mwh": [20, 60],
    "ladder_down_eur_per_mwh": [30, 90],
    "dead_band_mw": 10,
}


def run(strategy, rules=None, impact=True, zone="NL", **tables):
    given = scenario(one_day(zone, **tables), strategy, battery=LARGE, rules=rules or {})
    return backtest.run(given, {"trading.price_impact": impact})


def banners(result):
    return [note["text"] for note in result.summary["notes"] if "banner" in note]


def sell_at_noon(*orders):
    def on_gate(ctx, gate):
        for mw, limit in orders:
            ctx.order(gate.venue, gate.periods[gate.periods.start_s == NOON], mw, limit)

    return on_gate


@pytest.mark.parametrize(
    ("orders", "net_mw"),
    [
        ([(40, None)], 40),
        ([(10, None), (30, None)], 40),
        ([(70, None), (-30, None)], 40),
        ([(-40, None)], -40),
        ([(40, 110)], 20),
        ([(90, None)], 75),
    ],
)
def test_an_auction_clears_all_of_the_net_volume_at_the_moved_price(orders, net_mw):
    rules = {"day_ahead": {"slope_eur_per_mwh_per_mw": 0.5, "volume_mw": 300}}
    result = run(scripted(on_gate=sell_at_noon(*orders)), rules)
    assert result.revenue_eur == approx(net_mw * (120 - 0.5 * net_mw))
    assert result.summary["price_impact"]["cost_eur"] == approx(0.5 * net_mw**2)


def test_an_intraday_auction_fills_a_share_of_its_real_volume():
    tables = {
        "intraday_auction": table("2024-03-05", 15, price=[100] * 96),
        "auction_volume": table("2024-03-05", 15, ida1_mwh=[6] * 96),
    }
    result = run(scripted(("intraday",), on_gate=sell_at_noon((50, None))), **tables)
    assert result.trades["mw"].to_list() == [0.25 * 6 * 4]


def test_continuous_orders_walk_down_a_book_that_does_not_refill():
    def start(ctx):
        def trade(ctx):
            for mw in (20, 20, -5, 30):
                ctx.order("intraday_continuous", Periods.between(NOON, NOON + 900), mw)

        ctx.at(NOON - 600, trade)

    index = table("2024-03-05", 15, price=[100] * 96)
    trades = run(scripted(("intraday",), start=start), intraday_index=index).trades
    assert trades["mw"].to_list() == [20, 20, -5, 5]  # The depth is 50 MW.
    assert trades["price"].to_list() == approx([98 - 2, 98 - 6, 102 + 0.5, 98 - 8.5])


def settled_price(mw, price, activation_mw=None, **rules):
    """The day-ahead price at noon, 120, is the middle of the ladder."""
    tables = {"imbalance": table("2024-03-05", 15, long=[price] * 96, short=[price] * 96)}
    if activation_mw is not None:
        net = np.resize(activation_mw, 1440)
        tables["balance_delta"] = table("2024-03-05", 1, up_mw=net.clip(0), down_mw=(-net).clip(0))
    noon = Periods.between(NOON, NOON + 900)
    strategy = scripted(("imbalance",), start=lambda ctx: ctx.dispatch(noon, mw))
    return run(strategy, {"imbalance": LADDER | rules}, **tables).revenue_eur / (mw / 4)


@pytest.mark.parametrize(
    ("mw", "price", "activation_mw", "expected"),
    [
        (50, 180, None, 120 + 40),  # The price says 200 MW, and 150 are left.
        (50, 320, [100], 120 + 200 / 2),  # Half of the activation, and so of the premium, is left.
        (55, 320, [50], 120),  # Within the dead band.
        (100, 320, [50], 120 - 15),  # The system is now long by 50 MW.
        (50, 90, [-100], 120 - 60),  # Against the system, from 100 to 150 MW down.
        (-50, 20, [-100], 120 - 100 / 2),
        (-100, 20, [-50], 120 + 10),
        (50, 320, [200] * 14 + [20], 120 - 9),  # One minute turns downward: regulation state 2.
    ],
)
def test_imbalance_moves_along_the_ladder_and_can_turn_the_system(
    mw, price, activation_mw, expected
):
    assert settled_price(mw, price, activation_mw) == approx(expected)


def test_with_a_single_price_one_minute_does_not_turn_the_period():
    price = settled_price(50, 320, [200] * 14 + [20], dual_price=False)
    assert price == approx(120 + 200 * 40 / 60)


def test_a_large_price_taker_gets_a_banner_that_names_the_setting():
    prices = table("2024-03-05", 15, long=[50] * 96, short=[50] * 96)

    def trading(mw, impact):
        strategy = scripted(("imbalance",), start=lambda ctx: ctx.dispatch(ctx.upcoming(1), mw))
        return banners(run(strategy, impact=impact, imbalance=prices))

    assert "trading.price_impact = true" in trading(100, False)[0]
    assert trading(5, False) == trading(100, True) == []


def test_a_strategy_is_shown_the_cost_of_each_step():
    seen = {}

    def on_gate(ctx, gate):
        seen.update({v: ctx.price_steps(v, gate.periods) for v in ("day_ahead", "imbalance")})

    run(scripted(on_gate=on_gate), impact=False)
    assert seen == {"day_ahead": None, "imbalance": None}
    run(
        scripted(on_gate=on_gate),
        {"day_ahead": {"slope_eur_per_mwh_per_mw": 0.5}, "imbalance": LADDER},
    )
    for steps, whole_eur in ((seen["day_ahead"], 0.5 * 200**2), (seen["imbalance"], 200 * 90)):
        assert steps.sell_eur_per_mwh.shape == (24, len(steps.mw))
        assert np.diff(steps.mw, prepend=0) @ steps.sell_eur_per_mwh[0] == approx(whole_eur)


def test_a_price_outside_the_markets_range_gets_a_warning():
    result = run(
        scripted(), impact=False, day_ahead=table("2024-03-05", 60, price=[5000] + [1] * 23)
    )
    texts = [note["text"] for note in result.summary["notes"]]
    assert any("outside the market's range of -500 to 4000" in text for text in texts)


def test_half_hours_trade_whole_at_the_mean_of_the_index():
    def start(ctx):
        def trade(ctx):
            ctx.order("intraday_continuous", Periods.between(NOON, NOON + 1800, 1800), 2)
            ctx.order("intraday_continuous", Periods.between(NOON, NOON + 900), 1)

        ctx.at(NOON - 600, trade)

    rules = {"intraday_continuous": {"period_minutes": 30}}
    index = table("2024-03-05", 15, price=range(96))
    result = run(scripted(("intraday",), start=start), rules, False, intraday_index=index)
    assert result.revenue_eur == approx(2 * 0.5 * (48.5 - 2))
    assert result.tables["refused"]["reason"][0] == "Continuous orders are for single half-hours."


def test_a_signal_with_no_known_publication_time_settles_but_is_not_planned_on():
    seen = []
    strategy = scripted(
        on_gate=lambda ctx, gate: seen.append(ctx.price_steps("imbalance", gate.periods))
    )
    signal = table("2024-03-04", 1, up_mw=[50] * 2880, down_mw=[0] * 2880)
    for tables in ({}, {"balance_delta": signal}):
        assert run(strategy, zone="DE-LU", **tables).revenue_eur == 0
    assert (seen[0].sell_eur_per_mwh == seen[1].sell_eur_per_mwh).all()
