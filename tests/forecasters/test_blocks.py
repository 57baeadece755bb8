import numpy as np

from forecasters.daily.blocks import in_blocks, remembered
from forecasters.daily.days import DayRows, Source, Track
from forecasters.daily.features import hourly_features

LOAD = Source("load_forecast", "mw")


def rows_of(count):
    random, days = np.random.default_rng(0), 19_712 + np.arange(count)
    inputs = {
        source: Track(random.uniform(1, 9, (count, 28, 24)), random.uniform(1, 9, (count, 24)))
        for source in (LOAD, Source("pv_forecast", "mw"))
    }
    past_days = days[:, None] + np.arange(-28, 0)
    return DayRows(days, past_days, "DE", random.normal(60, 20, (count, 28, 24)), inputs)


def test_a_day_has_the_same_features_among_others_as_alone():
    rows = rows_of(70)
    together = hourly_features(rows, seasonal=True).table
    for day in (0, 31, 32, 69):
        alone = hourly_features(rows.select(slice(day, day + 1)), seasonal=True).table
        np.testing.assert_allclose(together[day], alone[0], atol=1e-9)


def test_a_refit_works_only_on_the_blocks_in_which_something_differs():
    rows, first_days = rows_of(96), []

    def make(block, option):
        first_days.append(block.days[0] - rows.days[0])
        return "features"

    for block in in_blocks(rows):
        remembered(make, block, True)
    assert first_days == [0, 32, 64]
    rows.inputs[LOAD].ahead[70, 3] += 1e-9
    for block in in_blocks(rows.select(slice(10, None))):
        remembered(make, block, True)
    assert first_days[3:] == [10, 64]
