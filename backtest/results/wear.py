"""What a run did to the cells: their projected life, and what that use is worth."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from backtest.base.periods import Floats
from backtest.plant.law_facts import LAW_FACTS
from backtest.plant.warranty import Warranty
from backtest.results.metrics import Earnings
from backtest.results.record import RunRecord

LONGEST_LIFE_YEARS = 40


class Life(NamedTuple):
    years: float | None
    """None if it is longer than `LONGEST_LIFE_YEARS`."""
    is_over: bool
    """The run itself lasted that long."""
    end_capacity: float
    curve_years: Floats
    curve_capacity: Floats


def projected_life(record: RunRecord) -> Life | None:
    """When capacity reaches its end-of-life level if the run's use goes on, by the run's law."""
    summary = record.summary
    battery, ageing = summary["scenario"]["battery"], summary["ageing"]
    if battery["ageing"] == "none" or ageing.get("used_before"):
        return None
    calendar, cycle = LAW_FACTS[battery["ageing"]].exponents
    end_capacity = battery["ageing_options"]["end_of_life"]
    years = np.linspace(0, LONGEST_LIFE_YEARS, 100 * LONGEST_LIFE_YEARS + 1)
    runs = years / summary["years"]
    fade = ageing["calendar_fade"] * runs**calendar + ageing["cycle_fade"] * runs**cycle
    if battery["ageing"] == "warranty":
        cycles_per_year = summary["cycles"] / summary["years"]
        fade = 1 - Warranty(**battery["warranty"]).capacity_at(years, cycles_per_year)
    life_years = float(np.interp(1 - end_capacity, fade, years, right=np.inf))
    if is_over := summary["capacity_fade"] > 1 - end_capacity:
        past_years, past_fade = fade_history(record)
        life_years = float(np.interp(1 - end_capacity, past_fade, past_years))
    shown = years <= life_years
    known_years = life_years if np.isfinite(life_years) else None
    return Life(known_years, is_over, end_capacity, years[shown], 1 - fade[shown])


def fade_history(record: RunRecord) -> tuple[Floats, Floats]:
    """Years since the start, and the capacity fade by then."""
    dispatch = record.dispatch
    end_s = dispatch["end"].dt.epoch("s").to_numpy() - dispatch["start"].dt.epoch("s")[0]
    fade = (dispatch["calendar_fade"] + dispatch["cycle_fade"]).to_numpy()
    return end_s / end_s[-1] * record.summary["years"], fade


def earned_per_use_eur(summary: Mapping[str, Any]) -> tuple[float | None, float | None]:
    """The earnings per full cycle and per MWh discharged, or None for a battery that rested."""
    total_eur = Earnings.of(summary).total_eur
    uses = summary["cycles"], summary["energy"]["discharged_mwh"]
    per_cycle_eur, per_mwh_eur = (total_eur / use if use > 1e-9 else None for use in uses)
    return per_cycle_eur, per_mwh_eur


def wear_price_eur_per_mwh(summary: Mapping[str, Any]) -> float:
    """The strategy's own price of wear, for a run that has a cost of wear."""
    return summary["wear_eur"] / summary["energy"]["discharged_mwh"]


def written_off_eur(summary: Mapping[str, Any], life_years: float, eur_per_kwh: float) -> float:
    """The run's share of the cells' price, which is spread evenly over their life."""
    used_kwh = 1000 * summary["energy_mwh"] * summary["years"] / life_years
    return eur_per_kwh * used_kwh
