"""Runs whose earnings on each day are known beforehand."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

import backtest
from backtest import Dataset
from tests.builders import local, scenario, scripted, table

HOSTILE = '=A1</script><img src="x" onerror="console.error(1)"><a href="x">b</a>&amp;{{7*7}}'
SPREADS = [10, 20, -5, -30, 15, 40, 10, 10, 10, 10, 10, 10, 100, 50]


def trade_daily(spreads, first="2024-03-20", mw=1.0, **more):
    """Buys in each day's first hour at 50, and sells in its last at 50 + the day's spread."""
    end = (datetime.fromisoformat(first) + timedelta(days=len(spreads))).isoformat()
    hours = int((local(end) - local(first)).total_seconds()) // 3600
    clock = [local(first) + timedelta(hours=hour) for hour in range(hours)]
    is_last = [time.astimezone(ZoneInfo("Europe/Berlin")).hour == 23 for time in clock]
    prices = np.full(hours, 50.0)
    prices[is_last] += spreads

    def on_gate(ctx, gate):
        ctx.order(gate.venue, gate.periods, np.r_[-mw, np.zeros(len(gate.periods) - 2), mw])

    dataset = Dataset.from_tables({"day_ahead": table(first, 60, price=prices)}, "NL")
    return backtest.run(scenario(dataset, scripted(on_gate=on_gate), **more))
