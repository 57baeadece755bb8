"""The compiled part of the FCR strategy: the droop's degrees of freedom, and the recharge law."""

import math

import numpy as np

from backtest import DAY_S, HOUR_S, SLOT_S, Inputs, controller, jit
from backtest.planning import to_lots

STEERING = ("idle", "follow", "steer")
_IDLE, _FOLLOW, _STEER = range(3)
_DAY_SLOTS = DAY_S // SLOT_S
_MOST_SLOTS_AHEAD = 8


@jit
def recharge_mw(
    excess_soc: float, gain_mw: float, dead_band: float, lot_mw: float, spare_mw: float
) -> float:
    """The proportional law with a dead band, to the nearest lot. Positive sells."""
    mw = gain_mw * max(abs(excess_soc) - dead_band / 2, 0.0)
    if lot_mw > 0:
        mw = min(math.floor(mw / lot_mw + 0.5) * lot_mw, to_lots(spare_mw, lot_mw))
    return math.copysign(max(min(mw, spare_mw), 0.0), excess_soc)


class Droop:
    soc_target: float
    overdelivery: float = 0.0
    dead_band_mode: int = _IDLE


@jit
def _steering_mw(inputs: Inputs, soc_target: float, overdelivery: float, mode: int) -> float:
    """What the rules allow on top of the set point."""
    deviation_hz, response = 50 - inputs.frequency_hz, inputs.fcr_response
    helps = deviation_hz * (inputs.soc - soc_target) > 0
    extra = overdelivery * response * (helps and response * deviation_hz > 0)
    if mode != _IDLE and response == 0:
        follows = helps or mode == _FOLLOW
        extra = inputs.fcr_optional * (follows + overdelivery * helps)
    return extra * inputs.schedule.fcr_mw * inputs.share


@jit
def _within_rating(inputs: Inputs, mw: float) -> float:
    return min(max(mw, -inputs.max_charge_mw), inputs.max_discharge_mw)


@controller(settings=Droop)
def droop(inputs: Inputs, settings: Droop, memory: None) -> float:
    mw = inputs.baseline_mw + inputs.reserve_mw
    steering_mw = _steering_mw(
        inputs, settings.soc_target, settings.overdelivery, settings.dead_band_mode
    )
    return _within_rating(inputs, mw + steering_mw) if steering_mw else mw


class Recharge(Droop):
    gain: float
    soc_dead_band: float
    lot_mw: float
    lead_s: int


class Trades:
    ordered_mw: np.ndarray = np.zeros(_MOST_SLOTS_AHEAD)
    """For the running quarter-hour, then for each later one."""
    traded_mw: np.ndarray = np.zeros(_DAY_SLOTS)
    """For each quarter-hour of the day that is being played."""


@controller(settings=Recharge, memory=Trades)
def sampled_day(inputs: Inputs, settings: Recharge, memory: Trades) -> float:
    """The droop, with the recharge trades that the strategy would order for it."""
    ordered_mw, slot_h = memory.ordered_mw, SLOT_S / HOUR_S
    if inputs.slot_left_s == SLOT_S:
        for ahead in range(1, _MOST_SLOTS_AHEAD):
            ordered_mw[ahead - 1], ordered_mw[ahead] = ordered_mw[ahead], 0.0
        memory.traded_mw[inputs.time_s % DAY_S // SLOT_S] = ordered_mw[0]
    whole_slots, rest_s = divmod(max(settings.lead_s, 1) - 1, SLOT_S)
    if 0 < inputs.slot_left_s - rest_s < inputs.step_h * HOUR_S + 0.5:
        soc, power_mw = inputs.soc, min(inputs.max_charge_mw, inputs.max_discharge_mw)
        for ahead in range(whole_slots + 1 - settings.lead_s // SLOT_S, whole_slots + 1):
            soc -= ordered_mw[ahead] * slot_h / inputs.capacity_mwh
        ordered_mw[whole_slots + 1] = recharge_mw(
            soc - settings.soc_target,
            settings.gain * power_mw,
            settings.soc_dead_band,
            settings.lot_mw,
            power_mw - inputs.schedule.fcr_mw * inputs.share,
        )
    inputs.baseline_mw = ordered_mw[0]
    mw = (
        ordered_mw[0]
        + inputs.reserve_mw
        + _steering_mw(inputs, settings.soc_target, settings.overdelivery, settings.dead_band_mode)
    )
    return _within_rating(inputs, mw)
