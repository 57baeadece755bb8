"""One planning problem of level 1 or 2, and what its plan says stored energy is worth."""

from dataclasses import dataclass

from backtest import Floats
from backtest.planning import CashCurve, Plan, Planner, Storage, to_store_side

from .prices import PROHIBITIVE_EUR_PER_MWH, Prices

_NEGLIGIBLE_MWH = 1e-9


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
    """Grid fees and levies, by the battery's power."""

    def plan(self, prices: Prices, start_mwh: float, first: int = 0) -> Plan:
        steps = slice(first, len(self.hours))
        charges = self.charges
        if charges is not None:
            charges = CashCurve(charges.edges_mw[steps], charges.eur_per_mwh[steps])
        return self.planner.plan(
            self.storage,
            self.hours[steps],
            prices.surplus[steps],
            prices.shortfall[steps],
            start_mwh=start_mwh,
            position_mw=self.position_mw[steps],
            min_mw=self.limits_mw[0][steps],
            max_mw=self.limits_mw[1][steps],
            end_mwh=self.end_mwh,
            curve=charges,
        )

    def worth(self, prices: Prices, stored_mwh: float, reference_mwh: float) -> tuple[float, float]:
        """What the later steps gain per MWh above the reference, and lose per MWh below it.

        Each is the mean as far as the first step can reach, so no move looks better than it is.
        """

        def value_eur(mwh: float) -> float:
            plan = self.plan(prices, mwh, first=1)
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
