"""One planning problem, laid out in records for the kernels, with its limits made reachable.

The kernels work in *outflow*: the MWh that leave the store in a step, negative when charging. One
signed variable cannot charge and discharge at once.
"""

import math
import struct
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from backtest.base.errors import BacktestError
from backtest.base.periods import Floats
from backtest.compiled import entry_point, lean_jit
from backtest.planning.cash import CashCurve
from backtest.planning.records import Cap, Storage

kernel = lean_jit(forceinline=True)
Records = NDArray[np.void]

_INPUTS = (
    "hours",
    "sell_price",
    "buy_price",
    "position_mw",
    "min_mw",
    "max_mw",
    "floor_mwh",
    "ceiling_mwh",
)
_DERIVED = (
    "retained",  # The share of the stored energy that self-discharge leaves.
    "least_out_mwh",
    "most_out_mwh",
    "position_out_mwh",
    "low_mwh",  # What is both allowed and reachable at the step's end.
    "high_mwh",
    "toll",  # The caps' shadow price, per MWh discharged from the store.
)
STEP = np.dtype([(name, "f8") for name in _INPUTS + _DERIVED])
STORE = np.dtype(
    [(name, "f8") for name in Storage.__slots__]
    + [("start_mwh", "f8"), ("end_mwh", "f8"), ("leftover_eur_per_mwh", "f8")]
)
BAND = np.dtype([("top_mw", "f8"), ("price", "f8")])  # Of a cash curve; the last has no top.
_pack_store = struct.Struct(f"{len(STORE.names or ())}d").pack_into
NOTICEABLE = 1e-7  # As a share of the store: a limit missed by less is rounding.


