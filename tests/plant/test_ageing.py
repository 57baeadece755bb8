"""Expected values are worked by hand from the published laws, or come from `rainflow`."""

import numpy as np
import pytest
import rainflow
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from backtest.base.errors import BacktestError
from backtest.base.periods import DAY_S
from backtest.plant.battery import Battery
from backtest.plant.laws import stroe_cycle_fade
from backtest.plant.wear import wear_of_trace


def battery(law="nmc", temperature_c=25, **options):
    return Battery(
        power_mw=1, energy_mwh=1, ageing=law, temperature_c=temperature_c, ageing_options=options
    )


def swings(depth, count, mean=0.5):
    return mean + depth / 2 * (-1) ** np.arange(2 * count + 1)


@given(st.lists(st.integers(0, 64), min_size=3, max_size=200), st.sampled_from([900, 30_000]))
def test_rainflow_agrees_with_the_package(levels, step_s):
    soc = np.array(levels) / 64
    cycles = [cycle for cycle in rainflow.extract_cycles(soc) if cycle[0] > 0]
    depth, mean, weight = np.array(cycles).reshape(-1, 5).T[:3]
    wear = wear_of_trace(battery(), soc, step_s)
    classes = np.minimum(depth * 20, 19).astype(int)
    assert wear.depth_counts == approx(np.bincount(classes, weight, 20))
    if step_s * len(soc) <= DAY_S:  # Later, the fade is the highest daily reading so far.
        ocv_v = [3.331, 3.491, 3.581, 3.627, 3.655, 3.697, 3.775, 3.869, 3.965, 4.073, 4.162]
        volts = np.interp(mean, np.linspace(0, 1, 11), ocv_v)
        beta = 7.348e-3 * (volts - 3.667) ** 2 + 7.6e-4 + 4.081e-3 * depth
        roots = np.sqrt(np.cumsum(weight * depth * 2.05))
        assert wear.cycle_fade == approx(beta @ np.diff(roots, prepend=0))


def test_ever_shrinking_swings_outgrow_the_stack_and_are_all_counted():
    soc = 0.5 + np.linspace(0.5, 0.1, 601) * (-1) ** np.arange(601)
    wear = wear_of_trace(battery(), soc, 900)
    assert wear.depth_counts.sum() == 300
    assert wear.mean_depth == approx(0.6)


@pytest.mark.parametrize(
    ("throughput", "fade", "growth"),
    [("one_way", 2.901549e-3, 1.809334e-4), ("both_ways", 4.103410e-3, 3.618669e-4)],
)
def test_nmc_cycles(throughput, fade, growth):
    soc = [0.40, 0.55, 0.35, 0.75, 0.45, 0.65, 0.30, 0.70, 0.40]
    wear = wear_of_trace(battery(throughput=throughput), soc, 1e-9)
    assert (wear.cycle_fade, wear.resistance_growth) == approx((fade, growth), rel=1e-6)


def test_nmc_calendar_and_throughput_carry_on_from_year_to_year():
    first = wear_of_trace(battery(), np.full(366, 0.5), DAY_S)
    second = wear_of_trace(battery(), np.full(366, 0.5), DAY_S, first.ageing_state)
    assert first.capacity_fade == approx(0.023817, abs=1e-6)
    assert second.capacity_fade - first.capacity_fade == approx(0.016238, abs=1e-6)
    assert first.resistance_growth == approx(6.035776e-4 * 365**0.75, rel=1e-6)
    life = wear_of_trace(battery(), np.full(3943, 0.5), DAY_S)
    assert life.calendar_fade == approx(0.141893, abs=1e-6)

    year = swings(0.1, 2439)  # 500 Ah
    first = wear_of_trace(battery(), year, 900)
    second = wear_of_trace(battery(), year, 900, first.ageing_state)
    assert first.cycle_fade == approx(0.026267, abs=1e-6)
    assert second.cycle_fade - first.cycle_fade == approx(0.010880, abs=1e-6)


@pytest.mark.parametrize(
    ("depth", "full_cycles", "measured", "one_way", "both_ways"),
    [
        (0.05, 3000, 92.5, 88.5, 85.4),
        (0.1, 3000, 88.3, 86.9, 83.1),
        (0.2, 3000, 87.0, 83.7, 78.5),
        (0.5, 450, 92.7, 90.4, 86.9),
        (0.8, 450, 84.9, 86.6, 81.5),
        (1.0, 450, 83.1, 84.1, 78.0),
    ],
)
def test_nmc_against_the_cells_of_ecker_2014(depth, full_cycles, measured, one_way, both_ways):
    soc = 0.5 + depth / 2 * (-1) ** np.arange(round(2 * full_cycles / depth) + 1)
    left = [
        100
        * (1 - wear_of_trace(battery("nmc", 35, throughput=way), soc, depth * 3600).capacity_fade)
        for way in ("one_way", "both_ways")
    ]
    # The law is read at each cycle's mid-point here; other readings fade deep cycles more.
    assert left == approx([one_way, both_ways], abs=0.06 + 0.3 * depth)
    assert left[0] == approx(measured, abs=4.1)


