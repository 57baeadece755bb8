"""The stress that homes put on a network: from summed power, or from an unbalanced load flow."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.periods import Floats
from backtest.plant.records import PHASES

_VOLTAGE_TOLERANCE = 0.1  # EN 50160
_W_PER_MW = 1e6
_SLOTS_AT_ONCE = 1000


@dataclass(frozen=True)
class Stress:
    """Per quarter-hour. Voltages are per unit, over all nodes and phases."""

    export_mw: Floats
    loading: Floats
    lowest_voltage: Floats | None = None
    highest_voltage: Floats | None = None

    def columns(self) -> dict[str, Floats]:
        return {name: values for name, values in vars(self).items() if values is not None}

    def voltage_range(self) -> dict[str, float]:
        if self.lowest_voltage is None or self.highest_voltage is None:
            return {}
        return {
            "lowest_voltage": float(self.lowest_voltage.min()),
            "highest_voltage": float(self.highest_voltage.max()),
        }

    def voltage_holds(self) -> bool:
        return all(abs(value - 1) <= _VOLTAGE_TOLERANCE for value in self.voltage_range().values())


def summed_stress(flows_mw: Floats, rating_mva: float, other_mw: float, by_phase: bool) -> Stress:
    """`flows_mw` is injection as (homes, slots, phases), at unity power factor."""
    phases_mw = flows_mw.sum(axis=0) - other_mw / PHASES
    export_mw = phases_mw.sum(axis=1)
    carried_mw = PHASES * np.abs(phases_mw).max(axis=1) if by_phase else np.abs(export_mw)
    return Stress(export_mw, carried_mw / rating_mva)


class Grid:
    """A power-grid-model input file. Homes are dealt in turn onto its `asym_load` entries."""

    def __init__(self, path: Path) -> None:
        try:
            from power_grid_model import PowerGridModel
            from power_grid_model.utils import json_deserialize_from_file
        except ImportError:
            raise BacktestError(
                "A load flow needs power-grid-model: pip install 'battery-backtest[grid]'."
            ) from None
        try:
            data: Any = json_deserialize_from_file(path)
            self._model: Any = PowerGridModel(data)
        except (OSError, RuntimeError, ValueError) as error:
            raise BacktestError(f"{path} is not a power-grid-model input file: {error}") from None
        self._branches = [kind for kind in ("transformer", "line") if kind in data]
        if "asym_load" not in data or "source" not in data or not self._branches:
            raise BacktestError(
                f"{path} needs a source, a transformer or line, and an asym_load for the homes."
            )
        self._path, self._loads = path, data["asym_load"]

    def stress(self, flows_mw: Floats) -> Stress:
        """The loading is that of the most loaded transformer or line."""
        firsts = range(0, flows_mw.shape[1], _SLOTS_AT_ONCE)
        parts = [self._solve(flows_mw[:, first : first + _SLOTS_AT_ONCE]) for first in firsts]
        return Stress(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def _solve(self, flows_mw: Floats) -> tuple[Floats, ...]:
        from power_grid_model import initialize_array
        from power_grid_model.errors import PowerGridError

        count = len(self._loads)
        update = initialize_array("update", "asym_load", (flows_mw.shape[1], count))
        update["id"], update["status"] = self._loads["id"], 1
        for power in ("p_specified", "q_specified"):
            update[power] = np.nan_to_num(self._loads[power])
        for home, home_mw in enumerate(flows_mw):
            update["p_specified"][:, home % count] -= home_mw * _W_PER_MW
        try:
            found = self._model.calculate_power_flow(
                symmetric=False,
                update_data={"asym_load": update},
                output_component_types=["node", "source", "asym_load", *self._branches],
            )
        except PowerGridError as error:
            raise BacktestError(
                f"The load flow of {self._path} found no solution; check its values, or connect "
                f"fewer homes. {str(error).strip()[:300]}"
            ) from None
        if not found["asym_load"]["energized"].all():
            raise BacktestError(f"An asym_load in {self._path} is not connected to a source.")
        voltage = found["node"]["u_pu"][:, found["node"]["energized"][0] == 1]
        loading = np.hstack([found[kind]["loading"] for kind in self._branches])
        return (
            -found["source"]["p"].sum(axis=(1, 2)) / _W_PER_MW,
            np.nanmax(loading, axis=1),
            voltage.min(axis=(1, 2)),
            voltage.max(axis=(1, 2)),
        )
