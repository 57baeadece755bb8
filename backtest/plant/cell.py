"""The first-order RC cell with heat and cooling (Engels 2020, section 3.2.1).

Currents are positive when charging, as in the thesis; powers in MW are positive when discharging.
"""

import math

from backtest.base.periods import HOUR_S
from backtest.compiled.native import Record, compiled, inlined, unsigned
from backtest.plant.converter import to_ac_mw
from backtest.plant.records import OCV_INTERVALS


@inlined
def open_circuit_v(cell: Record, soc: float) -> float:
    row = unsigned(int(soc * OCV_INTERVALS))
    return cell.ocv_intercept_v[row] + soc * cell.ocv_slope_v[row]


@compiled
def set_health(model: Record, unit: Record, capacity: float, resistance: float) -> None:
    """Give a unit the capacity and resistance of an age, as multiples of the new ones."""
    unit.capacity_mwh = unit.energy_mwh * capacity
    unit.soc_per_mwh = 1 / unit.capacity_mwh if unit.capacity_mwh > 0 else 0.0
    if model.is_cell:
        cell, circuit = model.cell, unit.circuit
        circuit.r0_ohm = cell.r0_ohm * resistance
        circuit.r1_ohm = cell.r1_ohm * resistance
        circuit.rc_decay = math.exp(-model.substep_s / (circuit.r1_ohm * cell.c1_farad))
        circuit.half_siemens = 0.5 / circuit.r0_ohm
        soc_per_ampere = model.substep_s / (HOUR_S * cell.capacity_ah * capacity)
        circuit.soc_per_ampere_in = soc_per_ampere * cell.coulombic_efficiency
        circuit.soc_per_ampere_out = soc_per_ampere / cell.coulombic_efficiency
        circuit.kelvin_per_watt = model.substep_s / cell.heat_capacity_j_per_k
        circuit.cooling_w_per_kelvin = 1 / (cell.cooling_cop * circuit.kelvin_per_watt)


@inlined
def step_cells(model: Record, unit: Record, ac_mw: float, dc_mw: float) -> float:
    """Run one step at an operating point of the converter; the mean AC power delivered.

    Long steps are split: holding the voltage of a step's start would create energy.
    """
    total_mw, limited = 0.0, False
    for _ in range(model.substeps):
        allowed_mw = _substep(model, unit, dc_mw)
        limited |= allowed_mw != dc_mw
        total_mw += ac_mw if allowed_mw == dc_mw else to_ac_mw(model.converter, unit, allowed_mw)
    return total_mw / model.substeps if limited else ac_mw


@inlined
def _substep(model: Record, unit: Record, dc_mw: float) -> float:
    cell, circuit = model.cell, unit.circuit
    cell_w_per_mw = circuit.cell_w_per_mw
    excess_k = unit.temperature_c - model.temperature_c
    cooling_w = min(
        max(excess_k, 0.0) * circuit.cooling_w_per_kelvin,
        cell.cooling_share * unit.rating_mw * cell_w_per_mw,
    )
    inner_v = open_circuit_v(cell, unit.soc) + circuit.rc_v
    square = inner_v * inner_v + 4 * circuit.r0_ohm * (-dc_mw * cell_w_per_mw - cooling_w)
    wanted_a = (math.sqrt(max(square, 0.0)) - inner_v) * circuit.half_siemens
    current_a = wanted_a
    soc = _soc_after(unit, wanted_a)
    terminal_v = inner_v + circuit.r0_ohm * wanted_a
    within = unit.soc_min <= soc <= unit.soc_max and cell.min_v <= terminal_v <= cell.max_v
    if not within or square < 0:
        current_a = _limit_current(cell, unit, wanted_a, inner_v)
        soc = min(max(_soc_after(unit, current_a), 0.0), 1.0)
        if current_a != wanted_a or square < 0:
            supplied_w = -current_a * (inner_v + circuit.r0_ohm * current_a)
            # An empty battery cannot run its cooling, which is fed from the DC side.
            cooling_w = min(cooling_w, max(supplied_w - min(dc_mw, 0.0) * cell_w_per_mw, 0.0))
            dc_mw = (supplied_w - cooling_w) / cell_w_per_mw
    unit.soc = soc
    circuit.rc_v += (1 - circuit.rc_decay) * (circuit.r1_ohm * current_a - circuit.rc_v)
    if abs(circuit.rc_v) < 1e-30:  # Denormal numbers are slow.
        circuit.rc_v = 0.0
    heat_w = (circuit.r0_ohm + circuit.r1_ohm) * current_a * current_a
    unit.temperature_c += (heat_w - cell.cooling_cop * cooling_w) * circuit.kelvin_per_watt
    return dc_mw


@inlined
def _soc_after(unit: Record, current_a: float) -> float:
    circuit = unit.circuit
    return unit.soc + min(
        current_a * circuit.soc_per_ampere_in, current_a * circuit.soc_per_ampere_out
    )


@compiled
def _limit_current(cell: Record, unit: Record, wanted_a: float, inner_v: float) -> float:
    circuit = unit.circuit
    if wanted_a > 0:
        to_full_a = (unit.soc_max - unit.soc) / circuit.soc_per_ampere_in
        return max(min(wanted_a, to_full_a, (cell.max_v - inner_v) / circuit.r0_ohm), 0.0)
    to_empty_a = (unit.soc_min - unit.soc) / circuit.soc_per_ampere_out
    return min(max(wanted_a, to_empty_a, (cell.min_v - inner_v) / circuit.r0_ohm), 0.0)
