"""The reserve markets of a run: their desks, their signals, and the pay for activated energy."""

import math
from collections.abc import Collection

import numpy as np

from backtest.base.errors import BacktestError
from backtest.base.periods import HOUR_S, MINUTE_S, SLOT_S, Floats
from backtest.data.frequency import NOMINAL_HZ, SERIES, FrequencyFeed, FrequencyPolicy, resolution_s
from backtest.engine.clock import Clock
from backtest.markets.desk import Desk, World
from backtest.markets.market import Part, Settlement
from backtest.markets.reserves.activation import Activation
from backtest.markets.reserves.compliance import Sales, settle_compliance
from backtest.markets.reserves.desks import CapacityDesk, EnergyBidDesk, ReserveDesk
from backtest.markets.reserves.levies import levies_eur
from backtest.markets.reserves.qualification import Qualification
from backtest.markets.reserves.rules import LABELS, Calendar
from backtest.markets.reserves.settings import Reserves
from backtest.markets.reserves.view import ReservesView
from backtest.plant.plant import Plant
from backtest.plant.reserves import Obligations

_SIDES = ("up", "down")
_NOTABLE_UNMEASURED = 0.01


def frequency_policy(settings: Reserves) -> FrequencyPolicy:
    replays_stuck = settings.stuck_frequency == "replay"
    return FrequencyPolicy(settings.hold_frequency_s, settings.stuck_frequency_s, replays_stuck)


