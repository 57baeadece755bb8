"""From a cash flow to the figures that investors ask for."""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl

from backtest.scenario.economics import Economics
from backtest.studies.investment import economics
from backtest.studies.investment.cash_flow import CashFlow, Flows
from backtest.studies.investment.operation import Operation, Year, share_in_service
from backtest.studies.workers.variations import Row

__all__ = ["Year", "appraise", "cash_flow", "returns", "share_in_service"]

_COSTS = ("capex_eur", "opex_eur", "grid_charges_eur")


def cash_flow(
    years: Sequence[Year], last_share: float, terms: Economics, power_mw: float, energy_mwh: float
) -> pl.DataFrame:
    return CashFlow(Operation(list(years), last_share, power_mw, energy_mwh), terms).table()


def returns(flows: Flows) -> Row:
    """The project's NPV and IRR and, with a loan, the owners' IRR and the lowest cover ratio."""
    figures = {
        "npv_eur": math.fsum(flows["discounted_eur"]),
        "irr": economics.irr(flows["cash_eur"]),
    }
    if "equity_cash_eur" not in flows:
        return figures
    ratios = flows["cover_ratio"][np.isfinite(flows["cover_ratio"])]
    return figures | {
        "equity_irr": economics.irr(flows["equity_cash_eur"]),
        "lowest_cover_ratio": float(ratios.min()) if len(ratios) else None,
    }


def appraise(table: pl.DataFrame, rate: float) -> Row:
    flows = {column.name: column.to_numpy() for column in table}
    costs_eur = -np.sum([flows[name] for name in _COSTS], axis=0)
    year, figures = flows["year"], returns(flows)

    def in_service(years: float | None) -> float | None:
        """A last year that was cut short earns its cash in less than a year."""
        whole = table.height - 2
        return years and min(years, whole) + max(years - whole, 0) * float(flows["share"][-1])

    at_start_eur = figures["npv_eur"] * (1 + rate) ** -int(year[0])
    figures |= {
        "payback_years": in_service(economics.payback_years(flows["cash_eur"])),
        "discounted_payback_years": in_service(economics.payback_years(flows["discounted_eur"])),
        "annuity_eur": at_start_eur * economics.capital_recovery_factor(rate, int(year[-1])),
        "cost_eur_per_mwh": economics.levelised_cost(costs_eur, flows["discharged_mwh"], rate),
        "life_years": float(flows["share"].sum()),
        "investment_eur": 0.0 - float(flows["capex_eur"][year <= 0].sum()),
    }
    if "loan_eur" in flows:
        figures["loan_eur"] = float(flows["loan_eur"].sum())
    if "contracted_eur" in flows:
        figures |= {name: float(flows[name].sum()) for name in ("merchant_eur", "contracted_eur")}
    return figures
