"""The share of the cells' life that one more cycle takes."""

import math
from functools import lru_cache

import numpy as np

from backtest.base.periods import SLOT_H, SLOT_S
from backtest.plant.battery import Battery
from backtest.plant.wear import wear_of_trace

_YEAR_H = 8760
_HALF_DAY_SLOTS = 48
_LONGEST_LIFE_YEARS = 200


@lru_cache(maxsize=64)
def life_used_per_mwh(battery: Battery, end_of_life: float) -> float:
    """The share of a life that each MWh delivered takes, per MWh of cells.

    It compares a life at one full cycle a day with a life at two. A battery that is too slow for
    that is compared at half its pace and at its full pace.
    """
    charge_efficiency, discharge_efficiency = battery.planning_efficiencies
    window_mwh = battery.energy_mwh * (battery.soc_max - battery.soc_min)
    charge_mw = (battery.max_charge_mw or battery.power_mw) * charge_efficiency
    discharge_mw = (battery.max_discharge_mw or battery.power_mw) / discharge_efficiency
    up, down = (math.ceil(window_mwh / mw / SLOT_H) for mw in (charge_mw, discharge_mw))
    period = max(up + down, _HALF_DAY_SLOTS)
    lives_per_year = []
    for slots in (2 * period, period):
        levels = battery.soc_min, battery.soc_max, battery.soc_min
        cycle = np.interp(np.arange(slots), (0, up, up + down), levels)
        lives_per_year.append(1 / _life_years(battery, cycle, end_of_life))
    more_cycles = _YEAR_H / SLOT_H / (2 * period)
    mean_capacity = (1 + end_of_life) / 2
    delivered = mean_capacity * (battery.soc_max - battery.soc_min) * discharge_efficiency
    return max(lives_per_year[1] - lives_per_year[0], 0.0) / (more_cycles * delivered)


def _life_years(battery: Battery, cycle: np.ndarray, end_of_life: float) -> float:
    """The years until the end of life if `cycle` repeats."""
    repeats = math.ceil(_YEAR_H / SLOT_H / len(cycle))
    trace = np.append(np.tile(cycle, repeats), cycle[0])
    trace_years = (len(trace) - 1) * SLOT_H / _YEAR_H
    fades, state = [0.0], None
    while fades[-1] < 1 - end_of_life and len(fades) <= _LONGEST_LIFE_YEARS:
        wear = wear_of_trace(battery, trace, SLOT_S, state)
        fades, state = [*fades, wear.capacity_fade], wear.ageing_state
    traces = np.interp(1 - end_of_life, fades, np.arange(len(fades)))
    return float(traces * trace_years)
