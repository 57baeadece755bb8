"""Imbalance trading on a minute signal: a plan each quarter-hour, and a decision each minute."""

import math
from collections import deque

import numpy as np

from backtest import HOUR_S, MINUTE_S, SLOT_H, SLOT_S, BacktestError, Context, Floats

from .horizon import Horizon
from .live_plan import STEP, STORE, next_power, worth_of_energy
from .outlook import Outlook
from .real_time import ImbalanceTrader

_REVISED_SLOTS = 4  # A forecast is compared with the one of an hour before.
_REVISION_MEMORY_SLOTS = 14 * 96
_POWER_LEVELS = 33
_DEAREST_CYCLE_EUR_PER_MWH = 2000.0
_BISECTIONS = 7


def trades_each_minute(outlook: Outlook, ctx: Context) -> bool:
    wanted, sells_meter = outlook.settings.each_minute, outlook.project.sells_meter
    is_possible = "imbalance" in outlook.settings.markets and not sells_meter
    if wanted and not is_possible:
        raise BacktestError(
            'strategy.each_minute is for a battery that trades "imbalance" alone, without load or '
            "generation in its position. Remove it."
        )
    if wanted is not None:
        return wanted
    chosen = ctx.forecaster("imbalance")
    is_live = chosen["name"] == "live_signal" if chosen else ctx.data.has("balance_delta")
    return is_possible and (is_live or math.isfinite(ctx.project.ramp_mw_per_minute))


class LiveTrader(ImbalanceTrader):
    def start(self, ctx: Context) -> None:
        self._choose_meter(ctx)
        self._stores = np.zeros(1, STORE)
        self._mw = self._revision = 0.0
        self._revision_count = 0
        self._expected: deque[float] = deque(maxlen=_REVISED_SLOTS + 1)
        self._least_mw = ctx.project.min_power_mw
        ctx.every(MINUTE_S, self._decide)

    def _decide(self, ctx: Context) -> None:
        elapsed_s = ctx.now_s % SLOT_S
        if not elapsed_s:
            self._plan(ctx)
        minutes = (SLOT_S - elapsed_s) // MINUTE_S
        sell, buy = self._outlook.prices("imbalance", self._soon)
        own_mw, drawable_mwh = self._outlook.project.auxiliary_mw, self._drawable_mwh
        owed_mwh = self._position_mwh - own_mw * elapsed_s / HOUR_S
        if elapsed_s:
            owed_mwh -= self._delivered_mwh(ctx, self._running)
            if drawable_mwh < math.inf:
                drawable_mwh -= ctx.metered(self._running, "drawn_mwh")[0]
        state = self._mw, ctx.stored_mwh, owed_mwh, drawable_mwh
        plan = self._stores, self._steps, self._others, self._worth
        mw = next_power(*plan, sell, buy, minutes, state)
        if mw != self._mw or not elapsed_s:
            is_too_low = -self._least_mw[0] < mw < self._least_mw[1]
            ctx.dispatch(self._running, 0.0 if is_too_low else mw)
        self._mw = mw
        if minutes == 1:
            self._learn_revision((sell[0] + buy[0]) / 2)

    def _learn_revision(self, price: float) -> None:
        """How far forecasts move before their period ends tells what it is worth to wait."""
        if len(self._expected) > _REVISED_SLOTS and not math.isnan(
            moved := price - self._expected[0]
        ):
            self._revision_count = min(self._revision_count + 1, _REVISION_MEMORY_SLOTS)
            self._revision += (abs(moved) - self._revision) / self._revision_count

    def _plan(self, ctx: Context) -> None:
        outlook = self._outlook
        periods = ctx.upcoming(outlook.settings.horizon_hours)
        sell, buy = outlook.prices("imbalance", periods)
        ahead = min(_REVISED_SLOTS, len(periods) - 1)
        self._expected.append((sell[ahead] + buy[ahead]) / 2)
        horizon = outlook.rolling_horizon(periods, (sell, buy), ctx.stored_mwh)
        outlook.add_impact(horizon, "imbalance")
        if horizon.meter is not None:
            horizon = horizon.without_meter(horizon.plan(outlook.planner))
        self._soon, self._running = periods[:2], periods[:1]
        self._position_mwh = horizon.position_mw[0] * SLOT_H
        self._steps, self._others = _steps(horizon), _other_cash(horizon)
        self._describe_store(horizon, ctx.project.ramp_mw_per_minute)
        self._value(horizon)

    def _describe_store(self, horizon: Horizon, ramp_mw_per_minute: float) -> None:
        storage, first = horizon.storage, self._steps[0]
        ramp_minutes = max(storage.charge_mw, storage.discharge_mw) / ramp_mw_per_minute
        window_mwh = storage.min_mwh, storage.max_mwh
        if horizon.kept_mw is not None and first["floor"] < first["ceiling"]:
            window_mwh = first["floor"], first["ceiling"]  # Reserves need it at every moment.
        self._stores[0] = (
            *(storage.min_mwh, storage.max_mwh, storage.charge_mw, storage.discharge_mw),
            *(storage.charge_efficiency, storage.discharge_efficiency),
            *(storage.self_discharge_per_hour, storage.wear_eur_per_mwh, ramp_mw_per_minute),
            # The signal's delay and the ramp cost part of each period.
            max(0.9 - 0.04 * ramp_minutes, 0.4),
            min(ramp_minutes + 2, 15),
            *window_mwh,
        )

    def _value(self, horizon: Horizon) -> None:
        """Under a cap, cycling gets the price at which it is expected to use what is left."""
        storage = horizon.storage
        hours = (storage.max_mwh - storage.min_mwh) / max(storage.discharge_mw, 1e-9)
        grid_size = min(max(round(8 * hours), 16), 96) + 1
        self._worth, drawn = np.empty((2, len(self._steps) + 1, grid_size))
        cap = min((c for c in horizon.caps if not c.first), key=lambda c: c.mwh, default=None)
        self._drawable_mwh = cap.mwh if cap else math.inf

        def value_at(surcharge: float) -> None:
            self._stores["wear_eur_per_mwh"] = storage.wear_eur_per_mwh + surcharge
            problem = self._stores, self._steps, self._others, horizon.leftover_eur_per_mwh
            worth_of_energy(*problem, self._revision, cap.stop if cap else 0, self._worth, drawn)

        def draws_too_much() -> bool:
            grid_mwh = np.linspace(storage.min_mwh, storage.max_mwh, grid_size)
            return bool(np.interp(horizon.start_mwh, grid_mwh, drawn[0]) > self._drawable_mwh)

        value_at(0.0)
        if cap and draws_too_much():
            low, high = 1.0, _DEAREST_CYCLE_EUR_PER_MWH
            for _ in range(_BISECTIONS):
                value_at(middle := math.sqrt(low * high))
                low, high = (middle, high) if draws_too_much() else (low, middle)


