"""Constant efficiencies and limits that stand in for a converter's curve and for cells."""

import math
from functools import lru_cache

import numpy as np

from backtest.compiled.native import Record
from backtest.plant import records
from backtest.plant.converter import to_ac_mw, to_dc_mw
from backtest.plant.part_records import W_PER_MW, fill_cell, fill_converter, store_reciprocals
from backtest.plant.parts import CellsPart, ConverterPart


def _converter_records(part: ConverterPart) -> tuple[Record, Record]:
    converter, unit = np.zeros(1, records.CONVERTER)[0], np.zeros(1, records.UNIT)[0]
    fill_converter(converter, part)
    unit["charge_efficiency"], unit["discharge_efficiency"] = part.flat_efficiencies
    unit["rating_mw"] = part.rating_mw
    store_reciprocals(unit)
    return converter, unit


@lru_cache(maxsize=256)
def grid_side_mw(part: ConverterPart, dc_mw: float) -> float:
    return to_ac_mw(*_converter_records(part), dc_mw)


@lru_cache(maxsize=256)
def planning_efficiencies(
    part: ConverterPart, cells: CellsPart | None, charge_mw: float, discharge_mw: float
) -> tuple[float, float]:
    """The lower of the efficiencies at half and at full power, over the charge window."""
    converter, unit = _converter_records(part)

    def stored_per_grid(ac_mw: float) -> float:
        dc_mw = to_dc_mw(converter, unit, ac_mw)
        return (_drain_mw(cells, dc_mw) if cells else dc_mw) / ac_mw

    charge = min(stored_per_grid(-charge_mw * share) for share in (0.5, 1.0))
    discharge = min(1 / stored_per_grid(discharge_mw * share) for share in (0.5, 1.0))
    # Cells above their nominal voltage give out more than the rated energy that they lose.
    return min(charge * max(discharge, 1.0), 1.0), min(discharge, 1.0)


@lru_cache(maxsize=256)
def best_efficiencies(part: ConverterPart, cells: CellsPart | None) -> tuple[float, float]:
    """The converter at its best loading, and cells without resistance."""
    converter, unit = _converter_records(part)
    loadings = np.union1d(np.linspace(0.005, 1, 200), part.settings.loading or [1.0])
    powers_mw = loadings * part.rating_mw
    charge = max(to_dc_mw(converter, unit, -mw) / -mw for mw in powers_mw)
    discharge = max(to_ac_mw(converter, unit, mw) / mw for mw in powers_mw)
    if cells:
        cell = _cell_record(cells)
        above_nominal = _mean_v(cells, cell) / cell["nominal_v"]
        charge *= cell["coulombic_efficiency"] / above_nominal
        discharge *= cell["coulombic_efficiency"] * above_nominal
    return float(charge), float(discharge)


def _cell_record(cells: CellsPart) -> Record:
    cell = np.zeros(1, records.CELL)[0]
    fill_cell(cell, cells)
    return cell


def _mean_v(cells: CellsPart, cell: Record) -> float:
    rows = np.rint(np.array(cells.soc_window) * records.OCV_INTERVALS)
    return cell["ocv_v"][int(rows[0]) : int(rows[1]) + 1].mean()


def _drain_mw(cells: CellsPart, dc_mw: float) -> float:
    """How fast a steady DC power empties the store, cooling included, at the mean voltage."""
    cell = _cell_record(cells)
    volts = _mean_v(cells, cell)
    count = cells.energy_mwh * W_PER_MW / (cell["capacity_ah"] * cell["nominal_v"])
    ohms = (cell["r0_ohm"] + cell["r1_ohm"]) * (1 + 1 / cell["cooling_cop"])
    root = math.sqrt(max(volts**2 - 4 * ohms * dc_mw * W_PER_MW / count, 0.0))
    amperes = (volts - root) / (2 * ohms)
    kept = cell["coulombic_efficiency"]
    return float(max(amperes * kept, amperes / kept) * cell["nominal_v"] * count / W_PER_MW)
