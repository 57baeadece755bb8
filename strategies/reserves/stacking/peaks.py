"""Peak shaving over a month: the tuned rule, and the running peak's value (Engels 2020, 5.2)."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np
from scipy.spatial import ConvexHull
from scipy.stats import qmc

from backtest import Floats

from .bill import FcrFlow, Prices
from .checks import Problem
from .cones import Asset
from .daily import Day, Loads, PeakValue
from .frequency import Activation
from .rule import shave
from .scenarios import Reduction, draw, peak_costs, select_forward
from .split import Split

_MARGINS = np.arange(0, 3.1, 0.5)  # In standard deviations of the FCR power.
_THRESHOLDS = 21
_DAYS_PER_LOAD = 16  # Of frequency, when the rule is tuned.
_MOST_STATES = 36


@dataclass(frozen=True)
class Rule:
    threshold_mw: float
    margin_mw: Floats
    """By slot: the import that is allowed for FCR and recharging."""


@dataclass(frozen=True)
class _Trials:
    """What each of a site's rules does on each sampled day."""

    rules: list[Rule]
    peaks_mw: Floats
    energy_eur: Floats


@dataclass(frozen=True)
class ShavingDay:
    """All that is known beforehand about a kind of day, bar the running peak."""

    assets: Sequence[Asset]
    net_mw: Floats
    """Past days' net load, by site, day and slot."""
    activation: Activation
    fcr_price: float
    prices: Prices
    most_fcr_mw: float
    load_scenarios: int
    frequency_scenarios: int
    bills_fcr: bool

    @cached_property
    def _reduced(self) -> tuple[Reduction, Reduction]:
        loads = select_forward(peak_costs(self.net_mw.swapaxes(0, 1)), self.load_scenarios)
        return loads, select_forward(peak_costs(-self.activation.net), self.frequency_scenarios)

    def problem(
        self, peaks_mw: Floats, later: PeakValue, random: np.random.Generator | None = None
    ) -> Problem:
        """On the days that stand best for all, or with `random` on as many drawn by chance."""
        if random is None:
            loads, days = self._reduced
        else:
            loads = draw(random, self.net_mw.shape[1], self.load_scenarios)
            days = draw(random, len(self.activation.up), self.frequency_scenarios)
        net = Loads(self.net_mw[:, loads.kept], loads.weights, self.prices.buy, self.prices.sell)
        scenarios = net, self.activation.days(days.kept), days.weights
        billed = self.activation if self.bills_fcr else None
        return lambda held: Day(
            self.assets, self.most_fcr_mw, held=held, billed=billed
        ).with_peak_shaving(self.fcr_price, *scenarios, peaks_mw, later)

    def cost_eur(self, peaks_mw: Floats, later: PeakValue, splits: Sequence[Split]) -> float:
        """From this day to the month's end: under the rule, not with the optimiser's hindsight."""
        return self.tune(splits, peaks_mw, later)[1]

    def tune(
        self, splits: Sequence[Split], peaks_mw: Floats, later: PeakValue
    ) -> tuple[list[Rule], float]:
        """Each site's best rule on all the past days, taking the sites in turn, and their cost."""
        sites = [self._try(*site) for site in zip(splits, self.net_mw, peaks_mw, strict=True)]
        chosen = [0] * len(sites)
        for index in [*range(len(sites))] * min(len(sites), 2):
            peaks = np.column_stack([s.peaks_mw[c] for s, c in zip(sites, chosen, strict=True)])
            trials = np.repeat(peaks[None], len(sites[index].rules), axis=0)
            trials[..., index] = sites[index].peaks_mw
            peak_eur = later(trials).mean(axis=1)
            chosen[index] = int((peak_eur + sites[index].energy_eur).argmin())
        energy_eur = sum(site.energy_eur[c] for site, c in zip(sites, chosen, strict=True))
        rules = [site.rules[c] for site, c in zip(sites, chosen, strict=True)]
        return rules, float(peak_eur[chosen[-1]] + energy_eur)

    def _try(self, split: Split, net_mw: Floats, peak_mw: float) -> _Trials:
        storage, steps, slots = split.storage, len(split.share_mw), net_mw.shape[1]
        slot_h, envelope = split.step_h * steps / slots, split.envelope().by_slot(slots)
        drawn_mw = -split.power_mw(self.activation.drain(storage, steps), self.activation.net)
        met = np.arange(len(net_mw) * _DAYS_PER_LOAD).reshape(len(net_mw), -1) % len(drawn_mw)
        unshaved_mw = net_mw[:, None] + drawn_mw[met]
        lowest_mw = max(peak_mw, net_mw.mean())
        thresholds_mw = np.unique(
            np.linspace(lowest_mw, max(unshaved_mw.max(), lowest_mw), _THRESHOLDS)
        )
        rules, peaks, powers = [], [], []
        if split.rests:  # Then every rule does the same.
            thresholds_mw = thresholds_mw[:1]
        for deviations in _MARGINS[:1] if split.rests else _MARGINS:
            margin_mw = drawn_mw.mean(axis=0) + deviations * drawn_mw.std(axis=0)
            power_mw, _ = shave(
                storage, envelope, split.level_mwh, slot_h, net_mw + margin_mw, thresholds_mw
            )
            rules += [Rule(float(threshold_mw), margin_mw) for threshold_mw in thresholds_mw]
            peaks += [(unshaved_mw - mw[:, None]).max(axis=2).ravel() for mw in power_mw]
            powers.append(power_mw)
        bills_eur = FcrFlow(split, self.activation).bill_eur(net_mw, np.vstack(powers), self.prices)
        return _Trials(rules, np.maximum(peaks, peak_mw), bills_eur)


