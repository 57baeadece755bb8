"""A controller as installed in a plant: its settings by slot and unit, and its memory."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from backtest.base.errors import BacktestError, PluginError, suggest
from backtest.base.periods import Ints, format_time
from backtest.compiled.native import Record
from backtest.plant.controller import Controller
from backtest.plant.job import Hook


class Control:
    """`settings` has shape (slots, units), where an axis is 1 until a value varies along it."""

    def __init__(
        self, controller: Controller, values: Mapping[str, Any], slots: int, units: int
    ) -> None:
        if not isinstance(controller, Controller):
            raise BacktestError(f"{controller!r} is not a controller. Put @controller above it.")
        layout = controller.settings
        self.controller = controller
        self.settings = layout.allocate(1, 1)
        self.memory = controller.memory.allocate(units)
        self._twins = layout.allocate(units), controller.memory.allocate(units)
        self._lent = layout.allocate(units)
        self._slots, self._units = slots, units
        self.update(values, None)
        for name in layout.names:
            if name not in values and name not in layout.defaults:
                raise BacktestError(f"Controller {controller.name} needs the setting '{name}'.")

    def update(self, values: Mapping[str, Any], slots: slice | Ints | None) -> None:
        for name, given in values.items():
            if name not in self.controller.settings.names:
                raise BacktestError(
                    f"Controller {self.controller.name} has no setting '{name}'. "
                    + suggest(name, self.controller.settings.names)
                )
            try:
                self._assign(name, np.asarray(given, self.settings.dtype[name].base), slots)
            except (TypeError, ValueError) as error:
                axes = "unit" if slots is None else "slot, or per slot and unit"
                raise BacktestError(
                    f"Setting '{name}' of controller {self.controller.name} takes one number, "
                    f"or one per {axes}: {error}"
                ) from None

    def _assign(self, name: str, value: np.ndarray, slots: slice | Ints | None) -> None:
        axes = value.ndim - self.settings.dtype[name].ndim
        if slots is not None and axes == 1:
            value = value[:, np.newaxis]
        by_unit = axes == (1 if slots is None else 2) and value.shape[axes - 1] > 1
        rows, columns = self.settings.shape
        shape = (rows if slots is None else self._slots, self._units if by_unit else columns)
        if shape != self.settings.shape:
            self.settings = np.broadcast_to(self.settings, shape).copy()
        self.settings[name][slice(None) if slots is None else slots] = value

    def hook(self) -> Hook:
        rows, columns = self.settings.shape
        return Hook(
            code=self.controller.address,
            settings=self.settings.ctypes.data,
            settings_per_slot=self.settings.strides[0] if rows > 1 else 0,
            settings_per_unit=self.settings.itemsize if columns > 1 else 0,
            memory=self.memory.ctypes.data,
            memory_per_unit=self.memory.itemsize,
            settings_size=self.settings.itemsize,
            twin_settings=self._twins[0].ctypes.data,
            twin_memory=self._twins[1].ctypes.data,
            lent_settings=self._lent.ctypes.data,
        )

    def failure(self, inputs: Record, slot: int) -> BacktestError:
        """Why the controller gave no power for these inputs, found by calling it again."""
        unit = int(inputs["unit"])
        rows, columns = self.settings.shape
        where = f"at {format_time(inputs['time_s'])}" + (f" for unit {unit}" * (self._units > 1))
        try:
            self.controller(inputs, self.settings[slot % rows, unit % columns], self.memory[unit])
        except Exception as cause:
            error = PluginError(f"Controller {self.controller.name} raised {cause!r} {where}.")
            error.__cause__ = cause
            return error
        hint = " The run has no frequency there." * math.isnan(inputs["frequency_hz"])
        return BacktestError(
            f"Controller {self.controller.name} returned no finite power {where}. Return a number "
            "on every path, and test inputs that can be missing (dispatch_mw, prices, watched "
            f"series) with math.isnan.{hint}"
        )
