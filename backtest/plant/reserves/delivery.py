"""The set point that a controller is shown, and the judgement of what the battery then gave."""

import math

from backtest.compiled.native import Record, inlined, unsigned
from backtest.plant.reserves.management import follow_spending, held_mw
from backtest.plant.reserves.records import ROUNDING, Obligations

_LEAST_POWER_SHARE = 0.999  # Of the capacity sold, to allow for a solver's rounding.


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
def passes_steadily(
    model: Record, state: Record, unit: Record, fcr_mw: float, inputs: Record, log: Record
) -> bool:
    """Book the usual step of a steady unit: valid, and within its band. Any other needs `judge`."""
    own_mw, given_mw = fcr_mw * unit.share, unit.delivered_mw - state.baseline_mw
    due_mw, most_mw = own_mw * state.response, own_mw * state.most
    if not (
        (inputs.baseline_mw == state.baseline_mw)
        & (given_mw >= min(due_mw, most_mw) - ROUNDING)
        & (given_mw <= max(due_mw, most_mw) + ROUNDING)
        & (unit.soc >= state.low_soc)
        & (unit.soc <= state.high_soc)
        & (not (state.alert | state.fading))
    ):
        return False
    state.given_mw = given_mw = min(max(given_mw, min(due_mw, most_mw)), max(due_mw, most_mw))
    log.fcr_up_mwh += max(given_mw, 0.0) * model.step_h
    log.fcr_down_mwh += max(-given_mw, 0.0) * model.step_h
    return True


@inlined
def _note_steadiness(
    model: Record, obligations: Obligations, terms: Record, state: Record, unit: Record
) -> None:
    """Whether the next steps differ from this one only in their frequency."""
    state.is_steady = not (
        model.has_sites
        or model.has_terms
        or len(obligations.calls)
        or len(obligations.given)
        or terms.normal_hz
        or state.asks_twin
        or state.declares
        or state.fcr_share != unit.share
        or not state.baseline_mw == state.shown_mw == state.scheduled_mw == state.first_baseline_mw
        or _lacks_power(terms, state, unit, 0.0)
    )
    soc_per_mwh = unit.share * unit.soc_per_mwh
    state.low_soc = unit.soc_min + terms.fcr_up_mwh * soc_per_mwh
    state.high_soc = unit.soc_max - terms.fcr_down_mwh * soc_per_mwh


@inlined
def judge(
    model: Record,
    obligations: Obligations,
    unit: Record,
    index: int,
    slot: int,
    fcr_mw: float,
    declared_mw: float,
    log: Record,
) -> None:
    """Compare the step's delivery with its set points, and the battery with what it must hold."""
    terms, state = obligations.terms[unsigned(slot)], obligations.states[unsigned(index)]
    lapses, step_h = obligations.lapses[unsigned(slot)], model.step_h
    own_mw = fcr_mw * state.fcr_share
    due_mw, frr_mw = own_mw * state.response, _frr_mw(state)
    error_mw = unit.delivered_mw - state.baseline_mw - due_mw - frr_mw

    # Anything from what is due to the curve with its overdelivery is valid.
    most_mw = own_mw * state.most
    given_mw = min(max(due_mw + error_mw, min(due_mw, most_mw)), max(due_mw, most_mw))
    error_mw -= given_mw - due_mw
    is_exact = abs(error_mw) <= ROUNDING
    unasked_mw = missed_mw = 0.0
    if not is_exact:
        unasked_mw = error_mw + _missed_mw(due_mw + frr_mw, error_mw)
        error_mw = _as_shortfall(state, due_mw, error_mw)
    if state.up.quiet_s == 0 or state.down.quiet_s == 0:
        error_mw = _judge_frr(state, error_mw, step_h, log)
    if not is_exact:
        missed_mw = _missed_mw(due_mw, error_mw)
        given_mw -= missed_mw
        log.fcr_missed_mwh += abs(missed_mw) * step_h
    log.fcr_up_mwh += max(given_mw, 0.0) * step_h
    log.fcr_down_mwh += max(-given_mw, 0.0) * step_h
    if len(obligations.given):
        missed_mwh, unit_s = abs(missed_mw) * step_h, model.step_s * unit.share
        _split_by_product(obligations, index, slot, given_mw * step_h, missed_mwh, unit_s)
    if state.fcr_share != unit.share:
        unshared = unit.share - state.fcr_share
        lapses.unshared_s += unshared * model.step_s
        lapses.unshared_mwh += unshared * fcr_mw * abs(state.response) * step_h

    state.given_mw = unit.delivered_mw - state.baseline_mw - unasked_mw
    state.given_mwh += state.given_mw * step_h
    _judge_baseline(state, declared_mw, due_mw + frr_mw, step_h, lapses, log)
    _judge_readiness(model, terms, state, unit, unasked_mw, lapses, log)
    _note_steadiness(model, obligations, terms, state, unit)


