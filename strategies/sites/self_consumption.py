"""Store the PV surplus, and cover the load from the battery."""

import math
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from backtest import SLOT_S, BacktestError, Context, Inputs, Strategy, WearCost, controller
from backtest.planning import CashCurve, Meter, Plan, Planner

from .outlook import (
    battery_terms,
    follow_plan,
    forecast_site,
    has_terms,
    keep_side,
    plan_site,
    site_meter,
)
from .ramp_path import RampPath


@controller
def consume_own_pv(inputs: Inputs, settings: Any, memory: Any) -> float:
    """Keep the meter at zero as far as the battery can, unless a plan says otherwise."""
    return keep_side(inputs, inputs.load_mw + inputs.auxiliary_mw - inputs.pv_mw)


class Guards:
    peak_mw: float = math.inf
    """The highest import that the plan accepts on the bill."""
    plans_to_curtail: bool = False


@controller(settings=Guards)
def follow_guarded_plan(inputs: Inputs, settings: Guards, memory: Any) -> float:
    """A wrong forecast should neither set a new peak, nor lose PV at the export limit."""
    balancing_mw = inputs.load_mw + inputs.auxiliary_mw - inputs.pv_mw
    battery_mw = keep_side(inputs, balancing_mw)
    if not settings.plans_to_curtail:
        battery_mw = min(battery_mw, balancing_mw + inputs.export_limit_mw)
    return max(battery_mw, balancing_mw - max(settings.peak_mw, inputs.peak_import_mw))


class SelfConsumption(Strategy):
    """Charges from the PV surplus and discharges into the load. It trades nothing."""

    markets: tuple[()] = ()
    """This strategy trades in no market. It earns by lowering the bill."""
    plan: bool = False
    """For one site: plan each quarter-hour on the tariff, so as to use its cheap and dear hours."""
    horizon_hours: Annotated[float, Field(ge=1, le=72)] = 24.0
    """How far it plans."""
    wear_eur_per_mwh: WearCost = 0.0
    """A cost per MWh discharged. It steers the plan, and is not cash. "auto" takes it from the
    ageing law and the price of cells."""

    def start(self, ctx: Context) -> None:
        if ctx.site is None:
            raise BacktestError("self_consumption needs a [site] with load and PV. Add one.")
        ctx.control(consume_own_pv)
        if self.plan:
            if ctx.site.count > 1 or not ctx.site.tariff.prices_energy:
                raise BacktestError("plan = true needs one site with retail prices. Remove it.")
            self._site, self._planner, self._path = ctx.site, Planner(), RampPath(ctx)
            self._has_terms = has_terms(ctx, ctx.site)
            self._first_mwh = ctx.stored_mwh
            if self._has_terms:
                ctx.control(follow_guarded_plan)
            ctx.every(SLOT_S, self._plan)

    def _plan(self, ctx: Context) -> None:
        site, slots = self._site, ctx.upcoming(self.horizon_hours)
        day_ahead = ctx.forecast("day_ahead", slots) if site.tariff.is_dynamic else None
        buy, sell = site.prices(slots, day_ahead)
        if np.isnan(buy + sell).any():
            return ctx.note("Where prices had no forecast, the battery ran without a plan.")
        outlook, storage = forecast_site(ctx, site, slots), ctx.storage(self.wear_eur_per_mwh)
        solve = partial(
            self._planner.plan,
            storage,
            slots.hours,
            start_mwh=ctx.stored_mwh,
            position_mw=-outlook.surplus_mw,
            # Enough to keep a surplus, too little to buy for the days beyond.
            leftover_eur_per_mwh=(buy.min() + sell.min()) / 2,
        )
        if self._has_terms:
            cash = CashCurve.kinked(0.0, buy, sell)
            meter = site_meter(ctx, slots, outlook, cash, 0.0, ctx.project.may_curtail)
            terms = battery_terms(ctx, slots)
            if slots.end_s[-1] == ctx.end_s:  # The run ends with what it was given.
                floor_mwh = np.r_[np.zeros(len(slots) - 1), min(self._first_mwh, storage.max_mwh)]
                terms |= {"floor_mwh": floor_mwh, "leftover_eur_per_mwh": 0.0}
            ramp = self._path.ramp(slots, 1)
            plan = plan_site(partial(solve, np.zeros(len(slots))), meter, terms, ramp)
            ctx.adjust(_guards(meter, plan, outlook.surplus_mw[0]))
        else:
            plan = solve(sell, buy)
        follow_plan(ctx, plan.power_mw[0], -outlook.surplus_mw[0])
        if plan.end_mw is not None:
            path = self._path.adopt(slots[:1], plan.power_mw, plan.end_mw)
            # While it only follows the load, making up a lag would export what it just imported.
            if round(plan.power_mw[0] + outlook.surplus_mw[0], 9):
                ctx.steer(*path)


def _guards(meter: Meter, plan: Plan, surplus_mw: float) -> dict[str, Any]:
    assert plan.meter_mw is not None
    return {
        "peak_mw": -plan.meter_mw[: meter.peaks[0].stop].min() if meter.peaks else math.inf,
        "plans_to_curtail": plan.power_mw[0] + surplus_mw > plan.meter_mw[0] + 1e-12,
    }
