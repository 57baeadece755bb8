"""What a ramp limit takes off the bound."""

import numpy as np

from backtest.base.periods import MINUTE_S, SLOT_S, Floats
from backtest.engine.assembly import Assembly
from backtest.planning import Storage
from backtest.planning.ramps import MeanChanges


def has_bounded_ramp(run: Assembly) -> bool:
    """A reserve's response is not ramped, so with reserves the bound leaves the ramp out."""
    return run.scenario.battery.ramp_per_minute is not None and not run.markets.reserves


def mean_changes(run: Assembly, storage: Storage, slots: slice = slice(None)) -> MeanChanges:
    """The limits between neighbouring slots that any run keeps, on its schedule or off it."""
    battery, range_mw = run.scenario.battery, storage.charge_mw + storage.discharge_mw
    reach_mw = run.project.ramp_mw_per_minute * SLOT_S / MINUTE_S
    # The most is a swing through the whole range, centred on the moment between the slots.
    most_mw = reach_mw if 2 * reach_mw <= range_mw else range_mw - range_mw**2 / (4 * reach_mw)
    most_mw += 2 * battery.converter.min_power_mw  # The converter starts and stops with a jump.
    sure_mw = (mw[slots] for mw in _sure_mw(run))
    rise_mw, fall_mw = (
        most_mw + (rated_mw - np.minimum(mw[1:], mw[:-1])).clip(0)
        for rated_mw, mw in zip((storage.charge_mw, storage.discharge_mw), sure_mw, strict=True)
    )
    return MeanChanges(rise_mw, fall_mw)


def _sure_mw(run: Assembly) -> tuple[Floats, Floats]:
    """By slot, the (charge, discharge) power below which no limit or outage can cut at once."""
    project, log = run.project, run.plant.log
    limits = project.limits(run.world.slots, None)
    export_mw = np.minimum(limits.export_mw, run.plant.schedule["export_limit_mw"])
    export_mw = np.minimum(export_mw, project.inverter_mw)
    import_mw = np.minimum(limits.import_mw - project.auxiliary_mw, project.inverter_mw)
    # Load and generation move within a slot, and may take all of a limit for a moment.
    import_mw[np.isfinite(import_mw) & (log["load_mwh"] > 0)] = 0.0
    export_mw[np.isfinite(export_mw) & (log["pv_mwh"] + log["wind_mwh"] > 0)] = 0.0
    if project.charge_only_from_pv or (run.plant.sites and run.plant.sites.has_phases):
        import_mw[:] = 0.0
    if run.plant.sites and run.plant.sites.has_phases:  # A fuse may cut either way.
        export_mw[:] = 0.0
    return import_mw.clip(0, limits.charge_mw), export_mw.clip(0, limits.discharge_mw)
