"""`Sites`: the units of a plant, each a battery with load and PV behind its own meter."""

import math
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from backtest.base.errors import BacktestError
from backtest.plant.records import PHASES, WIRING

ALL_PHASES = 0


@dataclass(frozen=True, eq=False)
class Sites:
    """`count` units. Each other field is one value for all of them, or an array with one each.

    A unit's load is `load_mw` times column `load_shape` of the feed's shapes; PV and wind likewise.
    To give each phase its own load, make those two (count, 3) arrays; else a load splits in thirds.
    A battery field that is None comes from the plant's battery. `power_mw` scales all of that
    battery's powers; with `energy_mwh` at 0 too, the unit has no battery.
    """

    count: int = 1
    load_shape: ArrayLike = 0
    load_mw: ArrayLike = 0.0
    pv_shape: ArrayLike = 0
    pv_mw: ArrayLike = 0.0
    import_limit_mw: ArrayLike = math.inf
    export_limit_mw: ArrayLike = math.inf
    charge_only_from_pv: ArrayLike = False

    power_mw: ArrayLike | None = None
    energy_mwh: ArrayLike | None = None
    charge_efficiency: ArrayLike | None = None
    discharge_efficiency: ArrayLike | None = None
    soc_initial: ArrayLike | None = None

    fuse_mw: ArrayLike | None = None  # Per phase: amperes x volts.
    pv_phase: ArrayLike = ALL_PHASES  # 1, 2, 3, or 0 for all three.
    battery_phase: ArrayLike = ALL_PHASES

    signal_offset_s: ArrayLike = 0  # The unit sees the signals of this much later: for sampling.

    wind_shape: ArrayLike = 0
    wind_mw: ArrayLike = 0.0
    inverter_mw: ArrayLike = math.inf  # Shared by the PV and a DC-coupled battery.

    def __post_init__(self) -> None:
        if self.count < 1:
            raise BacktestError(f"A plant needs at least one site, not {self.count}.")
        for field in fields(self)[1:]:
            if getattr(self, field.name) is not None:
                self._check(field.name, np.asarray(getattr(self, field.name), float))

    def _check(self, name: str, values: np.ndarray) -> None:
        shapes = [(), (1,), (self.count,)]
        shapes += [(self.count, PHASES)] if name.startswith("load") else []
        if values.shape not in shapes:
            raise BacktestError(
                f"Sites.{name} has shape {values.shape}. Give one value, or {self.count}."
            )
        is_fraction = name.endswith("efficiency") or name == "soc_initial"
        most = 1 if is_fraction else PHASES if name.endswith("phase") else math.inf
        valid = (values > 0 if name.endswith("efficiency") else values >= 0) & (values <= most)
        if not name.endswith(("limit_mw", "fuse_mw", "inverter_mw")):
            valid &= np.isfinite(values)
        if not valid.all():
            raise BacktestError(
                f"Sites.{name} holds {values[~valid].flat[0]:g}. It must lie from 0 to {most:g}."
            )

    @property
    def shape_count(self) -> int:
        """How many columns of shapes the feed has to supply."""
        used = [(self.load_shape, self.load_mw), (self.pv_shape, self.pv_mw)]
        used.append((self.wind_shape, self.wind_mw))
        return max(int(np.max(shape)) + 1 if np.any(scale) else 0 for shape, scale in used)

    @property
    def has_phases(self) -> bool:
        return self.fuse_mw is not None or 2 in (np.ndim(self.load_mw), np.ndim(self.load_shape))

    def wirings(self) -> np.ndarray:
        """What sits on each phase of each unit."""
        wirings = np.zeros(self.count, WIRING)
        wirings["fuse_mw"] = math.inf if self.fuse_mw is None else self.fuse_mw
        load_mw, shape = np.asarray(self.load_mw), np.asarray(self.load_shape)
        wirings["load_mw"] = load_mw if load_mw.ndim == 2 else load_mw.reshape(-1, 1) / PHASES
        if load_mw.any():
            wirings["load_shape"] = shape if shape.ndim == 2 else shape.reshape(-1, 1)
        shares = np.vstack([np.full(PHASES, 1 / PHASES), np.eye(PHASES)])
        wirings["pv_share"] = shares[np.asarray(self.pv_phase, int)]
        wirings["battery_share"] = shares[np.asarray(self.battery_phase, int)]
        return wirings
