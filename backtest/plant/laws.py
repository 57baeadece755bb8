"""The ageing laws: what a cycle and a stretch of time cost. Fades are fractions of new capacity.

- `lfp_prismatic`: Gasper et al. 2023, whose rates are in `prismatic.py`.
- `nmc`: Schmalstieg et al. 2014, doi 10.1016/j.jpowsour.2014.02.012, as applied by Engels 2020.
- `lfp`: Naumann et al., doi 10.1016/j.est.2018.01.019 and 10.1016/j.jpowsour.2019.227666.
- `stroe`: Stroe et al. 2015 for LFP at 25 degrees C, as applied by Rosman 2017.
- `linear`, `depth_table`: Saez de Ibarra 2016, equations 2.22-2.35 and 2.41.
- `warranty`: the supplier's table.
"""

import math

import numpy as np

from backtest.base.periods import HOUR_S
from backtest.compiled.native import Record, compiled, inlined, unsigned
from backtest.plant.law_facts import LAW_FACTS
from backtest.plant.options import CELL_PRESETS, TABLE_ROWS
from backtest.plant.prismatic import calendar_rate, cycle_rate
from backtest.plant.records import (
    DEPTH_TABLE,
    LFP,
    LFP_PRISMATIC,
    LINEAR,
    NMC,
    STRESS_INTERVALS,
    STROE,
    WARRANTY,
)

_NMC_OCV_V = np.array(CELL_PRESETS["nmc"]["ocv_v"])
_NMC_SLOPE_V = np.diff(_NMC_OCV_V, append=_NMC_OCV_V[-1]) * (len(_NMC_OCV_V) - 1)
_NMC_INTERCEPT_V = _NMC_OCV_V - _NMC_SLOPE_V * np.array(CELL_PRESETS["nmc"]["ocv_soc"])
ZERO_C_IN_K = 273.15
_GAS_CONSTANT = 8.3144598
_MONTH_H = 730
_YEAR_H = 8760
_PRISMATIC_TIME_POWER, _PRISMATIC_CYCLE_POWER = LAW_FACTS["lfp_prismatic"].exponents


@inlined
def _nmc_voltage(soc: float) -> float:
    position = soc * (len(_NMC_OCV_V) - 1)
    row = unsigned(int(position))
    return _NMC_INTERCEPT_V[row] + soc * _NMC_SLOPE_V[row]


@inlined
def add_cycle(law: Record, cycles: Record, weight: float, depth: float, mean: float) -> None:
    """Add a full (`weight` 1) or half cycle to the sums."""
    cycles.count += weight
    cycles.full_cycles += weight * depth
    if law.kind == NMC:
        volts = _nmc_voltage(mean)
        root = math.sqrt(cycles.full_cycles * law.throughput_ah)
        fade = 7.348e-3 * (volts - 3.667) ** 2 + 7.600e-4 + 4.081e-3 * depth
        growth = 2.153e-4 * (volts - 3.725) ** 2 - 1.521e-5 + 2.798e-4 * depth
        cycles.fade += fade * (root - cycles.root_throughput)
        cycles.resistance += max(growth, 0.0) * weight * depth * law.throughput_ah
        cycles.root_throughput = root
    elif law.kind == LFP:
        # Under a square-root law, carrying on from the equivalent count is adding squares.
        cycles.fade += (4.0253 * (depth - 0.6) ** 3 + 1.0923) ** 2 * weight * depth
        cycles.resistance += (6.8477 * (depth - 0.5) ** 3 + 0.9182) * weight * depth
    elif law.kind == DEPTH_TABLE:
        row = law.rows - 1
        while depth < law.depths[row] - 1e-12:
            row -= 1
        cycles.fade += law.life_fade * weight / law.cycles[row]


@compiled
def cycle_ageing(law: Record, stress: Record, history: Record) -> tuple[float, float]:
    """Capacity fade and resistance growth from all cycles since new."""
    cycles = history.total
    if cycles.count == 0:
        return 0.0, 0.0
    if law.kind in (LFP_PRISMATIC, WARRANTY):
        return history.cycle_fade, 0.0
    if law.kind == LFP:
        c_rate = stress.travel_rate / stress.travel if stress.travel > 0 else 0.0
        fade = (0.0630 * c_rate + 0.0971) * math.sqrt(cycles.fade)
        return fade / 100, max(0.0021 - 0.0020 * c_rate, 0.0) * cycles.resistance / 100
    if law.kind == STROE:
        mean_depth = cycles.full_cycles / cycles.count
        mean_soc = history.soc_h / history.age_h
        return stroe_cycle_fade(mean_soc, mean_depth, cycles.full_cycles), 0.0
    if law.kind == LINEAR:
        discharged = (stress.travel - (stress.soc - history.first_soc)) / 2
        return law.life_fade * discharged / law.cycle_life, 0.0
    return cycles.fade, cycles.resistance


