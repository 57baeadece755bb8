"""FCR alone or with a second service, at one site or pooled over a few."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveInt

from backtest import HOUR_S, SLOT_H, SLOT_S, BacktestError, Context, Floats, Periods

from .base import RobustFcr
from .bill import Prices
from .checks import Problem, sampling_gap
from .choice import Choice, cheapest, fcr_alone, without_fcr
from .cones import Asset
from .consumption import ConsumptionDay
from .daily import DayPlan, PeakValue
from .history import is_weekend, past_net_load_mw
from .operation import Duties, Units
from .peaks import ShavingDay, backward, peak_grid
from .split import Envelope, Split
from .tariffs import running_peaks_mw, site_prices

_MOST_SITES = 8
_LARGEST_MEAN_ACTIVATION = 0.4  # Of a quarter-hour: how far above the load the peak grid reaches.


class FcrStacking(RobustFcr):
    """Sells the FCR that pays and is safe, and leaves what is left to a second service."""

    service: Literal["none", "self_consumption", "peak_shaving"] = "none"
    """The second service."""
    accounting: Literal["billed", "thesis"] = "billed"
    """`billed` plans on the whole bill, and takes no plan that it expects to earn less than FCR
    alone. `thesis` takes the optimiser's plan, which at a home leaves out FCR's energy."""
    load_days: Annotated[int, Field(ge=3)] = 56
    """How far back the load scenarios come from. Weekends and other days are kept apart."""
    load_scenarios: PositiveInt | None = None
    """How many past days of load the optimiser keeps. By default 10, or 5 for peak shaving."""
    frequency_scenarios: PositiveInt = 5
    """For peak shaving: how many past days of frequency it crosses them with."""
    peak_points: Annotated[int, Field(ge=2)] = 5
    """For peak shaving: at how many running peaks of each site the month's value is worked out."""
    gap_batches: NonNegativeInt = 0
    """Bound what the few scenarios may cost the first plan after each refit, by solving this many
    more problems twice each. Engels (2020) takes 10."""

    @property
    def _step_s(self) -> int:
        return self._step_s_with(self.service)

    def _step_s_with(self, service: str) -> int:
        is_large = service == "peak_shaving" or len(self._units.power) > 1
        return 60 * (self.recharge_minutes or (60 if is_large else 15))

    def start(self, ctx: Context) -> None:
        self._units = Units.of(ctx)
        if self.service != "none" and ctx.site is None:
            raise BacktestError(f'service = "{self.service}" needs a [site] with a load. Add one.')
        if len(self._units.power) > _MOST_SITES or not self._units.power.all():
            raise BacktestError(
                f"fcr_stacking plans up to {_MOST_SITES} sites, each with a battery. For a fleet, "
                'use name = "fcr_pool".'
            )
        if self.service == "peak_shaving" and not (ctx.site and ctx.site.tariff.demand_eur_per_mw):
            raise BacktestError(
                "Peak shaving needs a demand charge. Set site.tariff.demand_eur_per_mw."
            )
        self._check_options(ctx)
        super().start(ctx)
        self._plans: dict[int, DayPlan] = {}
        self._shaving: dict[int, ShavingDay] = {}
        self._value_after: dict[int, PeakValue] = {}
        self._alone: dict[tuple[int, float, float], DayPlan] = {}
        self._running: tuple[int, Envelope] | None = None
        self._shaved_mwh: list[Floats] = []

    def _check_options(self, ctx: Context) -> None:
        if self.gap_batches == 1:
            raise BacktestError(
                "strategy.gap_batches = 1 is too few to measure a spread. Give at least 2, or 0."
            )
        if self.gap_batches and (self.service == "none" or self.max_fcr_mw == 0):
            raise BacktestError(
                "strategy.gap_batches checks the scenarios on which FCR is weighed against a "
                "second service, and this run has only one of the two. Remove it."
            )
        if self.service == "self_consumption" and ctx.site and ctx.site.tariff.demand_eur_per_mw:
            text = 'The plans left out the demand charge. service = "peak_shaving" plans on it.'
            ctx.note(text, "warning")

    def _refit(self, ctx: Context) -> None:
        super()._refit(ctx)
        self._alone.clear()

    @property
    def _most_fcr_mw(self) -> float:
        return math.inf if self.max_fcr_mw is None else self.max_fcr_mw

    def _assets_on(self, ctx: Context, day: Periods, service: str) -> list[Asset]:
        storages, step_s = self._units.storages(self._storage), self._step_s_with(service)
        return [self._asset(ctx, day, storage, step_s) for storage in storages]

    def _fcr_alone(self, ctx: Context, day: Periods) -> DayPlan:
        """The plan of `service = "none"`, on that strategy's own recharge step."""
        return self._most_alone(ctx, day).at_most(self._room_mw)

    def _most_alone(self, ctx: Context, day: Periods) -> DayPlan:
        assets = self._assets_on(ctx, day, "none")
        if (key := (len(day), assets[0].reserve_h, assets[0].spare_mw_per_mw)) not in self._alone:
            self._alone[key] = fcr_alone(assets, self._most_fcr_mw)
        return self._alone[key]

    def _plan(self, ctx: Context, day: Periods, fcr_price: float) -> float:
        start_s = int(day.start_s[0])
        if not self._most_fcr_mw and self.service != "peak_shaving":
            return 0.0
        if self._activation(ctx, len(day)) is None:
            return 0.0
        if self._firm_share < 1 and self._most_fcr_mw:
            # Every need shrinks with the FCR, so this much leaves its recharging enough power.
            most_mw = self._firm_share * self._most_alone(ctx, day).fcr_mw
            self._room_mw = min(self._room_mw, most_mw)
        if self.service == "none":
            plan = self._fcr_alone(ctx, day)
        elif (net_mw := self._past_loads(ctx, day, is_weekend(ctx, start_s))).size:
            plan = self._stack(ctx, day, net_mw, fcr_price)
        else:
            ctx.note("No FCR was offered until a whole day of the site's load was known.")
            return 0.0
        self._plans[start_s] = plan
        self._resample(ctx, day, plan.splits, self._assets_on(ctx, day, self.service)[0].reserve_h)
        self._hand_over()
        return plan.fcr_mw

    def _stack(self, ctx: Context, day: Periods, net_mw: Floats, fcr_price: float) -> DayPlan:
        start_s = int(day.start_s[0])
        problem: Callable[..., Problem]
        cost_eur: Callable[[Sequence[Split]], float]
        plans: dict[str, DayPlan] = {}
        if self.service == "self_consumption":
            home = ConsumptionDay(
                **self._known(ctx, day, net_mw, fcr_price), load_scenarios=self.load_scenarios or 10
            )
            problem, cost_eur = home.problem, home.bill_eur
            if home.bills_fcr:  # Where FCR pays well, its wider envelope often serves better.
                plans["thesis"] = replace(home, bills_fcr=False).problem()(None)
        else:
            if start_s not in self._value_after:
                self._value_the_peaks(ctx, day, fcr_price)
            self._shaving[start_s] = shaving = self._shaving_day(ctx, day, net_mw, fcr_price)
            state = running_peaks_mw(ctx, day), self._value_after[start_s]
            problem, cost_eur = partial(shaving.problem, *state), partial(shaving.cost_eur, *state)
        plans = self._candidates(ctx, day, problem()) | plans
        choice = cheapest(plans, cost_eur, fcr_price)
        self._record_choice(day, choice)
        if self.gap_batches and self._is_due("sampling_gap"):
            problems = [problem(ctx.random) for _ in range(self.gap_batches)]
            fcr_eur = fcr_price * plans["stacked"].fcr_mw * len(day) * SLOT_H
            gap = sampling_gap(plans["stacked"], problems)
            self._add_row("sampling_gap", day, gap | {"fcr_eur": fcr_eur})
        return choice.plan

    def _candidates(self, ctx: Context, day: Periods, problem: Problem) -> dict[str, DayPlan]:
        no_fcr = {"no_fcr": without_fcr(self._assets_on(ctx, day, self.service))}
        if not self._most_fcr_mw:
            return no_fcr
        stacked = {"stacked": problem(None)}
        if self.accounting == "thesis":
            return stacked
        return {"fcr_alone": self._fcr_alone(ctx, day)} | stacked | no_fcr

    def _record_choice(self, day: Periods, choice: Choice) -> None:
        if (alone_eur := choice.costs_eur.get("fcr_alone")) is not None:
            gains_eur = {
                f"{name}_gain_eur": alone_eur - eur
                for name, eur in choice.costs_eur.items()
                if name != "fcr_alone"
            }
            self._add_row("plans", day, {"chosen": choice.name} | gains_eur)

    def _hand_over(self) -> None:
        """Steer today's second service to where tomorrow's plan can take it over."""
        if self._running is None or self.accounting == "thesis":
            return
        end_s, envelope = self._running
        if (plan := self._plans.get(end_s)) is not None:
            following = Envelope.stack([split.envelope() for split in plan.splits])
            envelope.lead_into(following, self._storage, SLOT_H)

    def _past_loads(self, ctx: Context, day: Periods, weekend: bool) -> Floats:
        own_mw = ctx.project.auxiliary_mw * self._units.power[:, None, None]
        return past_net_load_mw(ctx, self.load_days, len(day), weekend) + own_mw

    def _known(self, ctx: Context, day: Periods, net_mw: Floats, price: float) -> dict[str, Any]:
        """What both second services are planned on."""
        prices = site_prices(ctx, day)
        if self.accounting == "thesis":  # It has flat tariffs, and one price for peak shaving.
            buy, sell = float(np.mean(prices.buy)), float(np.mean(prices.sell))
            prices = Prices(buy, buy if self.service == "peak_shaving" else sell)
        return {
            "assets": self._assets_on(ctx, day, self.service),
            "net_mw": net_mw,
            "activation": self._activations[len(day)],
            "fcr_price": price,
            "prices": prices,
            "most_fcr_mw": min(self._most_fcr_mw, self._room_mw),
            "bills_fcr": self.accounting == "billed",
        }

    def _shaving_day(self, ctx: Context, day: Periods, net_mw: Floats, price: float) -> ShavingDay:
        return ShavingDay(
            **self._known(ctx, day, net_mw, price),
            load_scenarios=self.load_scenarios or 5,
            frequency_scenarios=self.frequency_scenarios,
        )

    def _value_the_peaks(self, ctx: Context, day: Periods, fcr_price: float) -> None:
        """Go backwards through the rest of the billing period, taking each day to be like this."""
        assert ctx.site is not None
        days = Periods(ctx.midnights_s[:-1], ctx.midnights_s[1:])
        billed, period_days = ctx.site.tariff.billing_periods(days, ctx.timezone)
        today = days.start_s.searchsorted(day.start_s[0])
        same_bill = billed == billed[today]
        peak_price = ctx.site.tariff.demand_eur_per_mw * same_bill.sum() / period_days[today]
        starts_s = days.start_s[today:][same_bill[today:]].tolist()
        kinds = [
            self._shaving_day(ctx, day, self._past_loads(ctx, day, weekend), fcr_price)
            for weekend in (False, True)
        ]
        net_mw = np.concatenate([kind.net_mw for kind in kinds], axis=1)
        added_mw = _LARGEST_MEAN_ACTIVATION * self._storage.charge_mw * self._units.power
        high_mw = net_mw.max(axis=(1, 2)).clip(0) + added_mw
        grid_mw = peak_grid(net_mw.mean(axis=(1, 2)).clip(0), high_mw, self.peak_points)

        def cost_eur(kind: ShavingDay, peaks_mw: Floats, value: PeakValue) -> float:
            plans = self._candidates(ctx, day, kind.problem(peaks_mw, value))
            return cheapest(plans, partial(kind.cost_eur, peaks_mw, value), fcr_price).cost_eur

        later = [partial(cost_eur, kinds[is_weekend(ctx, start_s)]) for start_s in starts_s[1:]]
        self._value_after |= zip(starts_s, backward(later, grid_mw, peak_price), strict=True)

    def _duties(self, ctx: Context, day: Periods, fcr_mw: float) -> Duties:
        start_s, slots = int(day.start_s[0]), len(day)
        plan, shaving = self._plans.pop(start_s, None), self._shaving.pop(start_s, None)
        if plan and fcr_mw:
            splits = [split.scaled(fcr_mw / plan.fcr_mw) for split in plan.splits]
        else:
            steps = slots * SLOT_S // self._step_s
            storages = self._units.storages(ctx.storage())
            splits = [Split.unused(storage, steps, self._step_s / HOUR_S) for storage in storages]
            splits = [replace(split, rests=self.service == "none") for split in splits]
        envelope = Envelope.stack([split.envelope().by_slot(slots) for split in splits])
        share_mw = np.column_stack([s.share_mw.repeat(slots // len(s.share_mw)) for s in splits])
        self._running = int(day.end_s[-1]), envelope
        self._hand_over()
        duties = partial(Duties, splits, share_mw, envelope)
        if self.service != "peak_shaving":
            return duties()
        peaks_mw = running_peaks_mw(ctx, day)
        if shaving is None:
            return duties(peaks_mw, np.zeros_like(share_mw))
        rules, _ = shaving.tune(splits, peaks_mw, self._value_after[start_s])
        thresholds_mw = np.array([rule.threshold_mw for rule in rules])
        return duties(thresholds_mw, np.column_stack([rule.margin_mw for rule in rules]))

    def _on_slot(self, ctx: Context) -> None:
        super()._on_slot(ctx)
        if self.service == "self_consumption":
            self._shaved_mwh.append(ctx.memory["shaved_mwh"].copy())

    def finish(self, ctx: Context) -> None:
        super().finish(ctx)
        if ctx.site is None or self.service != "self_consumption":
            return
        # The thesis's accounts: what self-consumption saves on a meter that FCR does not pass.
        slots = Periods.between(ctx.start_s, ctx.end_s)
        net_mwh = -ctx.site.surplus_by_unit_mw(ctx.data, slots).T * SLOT_H
        shaved_mwh = np.diff([*self._shaved_mwh, ctx.memory["shaved_mwh"]], axis=0).T
        prices = site_prices(ctx, slots)
        saved_eur = np.nansum(prices.bill_eur(net_mwh) - prices.bill_eur(shaved_mwh))
        ctx.record("self_consumption_eur", float(saved_eur))
