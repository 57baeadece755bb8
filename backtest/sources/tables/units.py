"""Units as headers spell them, and their conversion to the product's."""

import re
from dataclasses import dataclass
from typing import Literal

import polars as pl

from backtest.base.errors import BacktestError

Quantity = Literal["EUR/MWh", "EUR/MW/h", "MW", "MWh", "Hz"]  # EUR stands for any currency.

_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_CODES = "eur|gbp|usd|chf|sek|nok|dkk|pln|czk|huf|ron|bgn|rsd|mkd|bam|uah|mdl|isk|hrk"
_SIGNS = {"€": "EUR", "£": "GBP", "$": "USD"}
_WORDS = {"euro": "EUR", "euros": "EUR", "zł": "PLN", "kč": "CZK", "lei": "RON"}
_CURRENCY = rf"(?<![^\W\d])({_CODES}|{'|'.join(_WORDS)})(?![^\W\d])|[€£$]"
# Hundredths, and the currency that each belongs to. Three countries have crowns and øre.
_HUNDREDTHS = {"p": "GBP", "pence": "GBP", "rp": "CHF", "rappen": "CHF", "gr": "PLN"}
CROWNS = "crowns"
_MONEY = (
    rf"(?P<cents>(?:euro?|€) ?cents?|cents?|cts?|c€?|snt|[øöo]re|{'|'.join(_HUNDREDTHS)})\.?"
    rf"|(?P<whole>{_CODES}|{'|'.join(_WORDS)}|[€£$]|kr\.?)"
)
_PER = r"\)?\s*(?:/|per|pro|je|\s)\s*\(?"
_SPELLINGS = (
    "EUR/MWh, EUR/kWh, ct/kWh, EUR/MW/h, EUR/MW/15min, EUR/MW (or GBP, DKK, ... for EUR), "
    "W, kW, MW, Wh, kWh, MWh, Hz, mHz"
)


@dataclass(frozen=True)
class Unit:
    """A value in this unit, times `factor`, is in `quantity`."""

    quantity: Quantity
    factor: float = 1.0
    per_period: bool = False  # An amount for the whole period, to be divided by its hours.
    currency: str | None = None  # A code, or CROWNS where the unit does not say whose.

    def convert(self, values: pl.Series, hours: pl.Series) -> pl.Series:
        if self.factor != 1:
            values = (values * self.factor).round_sig_figs(14)  # 5.419 ct is 54.19, to the bit.
        return values / hours if self.per_period else values


def _words(text: str) -> str:
    """`text` in lower case, with SpotPriceDKK and price_gbp taken apart."""
    joined = rf"(?<=[a-z])(?=({_CODES.upper()})(?![A-Z])|({_CODES.title()})(?![a-z]))"
    text = re.sub(joined, " ", text).lower().replace("_", " ")
    text = re.sub(rf"(price|preis|pris|prijs|prix)({_CODES})", r"\1 \2", text)
    text = re.sub(rf"\b({_CODES})([km]wh?)\b", r"\1 \2", text)
    return re.sub(r"\b([kmg]) (wh?)\b", r"\1\2", text)


def currency_in(text: str) -> str | None:
    """The code of the currency that a header or a cell names, if any."""
    if (unit := unit_in(text)) and unit.currency:
        return unit.currency
    found = re.search(_CURRENCY, _words(text))
    return _code(found[0]) if found else None


def _code(money: str) -> str:
    if re.match("kr|[øöo]re", money):
        return CROWNS
    return (_SIGNS | _WORDS | _HUNDREDTHS).get(money) or (
        money.upper() if re.fullmatch(_CODES, money) else "EUR"
    )


def unit_in(text: str) -> Unit | None:
    """The unit that a header or an option names, if any."""
    text = _words(text)
    price = re.search(rf"(?<![^\W\d])(?:{_MONEY}){_PER}(?P<size>[km])w(?P<rest>.*)", text)
    # "P kW" is a power, and "p/kWh" a price.
    if price and (price["cents"] not in _HUNDREDTHS or re.search("(/|per) ?kwh", text)):
        return _price_unit(price, text)
    # As in "Price per MWh (GBP)".
    apart = re.search(r"(?:/|\bper |\bpro )(?P<size>[km])wh\b", text)
    money = re.search(_CURRENCY, text)
    if apart and money and not re.search(r"cent|\bcts?\b|pence", text):
        return Unit("EUR/MWh", 1 / _PREFIXES[apart["size"]], currency=_code(money[0]))
    if re.search(r"\bmhz\b", text):
        return Unit("Hz", 1e-3)
    if re.search(r"\bhz\b", text):
        return Unit("Hz")
    if power := re.search(r"(?<![/\w])([kmg]?)w(h?)\b", text):
        return Unit("MW", _PREFIXES[power[1]], per_period=bool(power[2]))
    return None


def _price_unit(price: re.Match[str], text: str) -> Unit:
    factor = (0.01 if price["cents"] else 1.0) / _PREFIXES[price["size"]]
    currency = _code(price["cents"] or price["whole"])
    if (price["cents"] or currency == CROWNS) and (named := re.search(_CURRENCY, text)):
        currency = _code(named[0])  # As in "Price DKK (øre/kWh)".
    if price["rest"].startswith("h"):
        return Unit("EUR/MWh", factor, currency=currency)
    if minutes := re.match(rf"{_PER}(15|30) ?min", price["rest"]):
        return Unit("EUR/MW/h", 60 / int(minutes[1]) * factor, currency=currency)
    return Unit("EUR/MW/h", factor, not re.match(rf"{_PER}h", price["rest"]), currency)


def parse_unit(text: str) -> Unit:
    unit = unit_in(text)
    if unit is None:
        raise BacktestError(f"'{text}' is not a known unit. Choose from: {_SPELLINGS}.")
    return unit
