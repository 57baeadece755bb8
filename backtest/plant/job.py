"""What the compiled loop is given to work on."""

from typing import NamedTuple

import numpy as np

from backtest.base.periods import Floats
from backtest.compiled.native import Record, inlined, unsigned
from backtest.plant.reserves.records import Obligations


class Fleet(NamedTuple):
    """Arrays over units (`wirings` may be empty), and `bills` by month and unit.

    For a kernel that works side by side, `units` and `bills` are packed into blocks of lanes.
    """

    units: np.ndarray
    histories: np.ndarray
    wirings: np.ndarray
    bills: np.ndarray


class Chunk(NamedTuple):
    """Signals from `first_step` on, a row per step. An absent one has no rows."""

    first_step: int
    steps_per_shape: int
    frequency_hz: Floats
    activation: Floats
    watched: Floats
    shapes: Floats


class Hook(NamedTuple):
    """The addresses of a controller's code, settings and memory, and their strides in bytes."""

    code: int
    settings: int
    settings_per_slot: int
    settings_per_unit: int
    memory: int
    memory_per_unit: int
    settings_size: int
    twin_settings: int
    """For each unit, the copies with which `reserves.baseline` runs the controller."""
    twin_memory: int
    lent_settings: int
    """For each thread, at its first unit, a copy of the settings that all units have in common."""


class Job(NamedTuple):
    """What one thread works on. `logs` has the values of one `Log`, or of one for each unit."""

    first_unit: int
    end_unit: int
    models: np.ndarray
    scratch: np.ndarray
    schedule: np.ndarray
    tariff: np.ndarray
    """Its last row holds for all later slots."""
    logs: np.ndarray
    fleet: Fleet
    reserves: Obligations | None
    chunk: Chunk
    hook: Hook


@inlined
def tariff_of(job: Job, slot: int) -> Record:
    return job.tariff[unsigned(min(slot, len(job.tariff) - 1))]
