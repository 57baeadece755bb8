"""Running a planned day: FCR, its recharging and the second service, side by side in each unit."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from backtest import HOUR_S, SLOT_H, SLOT_S, Context, Floats, Inputs, Periods, controller
from backtest.planning import Storage, to_store_side

from .recharge import Feedback
from .rule import service_mw
from .split import Envelope, Split, part_of

RECHARGE_VENUE = "intraday_continuous"


class _Orders:
    fcr_share: float = 0.0
    recharge_mw: float = 0.0
    allowance_mw: float = 0.0  # The load that the second service leaves to the grid.
    charge_mw: float = 0.0
    discharge_mw: float = 0.0
    low_mwh: float = 0.0  # The envelope at the slot's end, on the scale of `service_mwh`.
    high_mwh: float = 0.0


class _Sums:
    service_mwh: float = 0.0  # What the second service has put into the store since the start.
    shaved_mwh: float = 0.0  # The net load less the second service.
    drain_h: float = 0.0
    peak_mw: float = 0.0


@controller(settings=_Orders, memory=_Sums)
def stack(inputs: Inputs, settings: Any, memory: Any) -> float:
    """The second service sees the load alone, so it can never cancel the FCR response."""
    efficiencies = inputs.charge_efficiency, inputs.discharge_efficiency
    net_mw = inputs.load_mw + inputs.auxiliary_mw - inputs.pv_mw
    left_h = inputs.slot_left_s / HOUR_S
    wanted_mw = net_mw - settings.allowance_mw
    mw = service_mw(wanted_mw, memory.service_mwh, settings, left_h, efficiencies)
    memory.service_mwh -= to_store_side(mw, efficiencies) * inputs.step_h
    memory.shaved_mwh += (net_mw - mw) * inputs.step_h
    memory.drain_h += to_store_side(inputs.fcr_response, efficiencies) * inputs.step_h
    memory.peak_mw = inputs.peak_import_mw

    fcr_mw = inputs.schedule.fcr_mw * settings.fcr_share
    own_mw = min(mw + settings.recharge_mw, inputs.max_discharge_mw - fcr_mw)
    own_mw = max(own_mw, fcr_mw - inputs.max_charge_mw)
    inputs.baseline_mw, inputs.fcr_share = own_mw, settings.fcr_share
    return own_mw + fcr_mw * inputs.fcr_response


@dataclass(frozen=True)
class Duties:
    """A day's tasks. Arrays have a row for each slot (or edge) and a column for each unit."""

    splits: Sequence[Split]
    """One for each unit, or one that all follow in proportion."""
    share_mw: Floats
    envelope: Envelope
    threshold_mw: Floats | None = None
    """For peak shaving, by unit. Without it, the second service keeps the meter at zero."""
    margin_mw: Floats | None = None


@dataclass(frozen=True)
class Units:
    """Each unit's part of the plant's power and energy."""

    power: Floats
    energy: Floats

    @classmethod
    def of(cls, ctx: Context) -> "Units":
        if ctx.site is None:
            return cls(np.ones(1), np.ones(1))
        sizes = ctx.site.power_mw_by_unit, ctx.site.energy_mwh_by_unit
        return cls(*(size / (size.sum() or 1) for size in sizes))

    def stored_mwh(self, ctx: Context) -> Floats:
        return ctx.soc_by_unit * self.energy * ctx.capacity_mwh

    def storages(self, plant: Storage) -> list[Storage]:
        return [part_of(plant, *size) for size in zip(self.power, self.energy, strict=True)]

    def limits(self, plant: Storage) -> Envelope:
        return Envelope(
            plant.charge_mw * self.power,
            plant.discharge_mw * self.power,
            plant.min_mwh * self.energy,
            plant.max_mwh * self.energy,
        )


