"""The reserves of a run together: their signals, their claims on the battery, and their verdict."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from backtest.base.periods import SLOT_S, Floats
from backtest.data.frequency import NOMINAL_HZ, SERIES, FrequencyFeed, FrequencyPolicy, resolution_s
from backtest.markets.holdings import Holdings
from backtest.markets.reserves.activation import Activation
from backtest.markets.reserves.calendar import Calendar
from backtest.markets.reserves.compliance import Sales, settle_compliance
from backtest.markets.reserves.curves import curve_of
from backtest.markets.reserves.desks import CapacityDesk, ReserveDesk
from backtest.markets.reserves.qualification import Qualification
from backtest.markets.reserves.recovery import short_of_energy
from backtest.markets.reserves.rules import FrequencyRule
from backtest.markets.reserves.settings import Reserves
from backtest.markets.reserves.sight import Sight
from backtest.markets.reserves.view import ReservesView
from backtest.markets.settlement import Settlement
from backtest.markets.world import World
from backtest.plant.plant import Plant
from backtest.plant.reserves.records import CURVE, Obligations


def frequency_policy(settings: Reserves) -> FrequencyPolicy:
    replays_stuck = settings.stuck_frequency == "replay"
    return FrequencyPolicy(settings.hold_frequency_s, settings.stuck_frequency_s, replays_stuck)


class Pool:
    def __init__(
        self,
        world: World,
        plant: Plant,
        holdings: Holdings,
        settings: Reserves,
        calendars: Sequence[Calendar],
        trades_imbalance: bool,
    ) -> None:
        self._world, self._holdings, self.plant, self.settings = world, holdings, plant, settings
        self.trades_imbalance = trades_imbalance
        self.qualification = Qualification(world, plant, holdings)
        self.capacity = self.qualification.desks
        self.activations: list[Activation] = []
        self.sales: dict[str, Sales] = {}
        self._desks: dict[str, ReserveDesk] = {}
        self._steps_s: list[int] = []
        following = [c for c in calendars if isinstance(c.auctions[0].rule, FrequencyRule)]
        venues = [product.venue for calendar in following for product in calendar.products]
        self.columns = {venue: column for column, venue in enumerate(venues)}
        """Where the kernel keeps each product that follows the frequency."""
        plant.obligations = self._obligations(following, restores=len(following) < len(calendars))
        self.sight = Sight(world, plant)
        self._frequency: FrequencyFeed | None = None
        self.unmeasured_frequency: Floats | None = None
        """By slot, the share of its time without a usable value. None if there is no series."""
        if following:
            self._open_frequency()

    def add_desk(self, desk: ReserveDesk) -> None:
        self._desks[desk.venue] = desk
        if isinstance(desk, CapacityDesk):
            self.qualification.add(desk)

    def add_activation(self, activation: Activation) -> None:
        self.activations.append(activation)
        self._steps_s.append(activation.step_s or SLOT_S)

    @property
    def activation_series(self) -> dict[str, str]:
        return {each.market: each.series for each in self.activations if each.series}

    def view(self, now_s: Callable[[], int]) -> ReservesView:
        """What a strategy gets as `ctx.reserves`, with the capacity venues first."""
        desks = {**self.capacity, **self._desks}
        return ReservesView(
            desks, self.qualification, self._holdings, self.activation_series, now_s
        )

    def step_s(self) -> int:
        return self.settings.step_s or math.gcd(SLOT_S, *self._steps_s)

    def signals(self, start_s: int, end_s: int, step_s: int) -> dict[str, Floats]:
        signals: dict[str, Floats] = {}
        for activation in self.activations:
            signals |= activation.signals(start_s, end_s, step_s)
        if self._frequency and self.unmeasured_frequency is not None:
            slots = slice(self._world.slot_of(start_s), self._world.slot_of(end_s))
            signals["frequency_hz"], self.unmeasured_frequency[slots] = self._frequency.read(
                start_s, end_s, step_s
            )
        elif self.columns:
            signals["frequency_hz"] = np.full((end_s - start_s) // step_s, NOMINAL_HZ)
        return signals

    def given_by_product(self) -> np.ndarray:
        """By slot and column. What the units' shares left to nobody counts as missed."""
        given = self.plant.given_by_product()
        if (unshared_mwh := self.plant.lapses()["unshared_mwh"].clip(0)).any():
            sold_mw = self.plant.obligations.sold["mw"]
            total_mw = np.maximum(sold_mw.sum(axis=1), 1e-12)
            given["missed_mwh"] += sold_mw * (unshared_mwh / total_mw)[:, np.newaxis]
        return given

    def settle(self, settlement: Settlement) -> None:
        short = {}
        if self.columns:
            short = short_of_energy(
                self._world, self.plant, self.qualification, self.columns, self.given_by_product()
            )
        settle_compliance(self._world, self.settings, self.plant, self.sales, short, settlement)

    def note_coarse_step(self) -> None:
        if (step_s := self.plant.step_s) > math.gcd(SLOT_S, *self._steps_s):
            self._world.notes.add(
                "assumption",
                f"The reserve signals were sampled every {step_s} s. Shorter swings, and their "
                "shallow cycles, are left out.",
            )

    def _obligations(self, following: list[Calendar], restores: bool) -> Obligations:
        """Each product gets a curve for each rule that is in force during the run."""
        slots, units = len(self._world.slots), self.plant.unit_count
        obligations = Obligations.blank(slots, units, len(self.columns), restores)
        curves: list[np.void] = []
        for calendar in following:
            for product in calendar.products:
                rule = None
                for auction in calendar.auctions:
                    if auction.rule is not rule:
                        rule = auction.rule
                        curves.append(curve_of(rule, product))
                    column = self.columns[product.venue]
                    obligations.sold["curve"][auction.slots, column] = len(curves) - 1
        return obligations._replace(curves=np.array(curves, CURVE))

    def _open_frequency(self) -> None:
        world = self._world
        if step_s := resolution_s(world.archive, SERIES, world.start_s, world.end_s):
            self._steps_s.append(step_s)
            policy = frequency_policy(self.settings)
            self._frequency = FrequencyFeed(world.archive, policy, world.notes, world.end_s)
            self.unmeasured_frequency = np.ones(len(world.slots))
