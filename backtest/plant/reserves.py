"""The TSO's side of a reserve, inside the kernel: what is called, and whether it was delivered.

A controller is shown its own set point and nothing of the area's activation. Delivery is judged
from the power that the battery gave, against records that no controller can reach.
"""

import math
from typing import NamedTuple

import numpy as np

from backtest.base.periods import Floats
from backtest.compiled.native import Record, compiled, inlined
from backtest.plant.records import ACTIVATION, record

_NOMINAL_HZ = 50.0

# Alert states of Regulation 2017/1485, article 18, as Engels (2020) applies them.
_AT_ONCE_HZ = 0.2
_LARGE_HZ, _LARGE_S = 0.1, 300
_LASTING_HZ, _LASTING_S = 0.05, 900
# Reserve mode: the full power left when it starts, the fade, and the window of the moving mean.
_RESERVE_MODE_S = 300
_ROUNDING = 1e-9
_AFRR, _MFRR = ((ACTIVATION.names or ()).index(f"{name}_up_mw") for name in ("afrr", "mfrr"))


# One direction of aFRR or mFRR in one slot. `area_mw` is the divisor of a pro rata call; the rest
# is written by the kernel: the pool's call, the part with a marginal price, and the extreme price.
CALL = record("area_mw called_mwh priced_mwh marginal_eur extreme_price", pro_rata=np.bool_)
# Per slot. The energies are what the pool must hold in store (up) and keep free (down).
TERMS = record(
    """
    fcr_up_mwh fcr_down_mwh frr_up_mwh frr_down_mwh
    dead_band_hz response_per_hz most_delivery recovery_s frr_recovery_s
    """,
    reserve_mode=np.bool_,
)
CALLS = record(afrr_up=CALL, afrr_down=CALL, mfrr_up=CALL, mfrr_down=CALL)
# Per unit. An `allowance` is energy that activation has used up, and need not be back yet.
_SIDE = record("afrr_mw mfrr_mw allowance_mwh quiet_s")
STATE = record(
    "large_s lasting_s excused_s fade fcr_share line response scheduled_mw outside_band_s",
    alert=np.bool_,
    cursor=np.int64,
    up=_SIDE,
    down=_SIDE,
    recent_hz=np.dtype((np.float64, _RESERVE_MODE_S)),
)


class Obligations(NamedTuple):
    """`terms` and `calls` by slot, and `states` by unit. What a run does not need is empty."""

    terms: np.ndarray
    calls: np.ndarray
    states: np.ndarray

    @classmethod
    def blank(cls, slots: int = 0, units: int = 0, restores: bool = False) -> "Obligations":
        duty = cls(
            np.zeros(slots, TERMS), np.zeros(slots * restores, CALLS), np.zeros(units, STATE)
        )
        duty.states["fcr_share"] = 1 / max(units, 1)
        duty.states["up"]["quiet_s"] = duty.states["down"]["quiet_s"] = math.inf
        for name in CALLS.names or ():
            duty.calls[name]["extreme_price"] = math.nan
        return duty


@inlined
def call_fcr(
    model: Record, terms: Record, state: Record, unit: Record, fcr_mw: float, hz: float
) -> None:
    """Follow the alert state, and set the response that is due per MW."""
    deviation_hz = _NOMINAL_HZ - hz
    size_hz = abs(deviation_hz) - _ROUNDING
    state.large_s = state.large_s + model.step_s if size_hz > _LARGE_HZ else 0.0
    state.lasting_s = state.lasting_s + model.step_s if size_hz > _LASTING_HZ else 0.0
    state.alert = size_hz > _AT_ONCE_HZ or state.large_s > _LARGE_S or state.lasting_s > _LASTING_S
    state.excused_s = (
        terms.recovery_s + model.step_s if state.alert else max(state.excused_s - model.step_s, 0.0)
    )
    state.recent_hz[state.cursor] = deviation_hz
    state.cursor = state.cursor + 1 if (state.cursor + 1) * model.step_s < _RESERVE_MODE_S else 0
    state.line = min(max(deviation_hz * terms.response_per_hz, -1.0), 1.0)
    state.response = state.line * (size_hz > terms.dead_band_hz)
    if state.fade > 0 or (state.excused_s > 0 and terms.reserve_mode):
        _reserve_mode(model, terms, state, unit, fcr_mw * state.fcr_share, deviation_hz)


