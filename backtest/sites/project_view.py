"""`ctx.project`: the project's limits and charges, as far as they are known now."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from backtest.base.periods import SLOT_S, Periods
from backtest.planning import Peak
from backtest.plant.plant import Plant
from backtest.sites.project import Charges, PowerLimits, Project


class ProjectView:
    """`ctx.project`: the project's limits, outages and charges, as far as they are known now."""

    def __init__(self, project: Project, plant: Plant, now_s: Callable[[], int]) -> None:
        self._project, self._plant, self._now_s = project, plant, now_s
        self.has_limits = project.has_limits
        """Whether anything but its own rating can limit the battery's power."""
        self.has_charges = project.has_charges
        """Whether any of `charges` is above zero."""
        self.auxiliary_mw = project.auxiliary_mw
        self.inverter_mw = project.inverter_mw
        """What PV and battery share when they are DC-coupled; else infinite."""
        self.ramp_mw_per_minute = project.ramp_mw_per_minute
        """Infinite if there is no limit."""
        self.may_curtail = project.may_curtail
        self.support = project.support
        """None, or the scheme, whose `eur_per_mwh(day_ahead)` is its pay for generation."""

    @cached_property
    def min_power_mw(self) -> tuple[float, float]:
        """The least (charge, discharge) power at the grid side at which the converter runs."""
        battery = self._plant.battery
        input_mw = (
            battery.converter.min_power_mw * self._plant.total("rating_mw") / battery.rating_mw
        )
        is_plain = battery.model == "bucket" and battery.curve == "flat"
        return input_mw, input_mw * (battery.discharge_efficiency if is_plain else 1.0)

    def limits(self, periods: Periods) -> PowerLimits:
        """The limits of each period. An outage or a limit shows only once it is announced."""
        return self._project.limits(periods, self._now_s())

    def charges(self, periods: Periods) -> Charges:
        """The grid fee and the levies of each period."""
        return self._project.charges(periods)

    def peaks(self, periods: Periods) -> list[Peak]:
        """The demand charge of each billing period that some periods reach, for the planner.

        A higher peak also serves the rest of its billing period, so the periods bear only their
        share of its price.
        """
        project, plant = self._project, self._plant
        if not project.tariff.demand_eur_per_mw:
            return []
        slots = (periods.start_s - plant.start_s) // SLOT_S
        inside = np.flatnonzero((slots >= 0) & (slots < len(plant.log)))
        months = plant.tariff["month"][slots[inside]]
        peaks = []
        for month in range(months[0], months[-1] + 1) if len(months) else ():
            first, last = inside[months == month][[0, -1]].tolist()
            left_s = self._month_ends_s[month] - periods.start_s[first]
            share = min((periods.end_s[last] - periods.start_s[first]) / left_s, 1.0)
            bills = plant.bills["actual"]["peak_import_mw"]
            billed_mw = float(bills[month].sum()) if month < len(bills) else 0.0
            peaks.append(Peak(first, last + 1, self._month_prices[month] * share, billed_mw))
        return peaks

    @cached_property
    def _month_prices(self) -> np.ndarray:
        return np.bincount(self._plant.tariff["month"], self._project.demand_eur_per_mw)

    @cached_property
    def _month_ends_s(self) -> np.ndarray:
        return self._plant.start_s + np.bincount(self._plant.tariff["month"]).cumsum() * SLOT_S
