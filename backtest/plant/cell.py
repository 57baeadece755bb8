"""The first-order RC cell with heat and cooling (Engels 2020, section 3.2.1).

Currents are positive when charging, as in the thesis; powers in MW are positive when discharging.
"""

import math

from backtest.periods import HOUR_S
from backtest.plant.converter import to_ac_mw
from backtest.plant.native import Record, compiled, inlined
from backtest.plant.records import OCV_INTERVALS

W_PER_MW = 1e6


@inlined
def open_circuit_v(cell: Record, soc: float) -> float:
    position = soc * OCV_INTERVALS
    row = min(int(position), OCV_INTERVALS - 1)
    return cell.ocv_v[row] + (position - row) * (cell.ocv_v[row + 1] - cell.ocv_v[row])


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
        circuit.soc_per_ampere = model.substep_s / (HOUR_S * cell.capacity_ah * capacity)
        circuit.kelvin_per_watt = model.substep_s / cell.heat_capacity_j_per_k


@inlined
def step_cells(model: Record, unit: Record, ac_mw: float, dc_mw: float) -> float:
    """Run one step at an operating point of the converter; the mean AC power delivered.

    Long steps are split: holding the voltage of a step's start would create energy.
    """
    shortfall_mw = 0.0
    for _ in range(model.substeps):
        allowed_mw = _substep(model, unit, dc_mw)
        if allowed_mw != dc_mw:
            shortfall_mw += ac_mw - to_ac_mw(model.converter, unit, allowed_mw)
    return ac_mw if shortfall_mw == 0 else ac_mw - shortfall_mw / model.substeps


@inlined
def _substep(model: Record, unit: Record, dc_mw: float) -> float:
    cell, circuit = model.cell, unit.circuit
    cell_w_per_mw = W_PER_MW / circuit.cells
    excess_k = unit.temperature_c - model.temperature_c
    cooling_w = min(
        max(excess_k, 0.0) * (1 / (cell.cooling_cop * circuit.kelvin_per_watt)),
        cell.cooling_share * unit.rating_mw * cell_w_per_mw,
    )
    inner_v = open_circuit_v(cell, unit.soc) + circuit.rc_v
    square = inner_v * inner_v + 4 * circuit.r0_ohm * (-dc_mw * cell_w_per_mw - cooling_w)
    wanted_a = (math.sqrt(max(square, 0.0)) - inner_v) * (0.5 / circuit.r0_ohm)
    current_a = wanted_a
    soc = _soc_after(cell, unit, wanted_a)
    terminal_v = inner_v + circuit.r0_ohm * wanted_a
    within = unit.soc_min <= soc <= unit.soc_max and cell.min_v <= terminal_v <= cell.max_v
    if not within or square < 0:
        current_a = _limit_current(cell, unit, wanted_a, inner_v)
        soc = min(max(_soc_after(cell, unit, current_a), 0.0), 1.0)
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
def _soc_after(cell: Record, unit: Record, current_a: float) -> float:
    kept = cell.coulombic_efficiency
    return unit.soc + min(current_a * kept, current_a * (1 / kept)) * unit.circuit.soc_per_ampere


@compiled
def _limit_current(cell: Record, unit: Record, wanted_a: float, inner_v: float) -> float:
    circuit, kept = unit.circuit, cell.coulombic_efficiency
    if wanted_a > 0:
        to_full_a = (unit.soc_max - unit.soc) / (circuit.soc_per_ampere * kept)
        return max(min(wanted_a, to_full_a, (cell.max_v - inner_v) / circuit.r0_ohm), 0.0)
    to_empty_a = (unit.soc_min - unit.soc) * kept / circuit.soc_per_ampere
    return min(max(wanted_a, to_empty_a, (cell.min_v - inner_v) / circuit.r0_ohm), 0.0)
