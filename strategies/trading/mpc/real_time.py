"""The rolling plans: continuous intraday trading, imbalance, and delivery behind a meter."""

import math
from dataclasses import replace

import numpy as np

from backtest import HOUR_S, MINUTE_S, SLOT_H, SLOT_S, Context, Periods
from backtest.planning import CashCurve, Plan, to_lots

from .delivery import Delivery
from .horizon import PROHIBITIVE_EUR_PER_MWH, Horizon
from .outlook import CONTINUOUS, INDEX, Outlook

_RESERVES = (
    "fcr",
    "afrr",
    "mfrr",
)  # As the plant meters them: all that follow the frequency are one.
_LEAST_SPREAD_EUR_PER_MWH = 1.0
_FIRM_EVERY_S = 3 * HOUR_S


class ContinuousTrader:
    """Fixes the volume of each product at the last moment, planning beyond it."""

    def __init__(self, outlook: Outlook, ctx: Context) -> None:
        self._outlook, self._horizon_s = outlook, round(outlook.settings.horizon_hours * HOUR_S)
        self._lead_s = max(ctx.terms(CONTINUOUS, day_s).lead_s for day_s in ctx.midnights_s[:-1])

    def start(self, ctx: Context) -> None:
        ctx.every(SLOT_S, self._trade, -self._lead_s)

    def _trade(self, ctx: Context) -> None:
        outlook, first_s = self._outlook, ctx.now_s + self._lead_s
        terms = ctx.terms(CONTINUOUS, first_s)
        if first_s % terms.period_s:
            return
        periods = Periods.between(
            first_s, min(first_s + self._horizon_s, ctx.end_s), terms.period_s
        )
        horizon, plan = self._plan(ctx, periods, terms.most_mw)
        delivery = outlook.delivery
        trade_mw = horizon.first_trade_mw(plan, terms.lot_mw)
        outlook.steering.follow(ctx, horizon, plan, horizon.position_mw[:1] + trade_mw)
        sold_mw = trade_mw
        if delivery is not None and not horizon.sells_meter:
            # On a full connection the battery takes the place of generation, and sells no more.
            sold_mw = min(trade_mw, to_lots(delivery.export_room_mw(ctx, horizon), terms.lot_mw))
        if abs(sold_mw) > 1e-9:
            ctx.order(CONTINUOUS, periods[:1], sold_mw)
        if delivery is None:
            return
        if horizon.sells_meter:
            delivery.adopt(ctx, horizon, plan, horizon.position_mw[:1] + trade_mw)
        else:
            delivery.shift(ctx, horizon, trade_mw)

    def _plan(self, ctx: Context, periods: Periods, most_mw: float) -> tuple[Horizon, Plan]:
        """For profit, unless the reserves' band is out of reach and recharging has more power."""
        outlook, start_mwh = self._outlook, ctx.expected_mwh(int(periods.start_s[0]))
        trading = None
        if INDEX in outlook.series:
            horizon = outlook.rolling_horizon(periods, outlook.prices(INDEX, periods), start_mwh)
            outlook.add_impact(horizon, CONTINUOUS)
            outlook.steering.limit(horizon, 1)
            trading = horizon, self._within_cap(horizon, most_mw)
            if not (trading[1].notes and outlook.reserves):
                return trading
        buy = np.full(len(periods), PROHIBITIVE_EUR_PER_MWH)
        horizon = outlook.horizon(periods, (-buy, buy), start_mwh, recharging=True)
        if trading and not trading[0].sells_meter and _has_same_power(horizon, trading[0]):
            return trading
        return horizon, self._within_cap(horizon, most_mw)

    def _within_cap(self, horizon: Horizon, most_mw: float) -> Plan:
        outlook = self._outlook
        is_stacked = outlook.reserves is not None or len(outlook.series) > 1
        if outlook.is_capped and is_stacked and not horizon.sells_meter:
            horizon.narrow(horizon.position_mw - most_mw, horizon.position_mw + most_mw)
        return horizon.plan(outlook.planner, 1)


def _has_same_power(one: Horizon, other: Horizon) -> bool:
    """In the first step, and with no cap on cycles that could hold back the other."""
    assert one.kept_mw is not None and other.kept_mw is not None
    pairs = zip(one.kept_mw, other.kept_mw, strict=True)
    return not other.caps and all(abs(a[0] - b[0]) < 1e-9 for a, b in pairs)