class ReserveMarkets(Part):
    def __init__(
        self, world: World, markets: Collection[str], settings: Reserves, plant: Plant
    ) -> None:
        self._world, self._settings, self._plant = world, settings, plant
        self._trades_imbalance = "imbalance" in markets
        self._stored_at_start_mwh = plant.stored_mwh
        restores = "afrr" in markets or "mfrr" in markets
        plant.obligations = Obligations.blank(len(world.slots), plant.unit_count, restores)
        self.calendars = {market: Calendar(world, market) for market in LABELS if market in markets}
        self.qualification = Qualification(world, plant)
        self.capacity = self.qualification.desks
        self._energy: dict[str, EnergyBidDesk] = {}
        self._activations: dict[str, Activation] = {}
        self._frequency: FrequencyFeed | None = None
        self._unmeasured = np.ones(len(world.slots))
        self._steps_s: list[int] = []
        for market, calendar in self.calendars.items():
            (self._open_fcr if market == "fcr" else self._open_frr)(calendar)

    def view(self, clock: Clock) -> ReservesView:
        """What a strategy gets as `ctx.reserves`."""
        series = {market: a.series for market, a in self._activations.items() if a.series}
        desks = {desk.venue: desk for desk in self._desks()}
        return ReservesView(desks, self.qualification, series, lambda: clock.now_s)

    def desks(self) -> list[Desk]:
        return [*self._desks()]

    def step_s(self) -> int:
        return self._settings.step_s or math.gcd(SLOT_S, *self._steps_s)

    def signals(self, start_s: int, end_s: int, step_s: int) -> dict[str, Floats]:
        signals: dict[str, Floats] = {}
        for activation in self._activations.values():
            signals |= activation.signals(start_s, end_s, step_s)
        if self._frequency:
            slots = slice(self._world.slot_of(start_s), self._world.slot_of(end_s))
            signals["frequency_hz"], self._unmeasured[slots] = self._frequency.read(
                start_s, end_s, step_s
            )
        elif "fcr" in self.calendars:
            signals["frequency_hz"] = np.full((end_s - start_s) // step_s, NOMINAL_HZ)
        return signals

    def settle(self, settlement: Settlement) -> None:
        for desk in self.capacity.values():
            desk.note_gaps()
        sales = {market: self._sales(market, settlement) for market in self.calendars}
        for market, sold in sales.items():
            self._note_what_was_not_replayed(market, sold)
        settle_compliance(self._world, self._settings, self._plant, sales, settlement)
        settlement.summary["reserves"]["levies_eur"] = self._levy(settlement)

    def _desks(self) -> list[ReserveDesk]:
        return [*self.capacity.values(), *self._energy.values()]

    def _open_fcr(self, calendar: Calendar) -> None:
        world, terms = self._world, self._plant.obligations.terms
        world.archive.dataset.require("fcr_capacity")
        self.capacity["fcr"] = CapacityDesk(world, calendar, "fcr", self.qualification)
        terms["dead_band_hz"] = calendar.by_slot("dead_band_hz")
        terms["response_per_hz"] = 1 / calendar.by_slot("full_activation_hz")
        terms["most_delivery"] = 1 + calendar.by_slot("overdelivery")
        terms["recovery_s"] = calendar.by_slot("recovery_minutes") * MINUTE_S
        terms["reserve_mode"] = calendar.by_slot("reserve_mode")
        if step_s := resolution_s(world.archive, SERIES, world.start_s, world.end_s):
            self._steps_s.append(step_s)
            policy = frequency_policy(self._settings)
            self._frequency = FrequencyFeed(world.archive, policy, world.notes, world.end_s)

    def _open_frr(self, calendar: Calendar) -> None:
        world, plant, market = self._world, self._plant, calendar.market
        activation = self._activations[market] = Activation(world, calendar)
        has_capacity = f"{market}_capacity" in world.archive.names
        if not (has_capacity or activation.series):
            raise BacktestError(
                f"To trade {calendar.label} the dataset needs '{market}_capacity', or "
                f"'{market}_activation' for these dates. Add one with `backtest import`."
            )
        self._steps_s.append(activation.step_s or SLOT_S)
        terms = plant.obligations.terms
        recovery_s = calendar.by_slot("recovery_minutes") * MINUTE_S
        terms["frr_recovery_s"] = np.maximum(terms["frr_recovery_s"], recovery_s)
        for product in (f"{market}_{side}" for side in _SIDES):
            plant.obligations.calls[product]["area_mw"] = calendar.by_slot("area_mw")
            plant.obligations.calls[product]["pro_rata"] = self._is_pro_rata(activation)
            if has_capacity:
                self.capacity[product] = CapacityDesk(world, calendar, product, self.qualification)
            capacity = self.capacity.get(product)
            self._energy[product] = EnergyBidDesk(
                world,
                calendar,
                product,
                capacity,
                plant.schedule,
                not self._is_pro_rata(activation),
            )

    def _is_pro_rata(self, activation: Activation) -> bool:
        return self._settings.activation == "pro_rata" or not activation.has_prices

    def _sales(self, market: str, settlement: Settlement) -> Sales:
        desks = [desk for desk in self.capacity.values() if desk.market == market]
        nothing = np.zeros(len(settlement.log))
        products = [market] if market == "fcr" else [f"{market}_{side}" for side in _SIDES]
        energy_eur, windfall_eur = 0.0, nothing
        if market != "fcr":
            energy_eur, windfall_eur = self._pay_energy(market, settlement)
        return Sales(
            bid_mw=sum((desk.bid_mw for desk in desks), nothing),
            won_mw={desk.venue: desk.won_mw for desk in desks},
            offered_mw=sum((self._plant.schedule[f"{name}_mw"] for name in products), nothing),
            capacity_eur=sum((desk.pay_eur_per_h for desk in desks), nothing) * SLOT_S / HOUR_S,
            energy_eur=energy_eur,
            windfall_eur=windfall_eur,
            is_replayed=bool(
                self._frequency if market == "fcr" else self._activations[market].series
            ),
        )

    def _pay_energy(self, market: str, settlement: Settlement) -> tuple[float, Floats]:
        """Pay for what was called and take it out of the imbalance. A shortfall lands there."""
        activation, total_eur = self._activations[market], 0.0
        windfall_eur = np.zeros(len(settlement.log))
        for side, sign in zip(_SIDES, (1, -1), strict=True):
            product = f"{market}_{side}"
            delivered_mwh, calls = (
                settlement.log[f"{product}_mwh"],
                self._plant.obligations.calls[product],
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
                self._note_pro_rata(activation)
        return total_eur, windfall_eur

    def _note_pro_rata(self, activation: Activation) -> None:
        market, label = activation.market, LABELS[activation.market]
        cause = "Capacity without a priced energy bid was"
        if not activation.has_prices:
            cause = f"'{activation.series}' has no marginal prices, so every bid was"
        elif self._settings.activation == "pro_rata":
            cause = "Every bid was"
        self._world.notes.add(
            "assumption",
            f"{cause} called pro rata: for the share of rules.{market}.area_mw that the area's "
            f"{label} activation made up.",
        )
        if self._trades_imbalance:
            self._world.notes.add(
                "warning",
                f"A pro rata call of {label} shows the area's activation before it is published, "
                "and this strategy also trades imbalance. If it trades on its own calls, it knows "
                "more than a bidder in the merit order would.",
            )

    def _note_what_was_not_replayed(self, market: str, sales: Sales) -> None:
        notes, sold = self._world.notes, sales.offered_mw > 0
        if not sold.any():
            return
        series, unmeasured = SERIES, self._unmeasured
        if activation := self._activations.get(market):
            series, unmeasured = activation.series or f"{market}_activation", activation.unmeasured
        if not sales.is_replayed:
            notes.add(
                "warning",
                f"{LABELS[market]} was sold but never activated: the dataset has no '{series}' for "
                "these dates. The result holds the capacity pay alone, with no activation energy, "
                "recharge cost or wear, and does not show that the battery could have delivered.",
            )
        elif (share := unmeasured[sold].mean()) > _NOTABLE_UNMEASURED:
            notes.add(
                "warning",
                f"'{series}' was missing or unusable for {share:.0%} of the time that "
                f"{LABELS[market]} was offered. For that time, the result does not show "
                "activation, wear or whether the battery could have delivered.",
            )
        if (step_s := self._plant.step_s) > math.gcd(SLOT_S, *self._steps_s):
            notes.add(
                "assumption",
                f"The reserve signals were sampled every {step_s} s. Shorter swings, and their "
                "shallow cycles, are left out.",
            )

    def _levy(self, settlement: Settlement) -> float:
        log = settlement.log
        flows_mwh = log["import_mwh"], log["export_mwh"]
        if self._plant.sites is not None:
            flows_mwh = log["charged_mwh"] + log["auxiliary_mwh"], log["discharged_mwh"]
        rise_mwh = np.diff(log["stored_mwh"], prepend=self._stored_at_start_mwh)
        cost_eur = levies_eur(self._settings, *flows_mwh, rise_mwh)
        if cost_eur.any():
            settlement.ledger.post("levies", -cost_eur)
        return float(cost_eur.sum())
