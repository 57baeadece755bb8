"""A scenario's money: keys in its dataset's currency, and defaults that were chosen in euros."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from backtest.base.currency import (
    EURO,
    ROUND_RATES,
    CurrencyError,
    converted,
    is_money_key,
    per_euro,
    renamed,
    with_keys_renamed,
)
from backtest.base.notes import Notes
from backtest.base.settings import Settings

AnySettings = TypeVar("AnySettings", bound=Settings)

_HIGHEST_SAFE_RATE = 12
"""Above it, ordinary prices come near those that the planning strategies take as prohibitive."""


def internal_keys(given: Mapping[str, Any], currency: str, table: str = "") -> dict[str, Any]:
    """A user's keys under our own names. Those in euros are refused in any other currency."""
    if currency == EURO:
        return dict(given)
    refuse_amounts(given, EURO, currency, table)
    return with_keys_renamed(given, currency, EURO)


def refuse_amounts(given: Mapping[str, Any], meant: str, currency: str, table: str = "") -> None:
    """Refuse any amount under our own names, since it was `meant` in another currency."""
    problems = [
        f"{renamed(key, EURO, meant)} is in {meant}, but the dataset is in {currency}. "
        f"Write {renamed(key, EURO, currency)}, with the amount in {currency}."
        for key in _money_keys(given, table)
    ]
    if problems:
        raise CurrencyError("\n".join(problems))


def as_tables(value: Any) -> Any:
    """Settings as nested tables of the keys that were given."""
    if isinstance(value, Settings):
        return {key: as_tables(getattr(value, key)) for key in value.model_fields_set}
    return [*map(as_tables, value)] if isinstance(value, list | tuple) else value


def _money_keys(value: Any, path: str) -> Iterator[str]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            inner = f"{path}.{key}" if path else str(key)
            yield from [inner] if is_money_key(key) else _money_keys(item, inner)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _money_keys(item, path)


def with_converted_defaults(settings: AnySettings, currency: str) -> AnySettings:
    """Each amount that was not given is its default at the currency's round rate."""
    if per_euro(currency) == 1:
        return settings
    given, fields = set(settings.model_fields_set), type(settings).model_fields
    left_out = {key: fields[key].default for key in fields.keys() - given if is_money_key(key)}
    tables = {
        key: with_converted_defaults(value, currency)
        for key, value in settings
        if isinstance(value, Settings)
    }
    copy = settings.model_copy(update=converted(left_out, currency) | tables)
    copy.model_fields_set.intersection_update(given)
    return copy


def note_currency(notes: Notes, currency: str) -> None:
    """Say what became of the defaults that were chosen in euros."""
    if currency == EURO:
        return
    rate, defaults = per_euro(currency), "Default fees, spreads and margins were chosen in euros"
    if currency not in ROUND_RATES:
        text = (
            f"{defaults}, and no rate is known for {currency}. They count one to one, so set them "
            "yourself."
        )
        notes.add("warning", text)
    else:
        notes.add("assumption", f"{defaults}, and count at {rate:g} {currency} to the euro.")
    if rate > _HIGHEST_SAFE_RATE:
        notes.add(
            "warning",
            f"The built-in strategies suit prices of the size of euros, and may trade poorly in "
            f"{currency}. Convert the data to euros on import.",
        )
