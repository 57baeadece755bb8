"""The market of a reserve that follows the frequency: FCR, or any product in the rule tables."""

from typing import ClassVar

import numpy as np

from backtest.base.periods import Floats
from backtest.base.spill import spilled
from backtest.data.frequency import SERIES
from backtest.markets.desk import Desk
from backtest.markets.energy.stand_in import with_stand_in
from backtest.markets.reserves.compliance import Delivery
from backtest.markets.reserves.desks import CapacityDesk
from backtest.markets.reserves.market import ReserveMarket
from backtest.markets.reserves.rules import CapacityRule, FrequencyRule
from backtest.markets.settlement import Settlement
from backtest.markets.world import World


class FrequencyReserve(ReserveMarket):
    rule_model: ClassVar[type[CapacityRule]] = FrequencyRule

    def open(self, world: World) -> list[Desk]:
        pool = self.pool
        for product in self.calendar.products:
            sold_mw = pool.plant.obligations.sold["mw"][:, pool.columns[product.venue]]
            desk = CapacityDesk(
                world, self.calendar, product, "fcr_mw", pool.qualification, sold_mw
            )
            self.capacity.append(desk)
            pool.add_desk(desk)
        return [*self.capacity]

    def settle(self, settlement: Settlement) -> None:
        pool = self.pool
        columns = [pool.columns[desk.venue] for desk in self.capacity]
        given = spilled(pool.given_by_product()[:, columns])
        offered_mw = spilled(np.sum([desk.won_mw for desk in self.capacity], axis=0))
        delivery = Delivery(
            up_mwh=spilled(given["up_mwh"].sum(axis=1)),
            down_mwh=spilled(given["down_mwh"].sum(axis=1)),
            missed_mwh=spilled(given["missed_mwh"].sum(axis=1)),
            is_replayed=pool.unmeasured_frequency is not None,
            figures={n: float(given[n].max(axis=1).sum()) for n in ("alert_s", "reserve_mode_s")},
            free_energy_eur=self._take_out_of_imbalance(given, settlement),
        )
        self._report_sales(offered_mw, delivery)
        self._note_what_was_not_replayed(offered_mw, SERIES, pool.unmeasured_frequency)

    def _take_out_of_imbalance(
        self, given: np.ndarray, settlement: Settlement
    ) -> dict[str, Floats]:
        """Where response energy is unpaid. By venue, what that gains at the imbalance price.

        All that was called is taken out, so a shortfall lands in the imbalance.
        """
        called_mwh = given["up_mwh"] + given["down_mwh"] + given["missed_mwh"]
        called_mwh *= (self.calendar.by_slot("response_energy") == "unpaid")[:, np.newaxis]
        if not called_mwh.any():
            return {}
        prices = (self.world.realised_by_slot("imbalance", name) for name in ("long", "short"))
        long, short, _ = with_stand_in(self.world, *prices)
        gain_eur = {}
        for desk, mwh in zip(self.capacity, called_mwh.T, strict=True):
            settlement.unsettled_mwh -= mwh if desk.product.up else -mwh
            gain_eur[desk.venue] = np.fmax(mwh * (-long if desk.product.up else short), 0.0)
        return gain_eur
