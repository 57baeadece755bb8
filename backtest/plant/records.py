"""The named records that Python and the compiled kernel share."""

import numpy as np

from backtest.base.periods import Floats
from backtest.compiled.native import inlined
from backtest.plant.options import TABLE_ROWS
from backtest.plant.warranty import MOST_CURVES

OCV_INTERVALS = 200
STRESS_INTERVALS = 200
STACK_SIZE = 128
DEPTH_CLASSES = 20
MOST_WATCHED = 8
PHASES = 3

FLAT, QUADRATIC, SANDIA, TABLE = range(4)
CURVES = {"flat": FLAT, "quadratic": QUADRATIC, "sandia": SANDIA, "table": TABLE}

NO_AGEING, NMC, LFP, STROE, LINEAR, DEPTH_TABLE, LFP_PRISMATIC, WARRANTY = range(8)
LAWS = {
    "none": NO_AGEING,
    "nmc": NMC,
    "lfp": LFP,
    "stroe": STROE,
    "linear": LINEAR,
    "depth_table": DEPTH_TABLE,
    "lfp_prismatic": LFP_PRISMATIC,
    "warranty": WARRANTY,
}


def record(floats: str = "", ints: str = "", **others: object) -> np.dtype:
    fields: list = [(name, np.float64) for name in floats.split()]
    fields += [(name, np.int64) for name in ints.split()]
    return np.dtype(fields + list(others.items()), align=True)


def size(dtype: np.dtype) -> int:
    return len(dtype.names or ())


@inlined
def copy_floats(source: Floats, target: Floats, count: int) -> None:
    for index in range(count):
        target[index] = source[index]


def _floats(count: int) -> np.dtype:
    return np.dtype((np.float64, count))


# Volume and price of each reserve: in the schedule the plant's own energy bids, in the
# activation signal what the TSO calls across its area.
_RESERVE_ENERGY = """
    afrr_up_mw afrr_down_mw afrr_up_price afrr_down_price
    mfrr_up_mw mfrr_down_mw mfrr_up_price mfrr_down_price
"""
ACTIVATION = record(_RESERVE_ENERGY)
SCHEDULE = record(f"""
    position_mw dispatch_mw fcr_mw {_RESERVE_ENERGY} export_limit_mw signal
    curtail_above_mw auxiliary_mw end_mw
""")

LOG = record("""
    fcr_up_mwh fcr_down_mwh fcr_missed_mwh afrr_up_mwh afrr_down_mwh afrr_missed_mwh
    mfrr_up_mwh mfrr_down_mwh mfrr_missed_mwh countered_mwh outside_band_s alert_s reserve_mode_s
    grid_mwh import_mwh export_mwh baseline_import_mwh baseline_export_mwh
    battery_mwh requested_mwh undelivered_mwh blocked_mwh charged_mwh discharged_mwh drawn_mwh
    loss_mwh self_discharge_mwh faded_mwh auxiliary_mwh load_mwh pv_mwh wind_mwh curtailed_mwh
    load_covered_mwh steered_mwh withheld_mwh spare_up_mwh spare_down_mwh
    stored_mwh capacity_mwh soc calendar_fade cycle_fade temperature_c
""")

# A slot's terms for each site: prices with the grid fee, limits, and the share of power available.
TARIFF = record(
    "import_price export_price import_limit_mw export_limit_mw curtail_above_mw available", "month"
)
METER = record("import_mwh export_mwh import_eur export_eur peak_import_mw")
BILL = record(actual=METER, baseline=METER)

INPUTS = record(
    """
    step_h slot_left_s metered_mwh peak_import_mw share
    soc stored_mwh capacity_mwh soc_min soc_max charge_efficiency discharge_efficiency
    max_charge_mw max_discharge_mw chargeable_mw dischargeable_mw delivered_mw auxiliary_mw
    import_limit_mw export_limit_mw load_mw pv_mw curtail_mw frequency_hz
    baseline_mw reserve_mw fcr_response fcr_optional fcr_share soc_low soc_high
    """,
    "time_s unit",
    schedule=SCHEDULE,
    watched=_floats(MOST_WATCHED),
    alert=np.bool_,
)

