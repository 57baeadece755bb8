from datetime import date

import numpy as np
import polars as pl
import pytest

import backtest
from backtest import Dataset
from tests.builders import scenario, scripted, table
from tests.reporting.runs import HOSTILE, SPREADS, trade_daily


@pytest.fixture(scope="session")
def known():
    """Earns SPREADS[d] on each day from 20 March 2024, across a month's end and a clock change."""
    return trade_daily(SPREADS)


@pytest.fixture(scope="session")
def hostile():
    """Hostile text in every place that a user can name, and records of awkward types."""

    def start(ctx):
        days = pl.date_range(date(2024, 1, 1), date(2024, 2, 9), eager=True)
        ctx.record("values", {HOSTILE: HOSTILE, "mixed": [{"a": 1}, {"a": [2]}], "none": np.nan})
        ctx.record("long", pl.DataFrame({"day": days, HOSTILE: np.arange(40.0)}))
        cells = {"=head": ["=1+1", "<r>&</r>", None], "x": [-1.5, np.nan, np.inf]}
        ctx.record("short", pl.DataFrame(cells | {"X": [[1], [], None]}))

    strategy = scripted(start=start)
    strategy.__name__ = HOSTILE
    dataset = Dataset.from_tables({"day_ahead": table("2024-03-05", 60, price=range(24))}, "NL")
    result = backtest.run(scenario(dataset, strategy))
    result.summary["notes"].append({"kind": "warning", "text": HOSTILE, "first": None, "count": 1})
    return result