@compiled
def _reserve_mode(
    model: Record, terms: Record, state: Record, unit: Record, fcr_mw: float, deviation_hz: float
) -> None:
    """Nearly exhausted by an alert, a unit fades to the deviation less its moving mean."""
    left_mwh = min(unit.soc - unit.soc_min, unit.soc_max - unit.soc) * unit.capacity_mwh
    exhausted = state.excused_s > 0 and left_mwh * model.steps_per_h * model.step_s < (
        fcr_mw * _RESERVE_MODE_S
    )
    change = model.step_s / _RESERVE_MODE_S
    state.fade = min(max(state.fade + (change if exhausted else -change), 0.0), 1.0)
    if state.fade < _ROUNDING:
        state.fade = 0.0
        return
    count, total_hz = math.ceil(_RESERVE_MODE_S / model.step_s), 0.0
    for index in range(count):
        total_hz += state.recent_hz[index]
    swing = min(max((deviation_hz - total_hz / count) * terms.response_per_hz, -1.0), 1.0)
    state.response += state.fade * (swing - state.response)


@inlined
def call_frr(
    model: Record,
    terms: Record,
    calls: Record,
    state: Record,
    bids: Record,
    area: Floats,
    share: float,
    log: bool,
) -> None:
    """Activate the energy bids. One unit logs the calls, which are the same for the whole pool."""
    step_h = model.step_h if log else 0.0
    state.up.afrr_mw = share * _called_mw(
        calls.afrr_up, bids.afrr_up_mw, bids.afrr_up_price, area, _AFRR, 1, step_h
    )
    state.down.afrr_mw = share * _called_mw(
        calls.afrr_down, bids.afrr_down_mw, bids.afrr_down_price, area, _AFRR, -1, step_h
    )
    state.up.mfrr_mw = share * _called_mw(
        calls.mfrr_up, bids.mfrr_up_mw, bids.mfrr_up_price, area, _MFRR, 1, step_h
    )
    state.down.mfrr_mw = share * _called_mw(
        calls.mfrr_down, bids.mfrr_down_mw, bids.mfrr_down_price, area, _MFRR, -1, step_h
    )
    _follow_allowance(model, terms, state.up, terms.frr_up_mwh * share)
    _follow_allowance(model, terms, state.down, terms.frr_down_mwh * share)


@inlined
def _called_mw(
    call: Record,
    offered_mw: float,
    bid: float,
    area: Floats,
    reserve: int,
    sign: int,
    step_h: float,
) -> float:
    """`area` holds from `reserve` on: the upward and downward MW, then their marginal prices."""
    area_mw, price = area[reserve + (sign < 0)], area[reserve + 2 + (sign < 0)]
    if offered_mw <= 0 or area_mw <= 0:
        return 0.0
    if call.pro_rata or math.isnan(bid):
        called_mw = offered_mw * min(area_mw / max(call.area_mw, offered_mw), 1.0)
    else:
        called_mw = min(offered_mw, area_mw) if sign * price >= sign * bid else 0.0
    if step_h:
        call.called_mwh += called_mw * step_h
        if not math.isnan(price):
            call.priced_mwh += called_mw * step_h
            call.marginal_eur += called_mw * step_h * price
            if not sign * price <= sign * call.extreme_price:
                call.extreme_price = price
    return called_mw


@inlined
def _follow_allowance(model: Record, terms: Record, side: Record, held_mwh: float) -> None:
    called_mw = side.afrr_mw + side.mfrr_mw
    side.quiet_s = 0.0 if called_mw > 0 else side.quiet_s + model.step_s
    if side.quiet_s > terms.frr_recovery_s:
        side.allowance_mwh = 0.0
    else:
        side.allowance_mwh = min(side.allowance_mwh + called_mw * model.step_h, held_mwh)


@inlined
def show(terms: Record, state: Record, unit: Record, fcr_mw: float, inputs: Record) -> None:
    """Tell the controller its set point and its band."""
    inputs.reserve_mw = fcr_mw * unit.share * state.response + _frr_mw(state)
    inputs.fcr_response, inputs.fcr_share, inputs.alert = state.response, unit.share, state.alert
    soc_per_mwh = unit.share * unit.soc_per_mwh
    inputs.soc_low = unit.soc_min + (terms.fcr_up_mwh + terms.frr_up_mwh) * soc_per_mwh
    inputs.soc_high = unit.soc_max - (terms.fcr_down_mwh + terms.frr_down_mwh) * soc_per_mwh


@inlined
def _frr_mw(state: Record) -> float:
    return state.up.afrr_mw + state.up.mfrr_mw - state.down.afrr_mw - state.down.mfrr_mw


