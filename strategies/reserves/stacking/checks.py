"""Two checks of a plan: how often it breaks a limit, and what its few scenarios may cost."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import stats

from backtest import Floats

from .daily import DayPlan
from .frequency import Activation, Statistics
from .recharge import Feedback
from .split import Split

Problem = Callable[[DayPlan | None], DayPlan]
"""A day's problem on some scenarios. Given a plan, it keeps that plan's FCR and recharging."""

CONFIDENCE = 0.99
_DAYS_AT_ONCE = 2000


def resample(
    activation: Floats, days: int, shrinkage: float | None, random: np.random.Generator
) -> Iterable[Floats]:
    """New days in batches, by step and day. Each whitened step comes from a past day of its own."""
    statistics = Statistics.estimate(activation, shrinkage)
    white = statistics.whiten(activation - statistics.mean).T
    white /= white.std(axis=1, keepdims=True)  # Shrinkage leaves them a little too calm.
    for first in range(0, days, _DAYS_AT_ONCE):
        shape = len(white), min(_DAYS_AT_ONCE, days - first)
        drawn = np.take_along_axis(white, random.integers(white.shape[1], size=shape), axis=1)
        yield statistics.mean[:, None] + statistics.factor @ drawn


def count_violations(split: Split, reserve_h: float, batches: Iterable[Floats]) -> np.ndarray:
    """By step, on how many days each of the four limits is broken (Engels 2020, equation 4.14).

    The state feedback runs on a battery with losses. If the plan is for days that follow one
    another, each batch starts from the offsets that the last one left.
    """
    storage, envelope, steps = split.storage, split.envelope(), len(split.share_mw)
    up_mw = storage.discharge_mw - split.share_mw - envelope.discharge_mw
    down_mw = storage.charge_mw - split.share_mw - envelope.charge_mw
    below_mwh = envelope.low_mwh[1:] - storage.min_mwh - reserve_h * split.share_mw
    above_mwh = storage.max_mwh - envelope.high_mwh[1:] - reserve_h * split.share_mw
    rooms = np.column_stack([up_mw, down_mw, below_mwh, above_mwh]) + 1e-6 * storage.max_mwh

    def stored(mw: Floats) -> Floats:
        return mw * np.where(mw > 0, 1 / storage.discharge_efficiency, storage.charge_efficiency)

    counts, offset_mwh = np.zeros((steps, 4), np.int64), np.zeros(_DAYS_AT_ONCE)
    follows = split.carry_mwh[0] > 1e-6 * storage.max_mwh
    for activation in batches:
        offset_mwh = np.resize(offset_mwh, activation.shape[1]) * follows
        feedback = Feedback.of([split], offset_mwh)
        for step, called in enumerate(activation):
            recharge_mw = feedback.recharge_mw(step)
            fall_mw = stored(split.share_mw[step] * called + recharge_mw)
            feedback.observe(step, fall_mw - recharge_mw, stored(called))
            offset_mwh = offset_mwh - fall_mw * split.step_h
            used = np.array([recharge_mw, -recharge_mw, -offset_mwh, offset_mwh])
            counts[step] += (used > rooms[step, :, None]).sum(axis=1)
    return counts


def resampling_check(
    split: Split,
    activation: Activation,
    reserve_h: float,
    days: int,
    shrinkage: float | None,
    random: np.random.Generator,
) -> dict[str, float]:
    """The worst single limit and step, and the 99 % bound on its chance (Clopper and Pearson)."""
    by_step = activation.net.reshape(len(activation.up), len(split.share_mw), -1).mean(axis=2)
    worst = int(
        count_violations(split, reserve_h, resample(by_step, days, shrinkage, random)).max()
    )
    bound = stats.beta.ppf(CONFIDENCE, worst + 1, days - worst) if worst < days else 1.0
    return {"days": days, "worst_count": worst, "chance_bound": float(bound)}


def sampling_gap(plan: DayPlan, problems: Iterable[Problem]) -> dict[str, float]:
    """Two 99 % bounds on a plan's expected cost above the best (Mak, Morton and Wood 1999).

    Each problem has scenarios of its own, and is solved with the plan held and without.
    """
    held_eur, best_eur = np.array([(p(plan).cost_eur, p(None).cost_eur) for p in problems]).T
    return gap_bounds(held_eur, best_eur)


def gap_bounds(held_eur: Floats, best_eur: Floats) -> dict[str, float]:
    """Engels's equation 4.13 bounds the two means apart. His 3.10 pairs them, and is tighter."""

    def margin_eur(samples: Floats, risk: float) -> float:
        return float(stats.t.isf(risk, len(samples) - 1) * stats.sem(samples))

    gap_eur, risk = float(held_eur.mean() - best_eur.mean()), 1 - CONFIDENCE
    return {
        "mean_gap_eur": gap_eur,
        "bound_eur": gap_eur + margin_eur(held_eur, risk / 2) + margin_eur(best_eur, risk / 2),
        "paired_bound_eur": gap_eur + margin_eur(held_eur - best_eur, risk),
    }