class Direct:
    """A kernel whose argument types never change, called without numba's costly check of them."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self.call: Callable[..., Any] = self._first_call

    def _first_call(self, *arguments: Any) -> Any:
        self.call = entry_point(self._dispatcher, *arguments)
        return self.call(*arguments)


class Trouble(IntEnum):
    """Bit flags that `prepare` returns."""

    BAD_INPUT = 1
    START = 2
    POWER = 4
    ENERGY = 8
    END = 16


_NOTES = {
    Trouble.START: "A plan began outside the allowed state of charge, and headed back into it.",
    Trouble.POWER: (
        "A plan was required to run at more power than the battery could give, and came as near "
        "as it could."
    ),
    Trouble.ENERGY: (
        "A plan could not keep the stored energy within the required limits, and came as near as "
        "it could."
    ),
    Trouble.END: (
        "A plan could not reach the state of charge that it was to end with, and came as near as "
        "it could."
    ),
}


def notes_on(trouble: int) -> tuple[str, ...]:
    return tuple(note for flag, note in _NOTES.items() if trouble & flag)


class Problem:
    """Reusable buffers for a horizon of a given length.

    Copying the inputs in gives the kernels one signature, whatever the caller's array types.
    """

    def __init__(self, length: int, bands: int = 0) -> None:
        self.steps: Records = np.zeros(length, STEP)
        self.bands: Records = np.zeros((length, bands), BAND)
        self.bands["top_mw"] = math.inf
        self.store: Records = np.zeros(1, STORE)
        self._store_bytes = self.store.view(np.uint8).data
        self._columns = [self.steps[name] for name in _INPUTS]
        self._last: list[Any] = [None] * len(_INPUTS)

    def load(
        self,
        storage: Storage,
        inputs: Sequence[ArrayLike],
        start_mwh: float,
        end_mwh: float | None,
        leftover_eur_per_mwh: float,
    ) -> int:
        """Take one array or number for each name in `_INPUTS`, and return `Trouble` flags."""
        if not math.isfinite(start_mwh + leftover_eur_per_mwh + (end_mwh or 0.0)):
            raise BacktestError(
                f"The planner needs finite numbers, but got start_mwh={start_mwh}, "
                f"end_mwh={end_mwh} and leftover_eur_per_mwh={leftover_eur_per_mwh}."
            )
        _pack_store(
            self._store_bytes,
            0,
            storage.charge_mw,
            storage.discharge_mw,
            storage.min_mwh,
            storage.max_mwh,
            storage.charge_efficiency,
            storage.discharge_efficiency,
            storage.self_discharge_per_hour,
            storage.wear_eur_per_mwh,
            start_mwh,
            math.nan if end_mwh is None else end_mwh,
            leftover_eur_per_mwh,
        )
        last = self._last
        for index, values in enumerate(inputs):
            if values is last[index]:
                continue
            # Only a number is sure to be unchanged the next time that it is passed.
            last[index] = values if type(values) is float else None
            try:
                self._columns[index][...] = values
            except (TypeError, ValueError):
                last[index] = None
                raise BacktestError(
                    f"The planner's `{_INPUTS[index]}` has shape {np.shape(values)}. Give one "
                    f"number, or one for each of the {len(self.steps)} steps."
                ) from None
        trouble = _PREPARE.call(self.steps, self.store)
        if trouble and trouble & Trouble.BAD_INPUT:
            raise BacktestError(self._first_bad_input())
        return trouble

    def load_curve(self, curve: CashCurve) -> None:
        if len(curve) != len(self.steps):
            raise BacktestError(
                f"The cash curve has {len(curve)} steps. Give it the prices' {len(self.steps)}."
            )
        self.bands["top_mw"][:, :-1], self.bands["price"] = curve.edges_mw, curve.eur_per_mwh

    def settle(self, energy_mwh: Floats, power_mw: Floats) -> float:
        return settle(self.steps, self.bands, self.store, energy_mwh, power_mw)

    def _first_bad_input(self) -> str:
        index = next(i for i, step in enumerate(self.steps) if not _is_valid.py_func(step))  # type: ignore[attr-defined]
        step = self.steps[index]
        for name in _INPUTS:
            if np.isnan(step[name]) or (name in _INPUTS[:4] and np.isinf(step[name])):
                return f"The planner's `{name}` is {step[name]} at step {index}. Fill or drop it."
        if step["hours"] <= 0:
            return f"The planner's `hours` is {step['hours']} at step {index}. Make it positive."
        return (
            f"The planner's `min_mw` ({step['min_mw']}) is above `max_mw` ({step['max_mw']}) at "
            f"step {index}. Commit less power there."
        )

    def check(self, caps: Sequence[Cap]) -> None:
        for cap in caps:
            if cap.stop > len(self.steps):
                raise BacktestError(f"{cap} runs past the {len(self.steps)} steps. Shorten it.")

    def discharged_mwh(self, power_mw: Floats, caps: Sequence[Cap]) -> list[float]:
        """What a schedule takes from the store under each cap."""
        return [discharged(self.steps, self.store, power_mw, cap.first, cap.stop) for cap in caps]

    def broken(self, power_mw: Floats, caps: Sequence[Cap]) -> list[Cap]:
        used_mwh = self.discharged_mwh(power_mw, caps)
        return [c for c, mwh in zip(caps, used_mwh, strict=True) if mwh > c.mwh * (1 + 1e-9) + 1e-9]


@kernel
def outflow_mwh(store: Any, power_mw: float, hours: float) -> float:
    if power_mw > 0:
        return power_mw * hours / store.discharge_efficiency
    return power_mw * hours * store.charge_efficiency


@kernel
def grid_mw(store: Any, out_mwh: float, hours: float) -> float:
    if out_mwh > 0:
        return out_mwh * store.discharge_efficiency / hours
    return out_mwh / (store.charge_efficiency * hours)


@kernel
def step_value_eur(step: Any, store: Any, power_mw: float) -> float:
    deviation_mw = power_mw - step.position_mw
    price = step.sell_price if deviation_mw > 0 else step.buy_price
    return (deviation_mw * price - max(power_mw, 0.0) * store.wear_eur_per_mwh) * step.hours


@kernel
def curve_value_eur(step: Any, bands: Records, t: int, power_mw: float) -> float:
    """What the cash curve adds in step `t`, counted from the position."""
    eur_per_hour, low = 0.0, -math.inf
    for k in range(bands.shape[1]):
        high = bands[t, k].top_mw
        if low < high:
            moved_mw = clip(power_mw, low, high) - clip(step.position_mw, low, high)
            eur_per_hour += moved_mw * bands[t, k].price
        low = high
    return eur_per_hour * step.hours


@kernel
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@kernel
def discharged(steps: Records, stores: Records, power_mw: Floats, first: int, stop: int) -> float:
    total_mwh = 0.0
    for t in range(first, stop):
        total_mwh += max(power_mw[t], 0.0) * steps[t].hours
    return total_mwh / stores[0].discharge_efficiency


@kernel
def _is_valid(step: Any) -> bool:
    total = step["hours"] + step["sell_price"] + step["buy_price"] + step["position_mw"]
    return (
        abs(total) < math.inf
        and step["hours"] > 0
        and step["min_mw"] <= step["max_mw"] + 1e-9
        and step["floor_mwh"] == step["floor_mwh"]
        and step["ceiling_mwh"] == step["ceiling_mwh"]
    )


@kernel
def prepare(steps: Records, stores: Records) -> int:
    """Fill the derived fields, going forward and giving way wherever a limit is out of reach.

    The ratings never give way. Then come, in order: not leaving the window, the step's power
    limits, its energy limits, and the end target.
    """
    store = stores[0]
    slack_mwh = NOTICEABLE * store.max_mwh
    low_mwh = high_mwh = store.start_mwh
    trouble = 0
    if not store.min_mwh - slack_mwh <= low_mwh <= store.max_mwh + slack_mwh:
        trouble |= Trouble.START.value
    hours, retained = 0.0, 1.0
    for t in range(len(steps)):
        step = steps[t]
        if not _is_valid(step):
            return Trouble.BAD_INPUT.value
        if step.hours != hours:
            hours = step.hours
            retained = (1 - store.self_discharge_per_hour) ** hours
        step.retained, step.toll = retained, 0.0
        low_mwh, high_mwh = low_mwh * retained, high_mwh * retained
        if _limit_outflow(step, store, low_mwh, high_mwh) > slack_mwh:
            trouble |= Trouble.POWER.value

        low_mwh, high_mwh = low_mwh - step.most_out_mwh, high_mwh - step.least_out_mwh
        lower = clip(min(step.floor_mwh, step.ceiling_mwh), store.min_mwh, store.max_mwh)
        upper = clip(max(step.floor_mwh, step.ceiling_mwh), store.min_mwh, store.max_mwh)
        low_mwh, high_mwh = clip(lower, low_mwh, high_mwh), clip(upper, low_mwh, high_mwh)
        step.low_mwh, step.high_mwh = low_mwh, high_mwh
        if max(step.floor_mwh - low_mwh, high_mwh - step.ceiling_mwh) > slack_mwh:
            trouble |= Trouble.ENERGY.value
        if low_mwh < store.min_mwh - slack_mwh and not trouble & Trouble.START.value:
            trouble |= Trouble.ENERGY.value
    if not math.isnan(store.end_mwh) and len(steps):
        last = steps[len(steps) - 1]
        last.low_mwh = last.high_mwh = clip(store.end_mwh, low_mwh, high_mwh)
        if abs(last.low_mwh - store.end_mwh) > slack_mwh:
            trouble |= Trouble.END.value
    return trouble


_PREPARE = Direct(prepare)


@kernel
def _limit_outflow(step: Any, store: Any, low_mwh: float, high_mwh: float) -> float:
    """Set the step's range of outflow, and return by how much its power limits gave way."""
    least_mw = clip(step.min_mw, -store.charge_mw, store.discharge_mw)
    most_mw = clip(step.max_mw, least_mw, store.discharge_mw)
    least = min(outflow_mwh(store, least_mw, step.hours), max(high_mwh - store.min_mwh, 0.0))
    most = max(outflow_mwh(store, most_mw, step.hours), min(low_mwh - store.max_mwh, 0.0))
    step.least_out_mwh, step.most_out_mwh = least, most
    step.position_out_mwh = outflow_mwh(store, step.position_mw, step.hours)
    if step.min_mw <= 0 <= step.max_mw:
        return 0.0
    return max(
        outflow_mwh(store, step.min_mw, step.hours) - least,
        most - outflow_mwh(store, step.max_mw, step.hours),
    )