class ImbalanceTrader:
    def __init__(self, outlook: Outlook) -> None:
        self._outlook, self._every_s = outlook, MINUTE_S * outlook.settings.react_minutes
        self._due_s = 0

    def _choose_meter(self, ctx: Context) -> None:
        has_supplier = ctx.site is not None and ctx.site.settlement != "wholesale"
        if has_supplier:  # The battery's flow goes to the market, not onto the bill.
            ctx.signal(Periods.between(ctx.start_s, ctx.end_s), 1)
        self._meter = "battery_mwh" if has_supplier else "grid_mwh"

    def start(self, ctx: Context) -> None:
        self._choose_meter(ctx)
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
        prices = outlook.prices("imbalance", periods)
        horizon = outlook.rolling_horizon(periods, prices, ctx.stored_mwh)
        if outlook.reserves and not horizon.sells_meter:  # Recharge trades may lie beyond the room.
            assert horizon.min_mw is not None and horizon.max_mw is not None
            horizon.min_mw = np.minimum(horizon.min_mw, horizon.position_mw)
            horizon.max_mw = np.maximum(horizon.max_mw, horizon.position_mw)
        soon = periods[:2]  # The second period's power holds until the next plan.
        if elapsed_s := now_s % SLOT_S:
            # Only the period's net energy counts, so aim at what is still owed of it.
            own_mw = 0.0 if horizon.sells_meter else outlook.project.auxiliary_mw
            owed_mwh = (horizon.position_mw[0] - own_mw) * SLOT_H - self._delivered_mwh(ctx, soon)
            horizon.hours[0] = hours_left = (SLOT_S - elapsed_s) / HOUR_S
            horizon.position_mw[0] = owed_mwh / hours_left + own_mw
        outlook.add_impact(horizon, "imbalance")
        outlook.steering.limit(horizon, len(soon))
        plan = horizon.plan(outlook.planner, len(soon))
        if plan.end_mw is not None:
            self._steer(ctx, horizon, plan, soon)
        if outlook.delivery is None or plan.meter_mw is None:
            ctx.dispatch(soon, plan.power_mw[: len(soon)])
        else:
            outlook.delivery.adopt(ctx, horizon, plan, plan.meter_mw[: len(soon)])

    def _steer(self, ctx: Context, horizon: Horizon, plan: Plan, soon: Periods) -> None:
        """Under a ramp limit the plant takes a dispatch as the whole quarter-hour's mean power."""
        assert plan.end_mw is not None
        self._outlook.steering.follow(ctx, horizon, plan, plan.power_mw[: len(soon)])
        ctx.steer(soon, plan.end_mw[: len(soon)])
        given_mwh = self._delivered_mwh(ctx, soon, "battery_mwh")
        mean_mw = (given_mwh + plan.power_mw[0] * horizon.hours[0]) / SLOT_H
        if plan.meter_mw is not None:
            plan.meter_mw[0] += mean_mw - plan.power_mw[0]
        plan.power_mw[0] = mean_mw

    def _delivered_mwh(self, ctx: Context, periods: Periods, meter: str | None = None) -> float:
        """So far in the first period. What reserves gave is left out, or it would be countered."""
        mwh = ctx.metered(periods, meter or self._meter)[0]
        for reserve in _RESERVES if ctx.reserves else ():
            mwh -= ctx.metered(periods, f"{reserve}_up_mwh")[0]
            mwh += ctx.metered(periods, f"{reserve}_down_mwh")[0]
        return mwh


class Firmer:
    """Where only auctions are traded, it uses the battery against the expected imbalance.

    Its power stays between what was planned and what would balance the meter, so it never seeks
    imbalance.
    """

    def __init__(self, outlook: Outlook, delivery: Delivery) -> None:
        self._outlook, self._delivery = outlook, delivery

    def start(self, ctx: Context) -> None:
        self._has_battery = ctx.site is not None and ctx.site.has_battery
        ctx.every(_FIRM_EVERY_S, self._plan)

    def _plan(self, ctx: Context) -> None:
        outlook, delivery = self._outlook, self._delivery
        end_s = delivery.planned_until_s if self._has_battery else ctx.now_s + _FIRM_EVERY_S
        slots = Periods.between(ctx.now_s, min(end_s, delivery.planned_until_s))
        if not len(slots):
            return
        price = ctx.forecast(outlook.series[0], slots)
        horizon = outlook.horizon(slots, (price, price), ctx.stored_mwh)
        meter, price, position_mw = horizon.meter, horizon.sell_price, horizon.position_mw
        assert meter is not None
        support = np.asarray(meter.support_eur_per_mwh)
        spills = (delivery.curtails(slots) | (price + support < 0)) & meter.may_curtail
        level_mw, planned_mw = np.where(spills, position_mw, math.inf), delivery.battery_mw(slots)
        if not self._has_battery:
            return delivery.run(ctx, horizon, planned_mw, level_mw)
        spread = max(ctx.trading.adverse_spread_eur_per_mwh, _LEAST_SPREAD_EUR_PER_MWH)
        short = np.maximum(price, -support) + spread
        long = np.where(spills, np.minimum(price, -support), price) - spread
        horizon.meter = replace(meter, cash=meter.cash + CashCurve.kinked(position_mw, short, long))
        horizon.sells_meter, horizon.position_mw = False, planned_mw
        horizon.sell_price = horizon.buy_price = np.zeros(len(slots))
        balancing_mw = position_mw + meter.load_mw - meter.generation_mw
        horizon.narrow(np.minimum(planned_mw, balancing_mw), np.maximum(planned_mw, balancing_mw))
        plan = horizon.plan(outlook.planner, _FIRM_EVERY_S // SLOT_S)
        delivery.run(ctx, horizon, plan.power_mw, level_mw)