@inlined
def judge(
    model: Record,
    terms: Record,
    state: Record,
    unit: Record,
    fcr_mw: float,
    inputs: Record,
    log: Record,
) -> None:
    """Compare the step's delivery with its set points, and the store with its band.

    Of the controller's `inputs` only the two that it may declare are read.
    """
    step_h, baseline_mw = model.step_h, inputs.baseline_mw
    if not math.isfinite(baseline_mw):
        baseline_mw = state.scheduled_mw
    is_pooled = unit.share < 1 and 0 <= inputs.fcr_share <= 1
    state.fcr_share = inputs.fcr_share if is_pooled else unit.share
    own_mw = fcr_mw * state.fcr_share
    due_mw, frr_mw = own_mw * state.response, _frr_mw(state)
    error_mw = unit.delivered_mw - baseline_mw - due_mw - frr_mw

    # Anything from what is due to the droop line with its overdelivery is valid FCR.
    most_mw = own_mw * state.line * terms.most_delivery
    given_mw = min(max(due_mw + error_mw, min(due_mw, most_mw)), max(due_mw, most_mw))
    error_mw -= given_mw - due_mw
    if state.up.quiet_s == 0 or state.down.quiet_s == 0:
        error_mw = _judge_frr(state, error_mw, step_h, log)
    missed_mw = _missed_mw(due_mw, error_mw)
    given_mw -= missed_mw
    log.fcr_up_mwh += max(given_mw, 0.0) * step_h
    log.fcr_down_mwh += max(-given_mw, 0.0) * step_h
    # Shares that do not add up to the whole leave a part of the reserve to nobody.
    unshared_mw = (fcr_mw * unit.share - own_mw) * abs(state.response)
    log.fcr_missed_mwh += (abs(missed_mw) + unshared_mw) * step_h

    called_mw, shift_mw = due_mw + frr_mw, baseline_mw - state.scheduled_mw
    shift_mw = min(max(shift_mw, -abs(called_mw)), abs(called_mw))
    log.countered_mwh -= shift_mw * math.copysign(step_h, called_mw)
    if fcr_mw > 0 and state.excused_s > 0:
        log.alert_s += state.alert * model.step_s * unit.share
        log.reserve_mode_s += (state.fade > 0) * model.step_s * unit.share
    elif _is_outside_band(terms, state, unit):
        state.outside_band_s += model.step_s
        log.outside_band_s += model.step_s * unit.share


@inlined
def _missed_mw(due_mw: float, error_mw: float) -> float:
    """The signed part of a set point that an error against it leaves undelivered."""
    missed_mw = min(max(-error_mw, min(due_mw, 0.0)), max(due_mw, 0.0))
    return missed_mw if abs(missed_mw) > _ROUNDING else 0.0


@inlined
def _judge_frr(state: Record, error_mw: float, step_h: float, log: Record) -> float:
    """Charge an error to the slowest reserve first; what is left of it."""
    missed_mw = _missed_mw(state.up.mfrr_mw - state.down.mfrr_mw, error_mw)
    log.mfrr_up_mwh += (state.up.mfrr_mw - max(missed_mw, 0.0)) * step_h
    log.mfrr_down_mwh += (state.down.mfrr_mw + min(missed_mw, 0.0)) * step_h
    log.mfrr_missed_mwh += abs(missed_mw) * step_h
    error_mw += missed_mw
    missed_mw = _missed_mw(state.up.afrr_mw - state.down.afrr_mw, error_mw)
    log.afrr_up_mwh += (state.up.afrr_mw - max(missed_mw, 0.0)) * step_h
    log.afrr_down_mwh += (state.down.afrr_mw + min(missed_mw, 0.0)) * step_h
    log.afrr_missed_mwh += abs(missed_mw) * step_h
    return error_mw + missed_mw


@inlined
def _is_outside_band(terms: Record, state: Record, unit: Record) -> bool:
    used_up_mwh = state.up.allowance_mwh * unit.dc_per_ac_discharged
    up_mwh = terms.fcr_up_mwh * state.fcr_share
    up_mwh += max(terms.frr_up_mwh * unit.share - used_up_mwh, 0.0)
    down_mwh = terms.fcr_down_mwh * state.fcr_share
    down_mwh += max(terms.frr_down_mwh * unit.share - state.down.allowance_mwh, 0.0)
    stored_mwh = max(unit.soc - unit.soc_min, 0.0) * unit.capacity_mwh
    free_mwh = max(unit.soc_max - unit.soc, 0.0) * unit.capacity_mwh
    return max(up_mwh - stored_mwh, down_mwh - free_mwh) > _ROUNDING