@inlined
def _as_shortfall(state: Record, due_mw: float, error_mw: float) -> float:
    """Power beyond every call is as wrong as power short of one.

    Otherwise a baseline that is never followed would pass for the response in one direction.
    """
    afrr_mw = state.up.afrr_mw - state.down.afrr_mw
    mfrr_mw = state.up.mfrr_mw - state.down.mfrr_mw
    is_short = min(error_mw * due_mw, error_mw * afrr_mw, error_mw * mfrr_mw) < 0
    return error_mw if is_short else -error_mw


@inlined
def _judge_baseline(
    state: Record, declared_mw: float, called_mw: float, step_h: float, lapses: Record, log: Record
) -> None:
    own_mw = state.baseline_mw - state.managed_mw
    if state.is_new_slot:
        state.first_baseline_mw, state.first_scheduled_mw = own_mw, state.scheduled_mw
        state.is_new_slot = False
    if declared_mw != state.baseline_mw:
        log.countered_mwh += (
            max(_opposed_mw(declared_mw - state.baseline_mw, called_mw), 0) * step_h
        )
    if own_mw != state.scheduled_mw:
        lapses.shifted_mwh += _opposed_mw(own_mw - state.scheduled_mw, called_mw) * step_h
    moved_mw = own_mw - state.first_baseline_mw
    if moved_mw != 0:
        load_mw = state.scheduled_mw - state.first_scheduled_mw  # A site's load may be followed.
        moved_mw -= min(max(moved_mw, min(load_mw, 0.0)), max(load_mw, 0.0))
        lapses.drifted_mwh += _opposed_mw(moved_mw, called_mw) * step_h


@inlined
def _opposed_mw(shift_mw: float, called_mw: float) -> float:
    """How much of a call a shift cancels; negative if it goes the same way."""
    return -min(max(shift_mw, -abs(called_mw)), abs(called_mw)) * math.copysign(1.0, called_mw)


@inlined
def _judge_readiness(
    model: Record,
    terms: Record,
    state: Record,
    unit: Record,
    unasked_mw: float,
    lapses: Record,
    log: Record,
) -> None:
    """Whether a full call could have been met: by the power left free, and by the store."""
    unit_s = model.step_s * max(unit.share, state.fcr_share)
    if _lacks_power(terms, state, unit, unasked_mw):
        lapses.short_of_power_s += unit_s
    if terms.normal_hz:
        follow_spending(model, terms, state, unit)
    if state.fading:
        log.reserve_mode_s += model.step_s * unit.share
    if state.excused:
        log.alert_s += state.alert * model.step_s * unit.share
    elif _is_outside_band(terms, state, unit):
        state.outside_band_s += model.step_s
        log.outside_band_s += unit_s


@inlined
def _lacks_power(terms: Record, state: Record, unit: Record, unasked_mw: float) -> bool:
    up_mw, down_mw = held_mw(terms.up, state, unit), held_mw(terms.down, state, unit)
    free_up_mw = max(unit.reach_up_mw - state.baseline_mw - max(unasked_mw, 0.0), 0.0)
    free_down_mw = max(unit.reach_down_mw + state.baseline_mw + min(unasked_mw, 0.0), 0.0)
    return (free_up_mw < _LEAST_POWER_SHARE * up_mw) | (free_down_mw < _LEAST_POWER_SHARE * down_mw)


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
    up_mwh = (terms.fcr_up_mwh - terms.up.relief_mwh) * state.fcr_share - state.up.spent_mwh
    up_mwh += max(terms.frr_up_mwh * unit.share - used_up_mwh, 0.0)
    down_mwh = (terms.fcr_down_mwh - terms.down.relief_mwh) * state.fcr_share - state.down.spent_mwh
    down_mwh += max(terms.frr_down_mwh * unit.share - state.down.allowance_mwh, 0.0)
    stored_mwh = max(unit.soc - unit.soc_min, 0.0) * unit.capacity_mwh
    free_mwh = max(unit.soc_max - unit.soc, 0.0) * unit.capacity_mwh
    is_exhausted = state.up.is_exhausted | state.down.is_exhausted
    return (max(up_mwh - stored_mwh, down_mwh - free_mwh) > ROUNDING) | is_exhausted
