"""What both strategies share: statistics from earlier days, the daily bid, and its delivery."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
import polars as pl
from pydantic import Field, NonNegativeInt, PositiveInt

from backtest import (
    DAY_S,
    HOUR_S,
    SLOT_S,
    BacktestError,
    Context,
    Fraction,
    Gate,
    NonNegative,
    Periods,
    Strategy,
)
from backtest.planning import Storage

from .checks import CONFIDENCE, resampling_check
from .cones import Asset
from .frequency import Activation, Statistics
from .history import FrequencyHistory
from .operation import RECHARGE_VENUE, Duties, Operation, stack
from .split import Split

LEAST_DAYS = 14
_LIMITS = ("discharge_power", "charge_power", "low_energy", "high_energy")


def _firm_share(ctx: Context, periods: Periods) -> float:
    """The least share of the battery's power that known outages and the connection leave."""
    if not ctx.project.has_limits:
        return 1.0
    limits, storage, own_mw = ctx.project.limits(periods), ctx.storage(), ctx.project.auxiliary_mw
    up_mw = np.minimum(limits.discharge_mw, limits.export_mw + own_mw).min()
    down_mw = np.minimum(limits.charge_mw, limits.import_mw - own_mw).min()
    shares = up_mw / (storage.discharge_mw or math.inf), down_mw / (storage.charge_mw or math.inf)
    return max(float(min(shares)), 0.0)


