"""One battery's day, split between FCR with its recharging and a second service."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from backtest import Floats
from backtest.planning import Storage


@dataclass(frozen=True)
class Envelope:
    """What the second service may use: power in each step, and energy at the steps' edges."""

    charge_mw: Floats
    discharge_mw: Floats
    low_mwh: Floats
    high_mwh: Floats

    @classmethod
    def stack(cls, envelopes: Sequence["Envelope"]) -> "Envelope":
        """With a column for each."""
        by_field = zip(*(vars(envelope).values() for envelope in envelopes), strict=True)
        return cls(*map(np.column_stack, by_field))

    def by_slot(self, slots: int) -> "Envelope":
        """The same on a finer grid."""
        steps = len(self.charge_mw)
        edges = interpolation(steps, slots)
        return Envelope(
            self.charge_mw.repeat(slots // steps),
            self.discharge_mw.repeat(slots // steps),
            edges @ self.low_mwh,
            edges @ self.high_mwh,
        )

    def lead_into(self, following: "Envelope", storage: Storage, step_h: float) -> None:
        """Narrow it in place, so that it ends as near as it can to where `following` starts."""
        low, high = self.low_mwh, self.high_mwh
        rise_mwh = self.charge_mw * storage.charge_efficiency * step_h
        fall_mwh = self.discharge_mw / storage.discharge_efficiency * step_h
        wanted = np.array([following.low_mwh[0], following.high_mwh[0]])
        for edge in reversed(range(1, len(low))):
            low[edge], high[edge] = wanted.clip(low[edge], high[edge])
            wanted = np.array([low[edge] - rise_mwh[edge - 1], high[edge] + fall_mwh[edge - 1]])


@dataclass(frozen=True)
class Split:
    storage: Storage
    step_h: float
    share_mw: Floats
    """The FCR that this battery carries in each step."""
    policy_mw: Floats
    """Recharge power is this strictly lower triangular matrix times the drain of each step."""
    carry_mwh: Floats
    """At each edge: how much of an offset left over from the day before may still be unpaid."""
    level_mwh: float
    """The energy that the day is planned to start from."""
    taken: Envelope
    """What FCR and recharging keep back from each of the battery's four limits."""
    rests: bool = False
    """Whether the second service is left nothing."""

    @property
    def hours(self) -> float:
        return self.step_h * len(self.share_mw)

    @classmethod
    def unused(cls, storage: Storage, steps: int, step_h: float) -> "Split":
        by_step, by_edge = np.zeros(steps), np.zeros(steps + 1)
        middle_mwh = (storage.min_mwh + storage.max_mwh) / 2
        taken = Envelope(by_step, by_step, by_edge, by_edge)
        return cls(storage, step_h, by_step, np.zeros((steps, steps)), by_edge, middle_mwh, taken)

    def scaled(self, ratio: float) -> "Split":
        """For less FCR than was planned. Every need shrinks in proportion, so it stays safe."""
        return replace(
            self,
            share_mw=ratio * self.share_mw,
            policy_mw=ratio * self.policy_mw,
            carry_mwh=ratio * self.carry_mwh,
            taken=Envelope(*(ratio * kept for kept in vars(self.taken).values())),
        )

    def _at_rest(self) -> Envelope:
        """The envelope of a battery with no second service."""
        idle_mw, level_mwh = (
            np.zeros_like(self.share_mw),
            np.full_like(self.carry_mwh, self.level_mwh),
        )
        return Envelope(idle_mw, idle_mw, level_mwh, level_mwh)

    def envelope(self) -> Envelope:
        """All that FCR leaves, less the energies from which a later limit could not be kept."""
        if self.rests:
            return self._at_rest()
        storage, taken = self.storage, self.taken
        charge_mw = (storage.charge_mw - taken.charge_mw).clip(0)
        discharge_mw = (storage.discharge_mw - taken.discharge_mw).clip(0)
        rise_mwh = charge_mw * storage.charge_efficiency * self.step_h
        fall_mwh = discharge_mw / storage.discharge_efficiency * self.step_h
        low, high = storage.min_mwh + taken.low_mwh, storage.max_mwh - taken.high_mwh
        for _ in range(2):  # The second pass fits the day's end to the next day's start.
            low[-1], high[-1] = max(low[-1], low[0]), min(high[-1], high[0])
            for k in reversed(range(len(charge_mw))):
                low[k] = max(low[k], low[k + 1] - rise_mwh[k])
                high[k] = min(high[k], high[k + 1] + fall_mwh[k])
        return Envelope(charge_mw, discharge_mw, low, np.maximum(low, high))

    def power_mw(self, drain: Floats, activation: Floats) -> Floats:
        """FCR plus recharge in each slot of some days, from their drain by step.

        Each day works off the offset of the one before, beyond what the second service takes over.
        """
        per_step = activation.shape[1] // len(self.share_mw)
        recharge_mw = drain @ self.policy_mw.T
        if self.carry_mwh[0] > 0:
            envelope = self.envelope()
            taken_mwh = (envelope.high_mwh[0] - envelope.low_mwh[0]) / 2
            left_mwh = -self.step_h * (recharge_mw + self.share_mw * drain).sum(axis=1)
            offset_mwh = np.roll(left_mwh - left_mwh.clip(-taken_mwh, taken_mwh), 1)
            repaid = -np.diff(self.carry_mwh) / (self.carry_mwh[0] * self.step_h)
            recharge_mw += np.outer(offset_mwh, repaid)
        recharge_mw = recharge_mw.repeat(per_step, axis=1)
        return recharge_mw + self.share_mw.repeat(per_step) * activation


def interpolation(steps: int, slots: int) -> Floats:
    """The matrix that takes values at the edges of steps to the edges of slots."""
    distance = np.linspace(0, steps, slots + 1)[:, None] - np.arange(steps + 1)
    return (1 - np.abs(distance)).clip(0)


def part_of(storage: Storage, power: float, energy: float) -> Storage:
    """A battery with these shares of another's power and energy."""
    return replace(
        storage,
        charge_mw=storage.charge_mw * power,
        discharge_mw=storage.discharge_mw * power,
        min_mwh=storage.min_mwh * energy,
        max_mwh=storage.max_mwh * energy,
    )
