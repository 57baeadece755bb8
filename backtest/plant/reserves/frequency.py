"""What the products that follow the frequency ask of a unit in one step."""

import math

import numpy as np

from backtest.base.periods import Floats
from backtest.compiled.native import Record, compiled, inlined, unsigned
from backtest.plant.reserves.records import NOMINAL_HZ, RESERVE_MODE_S, ROUNDING, Obligations


@inlined
def call(
    model: Record, obligations: Obligations, unit: Record, index: int, slot: int, hz: float
) -> None:
    """Follow each product's alert state, and sum their responses, weighted by the MW sold."""
    state, deviation_hz = obligations.states[unsigned(index)], NOMINAL_HZ - hz
    state.recent_hz[state.cursor] = deviation_hz
    state.cursor = state.cursor + 1 if (state.cursor + 1) * model.step_s < RESERVE_MODE_S else 0
    # Given the constant, the compiler drops the loop and the weights.
    products = obligations.sold.shape[1]
    if products == 1:
        _call_products(model, obligations, unit, index, slot, deviation_hz, 1)
    else:
        _call_products(model, obligations, unit, index, slot, deviation_hz, products)


@inlined
def _call_products(
    model: Record,
    obligations: Obligations,
    unit: Record,
    index: int,
    slot: int,
    deviation_hz: float,
    products: int,
) -> None:
    state = obligations.states[unsigned(index)]
    total_mw = response = optional = most = 0.0
    alert = excused = fading = False
    for product in range(products):
        sold = obligations.sold[unsigned(slot), unsigned(product)]
        curve = obligations.curves[unsigned(sold.curve)]
        follower = obligations.followers[unsigned(index), unsigned(product)]
        _follow_alert(curve, follower, abs(deviation_hz) - ROUNDING, model.step_s)
        is_due = _is_due(curve, deviation_hz)
        follower.line = _line(curve, deviation_hz)
        follower.response = follower.line * is_due
        may_fade = (follower.excused_s > 0) & curve.reserve_mode | curve.is_managed
        if may_fade | (follower.fade > 0):
            _fade(model, curve, follower, state, unit, sold.mw * state.fcr_share, deviation_hz)
        weight = sold.mw if products > 1 else 1.0
        total_mw += weight
        response += weight * follower.response
        optional += weight * follower.line * (not is_due)
        most += weight * follower.line * curve.most_delivery
        alert |= follower.alert and weight > 0
        excused |= follower.excused_s > 0 and sold.mw > 0
        fading |= follower.fade > 0 and sold.mw > 0
    if products > 1 and total_mw > 0:
        response, optional, most = response / total_mw, optional / total_mw, most / total_mw
    state.response, state.optional, state.most = response, optional, most
    state.alert, state.excused, state.fading = alert, excused, fading


@inlined
def _line(curve: Record, deviation_hz: float) -> float:
    """The curve at a deviation, which is positive when the frequency is low."""
    size_hz = abs(deviation_hz)
    share = _rise(curve, 0, size_hz)
    for segment in range(1, curve.segments):
        share += _rise(curve, segment, size_hz)
    delivers = curve.up if deviation_hz > 0 else curve.down
    return math.copysign(share * delivers, deviation_hz)


@inlined
def _rise(curve: Record, segment: int, size_hz: float) -> float:
    low_hz, high_hz = curve.hz[unsigned(segment)], curve.hz[unsigned(segment + 1)]
    return curve.slope[unsigned(segment)] * (min(max(size_hz, low_hz), high_hz) - low_hz)


@inlined
def _is_due(curve: Record, deviation_hz: float) -> bool:
    return abs(deviation_hz) - ROUNDING > curve.dead_band_hz


@inlined
def _follow_alert(curve: Record, follower: Record, size_hz: float, step_s: int) -> None:
    alert = False
    # Most steps are calm, and have no timer to reset.
    levels = curve.alerts if follower.is_timing or size_hz > curve.lowest_alert_hz else 0
    follower.is_timing = size_hz > curve.lowest_alert_hz
    for level in range(levels):
        at = unsigned(level)
        beyond_s = (follower.beyond_s[at] + step_s) * (size_hz > curve.alert_hz[at])
        follower.beyond_s[at] = beyond_s
        alert |= beyond_s > curve.alert_s[at]
    follower.alert = alert
    follower.excused_s = (
        curve.recovery_s + step_s if alert else max(follower.excused_s - step_s, 0.0)
    )


@compiled
def _fade(
    model: Record,
    curve: Record,
    follower: Record,
    state: Record,
    unit: Record,
    sold_mw: float,
    deviation_hz: float,
) -> None:
    """Reserve mode, or alert management: a nearly exhausted unit follows only the quick swings."""
    stored = unit.soc - unit.soc_min if curve.up else math.inf
    free = unit.soc_max - unit.soc if curve.down else math.inf
    left_mw_s = min(stored, free) * unit.capacity_mwh * model.steps_per_h * model.step_s
    exhausted = follower.excused_s > 0 and left_mw_s < sold_mw * RESERVE_MODE_S
    if curve.is_managed:
        exhausted = (curve.up and state.up.is_exhausted) or (curve.down and state.down.is_exhausted)
    change = model.step_s / RESERVE_MODE_S
    follower.fade = min(max(follower.fade + (change if exhausted else -change), 0.0), 1.0)
    if follower.fade < ROUNDING:
        follower.fade = 0.0
        return
    count, total_hz = math.ceil(RESERVE_MODE_S / model.step_s), 0.0
    for index in range(count):
        total_hz += state.recent_hz[index]
    swing = _line(curve, deviation_hz - total_hz / count)
    follower.response += follower.fade * (swing - follower.response)


def responses(curve: Record, frequency_hz: Floats) -> Floats:
    """What is due per MW at each frequency, outside reserve mode. It is NaN where they are."""
    hz = np.array(frequency_hz, np.float64, order="C")
    _respond_in_place(curve, hz.reshape(-1))
    return hz


@compiled
def _respond_in_place(curve: Record, values: Floats) -> None:
    for index in range(len(values)):
        deviation_hz = NOMINAL_HZ - values[index]
        if not math.isnan(deviation_hz):
            values[index] = _line(curve, deviation_hz) * _is_due(curve, deviation_hz)
