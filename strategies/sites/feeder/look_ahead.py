"""One planning problem of level 1 or 2, and what its plan says stored energy is worth."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from backtest import Floats
from backtest.planning import CashCurve, Meter, Plan, Planner, Ramp, Storage, to_store_side

from ..outlook import plan_site, within_peaks
from .prices import PROHIBITIVE_EUR_PER_MWH, Prices

_NEGLIGIBLE_MWH = 1e-9
_METER_ARRAYS = ("generation_mw", "load_mw", "import_limit_mw", "export_limit_mw")


@dataclass(frozen=True)
class LookAhead:
    planner: Planner
    storage: Storage
    hours: Floats
    position_mw: Floats
    """The battery power that leaves no imbalance."""
    limits_mw: tuple[Floats, Floats]
    end_mwh: float
    charges: CashCurve | None = None
    """Levies and, without a meter, grid fees, by the battery's power."""
    meter: Meter | None = None
    """For a demand charge, a shared inverter or a ramp. Without those, plans are quicker."""
    ramp: Ramp | None = None
    min_power_mw: tuple[Floats, Floats] | None = None

    def plan(self, prices: Prices, start_mwh: float) -> Plan:
        surplus, shortfall = prices.surplus[: len(self.hours)], prices.shortfall[: len(self.hours)]
        terms: dict[str, Any] = {
            "start_mwh": start_mwh,
            "position_mw": self.position_mw,
            "min_mw": self.limits_mw[0],
            "max_mw": self.limits_mw[1],
            "end_mwh": self.end_mwh,
            "curve": self.charges,
            "min_power_mw": self.min_power_mw,
        }
        if (meter := self.meter) is None:
            return self.planner.plan(self.storage, self.hours, surplus, shortfall, **terms)
        sold_mw = self.position_mw + meter.generation_mw - meter.load_mw
        meter = replace(meter, cash=meter.cash + CashCurve.kinked(sold_mw, shortfall, surplus))
        solve = partial(self.planner.plan, self.storage, self.hours, np.zeros(len(surplus)))
        return plan_site(solve, meter, terms, self.ramp)

    def peak_mw(self, plan: Plan) -> float:
        """The highest import that a plan accepts on the running bill."""
        if self.meter is None or plan.meter_mw is None or not self.meter.peaks:
            return math.inf
        return -float(plan.meter_mw[: self.meter.peaks[0].stop].min())

    def after_first_step(self, plan: Plan) -> "LookAhead":
        """The rest of the problem, within the peaks and from the power that a plan chose."""
        meter, ramp = self.meter, self.ramp
        if meter is not None:
            meter = within_peaks(meter, plan)
            arrays = {name: getattr(meter, name)[1:] for name in _METER_ARRAYS}
            meter = replace(meter, cash=_rest(meter.cash), **arrays)
        if ramp is not None and plan.end_mw is not None:
            ramp = Ramp(ramp.mw_per_minute, float(plan.end_mw[0]), len(plan.end_mw) - 1)
        return LookAhead(
            self.planner,
            self.storage,
            self.hours[1:],
            self.position_mw[1:],
            (self.limits_mw[0][1:], self.limits_mw[1][1:]),
            self.end_mwh,
            None if self.charges is None else _rest(self.charges),
            meter,
            ramp,
        )

    def worth(self, prices: Prices, stored_mwh: float, reference_mwh: float) -> tuple[float, float]:
        """What these steps gain per MWh of start above the reference, and lose per MWh below it.

        Each is the mean as far as one step reaches from `stored_mwh`, so no move looks better
        than it is.
        """

        def value_eur(mwh: float) -> float:
            plan = self.plan(prices, mwh)
            missed_mwh = abs(plan.energy_mwh[-1] - self.end_mwh)
            return plan.value_eur - PROHIBITIVE_EUR_PER_MWH * missed_mwh

        def slope(mwh: float) -> float:
            mwh = min(max(mwh, storage.min_mwh), storage.max_mwh)
            if abs(mwh - reference_mwh) < _NEGLIGIBLE_MWH:
                return 0.0
            return (value_eur(mwh) - planned_eur) / (mwh - reference_mwh)

        storage, hours, planned_eur = self.storage, self.hours[0], value_eur(reference_mwh)
        efficiencies = storage.charge_efficiency, storage.discharge_efficiency
        return (
            slope(stored_mwh - to_store_side(-storage.charge_mw * hours, efficiencies)),
            slope(stored_mwh - to_store_side(storage.discharge_mw * hours, efficiencies)),
        )


def _rest(curve: CashCurve) -> CashCurve:
    return CashCurve(curve.edges_mw[1:], curve.eur_per_mwh[1:])
