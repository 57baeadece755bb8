"""Store the PV surplus, and cover the load from the battery."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from backtest import SLOT_S, BacktestError, Context, Inputs, NonNegative, Strategy, controller
from backtest.planning import Planner

from .outlook import battery_limits_mw, follow_plan, forecast_site, keep_side


@controller
def consume_own_pv(inputs: Inputs, settings: Any, memory: Any) -> float:
    """Keep the meter at zero as far as the battery can, unless a plan says otherwise."""
    return keep_side(inputs, inputs.load_mw + inputs.auxiliary_mw - inputs.pv_mw)


class SelfConsumption(Strategy):
    """Charges from the PV surplus and discharges into the load. It trades nothing."""

    markets: tuple[()] = ()
    """None: the tariff pays."""
    plan: bool = False
    """For one site: plan each quarter-hour on the tariff, so as to use its cheap and dear hours."""
    horizon_hours: Annotated[float, Field(ge=1, le=72)] = 24.0
    """How far it plans."""
    wear_eur_per_mwh: NonNegative = 0.0
    """A cost per MWh discharged. It steers the plan, and is not cash."""

    def start(self, ctx: Context) -> None:
        if ctx.site is None:
            raise BacktestError("self_consumption needs a [site] with load and PV. Add one.")
        ctx.control(consume_own_pv)
        if self.plan:
            if ctx.site.count > 1 or not ctx.site.tariff.prices_energy:
                raise BacktestError("plan = true needs one site with retail prices. Remove it.")
            self._site, self._planner = ctx.site, Planner()
            ctx.every(SLOT_S, self._plan)

    def _plan(self, ctx: Context) -> None:
        site, slots = self._site, ctx.upcoming(self.horizon_hours)
        day_ahead = ctx.forecast("day_ahead", slots) if site.tariff.is_dynamic else None
        buy, sell = site.prices(slots, day_ahead)
        if np.isnan(buy + sell).any():
            return ctx.note("Where prices had no forecast, the battery ran without a plan.")
        outlook, storage = forecast_site(ctx, site, slots), ctx.storage(self.wear_eur_per_mwh)
        min_mw, max_mw = battery_limits_mw(site, outlook)
        plan = self._planner.plan(
            storage,
            slots.hours,
            sell,
            buy,
            start_mwh=ctx.stored_mwh,
            position_mw=-outlook.surplus_mw,
            min_mw=min_mw,
            max_mw=max_mw,
            # Enough to keep a surplus, too little to buy for the days beyond.
            leftover_eur_per_mwh=(buy.min() + sell.min()) / 2,
        )
        follow_plan(ctx, plan.power_mw[0], -outlook.surplus_mw[0])
