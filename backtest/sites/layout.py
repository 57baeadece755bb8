"""From the [site] table to the plant's units, their shapes and the series that strategies see."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from backtest.base.notes import Notes
from backtest.base.periods import Floats, Ints, Periods
from backtest.data.archive import Archive
from backtest.data.series import Series
from backtest.plant.battery import Battery
from backtest.plant.records import PHASES
from backtest.plant.units import ALL_PHASES, Sites
from backtest.sites.shapes import Kind, Shapes
from backtest.sites.site import Group, Profile, Site

_MW_PER_AMPERE = 230e-6


@dataclass(frozen=True, eq=False)
class Layout:
    sites: Sites
    group: Ints
    """The group of each unit."""
    shapes: Floats
    """A row for each `step_s` from `first_s`, which lies before the run, and a column per shape."""
    first_s: int
    step_s: int
    series: list[Series]
    """`site_load`, `site_pv` and, where they exist, `site_wind` and published forecasts."""

    def rows(self, start_s: int, end_s: int) -> Floats:
        first, stop = ((time_s - self.first_s) // self.step_s for time_s in (start_s, end_s))
        return self.shapes[first:stop]

    def surplus_mw(self, periods: Periods) -> Floats:
        """Generation less load, with a row for each period and a column for each unit."""
        spans_s = zip(periods.start_s.tolist(), periods.end_s.tolist(), strict=True)
        means = np.array([self.rows(*span_s).mean(axis=0) for span_s in spans_s])
        sites = self.sites
        load_mw = means[:, np.asarray(sites.load_shape)] * sites.load_mw
        load_mw = load_mw.sum(axis=2) if load_mw.ndim == 3 else load_mw
        wind_mw = means[:, np.asarray(sites.wind_shape)] * sites.wind_mw
        return means[:, np.asarray(sites.pv_shape)] * sites.pv_mw + wind_mw - load_mw


def lay_out(
    site: Site, battery: Battery, archive: Archive, notes: Notes, slots: Periods, seed: int
) -> Layout:
    groups, shapes = site.resolved_groups, Shapes(archive, notes, slots, seed)
    group_of_unit = np.repeat(np.arange(len(groups)), [group.count for group in groups])
    by_phase = any(len(group.load) == PHASES for group in groups)
    parts = []
    for index, group in enumerate(groups):
        units, random = np.flatnonzero(group_of_unit == index), np.random.default_rng([seed, index])
        parts.append(_fields(group, battery, shapes, units, random, by_phase))
    fields = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    if not np.isfinite(fields["fuse_mw"]).any():
        del fields["fuse_mw"]

    kinds: tuple[Kind, ...] = ("load", "pv", "wind") if fields["wind_mw"].any() else ("load", "pv")
    sizes = {
        kind: np.bincount(fields[f"{kind}_shape"].flat, fields[f"{kind}_mw"].flat, len(shapes))
        for kind in kinds
    }
    table, series = shapes.build({kind: size.astype(float) for kind, size in sizes.items()})
    generators: dict[Kind, list[Profile | None]] = {
        "pv": [_unclipped(group) for group in groups],
        "wind": [group.wind for group in groups],
    }
    for kind, profiles in generators.items():
        series += _forecast(
            kind, profiles, archive, np.bincount(group_of_unit, fields[f"{kind}_mw"])
        )
    sites, first_s = Sites(len(group_of_unit), **fields), int(shapes.periods.start_s[0])
    return Layout(sites, group_of_unit, table, first_s, shapes.step_s, series)


def _fields(
    group: Group,
    battery: Battery,
    shapes: Shapes,
    units: Ints,
    random: np.random.Generator,
    by_phase: bool,
) -> dict[str, Any]:
    """The fields of `Sites`, with a row for each of the group's units."""
    load_size, pv_size, battery_size = (
        random.lognormal(-(sigma**2) / 2, sigma, group.count)
        for sigma in (group.variation, group.variation, group.battery_variation)
    )
    nothing = np.zeros(group.count, int), np.zeros(group.count)
    pv_shape, pv_mw = shapes.deal("pv", pv, units) if (pv := _unclipped(group)) else nothing
    wind_shape, wind_mw = shapes.deal("wind", group.wind, units) if group.wind else nothing
    inverter_mw = group.pv.limit_mw if group.pv and group.coupling == "dc" else None
    loads = [shapes.deal("load", load, units, phase) for phase, load in enumerate(group.load)]
    loads = loads or [nothing]
    load_shape, load_mw = loads[0][0], loads[0][1] * load_size
    if by_phase:
        copies = PHASES // len(loads)
        load_shape = np.column_stack([shape for shape, _ in loads] * copies)
        load_mw = np.column_stack([mw * load_size / copies for _, mw in loads] * copies)
    same_for_all = {
        "import_limit_mw": _fixed_mw(group.import_limit_mw),
        "export_limit_mw": _fixed_mw(group.export_limit_mw),
        "charge_only_from_pv": group.charge_only_from_pv,
        "fuse_mw": (group.fuse_a or math.inf) * _MW_PER_AMPERE,
        "pv_phase": group.pv_phase or ALL_PHASES,
        "battery_phase": group.battery_phase or ALL_PHASES,
    }
    return {name: np.full(group.count, value) for name, value in same_for_all.items()} | {
        "load_shape": load_shape,
        "load_mw": load_mw,
        "pv_shape": pv_shape,
        "pv_mw": pv_mw * pv_size,
        "wind_shape": wind_shape,
        "wind_mw": wind_mw * pv_size,
        "inverter_mw": (inverter_mw or math.inf) * pv_size,
        "power_mw": (group.power_mw or battery.power_mw) * battery_size * group.has_battery,
        "energy_mwh": (group.energy_mwh or battery.energy_mwh) * battery_size * group.has_battery,
    }


def _fixed_mw(limit: object) -> float:
    """A limit that changes with time reaches the plant through the project's terms instead."""
    return limit if isinstance(limit, int | float) else math.inf


def _unclipped(group: Group) -> Profile | None:
    """The PV as the battery meets it: with DC coupling, before the inverter clips it."""
    if group.pv and group.coupling == "dc":
        return group.pv.model_copy(update={"limit_mw": None})
    return group.pv


def _forecast(
    kind: Kind, profiles: list[Profile | None], archive: Archive, sizes: np.ndarray
) -> list[Series]:
    """The dataset's forecast at the site's scale, if all PV, or all wind, is the dataset's."""
    fields = [(profile, size) for profile, size in zip(profiles, sizes, strict=True) if profile]
    name = f"{kind}_forecast"
    if name not in archive.names or {profile.series for profile, _ in fields} != {kind}:
        return []
    timed = archive.timed(name)
    published, mw = timed.series, np.zeros(len(timed.series))
    if "mw" not in published.columns:  # A user's own series of that name.
        return []
    for profile, size in fields:
        limit = profile.limit_mw / (profile.scale or 1.0) if profile.limit_mw else math.inf
        mw += size * np.minimum(published.column("mw"), limit)
    times = published.start_s, published.end_s, timed.available_s
    return [Series(f"site_{name}", *times, {"mw": mw})]