# What all units have in common. Converter powers are fractions of a unit's rating.
CONVERTER = record(
    """
    fixed_loss square_loss start slope curvature scale
    min_loading min_efficiency standby standby_s
    """,
    "curve rows",
    inputs=_floats(TABLE_ROWS),
    outputs=_floats(TABLE_ROWS),
)
CELL = record(
    """
    capacity_ah nominal_v min_v max_v r0_ohm r1_ohm c1_farad coulombic_efficiency
    heat_capacity_j_per_k cooling_cop cooling_share
    """,
    ocv_v=_floats(OCV_INTERVALS + 1),
    ocv_slope_v=_floats(OCV_INTERVALS + 1),
    ocv_intercept_v=_floats(OCV_INTERVALS + 1),
)
LAW = record(
    "throughput_ah min_depth life_fade calendar_life_h cycle_life table_kelvin",
    "kind rows ages curves",
    depths=_floats(TABLE_ROWS),
    cycles=_floats(TABLE_ROWS),
    soc_stress=_floats(STRESS_INTERVALS + 1),
    soc_stress_rise=_floats(STRESS_INTERVALS + 1),
    ages_h=_floats(TABLE_ROWS),
    uses=_floats(MOST_CURVES),
    fades=_floats(MOST_CURVES * TABLE_ROWS),
)
MODEL = record(
    """
    step_h steps_per_h kept_per_step idle_loss_first_day idle_loss_later temperature_c substep_s
    planning_charge planning_discharge ramp_per_step
    """,
    """
    start_s step_s steps_per_slot substeps
    is_cell is_flat_bucket has_sites has_terms minds_rest logs_steering
    """,
    converter=CONVERTER,
    cell=CELL,
    law=LAW,
)

# A cell's state, and the constants of a step that change only as it ages.
CIRCUIT = record("""
    rc_v cell_w_per_mw r0_ohm r1_ohm half_siemens rc_decay
    soc_per_ampere_in soc_per_ampere_out kelvin_per_watt cooling_w_per_kelvin
""")

# The part of a unit's ageing that every step or slot touches.
STRESS = record(
    """
    soc direction slot_soc slot_travel hours soc_h soc_stress_h temperature_h travel travel_rate
    calendar_fade cycle_fade
    """
)
# Sums over counted cycles. What `fade` and `resistance` hold depends on the law.
CYCLES = record("count full_cycles root_throughput fade resistance")
HISTORY = record(
    """
    age_h soc_h calendar_fade calendar_resistance resistance_growth first_soc
    cycle_fade rated_cycles window_full_cycles window_high window_low
    """,
    "points",
    closed=CYCLES,
    total=CYCLES,
    stack=_floats(STACK_SIZE),
    histogram=_floats(DEPTH_CLASSES),
)

# Reciprocals are stored because dividing at every step is slow.
UNIT = record(
    """
    soc capacity_mwh soc_per_mwh soc_min soc_max charge_efficiency discharge_efficiency
    max_charge_mw max_discharge_mw rating_mw auxiliary_mw share energy_share
    loading_per_mw ac_per_dc_charged dc_per_ac_discharged
    import_limit_mw export_limit_mw load_mw pv_mw
    metered_mwh baseline_mwh delivered_mw idle_s temperature_c energy_mwh
    wind_mw inverter_mw ramp_mw aim_mw owed_mw_steps reach_up_mw reach_down_mw
    """,
    "charge_only_from_pv",
    load_shape=np.uint32,
    pv_shape=np.uint32,
    wind_shape=np.uint32,
    signal_offset=np.int32,
    was_active=np.bool_,
    stress=STRESS,
    circuit=CIRCUIT,
)
# What the stages of a step pass on. Of the power that is `requested`, the ramp and outages leave
# what is `possible`, and the meter what is `allowed`. Of the generation, `used_mw` is not
# curtailed. What a plant has no use for stays zero.
FLOW = record("""
    chargeable_mw dischargeable_mw load_mw generation_mw wind_mw import_limit_mw export_limit_mw
    called_mw requested_mw curtail_mw possible_mw lag_mw allowed_mw used_mw
    soc_before drawn_mwh own_use_mw metered_mw
""")
WIRING = record(
    "fuse_mw",
    load_shape=np.dtype((np.int64, PHASES)),
    load_mw=_floats(PHASES),
    pv_share=_floats(PHASES),
    battery_share=_floats(PHASES),
)