def _steps(horizon: Horizon) -> np.ndarray:
    storage, steps = horizon.storage, np.empty(len(horizon.hours), STEP)
    steps["hours"], steps["position_mw"] = horizon.hours, horizon.position_mw
    steps["sell"], steps["buy"] = horizon.sell_price, horizon.buy_price
    for name, given, own, tighter in (
        ("min_mw", horizon.min_mw, -storage.charge_mw, np.maximum),
        ("max_mw", horizon.max_mw, storage.discharge_mw, np.minimum),
        ("floor", horizon.floor_mwh, storage.min_mwh, np.maximum),
        ("ceiling", horizon.ceiling_mwh, storage.max_mwh, np.minimum),
    ):
        steps[name] = own if given is None else tighter(given, own)
    if horizon.kept_mw is not None:  # A recharge trade may use the power that reserves keep free.
        position_mw = horizon.position_mw.clip(-storage.charge_mw, storage.discharge_mw)
        steps["min_mw"] = np.minimum(steps["min_mw"], position_mw)
        steps["max_mw"] = np.maximum(steps["max_mw"], position_mw)
    return steps


def _other_cash(horizon: Horizon) -> Floats:
    """Step, level of power: the EUR an hour of levies and price impact."""
    if (curve := horizon.battery_curve) is None:
        return np.empty((len(horizon.hours), 0))
    levels_mw = np.linspace(-horizon.storage.charge_mw, horizon.storage.discharge_mw, _POWER_LEVELS)
    return np.column_stack([curve.eur_per_hour(horizon.position_mw, mw) for mw in levels_mw])
