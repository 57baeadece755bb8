"""Energy management of a limited reservoir, as the Nordic FCR requirements lay it down.

Normal management shifts the set point towards the middle while the frequency is in its normal
band. Alert management starts when the store is nearly exhausted, and fades the response.
"""

from backtest.compiled.native import Record, inlined
from backtest.plant.reserves.records import RESERVE_MODE_S, ROUNDING


@inlined
def manage(
    model: Record, terms: Record, state: Record, unit: Record, own_mw: float, size_hz: float
) -> None:
    """Set the step's shift, within the power that `own_mw` and the reserves leave free."""
    state.soc_before = unit.soc
    share, is_normal = state.fcr_share, size_hz <= terms.normal_hz + ROUNDING
    stored_mwh = (unit.soc - unit.soc_min) * unit.capacity_mwh
    free_mwh = (unit.soc_max - unit.soc) * unit.capacity_mwh
    charge_mw = _follow(model, terms.up, state.up, stored_mwh, share, is_normal)
    discharge_mw = _follow(model, terms.down, state.down, free_mwh, share, is_normal)
    most_mw = unit.reach_up_mw - held_mw(terms.up, state, unit) - own_mw
    least_mw = held_mw(terms.down, state, unit) - unit.reach_down_mw - own_mw
    state.managed_mw = min(max(discharge_mw - charge_mw, min(least_mw, 0.0)), max(most_mw, 0.0))


@inlined
def held_mw(hold: Record, state: Record, unit: Record) -> float:
    """The unit's part of the capacity sold in one direction."""
    return hold.fcr_mw * state.fcr_share + hold.frr_mw * unit.share


@inlined
def _follow(
    model: Record, hold: Record, side: Record, left_mwh: float, share: float, is_normal: bool
) -> float:
    low_mwh = share * (hold.normal_off_mwh if side.is_low else hold.normal_on_mwh)
    last_mwh = share * (hold.alert_off_mwh if side.is_exhausted else hold.alert_on_mwh)
    side.is_low = low_mwh > 0 and left_mwh < low_mwh - ROUNDING
    side.is_exhausted = last_mwh > 0 and left_mwh < last_mwh
    change = model.step_s / RESERVE_MODE_S
    side.shift = min(max(side.shift + (change if side.is_low and is_normal else -change), 0.0), 1.0)
    return side.shift * hold.normal_mw * share


@inlined
def follow_spending(model: Record, terms: Record, state: Record, unit: Record) -> None:
    """After the step: how far the response, and not the battery's own power, has drawn it down."""
    own_mwh = state.baseline_mw * model.step_h
    fall_mwh = (state.soc_before - unit.soc) * unit.capacity_mwh
    stored_mwh = (unit.soc - unit.soc_min) * unit.capacity_mwh
    free_mwh = (unit.soc_max - unit.soc) * unit.capacity_mwh
    own_up_mwh, own_down_mwh = max(own_mwh, 0.0) * unit.dc_per_ac_discharged, max(-own_mwh, 0.0)
    _spend(terms.up, state.up, fall_mwh - own_up_mwh, stored_mwh, state.fcr_share)
    _spend(terms.down, state.down, -fall_mwh - own_down_mwh, free_mwh, state.fcr_share)


@inlined
def _spend(hold: Record, side: Record, used_mwh: float, left_mwh: float, share: float) -> None:
    lacking_mwh = max(hold.normal_on_mwh * share - left_mwh, 0.0)
    side.spent_mwh = min(side.spent_mwh + max(used_mwh, 0.0), lacking_mwh)


@inlined
def stop(state: Record) -> None:
    """In a slot with no managed product."""
    state.managed_mw = state.up.shift = state.down.shift = 0.0
    state.up.spent_mwh = state.down.spent_mwh = 0.0
    state.up.is_low = state.down.is_low = state.up.is_exhausted = state.down.is_exhausted = False
