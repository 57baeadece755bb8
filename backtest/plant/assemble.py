"""From a scenario's settings to the kernel's records."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.periods import DAY_S, HOUR_S, MINUTE_S, SLOT_S
from backtest.compiled.native import Record
from backtest.plant import records
from backtest.plant.battery import Battery
from backtest.plant.cell import set_health
from backtest.plant.converter import to_ac_mw, to_dc_mw
from backtest.plant.options import CELL_PRESETS, Converter
from backtest.plant.units import Sites

LONGEST_CELL_STEP_S = 10
_YEAR_H = 8760
_W_PER_MW = 1e6


def build_model(battery: Battery, step_s: int) -> np.ndarray:
    """A one-row array of what all units share."""
    if step_s < 1 or SLOT_S % step_s:
        raise BacktestError(f"A step of {step_s} s does not divide {SLOT_S} s. Try 1, 10 or 60.")
    models = np.zeros(1, records.MODEL)
    model = models[0]
    substeps = math.ceil(step_s / LONGEST_CELL_STEP_S)
    _fill(
        model,
        step_s=step_s,
        step_h=step_s / HOUR_S,
        steps_per_h=HOUR_S / step_s,
        steps_per_slot=SLOT_S // step_s,
        substeps=substeps,
        substep_s=step_s / substeps,
        is_cell=battery.model == "cell",
        temperature_c=battery.temperature_c,
        kept_per_step=(1 - battery.self_discharge_per_day) ** (step_s / DAY_S),
        minds_rest=bool(battery.idle_discharge or battery.converter.standby_mw),
    )
    if battery.idle_discharge:
        model["idle_loss_first_day"] = battery.idle_discharge.first_day * step_s / DAY_S
        model["idle_loss_later"] = battery.idle_discharge.per_month * step_s / (30 * DAY_S)
    _fill_converter(model["converter"], battery)
    _fill_cell(model["cell"], battery)
    _fill_law(model["law"], battery)
    # Beyond the units' own flat efficiencies.
    flat, planned = _flat_efficiencies(battery), battery.planning_efficiencies
    _fill(model, planning_charge=planned[0] / flat[0], planning_discharge=planned[1] / flat[1])
    return models


def _fill(record: Record, **values: Any) -> None:
    for name, value in values.items():
        record[name] = value


def _flat_efficiencies(battery: Battery) -> tuple[float, float]:
    is_flat = battery.curve == "flat"
    return (battery.charge_efficiency, battery.discharge_efficiency) if is_flat else (1.0, 1.0)


def _fill_converter(record: Record, battery: Battery) -> None:
    converter = battery.converter
    _fill(
        record,
        curve=records.CURVES[battery.curve],
        fixed_loss=converter.fixed_loss,
        square_loss=converter.square_loss,
        min_loading=converter.min_power_mw / battery.rating_mw,
        min_efficiency=converter.min_efficiency,
        standby=converter.standby_mw / battery.rating_mw,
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


def _fill_cell(record: Record, battery: Battery) -> None:
    given = battery.cell.model_dump(exclude_none=True, exclude={"chemistry"})
    values = CELL_PRESETS[battery.chemistry] | given
    grid = np.linspace(0, 1, records.OCV_INTERVALS + 1)
    ocv_v = np.interp(grid, values.pop("ocv_soc"), values.pop("ocv_v"))
    if not values["min_v"] < ocv_v.mean() < values["max_v"]:
        raise BacktestError(
            f"battery.cell: the mean open-circuit voltage, {ocv_v.mean():.3g} V, is not between "
            f"min_v = {values['min_v']:g} and max_v = {values['max_v']:g}. Set all three."
        )
    slope_v = np.diff(ocv_v, append=ocv_v[-1]) * records.OCV_INTERVALS
    _fill(
        record, ocv_v=ocv_v, ocv_slope_v=slope_v, ocv_intercept_v=ocv_v - slope_v * grid, **values
    )


def _fill_law(record: Record, battery: Battery) -> None:
    options = battery.ageing_options
    directions = 2 if options.throughput == "both_ways" else 1
    _fill(
        record,
        kind=records.LAWS[battery.ageing],
        throughput_ah=directions * CELL_PRESETS["nmc"]["capacity_ah"],  # The law's own cell.
        min_depth=options.min_depth,
        life_fade=1 - options.end_of_life,
        calendar_life_h=options.calendar_life_years * _YEAR_H,
        cycle_life=options.cycle_life,
        rows=len(options.depths),
    )
    record["depths"][: len(options.depths)] = options.depths
    record["cycles"][: len(options.cycles)] = options.cycles


def build_units(battery: Battery, sites: Sites, model: Record) -> np.ndarray:
    """The units, new and at rest. `set_health` completes them."""

    def own(name: str, default: float) -> Any:
        return default if getattr(sites, name) is None else np.asarray(getattr(sites, name), float)

    units = np.zeros(sites.count, records.UNIT)
    scale = own("power_mw", battery.power_mw) / battery.power_mw
    charge_efficiency, discharge_efficiency = _flat_efficiencies(battery)
    _fill(
        units,
        energy_mwh=own("energy_mwh", battery.energy_mwh),
        soc=own("soc_initial", battery.soc_initial),
        soc_min=battery.soc_min,
        soc_max=battery.soc_max,
        charge_efficiency=own("charge_efficiency", charge_efficiency),
        discharge_efficiency=own("discharge_efficiency", discharge_efficiency),
        rating_mw=battery.rating_mw * scale,
        max_charge_mw=battery.max_charge_mw * scale,
        max_discharge_mw=battery.max_discharge_mw * scale,
        auxiliary_mw=battery.auxiliary_mw * scale,
        temperature_c=battery.temperature_c,
        import_limit_mw=sites.import_limit_mw,
        export_limit_mw=sites.export_limit_mw,
        charge_only_from_pv=sites.charge_only_from_pv,
    )
    for name in ("max_charge_mw", "max_discharge_mw"):
        units[name][units["energy_mwh"] == 0] = 0
    if np.any(sites.load_mw) and not sites.has_phases:
        _fill(units, load_shape=sites.load_shape, load_mw=sites.load_mw)
    if np.any(sites.pv_mw):
        _fill(units, pv_shape=sites.pv_shape, pv_mw=sites.pv_mw)
    for share, size in (("share", "rating_mw"), ("energy_share", "energy_mwh")):
        total = units[size].sum()
        units[share] = units[size] / total if total else 1 / sites.count
    cell_wh = model["cell"]["capacity_ah"] * model["cell"]["nominal_v"]
    cells = np.maximum(np.floor(units["energy_mwh"] * _W_PER_MW / cell_wh), 1)
    units["circuit"]["cell_w_per_mw"] = _W_PER_MW / cells
    _store_reciprocals(units)
    return units


def _store_reciprocals(units: Record) -> None:
    units["loading_per_mw"] = 1 / np.where(units["rating_mw"] > 0, units["rating_mw"], np.inf)
    units["ac_per_dc_charged"] = 1 / units["charge_efficiency"]
    units["dc_per_ac_discharged"] = 1 / units["discharge_efficiency"]


def build_one(
    battery: Battery, step_s: int, capacity_fade: float = 0.0, resistance_growth: float = 0.0
) -> tuple[Record, Record]:
    """The model and the unit of a lone battery, for calling the kernel's parts directly."""
    model = build_model(battery, step_s)[0]
    unit = build_units(battery, Sites(), model)[0]
    set_health(model, unit, 1.0 - capacity_fade, 1.0 + resistance_growth)
    return model, unit


