"""A run is in its dataset's currency. Inside, money is always called `_eur` and "EUR".

These functions swap that name for the currency's own code, and back, at the edge. They never
change an amount. A text that means real euros must therefore spell the word out.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from backtest.base.errors import BacktestError

EURO = "EUR"
ROUND_RATES = {
    **{"EUR": 1.0, "GBP": 1.0, "CHF": 1.0, "USD": 1.0, "BAM": 2.0, "BGN": 2.0, "PLN": 4.0},
    **{"RON": 5.0, "DKK": 7.5, "NOK": 11.0, "SEK": 11.0, "CZK": 25.0, "MKD": 60.0},
    **{"RSD": 120.0, "ISK": 150.0, "HUF": 400.0},
}
"""Units to the euro, roughly as in 2024. They size defaults, and never convert data or results."""

_PRICE_LIMITS = ("price_floor", "price_cap")
"""Amounts among the market rules whose keys name no currency."""
_WORD = re.compile(r"[\w./\\-]+")
_PATH = re.compile(r"[/\\]|\.(py|toml|csv|parquet|duckdb|xlsx|json)\b")


class CurrencyError(BacktestError):
    """Currencies do not agree. Its message names them, so it is never reworded."""


def currency_of(summary: Mapping[str, Any]) -> str:
    """Results of the first release name no currency, and are in euros."""
    return summary.get("currency", EURO)


def renamed(key: str, old: str, new: str) -> str:
    """A key such as `fee_eur_per_mwh`, with one currency's code in place of another's."""
    return re.sub(rf"(?<=_){old.lower()}(?![A-Za-z0-9])", new.lower(), key)


def renamed_in_text(text: str, old: str, new: str) -> str:
    """Every key in a text renamed. The names of files are left as they are."""
    if f"_{old.lower()}" not in text:
        return text
    return _WORD.sub(lambda w: w[0] if _PATH.search(w[0]) else renamed(w[0], old, new), text)


def worded(text: str, currency: str) -> str:
    """One of our own texts, as the reader of a run in `currency` must see it."""
    if currency == EURO:
        return text
    return re.sub(rf"\b{EURO}\b", currency, renamed_in_text(text, EURO, currency))


def renaming(keys: list[Any], old: str, new: str) -> dict[Any, Any]:
    """Each key's new name. One whose new name is taken keeps its own, so that nothing is lost."""
    names = {key: renamed(key, old, new) if isinstance(key, str) else key for key in keys}
    return {key: key if name in names else name for key, name in names.items()}


def with_keys_renamed(value: Any, old: str, new: str, text: Callable[[str], str] = str) -> Any:
    """Nested tables and lists with their keys renamed, and `text` applied to each text."""
    if isinstance(value, Mapping):
        names = renaming(list(value), old, new)
        return {names[key]: with_keys_renamed(item, old, new, text) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(with_keys_renamed(item, old, new, text) for item in value)
    return text(value) if type(value) is str else value


@contextmanager
def errors_in(currency: str) -> Iterator[None]:
    """Errors that pass through name their keys and amounts in `currency`."""
    try:
        yield
    except BacktestError as error:
        if currency != EURO and not isinstance(error, CurrencyError):
            error.args = (worded(str(error), currency),)
        raise


def per_euro(currency: str) -> float:
    """The round rate at which defaults that were chosen in euros are taken over."""
    return ROUND_RATES.get(currency, 1.0)


def is_money_key(key: object) -> bool:
    return isinstance(key, str) and renamed(key, EURO, "") != key


def converted(defaults: Mapping[str, Any], currency: str) -> dict[str, Any]:
    """A table of defaults in euros, with its amounts at the currency's round rate."""
    rate = per_euro(currency)
    amounts = [key for key in defaults if is_money_key(key) or key in _PRICE_LIMITS]
    return {**defaults, **{key: _times(defaults[key], rate) for key in amounts if rate != 1}}


def _times(amount: Any, rate: float) -> Any:
    if type(amount) in (list, tuple):
        return type(amount)(_times(item, rate) for item in amount)
    return round(amount * rate, 9) if type(amount) in (int, float) else amount
