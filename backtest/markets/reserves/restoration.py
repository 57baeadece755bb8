"""The market of aFRR or mFRR: capacity, bids for energy, and the pay for what is called."""

from collections.abc import Collection
from typing import ClassVar

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.periods import MINUTE_S, Floats
from backtest.markets.desk import Desk
from backtest.markets.reserves.activation import Activation
from backtest.markets.reserves.compliance import Delivery
from backtest.markets.reserves.desks import CapacityDesk
from backtest.markets.reserves.energy_bids import EnergyBidDesk
from backtest.markets.reserves.market import ReserveMarket
from backtest.markets.reserves.rules import CapacityRule, RestorationRule
from backtest.markets.rules.rulebook import Rulebook
from backtest.markets.settlement import Settlement
from backtest.markets.world import World


class RestorationReserve(ReserveMarket):
    rule_model: ClassVar[type[CapacityRule]] = RestorationRule

    def price_series(self, held: Collection[str], rules: Rulebook) -> list[str]:
        """Energy bids need no capacity prices."""
        return [name for name in super().price_series(held, rules) if name in held]

    def open(self, world: World) -> list[Desk]:
        pool, calendar = self.pool, self.calendar
        activation = self._activation = Activation(world, calendar)
        has_capacity = bool(
            self.price_series(world.archive.names, world.rules)
            or world.rules.given(self.name, "price_eur_per_mw_h")
        )
        if not (has_capacity or activation.series):
            raise BacktestError(
                f"To trade {calendar.label} the dataset needs '{self.name}_capacity', or "
                f"'{self.name}_activation' for these dates. Add one with `backtest import`."
            )
        pool.add_activation(activation)
        terms, calls = pool.plant.obligations.terms, pool.plant.obligations.calls
        recovery_s = calendar.by_slot("recovery_minutes") * MINUTE_S
        terms["frr_recovery_s"] = np.maximum(terms["frr_recovery_s"], recovery_s)
        is_pro_rata = pool.settings.activation == "pro_rata" or not activation.has_prices
        self._energy: dict[str, EnergyBidDesk] = {}
        for product in calendar.products:
            calls[product.venue]["area_mw"] = calendar.by_slot("area_mw")
            calls[product.venue]["pro_rata"] = is_pro_rata
            capacity = None
            if has_capacity:
                commits = f"{product.venue}_mw"
                capacity = CapacityDesk(world, calendar, product, commits, pool.qualification)
                self.capacity.append(capacity)
            self._energy[product.venue] = EnergyBidDesk(
                world, calendar, product, capacity, pool.plant.schedule, not is_pro_rata
            )
        for desk in (*self.capacity, *self._energy.values()):
            pool.add_desk(desk)
        return [*self.capacity, *self._energy.values()]

    def settle(self, settlement: Settlement) -> None:
        market, log, schedule = self.name, settlement.log, self.pool.plant.schedule
        energy_eur, windfall_eur = self._pay_energy(settlement)
        offered_mw = schedule[f"{market}_up_mw"] + schedule[f"{market}_down_mw"]
        series = self._activation.series
        delivery = Delivery(
            up_mwh=log[f"{market}_up_mwh"],
            down_mwh=log[f"{market}_down_mwh"],
            missed_mwh=log[f"{market}_missed_mwh"],
            is_replayed=bool(series),
            figures={"energy_eur": energy_eur},
            windfall_eur=windfall_eur,
        )
        self._report_sales(offered_mw, delivery)
        if offered_mw.any():
            self._activation.note_limits()
        unmeasured = self._activation.unmeasured if series else None
        self._note_what_was_not_replayed(offered_mw, series or f"{market}_activation", unmeasured)

    def _pay_energy(self, settlement: Settlement) -> tuple[float, Floats]:
        """Pay for what was called and take it out of the imbalance. A shortfall lands there."""
        market, activation, total_eur = self.name, self._activation, 0.0
        windfall_eur = np.zeros(len(settlement.log))
        for side, sign in zip(("up", "down"), (1, -1), strict=True):
            product = f"{market}_{side}"
            delivered_mwh, calls = (
                settlement.log[f"{product}_mwh"],
                self.pool.plant.obligations.calls[product],
            )
            bid = np.where(calls["pro_rata"], np.nan, self._energy[product].price)
            cash_eur = activation.cash_eur(side, calls, bid)
            called_mwh = calls["called_mwh"]
            missed_mwh = called_mwh - delivered_mwh
            windfall_eur += activation.windfall_eur(side, cash_eur, called_mwh, missed_mwh)
            settlement.ledger.post(market, cash_eur)
            settlement.unsettled_mwh -= sign * called_mwh
            total_eur += float(cash_eur.sum())
            if (np.isnan(bid) & (called_mwh > 0)).any():
                self._note_pro_rata()
        return total_eur, windfall_eur

    def _note_pro_rata(self) -> None:
        market, label, activation = self.name, self.calendar.label, self._activation
        cause = "Capacity without a priced energy bid was"
        if not activation.has_prices:
            cause = f"'{activation.series}' has no marginal prices, so every bid was"
        elif self.pool.settings.activation == "pro_rata":
            cause = "Every bid was"
        self.world.notes.add(
            "assumption",
            f"{cause} called pro rata: for the share of rules.{market}.area_mw that the area's "
            f"{label} activation made up.",
        )
        if self.pool.trades_imbalance:
            self.world.notes.add(
                "warning",
                f"A pro rata call of {label} shows the area's activation before it is published, "
                "and this strategy also trades imbalance. If it trades on its own calls, it knows "
                "more than a bidder in the merit order would.",
            )