def peak_grid(low_mw: Floats, high_mw: Floats, points: int) -> Floats:
    """States, a row each: an even grid, or a Latin hypercube where that would be too large."""
    sites = len(low_mw)
    if sites == 1 or points**sites <= _MOST_STATES:
        shares = np.array(list(itertools.product(np.linspace(0, 1, points), repeat=sites)))
    else:
        inner = qmc.LatinHypercube(sites, seed=0).random(_MOST_STATES - 2)
        shares = np.vstack([np.zeros(sites), inner, np.ones(sites)])
    return low_mw + shares * (high_mw - low_mw)


def backward(
    days: Sequence[Callable[[Floats, PeakValue], float]], grid_mw: Floats, peak_price: float
) -> list[PeakValue]:
    """The value of the running peaks before each day, and after the last."""
    values = [PeakValue(np.full((1, grid_mw.shape[1]), peak_price), np.zeros(1))]
    for cost_eur in reversed(days):
        costs_eur = np.array([cost_eur(peaks_mw, values[0]) for peaks_mw in grid_mw])
        values.insert(0, fit_convex(grid_mw, costs_eur, peak_price))
    return values


def fit_convex(grid_mw: Floats, costs_eur: Floats, peak_price: float) -> PeakValue:
    """The least-squares convex fit, rising by at most the peak price, with a kink at each state."""
    span_mw = float(np.ptp(grid_mw))
    span_eur = peak_price * span_mw
    x, y = (grid_mw - grid_mw.min(axis=0)) / span_mw, (costs_eur - costs_eur.min()) / span_eur
    fitted, slopes = cp.Variable(len(x)), cp.Variable(x.shape, bounds=[0, 1])
    tangents = [fitted >= fitted[i] + (x - x[i]) @ slopes[i] for i in range(len(x))]
    cp.Problem(cp.Minimize(cp.norm(fitted - y)), tangents).solve(cp.CLARABEL)
    fitted_y = np.asarray(fitted.value)

    # The planes are the underside of the hull. A point far above keeps a flat fit from failing.
    facets = ConvexHull(np.vstack([np.c_[x, fitted_y], np.r_[x.mean(axis=0), 1e3]])).equations
    facets = facets[facets[:, -2] < -1e-3]
    gradients = -facets[:, :-2] / facets[:, -2:-1]
    if x.shape[1] > 2:  # A sample's hull has steep rims; there the fit's own slopes must serve.
        gradients = np.vstack(
            [gradients[np.abs(gradients - 0.5).max(axis=1) < 0.501], np.asarray(slopes.value)]
        )
    gradients = gradients.clip(0, 1).round(6)
    # Far above the grid no battery helps, and each further MW costs the whole price.
    gradients = peak_price * np.unique(np.vstack([gradients, np.ones(x.shape[1])]), axis=0)
    fitted_eur = costs_eur.min() + span_eur * fitted_y
    return PeakValue(gradients, (fitted_eur - gradients @ grid_mw.T).min(axis=1))
