import numpy as np
import pytest
from pytest import approx

import backtest
from backtest import BacktestError, Dataset, Periods
from backtest.sites.minutes import minute_factors
from tests.builders import scenario, scripted, table

DAY, DAY_S = "2024-06-03", 86_400


def test_factors_have_the_stated_spread_and_keep_each_quarter_hours_mean():
    factors = minute_factors(20_000 * DAY_S, 30 * 1440, 0.1, (0, 0)).reshape(-1, 15)
    assert factors.mean(axis=1) == approx(1)
    # Taking out the mean of 15 correlated values takes its variance with it.
    correlations = np.exp(-np.abs(np.subtract.outer(range(15), range(15))) / 3)
    assert factors.std() == approx(0.1 * np.sqrt(1 - correlations.mean()), rel=0.03)


def test_a_minute_has_the_same_factor_whatever_the_dates():
    long = minute_factors(20_000 * DAY_S, 3 * 1440, 0.1, (0, 0))
    assert minute_factors(20_001 * DAY_S + 900, 1440, 0.1, (0, 0)) == approx(long[1455:2895])
    assert minute_factors(20_000 * DAY_S, 1440, 0.1, (1, 0)) != approx(long[:1440])


def run(row_minutes, strategy):
    tables = {
        "day_ahead": table(DAY, 60, price=[50] * 24),
        "load": table(DAY, row_minutes, mw=[0.2] * (1440 // row_minutes)),
    }
    site = {"load": {"series": "load", "minute_variation": 0.1}}
    site["tariff"] = {"import_eur_per_mwh": 100}
    return backtest.run(scenario(Dataset.from_tables(tables, "NL"), strategy, site=site))


def test_a_site_swings_by_the_minute_pays_the_same_and_says_so():
    seen = []

    def finish(ctx):
        seen.extend(ctx.data.values("site_load", Periods.between(ctx.start_s, ctx.end_s, 60)))

    result = run(15, scripted((), finish=finish))
    assert 0.01 < np.std(seen) < 0.02
    assert result.revenue_eur == approx(-0.2 * 24 * 100)
    assert any("synthetic" in note["text"] for note in result.summary["notes"])


def test_measured_minutes_are_not_overlaid():
    with pytest.raises(BacktestError, match="swings of its own"):
        run(5, scripted(()))