def test_lfp_cycles_and_calendar():
    wear = wear_of_trace(battery("lfp", 40), swings(0.8, 100), 0.8 * 7200)  # 0.5 C
    seconds, warmth = 200 * 5760, (1 / 298.15 - 1 / 313.15) / 8.3144598
    assert wear.cycle_fade == approx(0.1286 * 1.1245024 * 80**0.5 / 100)
    assert wear.calendar_fade == approx(1.2571e-5 * np.exp(17126 * warmth) * 0.60225 * seconds**0.5)
    calendar = 3.4194e-10 * np.exp(71827 * warmth) * 1.5604 * seconds
    assert wear.resistance_growth == approx(calendar + 0.0011 * 1.1030879 * 80 / 100)


def test_lfp_carries_on_from_the_equivalent_time_when_the_stress_changes():
    low = wear_of_trace(battery("lfp"), np.full(101, 0.2), DAY_S)
    both = wear_of_trace(battery("lfp"), np.full(101, 0.9), DAY_S, low.ageing_state)
    rate = 1.2571e-5 * (2.8575 * 0.4**3 + 0.60225)
    equivalent_s = (low.calendar_fade / rate) ** 2
    assert both.calendar_fade == approx(rate * (equivalent_s + 100 * DAY_S) ** 0.5)


def test_stroe_counts_cycles_and_mean_depth():
    soc = np.array([100, 0, 100, 0, 50, 30, 50, 30, 100, 90]) / 100
    wear = wear_of_trace(battery("stroe"), soc, 900)
    assert wear.mean_depth == approx(0.544444, abs=1e-6)
    assert wear.mean_depth * wear.depth_counts.sum() == approx(2.45)
    assert wear.cycles == approx(2.5)


def test_stroe_fade():
    for soc, percent in [(0.2, 1.458148), (0.5, 1.819947), (0.9, 2.445690)]:
        wear = wear_of_trace(battery("stroe"), np.full(366, soc), DAY_S)
        assert wear.capacity_fade * 100 == approx(percent, abs=1e-6)
    wear = wear_of_trace(battery("stroe"), swings(0.3, 1000), 365 * DAY_S / 2000)
    assert wear.cycle_fade * 100 == approx(1.573175, abs=1e-6)
    assert 5632 * (1 - wear.capacity_fade) == approx(5440.899, abs=1e-3)
    assert stroe_cycle_fade(0.4, 1.0, 5000.0) * 100 == approx(18.474412, abs=1e-6)


def test_stroe_fade_does_not_fall_when_tiny_cycles_lower_the_mean_depth():
    deep = wear_of_trace(battery("stroe"), swings(0.6, 2), 6 * 3600)
    ripple = np.concatenate([[0.8], swings(0.001, 80)])
    later = wear_of_trace(battery("stroe"), ripple, 60, deep.ageing_state)
    assert stroe_cycle_fade(0.5, 0.12, 1.28) * 100 == approx(0.053311, abs=1e-6)
    assert later.cycle_fade == deep.cycle_fade == approx(0.163457 / 100, abs=1e-8)


def test_linear_law():
    linear, soc = battery("linear", cycle_life=0.2 / 1.1e-3), [0.5, 0.9, 0.1, 0.5]
    health = [1 - wear_of_trace(linear, soc[:end], 3600).capacity_fade for end in (2, 3, 4)]
    assert health == approx([0.9999984779, 0.9991169559, 0.9991154338], abs=1e-10)


def test_depth_table_life_is_capped_by_the_calendar_life():
    def life_years(soc, **options):
        wear = wear_of_trace(battery("depth_table", **options), soc, DAY_S / (len(soc) - 1))
        return 0.2 / (365 * wear.capacity_fade)

    day = [0.9, 0.5, 0.7, 0.1, 0.4, 0.3, 0.9]
    assert life_years(day) == approx(7.8373, abs=1e-4)
    assert life_years(day, min_depth=0.25) == approx(3300 / 365)
    assert life_years([0.5, 0.5]) == approx(15)


@pytest.mark.parametrize("law", ["nmc", "lfp", "stroe", "linear", "depth_table"])
def test_capacity_shrinks_during_the_run_whatever_the_step(run, law):
    position_mw = np.random.default_rng(3).normal(0, 0.8, 480)
    coarse, fine = (run(battery(law), position_mw, step_s=step_s) for step_s in (900, 5))
    assert np.all(np.diff(coarse.log["capacity_mwh"][94::96]) < 0)
    assert fine.log["capacity_mwh"] == approx(coarse.log["capacity_mwh"], rel=1e-9)
    assert coarse.capacity_mwh == approx(1 - coarse.wear().capacity_fade)


def test_a_run_continued_from_its_ageing_state_equals_one_run(run):
    position_mw = np.random.default_rng(4).normal(0, 0.8, 500)
    first = run(battery(), position_mw[:250])
    later = battery().replace(soc_initial=first.soc)
    second = run(later, position_mw[250:], ageing_state=first.wear().ageing_state)
    assert second.wear().capacity_fade == approx(run(battery(), position_mw).wear().capacity_fade)
    with pytest.raises(BacktestError, match="law 'nmc'"):
        run(battery("lfp"), [0], ageing_state=first.wear().ageing_state)