@kernel
def settle(
    steps: Records, bands: Records, stores: Records, energy_mwh: Floats, power_mw: Floats
) -> float:
    """Fill in the power that gives these energies, and return the plan's value."""
    store = stores[0]
    before_mwh, value_eur = store.start_mwh, 0.0
    dust_mwh = 1e-11 * store.max_mwh
    for t in range(len(steps)):
        step = steps[t]
        out_mwh = before_mwh * step.retained - energy_mwh[t]
        power = clip(grid_mw(store, out_mwh, step.hours), -store.charge_mw, store.discharge_mw)
        # Callers compare with zero, the position and the limits, so rounding must not show.
        if abs(out_mwh - step.position_out_mwh) <= dust_mwh:
            power = step.position_mw
        elif abs(out_mwh) <= dust_mwh:
            power = 0.0
        elif out_mwh >= step.most_out_mwh - dust_mwh:
            limit_mw = min(step.max_mw, store.discharge_mw)
            power = limit_mw if abs(power - limit_mw) * step.hours <= dust_mwh else power
        elif out_mwh <= step.least_out_mwh + dust_mwh:
            limit_mw = max(step.min_mw, -store.charge_mw)
            power = limit_mw if abs(power - limit_mw) * step.hours <= dust_mwh else power
        power_mw[t] = power
        value_eur += step_value_eur(step, store, power) + curve_value_eur(step, bands, t, power)
        before_mwh = energy_mwh[t]
    return value_eur + store.leftover_eur_per_mwh * before_mwh