class Operation:
    """One day, from its midnight on. `tally` counts the steps in which each limit was broken."""

    def __init__(
        self, ctx: Context, duties: Duties, reserve_h: float, trades: bool, tally: Counter[str]
    ) -> None:
        self._duties, self._reserve_h, self._trades, self._tally = duties, reserve_h, trades, tally
        self._units, self._start_s = Units.of(ctx), ctx.now_s
        self._limits = self._units.limits(ctx.storage())
        self._step_h, self._steps = duties.splits[0].step_h, len(duties.splits[0].share_mw)
        self._per_step = round(self._step_h / SLOT_H)
        self._carries = duties.share_mw.any(axis=0)
        self._threshold_mw = duties.threshold_mw

        # The second service takes over all the energy that it can. FCR must work off the rest.
        stored_mwh, envelope = self._units.stored_mwh(ctx), duties.envelope
        service_mwh = stored_mwh.clip(envelope.low_mwh[0], envelope.high_mwh[0])
        self._sums = self._step_sums = ctx.memory
        self._origin_mwh = service_mwh - self._sums["service_mwh"]
        self._offset_mwh = stored_mwh - service_mwh
        self._feedback = Feedback.of(duties.splits, self._offset_mwh)
        self._recharge_mw = np.zeros((self._steps, len(stored_mwh)))
        self._untraded_mw = 0.0

    def begin_slot(self, ctx: Context) -> None:
        slot = (ctx.now_s - self._start_s) // SLOT_S
        step, within = divmod(slot, self._per_step)
        if not within:
            self._plan_recharge(ctx, step + self._trades)
        duties, envelope = self._duties, self._duties.envelope
        allowance_mw: Floats | float = 0.0
        if self._threshold_mw is not None and duties.margin_mw is not None:
            allowance_mw = self._threshold_mw - duties.margin_mw[slot]
        total_mw = duties.share_mw[slot].sum()
        charge_mw, discharge_mw = envelope.charge_mw[slot], envelope.discharge_mw[slot]
        if ctx.project.has_limits:  # The second service bears an outage first.
            left, rated = ctx.project.limits(ctx.upcoming()), self._limits
            charge_mw = (charge_mw - rated.charge_mw + left.charge_mw * self._units.power).clip(0)
            lost_mw = rated.discharge_mw - left.discharge_mw * self._units.power
            discharge_mw = (discharge_mw - lost_mw).clip(0)
        ctx.adjust(
            {
                "fcr_share": duties.share_mw[slot] / total_mw if total_mw else self._units.power,
                "recharge_mw": self._recharge_mw[step],
                "allowance_mw": allowance_mw,
                "charge_mw": charge_mw,
                "discharge_mw": discharge_mw,
                "low_mwh": envelope.low_mwh[slot + 1] - self._origin_mwh,
                "high_mwh": envelope.high_mwh[slot + 1] - self._origin_mwh,
            }
        )

    def end_slot(self, ctx: Context) -> None:
        edge, sums = (ctx.now_s - self._start_s) // SLOT_S, ctx.memory
        if self._threshold_mw is not None and self._duties.margin_mw is not None:
            shaved_mw = (sums["shaved_mwh"] - self._sums["shaved_mwh"]) / SLOT_H
            reached_mw = shaved_mw + self._duties.margin_mw[edge - 1]
            self._threshold_mw = np.maximum(self._threshold_mw, reached_mw)
        self._sums = sums
        if edge % self._per_step:
            return
        step = edge // self._per_step - 1
        offset_mwh = self._units.stored_mwh(ctx) - self._origin_mwh - sums["service_mwh"]
        fall_mw = (self._offset_mwh - offset_mwh) / self._step_h
        drain = (sums["drain_h"] - self._step_sums["drain_h"]) / self._step_h
        self._feedback.observe(step, fall_mw - self._recharge_mw[step], drain)
        self._offset_mwh, self._step_sums = offset_mwh, sums
        self._count_violations(edge, self._recharge_mw[step])

    def _plan_recharge(self, ctx: Context, step: int) -> None:
        if step == self._steps:
            return
        recharge_mw = self._feedback.recharge_mw(step) * self._carries
        if self._trades:
            recharge_mw[0] = self._trade(ctx, step, recharge_mw[0])
        self._recharge_mw[step] = recharge_mw

    def _trade(self, ctx: Context, step: int, wanted_mw: float) -> float:
        """Trade whole lots for a lone battery, and leave the remainder to the next step."""
        first_s = self._start_s + step * self._per_step * SLOT_S
        periods = Periods.between(first_s, first_s + self._per_step * SLOT_S)
        fcr_mw = self._duties.share_mw[step * self._per_step, 0]
        room_mw = np.array(
            [fcr_mw - self._limits.charge_mw[0], self._limits.discharge_mw[0] - fcr_mw]
        )
        mw = owed_mw = wanted_mw + self._untraded_mw
        if lot_mw := ctx.terms(RECHARGE_VENUE, first_s).lot_mw:
            mw, room_mw = round(mw / lot_mw) * lot_mw, np.trunc(room_mw / lot_mw) * lot_mw
        ctx.order(RECHARGE_VENUE, periods, np.clip(mw, *room_mw))
        traded_mw = float(ctx.position(periods).mean())
        self._untraded_mw = owed_mw - traded_mw
        return traded_mw

    def _count_violations(self, edge: int, recharge_mw: Floats) -> None:
        """The four limits that the guarantee is about, whether or not the service used its room."""
        limits, envelope, slot = self._limits, self._duties.envelope, edge - 1
        share_mw = self._duties.share_mw[slot]
        band_mwh, wanted_mw = self._reserve_h * share_mw, recharge_mw + self._untraded_mw
        excess = {
            "discharge_power": wanted_mw
            + share_mw
            + envelope.discharge_mw[slot]
            - limits.discharge_mw,
            "charge_power": -wanted_mw + share_mw + envelope.charge_mw[slot] - limits.charge_mw,
            "low_energy": limits.low_mwh + band_mwh - envelope.low_mwh[edge] - self._offset_mwh,
            "high_energy": envelope.high_mwh[edge] + self._offset_mwh + band_mwh - limits.high_mwh,
        }
        self._tally["steps"] += int(self._carries.sum())
        for name, by_unit in excess.items():
            # A store that has run out shows no excess, so touching an energy limit counts too.
            slack = 1e-6 * limits.high_mwh * (-1 if name.endswith("energy") else 1)
            self._tally[name] += int(((by_unit > slack) & self._carries).sum())
