"""From a scenario's settings to the kernel's records."""

import math
from typing import Any

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.periods import DAY_S, HOUR_S, MINUTE_S, SLOT_S
from backtest.compiled.native import Record
from backtest.plant import records
from backtest.plant.battery import Battery, cells_part, converter_part
from backtest.plant.cell import set_health
from backtest.plant.laws import ZERO_C_IN_K
from backtest.plant.options import CELL_PRESETS, TABLE_ROWS
from backtest.plant.part_records import W_PER_MW, fill, fill_cell, fill_converter, store_reciprocals
from backtest.plant.prismatic import charge_stress
from backtest.plant.units import Sites
from backtest.plant.warranty import Warranty

LONGEST_CELL_STEP_S = 10
_YEAR_H = 8760


def build_model(battery: Battery, step_s: int) -> np.ndarray:
    """A one-row array of what all units share."""
    if step_s < 1 or SLOT_S % step_s:
        raise BacktestError(f"A step of {step_s} s does not divide {SLOT_S} s. Try 1, 10 or 60.")
    models = np.zeros(1, records.MODEL)
    model = models[0]
    substeps = math.ceil(step_s / LONGEST_CELL_STEP_S)
    fill(
        model,
        step_s=step_s,
        step_h=step_s / HOUR_S,
        steps_per_h=HOUR_S / step_s,
        steps_per_slot=SLOT_S // step_s,
        substeps=substeps,
        substep_s=step_s / substeps,
        is_cell=battery.model == "cell",
        is_flat_bucket=battery.model != "cell" and converter_part(battery).curve == "flat",
        temperature_c=battery.temperature_c,
        kept_per_step=(1 - battery.self_discharge_per_day) ** (step_s / DAY_S),
        ramp_per_step=(battery.ramp_per_minute or 0.0) * step_s / MINUTE_S,
        minds_rest=bool(battery.idle_discharge or battery.converter.standby_mw),
    )
    if battery.idle_discharge:
        model["idle_loss_first_day"] = battery.idle_discharge.first_day * step_s / DAY_S
        model["idle_loss_later"] = battery.idle_discharge.per_month * step_s / (30 * DAY_S)
    fill_converter(model["converter"], converter_part(battery))
    fill_cell(model["cell"], cells_part(battery))
    _fill_law(model["law"], battery)
    # Beyond the units' own flat efficiencies.
    flat, planned = converter_part(battery).flat_efficiencies, battery.planning_efficiencies
    fill(model, planning_charge=planned[0] / flat[0], planning_discharge=planned[1] / flat[1])
    return models


def _fill_law(record: Record, battery: Battery) -> None:
    options = battery.ageing_options
    directions = 2 if options.throughput == "both_ways" else 1
    fill(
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
    if battery.ageing == "lfp_prismatic":  # As a table, since every slot of every unit needs it.
        kelvin = battery.temperature_c + ZERO_C_IN_K
        stress = charge_stress(np.linspace(0, 1, records.STRESS_INTERVALS + 1), kelvin)
        rise = np.diff(stress, append=stress[-1])
        fill(record, table_kelvin=kelvin, soc_stress=stress, soc_stress_rise=rise)
    if battery.warranty:
        _fill_warranty(record, battery.warranty)


def _fill_warranty(record: Record, warranty: Warranty) -> None:
    years, curves = warranty.table()
    fill(record, ages=len(years), curves=len(curves))
    record["ages_h"][: len(years)] = years * _YEAR_H
    record["uses"][: len(curves)] = warranty.cycles_per_year or 0.0
    record["fades"].reshape(-1, TABLE_ROWS)[: len(curves), : len(years)] = 1 - curves


def build_units(battery: Battery, sites: Sites, model: Record) -> np.ndarray:
    """The units, new and at rest. `set_health` completes them."""

    def own(name: str, default: float) -> Any:
        return default if getattr(sites, name) is None else np.asarray(getattr(sites, name), float)

    units = np.zeros(sites.count, records.UNIT)
    scale = own("power_mw", battery.power_mw) / battery.power_mw
    charge_efficiency, discharge_efficiency = converter_part(battery).flat_efficiencies
    fill(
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
        inverter_mw=sites.inverter_mw,
        charge_only_from_pv=sites.charge_only_from_pv,
    )
    for name in ("max_charge_mw", "max_discharge_mw"):
        units[name][units["energy_mwh"] == 0] = 0
    if np.any(sites.load_mw) and not sites.has_phases:
        fill(units, load_shape=sites.load_shape, load_mw=sites.load_mw)
    if np.any(sites.pv_mw):
        fill(units, pv_shape=sites.pv_shape, pv_mw=sites.pv_mw)
    if np.any(sites.wind_mw):
        fill(units, wind_shape=sites.wind_shape, wind_mw=sites.wind_mw)
    for share, size in (("share", "rating_mw"), ("energy_share", "energy_mwh")):
        total = units[size].sum()
        units[share] = units[size] / total if total else 1 / sites.count
    cell_wh = model["cell"]["capacity_ah"] * model["cell"]["nominal_v"]
    cells = np.maximum(np.floor(units["energy_mwh"] * W_PER_MW / cell_wh), 1)
    units["circuit"]["cell_w_per_mw"] = W_PER_MW / cells
    store_reciprocals(units)
    return units


def build_one(
    battery: Battery, step_s: int, capacity_fade: float = 0.0, resistance_growth: float = 0.0
) -> tuple[Record, Record]:
    """The model and the unit of a lone battery, for calling the kernel's parts directly."""
    model = build_model(battery, step_s)[0]
    unit = build_units(battery, Sites(), model)[0]
    set_health(model, unit, 1.0 - capacity_fade, 1.0 + resistance_growth)
    return model, unit
