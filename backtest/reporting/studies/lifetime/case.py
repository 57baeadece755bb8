"""A stored lifetime, as its page and its workbook read it. One of the first release lacks parts."""

from dataclasses import dataclass
from typing import Any, Self

import polars as pl

from backtest.reporting.amounts import MoneyScale
from backtest.results.record import StudyRecord
from backtest.scenario.economics import Economics

LINES = {
    "value_eur": "Market revenue",
    "merchant_eur": "Merchant revenue",
    "contracted_eur": "Contracted revenue",
    "toll_fee_eur": "Toll",
    "floor_top_up_eur": "Top-up to the floor",
    "capacity_payment_eur": "Capacity payment",
    "availability_damages_eur": "Availability damages",
    "revenue_share_eur": "Revenue share",
    "opex_eur": "Running costs",
    "grid_charges_eur": "Grid charges",
    "capex_eur": "Investment",
    "salvage_eur": "Salvage",
    "income_tax_eur": "Tax",
}
PAYMENTS = ("toll_fee_eur", "floor_top_up_eur", "capacity_payment_eur", "availability_damages_eur")
_TOTALS = ("cash_eur", "discounted_eur")


@dataclass(frozen=True)
class Case:
    summary: dict[str, Any]
    tables: dict[str, pl.DataFrame]
    terms: Economics

    @classmethod
    def of(cls, study: StudyRecord) -> Self:
        # The first release took any key under `by_year`, so that table is not checked again.
        # The price of new cells may have stood in it, and the checks ask for one.
        given = study.summary["scenario"]["economics"] | {"by_year": {}}
        given.setdefault("replacement_eur_per_mwh", given.get("capex_eur_per_mwh"))
        return cls(study.summary, dict(study.tables), Economics.model_validate(given))

    @property
    def years(self) -> pl.DataFrame:
        return self.tables["years"]

    @property
    def operating(self) -> pl.DataFrame:
        return self.years.filter(pl.col("year") >= 1)

    @property
    def project(self) -> dict[str, Any]:
        return self.summary.get("project", {})

    @property
    def accounts(self) -> list[str]:
        """The columns that add up to the market revenue."""
        others = [
            c for c in self.years.columns if c.endswith("_eur") and c not in (*LINES, *_TOTALS)
        ]
        named = self.project.get("accounts")
        return others if named is None else [name for name in others if name in named]

    @property
    def cash_lines(self) -> list[str]:
        """The columns that add up to the project's cash, less those that are always zero."""
        revenue = ["merchant_eur", "contracted_eur"] if self.has("merchant_eur") else ["value_eur"]
        rest = list(LINES)[list(LINES).index("revenue_share_eur") :]
        return [
            *revenue,
            *(name for name in rest if self.has(name) and self.years[name].abs().sum()),
        ]

    @property
    def scale(self) -> MoneyScale:
        return MoneyScale.of(self.years["cash_eur"])

    @property
    def money(self) -> str:
        """The label of every amount."""
        return self.terms.basis if self.terms.inflation else "without inflation"

    def has(self, column: str) -> bool:
        return column in self.years.columns

    def named(self, year: Any) -> Any:
        """Years of operation, as calendar years if those are known."""
        return year + (self.terms.first_year or 1) - 1
