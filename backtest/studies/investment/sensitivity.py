"""How the NPV moves with each main input. The dispatch stays the same, so nothing is run again."""

import math
from dataclasses import replace

from backtest.scenario.economics import Economics
from backtest.studies.investment.cash_flow import CashFlow
from backtest.studies.investment.operation import Operation
from backtest.studies.workers.variations import Row

# By input: its keys, and the share by which they move.
_COSTS = {
    "Investment": (("capex_eur", "capex_eur_per_mw", "capex_eur_per_mwh"), 0.1),
    "Running costs": (("opex_eur_per_year", "opex_share_of_capex"), 0.2),
    "Grid charges": (("grid_fee_eur_per_mw_year", "grid_fee_eur_per_mwh"), 0.2),
    "Price of new cells": (("replacement_eur_per_mwh",), 0.3),
}
_REVENUE_STEP = 0.2
_RATE_STEP = 0.01
_MOST_REVENUE_FACTOR = 10.0


def standard_bars(operation: Operation, terms: Economics) -> list[Row]:
    """The tornado's bars, less those of inputs that the project does not have."""
    # A dearer investment must not make later cells dearer too.
    terms = terms.model_copy(update={"replacement_eur_per_mwh": terms.cells_eur_per_mwh})
    steps = (-_REVENUE_STEP, _REVENUE_STEP)
    npvs_eur = [_npv_eur(_earning(operation, 1 + step), terms) for step in steps]
    bars = [bar("Market revenue", [f"{100 * step:+g} %" for step in steps], npvs_eur)]
    for name, (keys, step) in _COSTS.items():
        npvs_eur = [_npv_eur(operation, _scaled(terms, keys, 1 + s)) for s in (-step, step)]
        bars.append(bar(name, [f"{100 * s:+g} %" for s in (-step, step)], npvs_eur))
    for name, key in (("Discount rate", "discount_rate"), ("Inflation", "inflation")):
        rates = [getattr(terms, key) + step for step in (-_RATE_STEP, _RATE_STEP)]
        if rates[0] > -1 and (key == "discount_rate" or terms.inflation):
            npvs_eur = [_npv_eur(operation, terms.model_copy(update={key: r})) for r in rates]
            bars.append(bar(name, [f"{100 * rate:.3g} %" for rate in rates], npvs_eur))
    return [row for row in bars if abs(row["high_npv_eur"] - row["low_npv_eur"]) > 1e-6]


def bar(name: str, values: list[str], npvs_eur: list[float]) -> Row:
    low, high = values
    npvs = dict(zip(("low_npv_eur", "high_npv_eur"), npvs_eur, strict=True))
    return {"input": name, "low": low, "high": high} | npvs


def break_even_factor(operation: Operation, terms: Economics) -> float | None:
    """The factor on every year's market revenue at which the NPV is zero, if there is one."""
    from scipy.optimize import brentq

    def npv_eur(factor: float) -> float:
        return _npv_eur(_earning(operation, factor), terms)

    if not npv_eur(0.0) < 0 < npv_eur(_MOST_REVENUE_FACTOR):
        return None
    return float(brentq(npv_eur, 0.0, _MOST_REVENUE_FACTOR))


def _npv_eur(operation: Operation, terms: Economics) -> float:
    unlevered = terms.model_copy(update={"debt": None})
    return math.fsum(CashFlow(operation, unlevered).flows["discounted_eur"])


def _earning(operation: Operation, factor: float) -> Operation:
    years = [replace(year, value_eur=factor * year.value_eur) for year in operation.years]
    return replace(operation, years=years)


def _scaled(terms: Economics, keys: tuple[str, ...], factor: float) -> Economics:
    by_year = {
        key: [factor * value for value in path] if key.removeprefix("economics.") in keys else path
        for key, path in terms.by_year.items()
    }
    scaled = {key: factor * getattr(terms, key) for key in keys}
    return terms.model_copy(update=scaled | {"by_year": by_year})
