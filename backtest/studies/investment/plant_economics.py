"""The yearly accounts of a PV plant with a battery (Saez de Ibarra 2016, chapter 2)."""

from collections.abc import Mapping
from typing import Any

import polars as pl
from pydantic import Field

from backtest.base.currency import EURO, errors_in, with_keys_renamed
from backtest.base.errors import BacktestError
from backtest.base.settings import NonNegative, Positive, Settings, validate
from backtest.results.currency import as_internal
from backtest.runs.result import Result
from backtest.scenario.money import internal_keys, with_converted_defaults
from backtest.studies.investment.economics import (
    capital_recovery_factor,
    replacement_annuity,
    replacement_years,
)

RENEWABLE_WEIGHTS = {
    "power_to_energy": 15,
    "energy_density": 5,
    "efficiency": 15,
    "cycle_life": 15,
    "calendar_life": 5,
    "capital_cost": 15,
    "maintenance_cost": 5,
    "maturity": 10,
    "safety": 15,
}
_LINEAR_LAWS = ("linear", "depth_table")


class PlantCosts(Settings):
    """The defaults are the figures of Saez de Ibarra (2016). Give your own."""

    pv_peak_mw: NonNegative = 0.0
    """The PV field to pay for. At 0 the accounts hold no cost of PV."""
    pv_eur_per_mw: NonNegative = 1_000_000.0
    """The modules."""
    converter_eur_per_mw: NonNegative = 100_000.0
    """Power electronics, for the PV and for the battery."""
    cells_eur_per_mwh: NonNegative = 400_000.0
    """Paid again at each replacement."""
    maintenance_eur_per_year: NonNegative = 40_000.0
    """Of the whole plant, whatever the battery."""
    interest_rate: float = Field(0.025, gt=-1, le=1)
    """A fraction."""
    plant_years: Positive = 25.0
    """The plant's life."""

    @classmethod
    def of(cls, costs: "PlantCosts | Mapping[str, Any] | None") -> "PlantCosts":
        return validate(cls, costs or {}, "costs")

    def linear_eur_per_year(self, power_mw: float, energy_mwh: float, life_years: float) -> float:
        """The battery written off in equal parts, as the sizing LP counts it (eq. 4.3)."""
        converter_eur = power_mw * self.converter_eur_per_mw
        return converter_eur / self.plant_years + energy_mwh * self.cells_eur_per_mwh / life_years

    def annuities(self, power_mw: float, energy_mwh: float, life_years: float) -> dict[str, float]:
        cells_eur, years = energy_mwh * self.cells_eur_per_mwh, self.plant_years
        battery_eur = cells_eur + power_mw * self.converter_eur_per_mw
        pv_eur = self.pv_peak_mw * (self.pv_eur_per_mw + self.converter_eur_per_mw)
        factor = capital_recovery_factor(self.interest_rate, years)
        replacing_eur = replacement_annuity(cells_eur, life_years, years, self.interest_rate)
        return {
            "outlay_eur": pv_eur + battery_eur,
            "replacements": len(replacement_years(life_years, years)),
            "investment_eur_per_year": factor * (pv_eur + battery_eur),
            "replacement_eur_per_year": replacing_eur,
            "maintenance_eur_per_year": self.maintenance_eur_per_year,
            "battery_eur_per_year": factor * battery_eur + replacing_eur,
        }


def plant_economics(
    result: Result, costs: PlantCosts | Mapping[str, Any] | None = None
) -> dict[str, float | None]:
    """A site's run as yearly accounts, as if each year of the plant's life were like the run."""
    summary, currency = as_internal(result).summary, result.currency
    if isinstance(costs, Mapping):
        costs = internal_keys(costs, currency, "costs")
    with errors_in(currency):
        costs = with_converted_defaults(PlantCosts.of(costs), currency)
    battery, years = summary["scenario"]["battery"], summary["years"]
    if not summary.get("site") or battery["ageing"] not in _LINEAR_LAWS:
        raise BacktestError(
            'Plant economics need a run with a [site], and battery.ageing = "depth_table" or '
            '"linear". For other laws, use `backtest lifetime`.'
        )
    used_life = summary["capacity_fade"] / (1 - battery["ageing_options"]["end_of_life"])
    life_years = years / used_life if used_life else costs.plant_years
    accounts = costs.annuities(summary["power_mw"], summary["energy_mwh"], life_years)
    spent = ("investment", "replacement", "maintenance")
    revenue_eur, gain_eur = summary["revenue_eur"]["total"] / years, summary["site"]["gain_eur"]
    figures = {
        "battery_life_years": life_years,
        **accounts,
        "revenue_eur_per_year": revenue_eur,
        "profit_eur_per_year": revenue_eur - sum(accounts[f"{n}_eur_per_year"] for n in spent),
        "battery_profit_eur_per_year": (
            None if gain_eur is None else gain_eur / years - accounts["battery_eur_per_year"]
        ),
    }
    return with_keys_renamed(figures, EURO, currency)


def score_technologies(
    marks: Mapping[str, Mapping[str, float]], weights: Mapping[str, float] | None = None
) -> pl.DataFrame:
    """Rank technologies by weighted marks from 0 to 10; the top score is 1,000.

    `marks` gives each technology a mark for every criterion. Weights are scaled to sum to 100; by
    default they are those for renewables of Saez de Ibarra (2016), equation 2.1.
    """
    weights = RENEWABLE_WEIGHTS if weights is None else weights
    if not weights or min(weights.values()) < 0 or not sum(weights.values()) > 0:
        raise BacktestError("Give weights of zero or more, and at least one above zero.")
    for name, own in marks.items():
        if own.keys() != weights.keys() or not all(0 <= mark <= 10 for mark in own.values()):
            raise BacktestError(f"Give '{name}' a mark from 0 to 10 for: {', '.join(weights)}.")
    unit = 100 / sum(weights.values())
    scores = [unit * sum(weights[c] * own[c] for c in weights) for own in marks.values()]
    return pl.DataFrame({"technology": list(marks), "score": scores}).sort("score", descending=True)
