"""Units as headers spell them, and their conversion to the product's."""

import re
from dataclasses import dataclass
from typing import Literal

import polars as pl

from backtest.base.errors import BacktestError

Quantity = Literal["EUR/MWh", "EUR/MW/h", "MW", "Hz"]

_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_EURO = r"(?P<money>eur(?:os?)?|€|(?:euro?|€) ?cents?|cents?|cts?|c€?)"
_PER = r"\)?\s*(?:/|per|pro|je|\s)\s*\(?"
_OTHER_MONEY = r"\b(gbp|usd|chf|sek|nok|dkk|pln|czk|huf|ron|bgn)\b|[£$]"
_SPELLINGS = "EUR/MWh, EUR/kWh, ct/kWh, EUR/MW/h, EUR/MW/15min, EUR/MW, W, kW, MW, Wh, kWh, MWh, Hz"


@dataclass(frozen=True)
class Unit:
    """A value in this unit, times `factor`, is in `quantity`."""

    quantity: Quantity
    factor: float = 1.0
    per_period: bool = False  # An amount for the whole period, to be divided by its hours.

    def convert(self, values: pl.Series, hours: pl.Series) -> pl.Series:
        if self.factor != 1:
            values = (values * self.factor).round_sig_figs(14)  # 5.419 ct is 54.19, to the bit.
        return values / hours if self.per_period else values


def unit_in(text: str) -> Unit | None:
    """The unit that a header or an option names, if any."""
    text = text.lower().replace("_", " ")
    if price := re.search(rf"(?<![a-z]){_EURO}{_PER}(?P<size>[km])w(?P<rest>.*)", text):
        is_cent = "c" in price["money"]
        factor = (0.01 if is_cent else 1.0) / _PREFIXES[price["size"]]
        if price["rest"].startswith("h"):
            return Unit("EUR/MWh", factor)
        if re.match(rf"{_PER}15 ?min", price["rest"]):
            return Unit("EUR/MW/h", 4 * factor)
        return Unit("EUR/MW/h", factor, per_period=not re.match(rf"{_PER}h", price["rest"]))
    if re.search(r"\bhz\b", text):
        return Unit("Hz")
    if power := re.search(r"(?<![/\w])([kmg]?)w(h?)\b", text):
        return Unit("MW", _PREFIXES[power[1]], per_period=bool(power[2]))
    return None


def parse_unit(text: str) -> Unit:
    refuse_other_money(text)
    unit = unit_in(text)
    if unit is None:
        raise BacktestError(f"'{text}' is not a known unit. Choose from: {_SPELLINGS}.")
    return unit


def refuse_other_money(text: str) -> None:
    if money := re.search(_OTHER_MONEY, text.lower().replace("_", " ")):
        raise BacktestError(f"its prices are in {money[0].upper()}. Download them in EUR.")
