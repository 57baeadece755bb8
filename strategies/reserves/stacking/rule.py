"""The real-time rule of the second service (Engels 2020, equation 4.10 and algorithm 2).

Both services hold the site's import at a threshold, as far as the envelope allows. For
self-consumption the threshold is zero. For peak shaving it rises whenever it cannot be held.
"""

from typing import Any

import numpy as np

from backtest import Floats, jit
from backtest.planning import Storage, to_grid_side, to_store_side

from .split import Envelope

_ROOM = np.dtype([(name, "f8") for name in ("charge_mw", "discharge_mw", "low_mwh", "high_mwh")])


@jit
def service_mw(
    wanted_mw: float, energy_mwh: float, room: Any, hours: float, efficiencies: tuple[float, float]
) -> float:
    """The power nearest to `wanted_mw` that is inside `room` after `hours`, or heads back to it."""
    least_mw, most_mw = (energy_mwh - room.high_mwh) / hours, (energy_mwh - room.low_mwh) / hours
    drain_mw = min(max(to_store_side(wanted_mw, efficiencies), least_mw), most_mw)
    power_mw = to_grid_side(drain_mw, efficiencies)
    return min(max(power_mw, -room.charge_mw), room.discharge_mw)


def shave(
    storage: Storage,
    envelope: Envelope,
    start_mwh: float,
    slot_h: float,
    expected_mw: Floats,
    thresholds_mw: Floats,
) -> tuple[Floats, Floats]:
    """The rule's power by starting threshold, day and slot, and the energy that each day ends on.

    `expected_mw` is the import without shaving: the net load, plus a margin for FCR.
    """
    rooms = _rooms(envelope)
    power_mw = np.empty((len(thresholds_mw), *expected_mw.shape))
    end_mwh = np.full(power_mw.shape[:2], float(start_mwh))
    efficiencies = float(storage.charge_efficiency), float(storage.discharge_efficiency)
    _shave(
        rooms, slot_h, efficiencies, np.array(expected_mw, float), thresholds_mw, power_mw, end_mwh
    )
    return power_mw, end_mwh


def self_consume(
    storage: Storage, envelope: Envelope, start_mwh: float, slot_h: float, net_mw: Floats
) -> Floats:
    """The rule's power by day and slot, with each day starting from what the last one left."""
    power_mw = np.array(net_mw, float)
    efficiencies = float(storage.charge_efficiency), float(storage.discharge_efficiency)
    _self_consume(_rooms(envelope), slot_h, efficiencies, float(start_mwh), power_mw)
    return power_mw


def _rooms(envelope: Envelope) -> np.ndarray:
    limits = envelope.charge_mw, envelope.discharge_mw, envelope.low_mwh[1:], envelope.high_mwh[1:]
    return np.column_stack(limits).astype(float).view(_ROOM).ravel()


@jit
def _self_consume(
    rooms: np.ndarray,
    slot_h: float,
    efficiencies: tuple[float, float],
    energy_mwh: float,
    power_mw: Floats,
) -> None:
    """Turns the net load in `power_mw` into the rule's power."""
    for day in range(len(power_mw)):
        for slot in range(len(rooms)):
            mw = service_mw(power_mw[day, slot], energy_mwh, rooms[slot], slot_h, efficiencies)
            energy_mwh -= to_store_side(mw, efficiencies) * slot_h
            power_mw[day, slot] = mw


@jit
def _shave(
    rooms: np.ndarray,
    slot_h: float,
    efficiencies: tuple[float, float],
    expected_mw: Floats,
    thresholds_mw: Floats,
    power_mw: Floats,
    energy_mwh: Floats,
) -> None:
    for trial in range(len(thresholds_mw)):
        for day in range(len(expected_mw)):
            threshold_mw = thresholds_mw[trial]
            for slot in range(len(rooms)):
                wanted_mw = expected_mw[day, slot] - threshold_mw
                mw = service_mw(
                    wanted_mw, energy_mwh[trial, day], rooms[slot], slot_h, efficiencies
                )
                energy_mwh[trial, day] -= to_store_side(mw, efficiencies) * slot_h
                threshold_mw = max(threshold_mw, expected_mw[day, slot] - mw)
                power_mw[trial, day, slot] = mw
