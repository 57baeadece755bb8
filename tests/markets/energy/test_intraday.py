import numpy as np
import pytest

import backtest
from backtest import BacktestError, Periods
from tests.builders import local, one_day, scenario, scripted, seconds, table

INDEX = table("2024-03-05", 15, price=[80] * 96)
TEN = Periods.between(seconds("2024-03-05 10:00"), seconds("2024-03-05 10:15"))


def trade_at(time, *mw, limit=None, **trading):
    def order(ctx):
        assert np.isnan(ctx.data.values("intraday_index", TEN)).all()
        for volume in mw:
            ctx.order("intraday_continuous", TEN, volume, limit)

    strategy = scripted(("intraday",), start=lambda ctx: ctx.at(seconds(time), order))
    return backtest.run(scenario(one_day("DE-LU", intraday_index=INDEX), strategy, trading=trading))


def test_a_continuous_order_pays_slippage_and_fees_and_is_called_a_proxy():
    result = trade_at("2024-03-05 09:55", 1.0, -0.4, slippage_eur_per_mwh=3)
    assert result.trades["price"].to_list() == [77, 83]
    assert result.revenue_eur == pytest.approx((77 - 0.4 * 83 - 1.4 * 0.14) / 4)
    assert "proxy" in str(result.summary["notes"])


@pytest.mark.parametrize(("time", "reason"), [("05 09:56", "Too late"), ("04 14:59", "Too early")])
def test_continuous_trading_has_a_window(time, reason):
    assert trade_at(f"2024-03-{time}", 1.0).tables["refused"]["reason"].item().startswith(reason)


def test_the_volume_cap_counts_buys_and_sells():
    result = trade_at("2024-03-05 09:00", 0.5, -0.5, intraday_cap_mw=0.7)
    assert result.trades["mw"].to_list() == [0.5, -0.2]


def test_a_limit_on_the_index_would_be_look_ahead():
    with pytest.raises(BacktestError, match="look-ahead"):
        trade_at("2024-03-05 09:00", 1.0, limit=50)


@pytest.mark.parametrize(
    ("zone", "day", "gates"),
    [
        ("DE-LU", "2022-03-05", [("04 15:00", 96)]),
        ("NL", "2025-03-05", [("04 15:00", 96), ("04 22:00", 96), ("05 10:00", 48)]),
        (
            "ES",
            "2016-03-05",
            [
                *[("04 18:45", 24), ("04 21:45", 24), ("05 01:45", 20)],
                *[("05 04:45", 17), ("05 08:45", 13), ("05 12:45", 9)],
            ],
        ),
    ],
)
def test_auction_calendars(zone, day, gates):
    seen = []
    strategy = scripted(
        ("intraday",), on_gate=lambda ctx, g: seen.append((ctx.now, len(g.periods)))
    )
    backtest.run(scenario("demo", strategy, zone=zone, start=day, end=day[:-1] + "6"))
    assert seen == [(local(day[:-2] + time), count) for time, count in gates]
