"""Tax and debt. Each flow is nominal, and covers the years of construction and operation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from backtest.base.periods import Floats, Ints
from backtest.scenario.finance import Debt
from backtest.studies.investment.economics import capital_recovery_factor, npv

_MOST_ROUNDS = 200


def depreciation(year: Ints, bought_eur: Floats, years: int) -> Floats:
    """Evenly from the first year of operation after each purchase. The last year takes the rest."""
    age = year[:, None] - np.maximum(year, 0)
    written_off_eur = ((age >= 1) & (age <= years)) @ bought_eur / years
    written_off_eur[-1] += bought_eur.sum() - written_off_eur.sum()
    return written_off_eur


def income_tax(profit_eur: Floats, rate: float) -> tuple[Floats, Floats]:
    """The tax to pay, and the loss that each year carries into the next."""
    so_far_eur = np.cumsum(profit_eur)
    taxed_eur = np.maximum.accumulate(np.maximum(so_far_eur, 0.0))
    return rate * np.diff(taxed_eur, prepend=0.0), taxed_eur - so_far_eur


@dataclass(frozen=True)
class Loan:
    """As it is agreed: it stays the same whatever the project then earns."""

    amount_eur: float
    service_eur: Floats
    """Interest and repayment together, in each year of operation."""
    rate: float

    def flows(self, year: Ints, drawn_share: Floats) -> dict[str, Floats]:
        """Interest alone is paid during construction. What the last year still owes is due then."""
        drawn_eur = self.amount_eur * drawn_share
        interest_eur, repaid_eur, owed_eur = np.zeros((3, len(year)))
        balance_eur = 0.0
        for row, number in enumerate(year):
            interest_eur[row] = self.rate * balance_eur
            if number >= min(len(self.service_eur), year[-1]) and number >= 1:
                repaid_eur[row] = balance_eur
            elif number >= 1:
                repaid_eur[row] = self.service_eur[number - 1] - interest_eur[row]
            balance_eur = owed_eur[row] = balance_eur + drawn_eur[row] - repaid_eur[row]
        return {
            "loan_eur": drawn_eur,
            "interest_eur": -interest_eur,
            "repayment_eur": -repaid_eur,
            "debt_eur": owed_eur,
        }


def agree_loan(debt: Debt, investment_eur: float, cash_under: Callable[[Loan], Floats]) -> Loan:
    """`cash_under` gives the cash that each year of operation has for a loan's service."""
    rate, most_eur = debt.interest_rate, (debt.share_of_capex or 1.0) * investment_eur
    if debt.cover_ratio is None:
        annuity_eur = most_eur * capital_recovery_factor(rate, debt.years)
        return Loan(most_eur, np.full(debt.years, annuity_eur), rate)
    loan = Loan(0.0, np.zeros(debt.years), rate)
    # Interest lowers the tax, which leaves cash for a larger loan. The rounds settle quickly.
    for _ in range(_MOST_ROUNDS):
        service_eur = np.maximum(cash_under(loan)[: debt.years], 0.0) / debt.cover_ratio
        amount_eur = npv([0.0, *service_eur], rate)
        scale = most_eur / amount_eur if amount_eur > most_eur else 1.0
        before, loan = loan, Loan(scale * amount_eur, scale * service_eur, rate)
        if np.allclose(before.service_eur[: len(service_eur)], loan.service_eur, 1e-13, 1e-9):
            break
    return loan