class RobustFcr(Strategy):
    markets: tuple[Literal["fcr", "intraday", "imbalance"], ...] = ("fcr",)
    """Behind a meter, "fcr" alone: recharging goes on the bill. A lone battery adds "intraday" to
    trade its recharge, or "imbalance" to leave it open."""
    violation_chance: Annotated[float, Field(gt=0, lt=0.5)] = 1e-4
    """The chance that any one power or energy limit is broken in any one step."""
    max_fcr_mw: NonNegative | None = None
    """Sell no more than this. 0 runs the second service alone."""
    recharge_minutes: Literal[15, 30, 60] | None = None
    """How often the recharge power changes. By default 15, or 60 for peak shaving or several sites
    in one plan, which would otherwise take long."""
    recharge_lag_steps: PositiveInt | None = None
    """The recharge power looks back no more than this many of its steps. By default, all day."""
    resampled_days: NonNegativeInt = 0
    """Try the first plan after each refit on this many resampled days of frequency, to bound its
    chance of breaking a limit. Engels (2020) takes a million."""
    window_days: Annotated[int, Field(ge=LEAST_DAYS + 1)] = 365
    """How far back the frequency statistics look."""
    refit_days: Annotated[int, Field(ge=1)] = 7
    """How often they are taken afresh."""
    shrinkage: Fraction | None = None
    """The weight of a covariance by lag alone. By default steps / (steps + days)."""

    def _plan(self, ctx: Context, day: Periods, fcr_price: float) -> float:
        """Plan a day at its gate, and return the MW to offer."""
        raise NotImplementedError

    def _duties(self, ctx: Context, day: Periods, fcr_mw: float) -> Duties:
        """At the day's start, given what was won."""
        raise NotImplementedError

    @property
    def _step_s(self) -> int:
        return 60 * (self.recharge_minutes or 15)

    def start(self, ctx: Context) -> None:
        self._trades = "intraday" in self.markets
        self._check(ctx)
        self._history = FrequencyHistory()
        self._activations: dict[int, Activation] = {}
        self._assets: dict[tuple[int, int, Storage], Asset] = {}
        self._rows: dict[str, list[dict[str, Any]]] = {}
        self._checked_s: dict[str, float] = {}
        self._fitted_s, self._storage = -np.inf, ctx.storage()
        self._days = {int(a): Periods.between(a, b) for a, b in pairwise(ctx.midnights_s)}
        self._offered_mw: dict[int, float] = {}
        self._won_mw: dict[int, float] = {}
        self._operation: Operation | None = None
        self._tally: Counter[str] = Counter()
        ctx.control(stack)
        ctx.every(SLOT_S, self._on_slot)

    def _check(self, ctx: Context) -> None:
        if "fcr" not in self.markets:
            raise BacktestError(
                'strategy.markets must hold "fcr". To sell none, set max_fcr_mw = 0.'
            )
        if math.isfinite(ctx.project.ramp_mw_per_minute):
            raise BacktestError(
                "The recharge policy changes its power at once, so its guarantee cannot hold under "
                "battery.ramp_per_minute. Remove that, or sell FCR with the strategy mpc or fcr."
            )
        if any(ctx.project.min_power_mw):
            text = "The FCR plans left out the converter's least power, under which it stays idle."
            ctx.note(text, "warning")
        if not ctx.data.has("frequency"):
            raise BacktestError("The recharge policy needs the series 'frequency'. Import it.")
        if ctx.site is None and len(set(self.markets)) != 2:
            raise BacktestError(
                "A lone battery needs one market to recharge in. "
                'Set strategy.markets = ["fcr", "intraday"].'
            )
        if ctx.site is not None and self._trades:
            raise BacktestError(
                'At a site, recharging is not traded. Set strategy.markets = ["fcr"].'
            )
        if self._trades and ctx.terms(RECHARGE_VENUE, ctx.start_s).lead_s > self._step_s:
            raise BacktestError(
                "Intraday trading closes more than a recharge step ahead. Raise "
                "strategy.recharge_minutes."
            )
        if self._trades and self.recharge_lag_steps == 1:
            raise BacktestError(
                "A traded recharge is fixed a step ahead, so it must be able to look back more "
                "than one step. Raise strategy.recharge_lag_steps."
            )
        least_days = math.ceil(math.log(1 - CONFIDENCE) / math.log1p(-self.violation_chance))
        if 0 < self.resampled_days < least_days:
            raise BacktestError(
                "strategy.resampled_days is too few to show a chance of "
                f"{self.violation_chance:g}. Give at least {least_days}."
            )

    def on_gate(self, ctx: Context, gate: Gate) -> None:
        if gate.venue != "fcr":
            return
        assert ctx.reserves is not None
        if ctx.now_s - self._fitted_s >= self.refit_days * DAY_S - HOUR_S:
            self._refit(ctx)
        prices = ctx.forecast(gate.series, gate.periods)
        if np.isnan(prices).all():
            ctx.note("With no forecast of the FCR price, the day was planned at a price of zero.")
        price = 0.0 if np.isnan(prices).all() else float(np.nanmean(prices))
        first_s, end_s = gate.periods.start_s[0], gate.periods.end_s[-1]
        days = {s: day for s, day in self._days.items() if first_s <= s < end_s}
        self._room_mw = float(ctx.reserves.room_mw("fcr", gate.periods).min())
        self._firm_share = _firm_share(ctx, gate.periods)
        offer_mw = min(self._room_mw, *(self._plan(ctx, day, price) for day in days.values()))
        self._offered_mw |= dict.fromkeys(days, offer_mw)
        terms = ctx.reserves.terms("fcr", int(first_s))
        if offer_mw >= max(terms.min_mw, terms.lot_mw, 1e-4 * self._storage.discharge_mw):
            ctx.order("fcr", gate.periods, offer_mw, price if terms.pay_as_bid else None)
        elif offer_mw > 1e-4 * self._storage.discharge_mw:
            ctx.note("The safe FCR capacity was below the smallest bid. Set trading.pooled = true.")

    def _refit(self, ctx: Context) -> None:
        self._fitted_s, self._storage = ctx.now_s, ctx.storage()
        self._activations.clear()
        self._assets.clear()

    def _activation(self, ctx: Context, slots: int) -> Activation | None:
        """Past days of this length, or None if there are too few to trust."""
        if slots not in self._activations:
            activation = self._history.activation(ctx, self.window_days, slots)
            if len(activation.up) < LEAST_DAYS:
                ctx.note(f"No FCR was offered until {LEAST_DAYS} days of frequency were known.")
                return None
            self._activations[slots] = activation
        return self._activations[slots]

    def _asset(self, ctx: Context, day: Periods, storage: Storage, step_s: int) -> Asset:
        """A battery under the day's rules."""
        assert ctx.reserves is not None
        terms = ctx.reserves.terms("fcr", int(day.start_s[0]))
        if (key := (len(day), step_s, storage)) not in self._assets:
            drain = self._activations[len(day)].drain(storage, len(day) * SLOT_S // step_s)
            statistics = Statistics.estimate(drain, self.shrinkage)
            self._assets[key] = Asset(storage, statistics, step_s / HOUR_S, self.violation_chance)
        return replace(
            self._assets[key],
            delay_steps=int(self._trades),
            reserve_h=max(terms.up_hours, terms.down_hours),
            spare_mw_per_mw=terms.recharge_mw_per_mw,
            lag_steps=self.recharge_lag_steps,
        )

    def _is_due(self, check: str) -> bool:
        """True the first time that it is asked after each refit."""
        is_due = self._checked_s.get(check) != self._fitted_s
        self._checked_s[check] = self._fitted_s
        return is_due

    def _add_row(self, record: str, day: Periods, row: dict[str, Any]) -> None:
        start = datetime.fromtimestamp(int(day.start_s[0]), UTC)
        self._rows.setdefault(record, []).append({"start": start} | row)

    def _resample(
        self, ctx: Context, day: Periods, splits: Sequence[Split], reserve_h: float
    ) -> None:
        if not (self.resampled_days and any(split.share_mw.any() for split in splits)):
            return
        if not self._is_due("resampling"):
            return
        activation, days = self._activations[len(day)], self.resampled_days
        for site, split in enumerate(splits):
            found = resampling_check(split, activation, reserve_h, days, self.shrinkage, ctx.random)
            self._add_row("resampling", day, {"site": site} | found)
            if found["chance_bound"] > self.violation_chance:
                text = "Resampled days did not show that a plan keeps to its violation_chance."
                ctx.note(text, "warning")

    def _on_slot(self, ctx: Context) -> None:
        assert ctx.reserves is not None
        if self._operation is not None:
            self._operation.end_slot(ctx)
        if (day := self._days.get(ctx.now_s)) is not None:
            won_mw = self._won_mw[ctx.now_s] = float(ctx.position(day, "fcr").max())
            terms, duties = ctx.reserves.terms("fcr", ctx.now_s), self._duties(ctx, day, won_mw)
            reserve_h = min(terms.up_hours, terms.down_hours)
            self._operation = Operation(ctx, duties, reserve_h, self._trades, self._tally)
        assert self._operation is not None
        self._operation.begin_slot(ctx)

    def finish(self, ctx: Context) -> None:
        assert self._operation is not None
        self._operation.end_slot(ctx)
        steps, broken = self._tally["steps"], {name: self._tally[name] for name in _LIMITS}
        worst = max(broken.values()) / max(steps, 1)
        ctx.record(
            "violations",
            {
                "steps": steps,
                **broken,
                "worst_rate": worst,
                "violation_chance": self.violation_chance,
            },
        )
        starts = pl.from_epoch(pl.Series("start", list(self._won_mw))).dt.replace_time_zone("UTC")
        offered_mw = [self._offered_mw.get(start_s, 0.0) for start_s in self._won_mw]
        by_day = {"start": starts, "offered_mw": offered_mw, "won_mw": list(self._won_mw.values())}
        ctx.record("fcr_days", pl.DataFrame(by_day))
        for record, rows in self._rows.items():
            ctx.record(record, pl.DataFrame(rows))
        if steps:
            ctx.note(
                f"Of {steps:,} recharge steps, the most often broken limit was broken in "
                f"{max(broken.values()):,} ({worst:.2%}); the plan allowed "
                f"{self.violation_chance:.2%}.",
                "warning" if worst > self.violation_chance else "assumption",
            )
