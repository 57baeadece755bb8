"""One made-up day of reserve markets."""

import numpy as np
import polars as pl

import backtest
from tests.builders import LOSSLESS, one_day, scenario, scripted, seconds, table

DAY = "2024-03-05"
START_S = seconds(DAY)
BATTERY = LOSSLESS | {"power_mw": 2.0, "energy_mwh": 4.0}


def frequency(*events, step_s=10, day=DAY):
    """Near 50 Hz, but for each (first minute, minutes, Hz). No value is repeated."""
    hz = np.full(86400 // step_s, 50.0)
    for first, minutes, value in events:
        hz[round(first * 60 / step_s) : round((first + minutes) * 60 / step_s)] = value
    start = pl.Series(1000 * (seconds(day) + np.arange(0, 86400, step_s)))
    hz[::2] += 1e-13
    return pl.DataFrame(
        [start.cast(pl.Datetime("ms", "UTC")).alias("start"), pl.Series("hz", hz, nan_to_null=True)]
    )


def fcr_day(*events, **tables):
    given = {"frequency": frequency(*events), "fcr_capacity": table(DAY, 240, price=[10] * 6)}
    prices = table(DAY, 1440, long=[100], short=[100])
    return one_day("DE-LU", **given | {"imbalance": prices} | tables)


def frr_capacity(day=DAY):
    prices = {"up_marginal": [10, 20, 30, 40, 50, 60], "down_marginal": [5] * 6}
    return table(day, 240, up_average=[1] * 6, down_average=[1] * 6, **prices)


def activation(*calls, day=DAY):
    """Each call is (first minute, minutes, MW, marginal price)."""
    mw, price = np.zeros(1440), np.full(1440, np.nan)
    for first, minutes, volume, marginal in calls:
        mw[first : first + minutes], price[first : first + minutes] = volume, marginal
    prices = {"up_price": np.where(mw > 0, price, np.nan)}
    prices |= {"down_price": np.where(mw < 0, price, np.nan)}
    return table(day, 1, mw=mw, **prices).fill_nan(None)


def sell(mw=1.0, price=None, markets=("fcr",), venue=None, **hooks):
    def on_gate(ctx, gate):
        if venue in (None, gate.venue):
            ctx.order(gate.venue, gate.periods, mw, price)

    return scripted(markets, on_gate=on_gate, **hooks)


def run(dataset, strategy, changes=None):
    return backtest.run(scenario(dataset, strategy, battery=BATTERY), changes, bound=False)


def texts(result, kind="warning"):
    return " ".join(note["text"] for note in result.summary["notes"] if note["kind"] == kind)
