"""The German double-hump test of an FCR battery (Engels 2020, section 3.4.1)."""

from dataclasses import dataclass

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.periods import HOUR_S, SLOT_S, Floats
from backtest.compiled.native import Record, compiled
from backtest.plant import store
from backtest.plant.assemble import build_one
from backtest.plant.battery import Battery

_MOST_STEPS = 100_000


@dataclass(frozen=True)
class DoubleHump:
    """Where `soc_low` exceeds `soc_high`, no state of charge meets the criterion."""

    discharged_mwh: float
    """Delivered from full until the battery could no longer hold the power."""
    soc_low: float
    """The lowest state of charge from which it can discharge for the criterion's time."""
    soc_high: float
    """The highest from which it can charge for that time."""


def double_hump(
    battery: Battery,
    fcr_mw: float,
    *,
    criterion_s: int = 1800,
    capacity_fade: float = 0.0,
    resistance_growth: float = 0.0,
    step_s: int = 10,
) -> DoubleHump:
    """From full, twice a quarter hour at `fcr_mw` and one of rest, then on until empty.

    The upper bound comes from a charge from empty at the same power.
    """
    if not fcr_mw > 0 or criterion_s < 0:
        raise BacktestError("The double-hump test needs a positive power and time.")
    # A power so low that the test would last for weeks is run in longer steps.
    if battery.energy_mwh / fcr_mw * HOUR_S / step_s > _MOST_STEPS / 2:
        step_s = SLOT_S

    def run(power_mw: float, start_soc: float, rests: int) -> tuple[int, float | None]:
        """Steps at full power, and the state of charge `criterion_s` before the last one ends."""
        model, unit = build_one(battery, step_s, capacity_fade, resistance_growth)
        unit["soc"] = start_soc
        soc = np.empty(_MOST_STEPS + 1)
        steps = _hold_power(model, unit, float(power_mw), rests, soc)
        before = steps - criterion_s / step_s
        if before < 0:
            return steps, None
        return steps, float(np.interp(before, np.arange(steps + 1), soc[: steps + 1]))

    steps, soc_low = run(fcr_mw, battery.soc_max, rests=2)
    _, soc_high = run(-fcr_mw, battery.soc_min, rests=0)
    return DoubleHump(
        discharged_mwh=steps * fcr_mw * step_s / HOUR_S,
        soc_low=1.0 if soc_low is None else soc_low,
        soc_high=0.0 if soc_high is None else soc_high,
    )


@compiled
def _hold_power(model: Record, unit: Record, power_mw: float, rests: int, soc: Floats) -> int:
    """Run until a step falls short; the steps before it, with the state of charge after each."""
    steps, rest_steps = 0, 0
    soc[0] = unit.soc
    while steps < len(soc) - 1:
        wanted_mw = 0.0 if rest_steps else power_mw
        delivered_mw = store.deliver(model, unit, wanted_mw, store.available_mw(model, unit))
        if rest_steps:
            rest_steps -= 1
            continue
        if abs(delivered_mw - power_mw) > 1e-9 * abs(power_mw):
            break
        steps += 1
        soc[steps] = unit.soc
        if steps % model.steps_per_slot == 0 and steps <= rests * model.steps_per_slot:
            rest_steps = model.steps_per_slot
    return steps
