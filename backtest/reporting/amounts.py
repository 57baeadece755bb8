"""Money as a reader wants to see it: millions read as millions.

Write "EUR" for any currency. The page, the text and the workbook put the run's own in its place.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from backtest.reporting.page import Headline
from backtest.reporting.wording import MISSING, number

_MILLION, _BILLION = 1e6, 1e9


@dataclass(frozen=True)
class MoneyScale:
    """One unit for amounts that stand together. Calling it gives an amount's digits."""

    divisor: float
    unit: str
    form: str

    @classmethod
    def of(cls, amounts_eur: Iterable[float | None]) -> "MoneyScale":
        """For a table. Under ten million, whole amounts are as short and say more."""
        largest_eur = max((abs(amount) for amount in amounts_eur if amount), default=0.0)
        if largest_eur >= 10 * _MILLION:
            return cls(_MILLION, "million EUR", ",.2f")
        return cls(1, "EUR", ",.2f" if largest_eur < 10_000 else ",.0f")

    @classmethod
    def alone(cls, amount_eur: float | None) -> "MoneyScale":
        """For an amount in a headline or a sentence."""
        size_eur = abs(amount_eur or 0.0)
        if size_eur >= _BILLION:
            return cls(_BILLION, "billion EUR", ",.2f")
        if size_eur >= _MILLION:
            return cls(_MILLION, "million EUR", ",.2f" if size_eur < 100 * _MILLION else ",.1f")
        return cls.of([amount_eur])

    def __call__(self, amount_eur: float | None) -> str:
        return MISSING if amount_eur is None else number(amount_eur / self.divisor, self.form)


def money_text(amount_eur: float | None) -> str:
    """Such as "12.35 million EUR", "84,210 EUR" or "61.20 EUR"."""
    scale = MoneyScale.alone(amount_eur)
    return MISSING if amount_eur is None else f"{scale(amount_eur)} {scale.unit}"


def money_headline(label: str, amount_eur: float | None, detail: str = "") -> Headline:
    scale = MoneyScale.alone(amount_eur)
    return Headline(label, scale(amount_eur), "" if amount_eur is None else scale.unit, detail)
