"""`ctx.site`: what a strategy knows about its site before anything has happened."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from backtest.base.periods import Floats, Ints, Periods
from backtest.data.view import DataView
from backtest.sites.site import Mode
from backtest.sites.tariff import Tariff


@dataclass(frozen=True, eq=False)
class SiteView:
    """Load and generation are data: read or forecast `site_load`, `site_pv` and `site_wind`."""

    count: int
    settlement: Mode
    tariff: Tariff
    import_limit_mw: float
    """The fixed limit, summed over a fleet, or infinite. `ctx.project` has those by time too."""
    export_limit_mw: float
    charge_only_from_pv: bool
    has_load: bool
    has_pv: bool
    group_by_unit: Ints
    power_mw_by_unit: Floats
    energy_mwh_by_unit: Floats
    balance_group_scale: float
    timezone: str
    _surplus_mw: Callable[[Periods], Floats] = field(repr=False)
    has_wind: bool = False

    @cached_property
    def has_battery(self) -> bool:
        """False in the replay that gives a trading site its baseline."""
        return bool(self.energy_mwh_by_unit.any())

    def surplus_by_unit_mw(self, data: DataView, periods: Periods) -> Floats:
        """Generation less load as (periods, units); NaN in periods that `data` does not know."""
        known = ~np.isnan(data.values("site_load", periods) + data.values("site_pv", periods))
        if self.has_wind:
            known &= ~np.isnan(data.values("site_wind", periods))
        if len(periods) and known.all():
            return self._surplus_mw(periods)
        surplus_mw = np.full((len(periods), self.count), np.nan)
        if known.any():
            surplus_mw[known] = self._surplus_mw(periods[known])
        return surplus_mw

    def prices(self, periods: Periods, day_ahead: Floats | None = None) -> tuple[Floats, Floats]:
        """What an MWh costs to import, grid fee included, and what it earns when exported."""
        buy, sell = self.tariff.prices(periods, self.timezone, day_ahead)
        return buy + self.tariff.fees(periods, self.timezone)[0], sell
