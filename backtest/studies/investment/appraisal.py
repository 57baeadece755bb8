"""From the years of a battery's life to its cash flow and the figures that investors ask for."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from backtest.scenario.studies import Economics
from backtest.studies.investment import economics
from backtest.studies.workers.variations import Row

_COSTS = ("capex_eur", "opex_eur", "grid_charges_eur")
_FLOWS = ("value_eur", "charged_mwh", "discharged_mwh", "cycles")


@dataclass(frozen=True)
class Year:
    """What a whole year gave. Only `share` of it counts, if the project ended within it."""

    value_eur: float
    capacity: float
    """What is left at its end, as a fraction of new."""
    failing_share: float = 0.0
    """Of its days, those on which a reserve was not kept."""
    charged_mwh: float = 0.0
    discharged_mwh: float = 0.0
    cycles: float = 0.0
    replacements: int = 0
    by_market_eur: dict[str, float] = field(default_factory=dict)


NEW = Year(0.0, capacity=1.0)


def share_in_service(before: Year, year: Year, terms: Economics, end_of_life: float) -> Row:
    """By each limit, the share of the year that passed before it was reached."""
    return {
        "end of life": economics.share_before_limit(
            1 - before.capacity, 1 - year.capacity, 1 - end_of_life
        ),
        "failing reserve": economics.share_before_limit(
            before.failing_share, year.failing_share, terms.failure_share
        ),
    }


def cash_flow(
    years: Sequence[Year], last_share: float, terms: Economics, power_mw: float, energy_mwh: float
) -> pl.DataFrame:
    """A row for the investment, as year 0, and one for each year. Costs are negative."""
    capex_eur = terms.investment_eur(power_mw, energy_mwh)
    cell_price = terms.replacement_eur_per_mwh
    cells_eur = energy_mwh * (terms.capex_eur_per_mwh if cell_price is None else cell_price)
    opex_eur = terms.opex_eur_per_year + terms.opex_share_of_capex * capex_eur
    rows: list[Row] = []
    for number, year in enumerate(years, 1):
        share = last_share if number == len(years) else 1.0
        grown = share * (1 + terms.cost_growth) ** (number - 1)
        grid_eur = (
            terms.grid_fee_eur_per_mw_year * power_mw
            + terms.grid_fee_eur_per_mwh * year.charged_mwh
        )
        flows = {name: getattr(year, name) for name in _FLOWS} | year.by_market_eur
        before = rows[-1]["capacity"] if rows else 1.0
        capacity = year.capacity + (1 - share) * max(before - year.capacity, 0.0)
        rows.append(
            {"year": number, "share": share, "capacity": capacity}
            | {"failing_share": year.failing_share}
            | {name: share * flow for name, flow in flows.items()}
            | {
                "revenue_share_eur": 0.0 - terms.revenue_share * share * max(year.value_eur, 0.0),
                "capex_eur": 0.0 - cells_eur * year.replacements,
                "opex_eur": 0.0 - grown * opex_eur,
                "grid_charges_eur": 0.0 - grown * grid_eur,
            }
        )
    first = dict.fromkeys(rows[0], 0.0) | {"year": 0, "capacity": 1.0, "capex_eur": -capex_eur}
    table = pl.DataFrame([first, *rows], infer_schema_length=None).fill_null(0)
    table = table.with_columns(
        cash_eur=pl.sum_horizontal("value_eur", "revenue_share_eur", *_COSTS)
    )
    present_eur = economics.discounted(table["cash_eur"], terms.discount_rate)
    return table.with_columns(discounted_eur=present_eur)


def appraise(table: pl.DataFrame, rate: float) -> Row:
    cash_eur, npv_eur = table["cash_eur"].to_numpy(), float(table["discounted_eur"].sum())
    costs_eur = -table.select(pl.sum_horizontal(_COSTS)).to_series().to_numpy()
    life_years = float(table["share"].sum())

    def in_service(years: float | None) -> float | None:
        """A last year that was cut short earns its cash in less than a year."""
        whole = table.height - 2
        return years and min(years, whole) + max(years - whole, 0) * (life_years - whole)

    return {
        "npv_eur": npv_eur,
        "irr": economics.irr(cash_eur),
        "payback_years": in_service(economics.payback_years(cash_eur)),
        "discounted_payback_years": in_service(economics.payback_years(table["discounted_eur"])),
        "annuity_eur": npv_eur * economics.capital_recovery_factor(rate, table.height - 1),
        "cost_eur_per_mwh": economics.levelised_cost(costs_eur, table["discharged_mwh"], rate),
        "life_years": life_years,
        "investment_eur": -float(cash_eur[0]),
    }
