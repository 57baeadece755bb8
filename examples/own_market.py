"""A grid operator's contract that pays for being available in the evening."""

import numpy as np

from backtest import SLOT_H, Desk, Fill, Gate, Market, Periods, Settings


class EveningRule(Settings):
    gate: str
    window: tuple[str, str]
    price_eur_per_mw_h: float


class EveningContract(Market, Desk):
    """One class can be a market and its only desk."""

    rules = ({"gate": "D-1 10:00", "window": ["D 17:00", "D 20:00"], "price_eur_per_mw_h": 30},)
    hours_held: float = 1.0  # A setting: the MWh to keep stored for each MW sold.
    commits = None  # A fill holds the battery ready. It sells no energy.

    def open(self, world):
        self._world, self._gates, self._price = world, [], np.zeros(len(world.slots))
        for day in world.days:
            rule = world.rules.on(EveningRule, self.name, day)
            start_s, end_s = (world.local_time_s(text, day) for text in rule.window)
            window = Periods.between(start_s, end_s, end_s - start_s)
            gate_s = world.local_time_s(rule.gate, day)
            self._gates.append(Gate(gate_s, self.name, self.name, "", window))
            self._price[world.slot_of(start_s) : world.slot_of(end_s)] = rule.price_eur_per_mw_h
        return [self]

    def gates(self):
        return self._gates

    def clear(self, order):
        price = self._price[self._world.slot_of(order.periods.start_s)]
        return Fill(order.decided_s, order.mw, price)

    def power_held(self, mw):
        return mw, 0 * mw

    def energy_held(self, mw):
        return mw * self.hours_held, 0 * mw

    def settle(self, settlement):
        """A quarter-hour that begins or ends without the energy forfeits its pay."""
        sold_mw, at_end_mwh = settlement.filled_mw[self.name], settlement.log["stored_mwh"]
        is_short = np.minimum(at_end_mwh, np.roll(at_end_mwh, 1)) < sold_mw * self.hours_held
        settlement.ledger.post("penalties", -sold_mw * is_short * self._price * SLOT_H)