@compiled
def add_window(law: Record, stress: Record, history: Record) -> None:
    """Add the cycles of the hours gathered in `stress`, for the laws that work day by day."""
    capacity = max(1 - stress.calendar_fade - stress.cycle_fade, 0.01)
    cycles = max(history.total.full_cycles - history.window_full_cycles, 0.0) * capacity
    depth = max(history.window_high, stress.soc) - min(history.window_low, stress.soc)
    history.window_full_cycles = history.total.full_cycles
    history.window_high = history.window_low = stress.soc
    history.rated_cycles += cycles
    if law.kind == LFP_PRISMATIC:
        kelvin = stress.temperature_h / stress.hours + ZERO_C_IN_K
        rate = cycle_rate(depth, 2 * cycles / stress.hours, kelvin)  # The mean, with the rests.
        history.cycle_fade = _carried_on(history.cycle_fade, rate, cycles, _PRISMATIC_CYCLE_POWER)
    elif law.kind == WARRANTY and law.curves > 1:
        use = max(history.rated_cycles * _YEAR_H / history.age_h, law.uses[0])
        curve = 0
        while curve < law.curves - 2 and use > law.uses[curve + 1]:
            curve += 1
        low, high = (
            _warranted_fade(law, curve, history.age_h),
            _warranted_fade(law, curve + 1, history.age_h),
        )
        part = (use - law.uses[curve]) / (law.uses[curve + 1] - law.uses[curve])
        history.cycle_fade = low + part * (high - low) - history.calendar_fade


@inlined
def _carried_on(fade: float, rate: float, amount: float, power: float) -> float:
    """The fade after `amount` more, from the point where this rate's curve has reached `fade`."""
    return (fade ** (1 / power) + rate ** (1 / power) * amount) ** power


@compiled
def _warranted_fade(law: Record, curve: int, age_h: float) -> float:
    row = 0
    while row < law.ages - 2 and age_h > law.ages_h[row + 1]:
        row += 1
    part = (age_h - law.ages_h[row]) / (law.ages_h[row + 1] - law.ages_h[row])
    entry = curve * TABLE_ROWS + row
    return law.fades[entry] + part * (law.fades[entry + 1] - law.fades[entry])


@compiled
def stroe_cycle_fade(mean_soc: float, mean_depth: float, full_cycles: float) -> float:
    stress = math.exp(-1.943 * mean_soc) * (100 * mean_depth) ** 0.7162
    return 0.021 * stress * math.sqrt(full_cycles) / 100


@inlined
def soc_stress(law: Record, soc: float) -> float:
    """The function of the state of charge whose mean over time drives calendar fade."""
    if law.kind == LFP_PRISMATIC:
        position = min(max(soc, 0.0), 1.0) * STRESS_INTERVALS
        row = unsigned(int(position))
        return law.soc_stress[row] + (position - row) * law.soc_stress_rise[row]
    if law.kind == NMC:
        return _nmc_voltage(soc)
    if law.kind == LFP:
        return (2.8575 * (soc - 0.5) ** 3 + 0.60225) ** 2
    return soc


@compiled
def add_calendar_time(law: Record, stress: Record, history: Record) -> None:
    """Add the hours gathered in `stress` to the calendar fade and resistance growth."""
    mean = stress.soc_stress_h / stress.hours
    kelvin = stress.temperature_h / stress.hours + ZERO_C_IN_K
    before_h = history.age_h
    history.age_h += stress.hours
    history.soc_h += stress.soc_h
    if law.kind == LFP_PRISMATIC:
        rate = calendar_rate(mean ** (law.table_kelvin / kelvin), kelvin)
        days, power = stress.hours / 24, _PRISMATIC_TIME_POWER
        history.calendar_fade = _carried_on(history.calendar_fade, rate, days, power)
    elif law.kind == WARRANTY:  # The curve of the least use counts as calendar fade.
        history.calendar_fade = _warranted_fade(law, 0, history.age_h)
    elif law.kind == NMC:
        time = (history.age_h / 24) ** 0.75 - (before_h / 24) ** 0.75
        history.calendar_fade += (7.543 * mean - 23.75) * 1e6 * math.exp(-6976 / kelvin) * time
        history.calendar_resistance += (5.27 * mean - 16.32) * 1e5 * math.exp(-5986 / kelvin) * time
    elif law.kind == LFP:
        coldness = (1 / kelvin - 1 / 298.15) / _GAS_CONSTANT
        seconds = stress.hours * HOUR_S
        rate = 1.2571e-5 * math.exp(-17126 * coldness)
        history.calendar_fade = math.sqrt(history.calendar_fade**2 + rate**2 * mean * seconds)
        by_soc = 1.5604 - 3.3903 * (stress.soc_h / stress.hours - 0.5) ** 2
        history.calendar_resistance += 3.4194e-10 * math.exp(-71827 * coldness) * by_soc * seconds
    elif law.kind == STROE:
        by_soc = math.exp(0.7388 * history.soc_h / history.age_h)
        history.calendar_fade = 0.1723 * by_soc * (history.age_h / _MONTH_H) ** 0.8 / 100
    elif law.kind in (LINEAR, DEPTH_TABLE):
        history.calendar_fade = law.life_fade * history.age_h / law.calendar_life_h
