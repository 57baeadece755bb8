"""From the years of a battery's life to the project's cash flow. Costs are negative.

Each entry is the end of a year. Operation starts at the end of year 0, and construction before it.
"""

import numpy as np
import polars as pl

from backtest.base.periods import Floats
from backtest.scenario.economics import Economics
from backtest.studies.investment.contracts import settle_contracts
from backtest.studies.investment.economics import discounted
from backtest.studies.investment.financing import Loan, agree_loan, depreciation, income_tax
from backtest.studies.investment.operation import Operation

Flows = dict[str, Floats]

_RUNNING = ("revenue_share_eur", "opex_eur", "grid_charges_eur")
_NOTHING_EUR = 1e-6


class CashFlow:
    """`loan` is one that was agreed on another operation. By default it is sized on this one."""

    def __init__(self, operation: Operation, terms: Economics, loan: Loan | None = None) -> None:
        self._operation, self._terms = operation, terms
        self.year = np.arange(-terms.construction_years, len(operation.years) + 1)
        self._operates = self.year >= 1
        self._index = ((1 + terms.inflation) ** np.arange(len(self.year))).astype(float)
        self._share = self._padded(np.ones(len(operation.years)))
        self._share[-1] = operation.last_share
        self.investment_eur = terms.investment_eur(operation.power_mw, operation.energy_mwh)
        self._nominal = self._revenue() | self._costs()
        flows = self._nominal
        self._operating_eur = revenue_eur(flows) + sum(flows[name] for name in _RUNNING)
        self._before_tax_eur = self._operating_eur + flows["capex_eur"]
        self._before_tax_eur += flows.get("salvage_eur", 0.0)
        if terms.tax:
            years = terms.tax.depreciation_years
            flows["depreciation_eur"] = -depreciation(self.year, -flows["capex_eur"], years)
            flows["income_tax_eur"], flows["loss_carried_eur"] = self._tax(0.0)
        flows["cash_eur"] = self._before_tax_eur + flows.get("income_tax_eur", 0.0)
        self.loan = loan
        if terms.debt:
            self.loan = loan or agree_loan(terms.debt, self.investment_eur, self._cash_for_debt)
            flows |= self._under(self.loan)

    @property
    def flows(self) -> Flows:
        """In nominal or in real money, as the terms ask."""
        index = self._index if self._terms.basis == "real" else 1.0
        flows = {
            name: (flow / index if name.endswith("_eur") else flow) + 0.0  # Not minus zero.
            for name, flow in self._nominal.items()
        }
        return flows | {"discounted_eur": discounted(flows["cash_eur"], self._terms.discount_rate)}

    def table(self) -> pl.DataFrame:
        terms, years = self._terms, self._operation.years
        columns: dict[str, np.ndarray] = {"year": self.year}
        if terms.first_year:
            columns["calendar_year"] = self.year + terms.first_year - 1
        columns |= {"share": self._share, "capacity": self._capacity()}
        columns["failing_share"] = self._yearly("failing_share")
        if any(year.availability < 1 for year in years):
            columns["availability"] = np.where(self._operates, self._yearly("availability"), np.nan)
        if terms.augmentation:
            columns["added_mwh"] = self._yearly("added_mwh")
        for name in ("charged_mwh", "discharged_mwh", "cycles"):
            columns[name] = self._share * self._yearly(name)
        columns |= {"price_index": self._index, "invested_share": self._invested_share()}
        flows = self.flows
        money = self._share * (1.0 if terms.basis == "real" else self._index)
        columns["value_eur"] = flows["value_eur"]
        for name in dict.fromkeys(name for year in years for name in year.by_market_eur):
            columns[name] = money * self._padded([y.by_market_eur.get(name, 0.0) for y in years])
        return pl.DataFrame(columns | flows).fill_nan(None)

    def _padded(self, by_year: object) -> Floats:
        """With zeros for the time before operation."""
        return np.append(np.zeros(self._terms.construction_years + 1), np.asarray(by_year, float))

    def _yearly(self, name: str) -> Floats:
        return self._padded([getattr(year, name) for year in self._operation.years])

    def _term(self, key: str) -> Floats:
        return self._padded([self._terms.in_year(key, year) for year in self.year[self._operates]])

    def _capacity(self) -> Floats:
        capacity = np.where(self._operates, self._yearly("capacity"), 1 + self._terms.oversize)
        before = capacity[-2] + self._yearly("added_mwh")[-2] / self._operation.energy_mwh
        capacity[-1] += (1 - self._share[-1]) * max(before - capacity[-1], 0.0)
        return capacity

    def _invested_share(self) -> Floats:
        """Each year of construction spends its part half at its start and half at its end."""
        years = self._terms.construction_years
        shares = np.convolve(np.full(years, 1 / years), [0.5, 0.5]) if years else np.ones(1)
        return np.append(shares, np.zeros(len(self._operation.years)))

    def _revenue(self) -> Flows:
        market_eur, operates = self._yearly("value_eur") * self._index, self._operates
        settled = settle_contracts(
            self._terms,
            market_eur[operates],
            self._yearly("availability")[operates],
            self._index[operates],
            self._operation.usable_mw,
        )
        flows = {name: self._padded(flow) for name, flow in settled.items()}
        return {
            name: self._share * eur for name, eur in ({"value_eur": market_eur} | flows).items()
        }

    def _costs(self) -> Flows:
        terms, operation = self._terms, self._operation
        grown = self._share * self._index * (1 + terms.cost_growth) ** (self.year - 1.0)
        opex_share = grown * self._term("opex_share_of_capex")
        grid_eur = self._term("grid_fee_eur_per_mw_year") * operation.usable_mw
        grid_eur += self._term("grid_fee_eur_per_mwh") * self._yearly("charged_mwh")
        cells_mwh = self._yearly("replacements") * operation.energy_mwh * (1 + terms.oversize)
        cells_mwh += self._yearly("added_mwh")
        cells_eur = cells_mwh * self._term("replacement_eur_per_mwh") * self._index
        flows = {
            "capex_eur": -self.investment_eur * self._invested_share() - cells_eur,
            "opex_eur": -grown * self._term("opex_eur_per_year") - opex_share * self.investment_eur,
            "opex_share_of_capex": opex_share,
            "grid_charges_eur": -grown * grid_eur,
        }
        if terms.salvage_eur or terms.salvage_share_of_capex:
            salvage_eur = terms.salvage_eur + terms.salvage_share_of_capex * self.investment_eur
            flows["salvage_eur"] = salvage_eur * self._index * (self.year == self.year[-1])
        return flows

    def _tax(self, interest_eur: Floats | float) -> tuple[Floats, Floats]:
        assert self._terms.tax
        flows = self._nominal
        profit_eur = self._operating_eur + flows.get("salvage_eur", 0.0) + flows["depreciation_eur"]
        tax_eur, loss_eur = income_tax(profit_eur + interest_eur, self._terms.tax.rate)
        return -tax_eur, loss_eur

    def _under(self, loan: Loan) -> Flows:
        """The lender's and the owners' flows. The owners pay for new cells."""
        flows = loan.flows(self.year, self._invested_share())
        if self._terms.tax:
            tax = self._tax(flows["interest_eur"])
            flows["equity_tax_eur"], flows["equity_loss_carried_eur"] = tax
        tax_eur = flows.get("equity_tax_eur", 0.0)
        service_eur = -flows["interest_eur"] - flows["repayment_eur"]
        flows["cash_for_debt_eur"] = self._operating_eur + tax_eur
        is_served = self._operates & (service_eur > _NOTHING_EUR)
        flows["cover_ratio"] = flows["cash_for_debt_eur"] / np.where(is_served, service_eur, np.nan)
        flows["equity_cash_eur"] = self._before_tax_eur + tax_eur + flows["loan_eur"] - service_eur
        return flows

    def _cash_for_debt(self, loan: Loan) -> Floats:
        return self._under(loan)["cash_for_debt_eur"][self._operates]


def revenue_eur(flows: Flows) -> Floats:
    """The owner's revenue, merchant and contracted, before the optimiser's share."""
    if "contracted_eur" not in flows:
        return flows["value_eur"]
    return flows["merchant_eur"] + flows["contracted_eur"]
