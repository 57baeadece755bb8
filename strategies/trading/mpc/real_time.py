"""The rolling plans: continuous intraday trading and imbalance."""

import numpy as np

from backtest import HOUR_S, MINUTE_S, SLOT_S, Context, Periods

from .horizon import PROHIBITIVE_EUR_PER_MWH
from .outlook import CONTINUOUS, INDEX, Outlook


class ContinuousTrader:
    """Fixes the volume of each quarter-hour at the last moment, planning beyond it."""

    def __init__(self, outlook: Outlook, ctx: Context) -> None:
        self._outlook, self._horizon_s = outlook, round(outlook.settings.horizon_hours * HOUR_S)
        self._lead_s = max(ctx.terms(CONTINUOUS, day_s).lead_s for day_s in ctx.midnights_s[:-1])

    def start(self, ctx: Context) -> None:
        ctx.every(SLOT_S, self._trade, -self._lead_s)

    def _trade(self, ctx: Context) -> None:
        outlook, first_s = self._outlook, ctx.now_s + self._lead_s
        periods = Periods.between(first_s, min(first_s + self._horizon_s, ctx.end_s))
        start_mwh, plan = ctx.expected_mwh(first_s), None
        if INDEX in outlook.series:
            horizon = outlook.horizon(periods, outlook.prices(INDEX, periods), start_mwh)
            plan = horizon.plan(outlook.planner)
        if plan is None or (plan.notes and outlook.reserves):
            buy = np.full(len(periods), PROHIBITIVE_EUR_PER_MWH)
            horizon = outlook.horizon(periods, (-buy, buy), start_mwh, recharging=True)
            plan = horizon.plan(outlook.planner)
        trade_mw = horizon.first_trade_mw(plan, ctx.terms(CONTINUOUS, first_s).lot_mw)
        if abs(trade_mw) > 1e-9:
            ctx.order(CONTINUOUS, periods[:1], trade_mw)


class ImbalanceTrader:
    def __init__(self, outlook: Outlook) -> None:
        self._outlook, self._every_s = outlook, MINUTE_S * outlook.settings.react_minutes
        self._due_s = 0

    def start(self, ctx: Context) -> None:
        if ctx.site is not None:  # The battery's flow goes to the market, not onto the bill.
            ctx.signal(Periods.between(ctx.start_s, ctx.end_s), 1)
        self._meter = "grid_mwh" if ctx.site is None else "battery_mwh"
        # A new price is the best news there is, so the timer acts only where none has come.
        ctx.on_publication("imbalance", self._trade)
        ctx.every(self._every_s, self._trade_if_due)

    def _trade_if_due(self, ctx: Context) -> None:
        if ctx.now_s >= self._due_s:
            self._trade(ctx)

    def _trade(self, ctx: Context) -> None:
        outlook, now_s = self._outlook, ctx.now_s
        if now_s < ctx.start_s:
            return
        self._due_s = now_s + self._every_s
        periods = ctx.upcoming(outlook.settings.horizon_hours)
        horizon = outlook.horizon(periods, outlook.prices("imbalance", periods), ctx.stored_mwh)
        soon = periods[:2]  # The second period's power holds until the next plan.
        if elapsed_s := now_s % SLOT_S:
            # Only the period's net energy counts, so aim at what is still owed of it.
            owed_mwh = horizon.position_mw[0] * horizon.hours[0] - ctx.metered(soon, self._meter)[0]
            horizon.hours[0] = hours_left = (SLOT_S - elapsed_s) / HOUR_S
            horizon.position_mw[0] = owed_mwh / hours_left
        ctx.dispatch(soon, horizon.plan(outlook.planner).power_mw[:2])
