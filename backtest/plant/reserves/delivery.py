"""The set point that a controller is shown, and the judgement of what the battery then gave."""

import math

from backtest.compiled.native import Record, inlined, unsigned
from backtest.plant.reserves.records import ROUNDING, Obligations


@inlined
def show(terms: Record, state: Record, unit: Record, fcr_mw: float, inputs: Record) -> None:
    """Tell the controller its set point and its band."""
    inputs.reserve_mw = fcr_mw * unit.share * state.response + _frr_mw(state)
    inputs.fcr_response, inputs.fcr_share, inputs.alert = state.response, unit.share, state.alert
    inputs.fcr_optional = state.optional
    soc_per_mwh = unit.share * unit.soc_per_mwh
    inputs.soc_low = unit.soc_min + (terms.fcr_up_mwh + terms.frr_up_mwh) * soc_per_mwh
    inputs.soc_high = unit.soc_max - (terms.fcr_down_mwh + terms.frr_down_mwh) * soc_per_mwh


@inlined
def _frr_mw(state: Record) -> float:
    return state.up.afrr_mw + state.up.mfrr_mw - state.down.afrr_mw - state.down.mfrr_mw


@inlined
def judge(
    model: Record,
    obligations: Obligations,
    unit: Record,
    index: int,
    slot: int,
    fcr_mw: float,
    inputs: Record,
    log: Record,
) -> None:
    """Compare the step's delivery with its set points, and the store with its band.

    Of the controller's `inputs` only the two that it may declare are read.
    """
    terms, state = obligations.terms[unsigned(slot)], obligations.states[unsigned(index)]
    step_h, baseline_mw = model.step_h, inputs.baseline_mw
    if not math.isfinite(baseline_mw):
        baseline_mw = state.scheduled_mw
    is_pooled = unit.share < 1 and 0 <= inputs.fcr_share <= 1
    state.fcr_share = inputs.fcr_share if is_pooled else unit.share
    own_mw = fcr_mw * state.fcr_share
    due_mw, frr_mw = own_mw * state.response, _frr_mw(state)
    error_mw = unit.delivered_mw - baseline_mw - due_mw - frr_mw

    # Anything from what is due to the curve with its overdelivery is valid.
    most_mw = own_mw * state.most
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
    if len(obligations.given):
        missed_mwh = (abs(missed_mw) + unshared_mw) * step_h
        unit_s = model.step_s * unit.share
        _split_by_product(obligations, index, slot, given_mw * step_h, missed_mwh, unit_s)

    called_mw, shift_mw = due_mw + frr_mw, baseline_mw - state.scheduled_mw
    shift_mw = min(max(shift_mw, -abs(called_mw)), abs(called_mw))
    log.countered_mwh -= shift_mw * math.copysign(step_h, called_mw)
    if state.excused:
        log.alert_s += state.alert * model.step_s * unit.share
        log.reserve_mode_s += state.fading * model.step_s * unit.share
    elif _is_outside_band(terms, state, unit):
        state.outside_band_s += model.step_s
        log.outside_band_s += model.step_s * unit.share


@inlined
def _split_by_product(
    obligations: Obligations,
    index: int,
    slot: int,
    given_mwh: float,
    missed_mwh: float,
    unit_s: float,
) -> None:
    """Share a step's energy among the frequency products, by what each was due or allowed."""
    sold, followers = obligations.sold[unsigned(slot)], obligations.followers[unsigned(index)]
    is_due, total_mw = obligations.states[unsigned(index)].response != 0, 0.0
    for product in range(len(sold)):
        total_mw += _claim_mw(sold[product], followers[product], is_due)
    for product in range(len(sold)):
        follower, given = followers[product], obligations.given[unsigned(slot), product]
        share = _claim_mw(sold[product], follower, is_due) / total_mw if total_mw else 0.0
        given.up_mwh += max(given_mwh, 0.0) * share
        given.down_mwh += max(-given_mwh, 0.0) * share
        given.missed_mwh += missed_mwh * share
        if sold[product].mw > 0:
            given.alert_s += follower.alert * unit_s
            given.reserve_mode_s += (follower.fade > 0) * unit_s


@inlined
def _claim_mw(sold: Record, follower: Record, is_due: bool) -> float:
    return sold.mw * abs(follower.response if is_due else follower.line)


@inlined
def _missed_mw(due_mw: float, error_mw: float) -> float:
    """The signed part of a set point that an error against it leaves undelivered."""
    missed_mw = min(max(-error_mw, min(due_mw, 0.0)), max(due_mw, 0.0))
    return missed_mw if abs(missed_mw) > ROUNDING else 0.0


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
    return max(up_mwh - stored_mwh, down_mwh - free_mwh) > ROUNDING