def _converter_of(battery: Battery) -> tuple[Record, Record]:
    converter, unit = np.zeros(1, records.CONVERTER)[0], np.zeros(1, records.UNIT)[0]
    _fill_converter(converter, battery)
    unit["charge_efficiency"], unit["discharge_efficiency"] = _flat_efficiencies(battery)
    unit["rating_mw"] = battery.rating_mw
    _store_reciprocals(unit)
    return converter, unit


@lru_cache(maxsize=256)
def grid_side_mw(battery: Battery, dc_mw: float) -> float:
    return to_ac_mw(*_converter_of(battery), dc_mw)


@lru_cache(maxsize=256)
def planning_efficiencies(battery: Battery) -> tuple[float, float]:
    """The lower of the efficiencies at half and at full power, over the charge window."""
    converter, unit = _converter_of(battery)
    cell = _cell_of(battery)

    def stored_per_grid(ac_mw: float) -> float:
        dc_mw = to_dc_mw(converter, unit, ac_mw)
        return (_drain_mw(battery, cell, dc_mw) if battery.model == "cell" else dc_mw) / ac_mw

    charge_mw = battery.max_charge_mw or battery.power_mw
    discharge_mw = battery.max_discharge_mw or battery.power_mw
    charge = min(stored_per_grid(-charge_mw * part) for part in (0.5, 1.0))
    discharge = min(1 / stored_per_grid(discharge_mw * part) for part in (0.5, 1.0))
    # Cells above their nominal voltage give out more than the rated energy that they lose.
    return min(charge * max(discharge, 1.0), 1.0), min(discharge, 1.0)


@lru_cache(maxsize=256)
def best_efficiencies(battery: Battery) -> tuple[float, float]:
    """The converter at its best loading, and cells without resistance."""
    converter, unit = _converter_of(battery)
    loadings = np.union1d(np.linspace(0.005, 1, 200), battery.converter.loading or [1.0])
    powers_mw = loadings * battery.rating_mw
    charge = max(to_dc_mw(converter, unit, -mw) / -mw for mw in powers_mw)
    discharge = max(to_ac_mw(converter, unit, mw) / mw for mw in powers_mw)
    if battery.model == "cell":
        cell = _cell_of(battery)
        above_nominal = _mean_v(battery, cell) / cell["nominal_v"]
        charge *= cell["coulombic_efficiency"] / above_nominal
        discharge *= cell["coulombic_efficiency"] * above_nominal
    return float(charge), float(discharge)


def _cell_of(battery: Battery) -> Record:
    cell = np.zeros(1, records.CELL)[0]
    _fill_cell(cell, battery)
    return cell


def _mean_v(battery: Battery, cell: Record) -> float:
    rows = np.rint(np.array([battery.soc_min, battery.soc_max]) * records.OCV_INTERVALS)
    return cell["ocv_v"][int(rows[0]) : int(rows[1]) + 1].mean()


def _drain_mw(battery: Battery, cell: Record, dc_mw: float) -> float:
    """How fast a steady DC power empties the store, cooling included, at the mean voltage."""
    volts = _mean_v(battery, cell)
    cells = battery.energy_mwh * _W_PER_MW / (cell["capacity_ah"] * cell["nominal_v"])
    ohms = (cell["r0_ohm"] + cell["r1_ohm"]) * (1 + 1 / cell["cooling_cop"])
    root = math.sqrt(max(volts**2 - 4 * ohms * dc_mw * _W_PER_MW / cells, 0.0))
    amperes = (volts - root) / (2 * ohms)
    kept = cell["coulombic_efficiency"]
    return float(max(amperes * kept, amperes / kept) * cell["nominal_v"] * cells / _W_PER_MW)
