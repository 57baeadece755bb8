"""Power at the grid side (AC) against power at the battery's terminals (DC).

Positive is discharge. The Sandia curve is that of Rosman 2017, section 3.1.4.
"""

import math

from backtest.compiled.native import Record, compiled, inlined
from backtest.plant.records import FLAT, QUADRATIC, SANDIA


@inlined
def flat_dc_mw(unit: Record, ac_mw: float) -> float:
    return max(ac_mw * unit.dc_per_ac_discharged, ac_mw * unit.charge_efficiency)


@inlined
def flat_ac_mw(unit: Record, dc_mw: float) -> float:
    return min(dc_mw * unit.discharge_efficiency, dc_mw * unit.ac_per_dc_charged)


@inlined
def to_dc_mw(converter: Record, unit: Record, ac_mw: float) -> float:
    if converter.curve == FLAT:
        return flat_dc_mw(unit, ac_mw)
    if ac_mw == 0:
        return 0.0
    loading = abs(ac_mw) * unit.loading_per_mw
    if converter.curve == QUADRATIC:
        gross = loading + converter.fixed_loss + converter.square_loss * loading * loading
        discharging_mw, charging_mw = unit.rating_mw * gross, ac_mw * loading / gross
        return discharging_mw if ac_mw > 0 else charging_mw
    if ac_mw > 0:
        return unit.rating_mw * _input(converter, loading)
    return -unit.rating_mw * _output(converter, loading)


@inlined
def to_ac_mw(converter: Record, unit: Record, dc_mw: float) -> float:
    if converter.curve == FLAT:
        return flat_ac_mw(unit, dc_mw)
    if dc_mw == 0:
        return 0.0
    # Far beyond the rating the curves turn over; the power limits bind long before.
    loading = min(abs(dc_mw) * unit.loading_per_mw, 1.75 if dc_mw > 0 else 1.0)
    if converter.curve == QUADRATIC:
        return unit.rating_mw * _invert_quadratic(converter, loading, dc_mw > 0)
    if dc_mw > 0:
        return unit.rating_mw * _output(converter, loading)
    return -unit.rating_mw * _input(converter, loading)


@inlined
def stays_idle(converter: Record, unit: Record, ac_mw: float, dc_mw: float) -> bool:
    """Whether this operating point gives no output, or is under a loading or efficiency limit."""
    input_mw, output_mw = max(abs(ac_mw), abs(dc_mw)), min(abs(ac_mw), abs(dc_mw))
    too_lossy = output_mw <= converter.min_efficiency * input_mw
    return too_lossy | (input_mw < converter.min_loading * unit.rating_mw)


@compiled
def _invert_quadratic(converter: Record, dc: float, discharging: bool) -> float:
    fixed, square = converter.fixed_loss, converter.square_loss
    if discharging:
        net = max(dc - fixed, 0.0)
        return 2 * net / (1 + math.sqrt(1 + 4 * square * net))
    lead = 1 - square * dc
    return -(dc + math.sqrt(dc * dc + 4 * lead * fixed * dc)) / (2 * lead)


@inlined
def _output(converter: Record, loading: float) -> float:
    if converter.curve == SANDIA:
        above = max(loading - converter.start, 0.0)
        return converter.scale * above * (converter.slope + converter.curvature * above)
    return _interpolate(converter, loading, True)


@inlined
def _input(converter: Record, loading: float) -> float:
    if converter.curve == SANDIA:
        raw = loading / converter.scale
        root = math.sqrt(max(converter.slope**2 + 4 * converter.curvature * raw, 0.0))
        return converter.start + 2 * raw / (converter.slope + root)
    return _interpolate(converter, loading, False)


@compiled
def _interpolate(converter: Record, value: float, forwards: bool) -> float:
    keys = converter.inputs if forwards else converter.outputs
    values = converter.outputs if forwards else converter.inputs
    row = 1
    while row < converter.rows - 1 and keys[row] < value:
        row += 1
    slope = (values[row] - values[row - 1]) / (keys[row] - keys[row - 1])
    return values[row - 1] + slope * (value - keys[row - 1])
