"""From the settings of a converter and of cells to the kernel's records."""

import math
from typing import Any

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.periods import MINUTE_S
from backtest.compiled.native import Record
from backtest.plant import records
from backtest.plant.options import CELL_PRESETS, Converter
from backtest.plant.parts import CellsPart, ConverterPart

W_PER_MW = 1e6


def fill(record: Record, **values: Any) -> None:
    for name, value in values.items():
        record[name] = value


def fill_converter(record: Record, part: ConverterPart) -> None:
    converter = part.settings
    fill(
        record,
        curve=records.CURVES[part.curve],
        fixed_loss=converter.fixed_loss,
        square_loss=converter.square_loss,
        min_loading=converter.min_power_mw / part.rating_mw,
        min_efficiency=converter.min_efficiency,
        standby=converter.standby_mw / part.rating_mw,
        standby_s=converter.standby_minutes * MINUTE_S,
        **_sandia_coefficients(converter),
    )
    if converter.loading and converter.efficiency:
        rows = record["rows"] = len(converter.loading) + 1
        record["inputs"][1:rows] = converter.loading
        record["outputs"][1:rows] = np.multiply(converter.loading, converter.efficiency)


def _sandia_coefficients(converter: Converter) -> dict[str, float]:
    start, curvature = converter.start_loading, converter.curvature
    slope = 1 / (1 - start) - curvature * (1 - start)
    best = math.sqrt(start * (slope - curvature * start) / -curvature) if curvature else 1.0
    best = min(best, 1.0)
    peak = (1 - start / best) * (slope + curvature * (best - start)) if best else slope
    scale = converter.peak_efficiency / peak
    return {"start": start, "slope": slope, "curvature": curvature, "scale": scale}


def fill_cell(record: Record, part: CellsPart) -> None:
    given = part.settings.model_dump(exclude_none=True, exclude={"chemistry"})
    values = CELL_PRESETS[part.chemistry] | given
    grid = np.linspace(0, 1, records.OCV_INTERVALS + 1)
    ocv_v = np.interp(grid, values.pop("ocv_soc"), values.pop("ocv_v"))
    if not values["min_v"] < ocv_v.mean() < values["max_v"]:
        raise BacktestError(
            f"battery.cell: the mean open-circuit voltage, {ocv_v.mean():.3g} V, is not between "
            f"min_v = {values['min_v']:g} and max_v = {values['max_v']:g}. Set all three."
        )
    slope_v = np.diff(ocv_v, append=ocv_v[-1]) * records.OCV_INTERVALS
    fill(record, ocv_v=ocv_v, ocv_slope_v=slope_v, ocv_intercept_v=ocv_v - slope_v * grid, **values)


def store_reciprocals(units: Record) -> None:
    units["loading_per_mw"] = 1 / np.where(units["rating_mw"] > 0, units["rating_mw"], np.inf)
    units["ac_per_dc_charged"] = 1 / units["charge_efficiency"]
    units["dc_per_ac_discharged"] = 1 / units["discharge_efficiency"]
