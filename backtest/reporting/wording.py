"""Numbers and names as a reader wants to see them."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

import polars as pl

from backtest.base.currency import worded
from backtest.results.metrics import Earnings

Format = str | Callable[[Any], str]
MISSING = "\N{EN DASH}"


def number(value: float | None, form: str | None = None) -> str:
    """By default whole from 1,000 up, and else to three or four significant digits."""
    if value is None or not math.isfinite(value):
        return MISSING
    return format(value, _without_minus_zero(form or f",.{_decimals(value)}f"))


def cell_text(column: pl.Series, form: Format | None = None) -> list[str]:
    """A column's cells. Without a format, its largest number sets the decimals of all."""
    if form is None and column.dtype.is_float():
        largest: Any = column.filter(column.is_finite()).abs().max()
        form = f",.{_decimals(largest or 0)}f"
    return [_cell(value, form) for value in column.to_list()]


def _cell(value: Any, form: Format | None) -> str:
    if value is None:
        return MISSING
    if callable(form):
        return form(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int) and form is None:
        return f"{value:,}" if abs(value) >= 10_000 else str(value)  # Years take no comma.
    if isinstance(value, int | float):
        return number(value, form)
    if isinstance(value, datetime):
        return value.strftime("%Y-%m-%d %H:%M %Z").strip()
    return str(value)


def _decimals(value: float) -> int:
    size = abs(value)
    if size == 0 or size >= 1000:
        return 0
    return 1 if size >= 100 else min(max(2 - math.floor(math.log10(size)), 2), 6)


def _without_minus_zero(form: str) -> str:
    if form[-1:] not in ("f", "%"):
        return form
    sign = "+" if form.startswith("+") else ""
    return f"{sign}z{form.removeprefix('+')}"


_NAMES = {
    "soc": "State of charge",
    "feed_in": "Feed-in",
    "self_sufficiency": "Self-sufficiency",
    "countered_share": "Called energy cancelled by the baseline",
    "short_of_power": "Without power for a full call",
    "outside_band": "Outside the charge band",
    "won_share": "Share of bids won",
    "dc": "Dynamic Containment",
    "dm": "Dynamic Moderation",
    "dr": "Dynamic Regulation",
    "forfeits": "Forfeited gains",
    "support": "Support payments",
    "alert": "In the alert state",
    "reserve_mode": "In reserve mode",
}
_WORDS = {word.lower(): word for word in ("FCR", "aFRR", "mFRR", "PV", "SoC", "MPC", "RMSE", "MAE")}
_WORDS |= {word.lower(): word for word in ("DC", "DM", "DR", "FCR-N", "FCR-D")}
_WORDS |= {word.lower(): word for word in ("MW", "MWh", "kW", "kWh", "EUR", "NPV", "IRR")}
_HYPHENATED = re.compile(r"day_ahead|fcr_[nd](?![a-z])|self_consumption")
_FRACTIONS = ("share", "rate", "fade", "availability", "sufficiency", "soc", "capture")
_UNITS = {
    "eur_per_mw_year": "EUR/MW/year",
    "eur_per_mw_h": "EUR/MW/h",
    "eur_per_mwh": "EUR/MWh",
    "eur_per_kwh": "EUR/kWh",
    "eur_per_year": "EUR a year",
    "eur_per_day": "EUR a day",
    "eur_per_mw": "EUR/MW",
    "eur_per_kw": "EUR/kW",
    **{unit.lower(): unit for unit in ("EUR", "MWh", "MW", "kWh", "kW", "Hz", "s", "h")},
}


def label(key: str) -> str:
    """A key such as `fcr_capacity` in words."""
    if key in _NAMES:
        return _NAMES[key]
    first, *rest = _HYPHENATED.sub(lambda match: match[0].replace("_", "-"), key).split("_")
    words = [_WORDS.get(first, first[:1].upper() + first[1:]), *(_WORDS.get(w, w) for w in rest)]
    return " ".join(words)


def split_unit(key: str) -> tuple[str, str]:
    """A key's name and the unit that it ends with, if any. Fractions have the unit %."""
    for ending, unit in _UNITS.items():
        if key.endswith(f"_{ending}"):
            return key.removesuffix(f"_{ending}"), unit
    is_fraction = key.rpartition("_")[2] in _FRACTIONS
    return key, "%" if is_fraction else ""


def setting_label(key: str) -> str:
    """A scenario key such as `battery.energy_mwh` in words, with its unit."""
    name, unit = split_unit(key.removeprefix("strategy.").removeprefix("economics."))
    words = label(name.replace(".", "_"))
    return words if unit in ("", "%") else f"{words}, {unit}"


def counted(count: float, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def paragraphs(parts: Iterable[Sequence[str]], currency: str) -> str:
    """Groups of lines as the terminal's text, with `currency` in place of "EUR"."""
    return worded("\n\n".join("\n".join(lines) for lines in parts if lines), currency)


def day_text(day: date) -> str:
    return f"{day.day} {day:%b %Y}"


def period_text(summary: Mapping[str, Any]) -> str:
    """The first and the last day, both included."""
    start, end = (date.fromisoformat(summary[key]) for key in ("start", "end"))
    last = end - timedelta(days=1)
    return day_text(start) if start == last else f"{day_text(start)} to {day_text(last)}"


def flattened(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as one, with dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, Mapping):
            flat |= flattened(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


@dataclass(frozen=True)
class Units:
    """Homes read in kW and cents, plants in MW and whole euros."""

    per_mw: float
    power: str
    euro_format: str

    @classmethod
    def of(cls, power_mw: float, amount_eur: float) -> "Units":
        euro_format = ",.2f" if abs(amount_eur) < 10_000 else ",.0f"
        return cls(1000, "kW", euro_format) if power_mw < 0.1 else cls(1, "MW", euro_format)

    @property
    def energy(self) -> str:
        return f"{self.power}h"

    def euros(self, amount_eur: float | None) -> str:
        return number(amount_eur, self.euro_format)

    def size(self, summary: Mapping[str, Any]) -> str:
        power, energy = (
            number(summary[key] * self.per_mw, ",.3f").rstrip("0").rstrip(".")
            for key in ("power_mw", "energy_mwh")
        )
        return f"{power} {self.power} / {energy} {self.energy}"


def units_of(earnings: Earnings) -> Units:
    return Units.of(earnings.power_mw, earnings.total_eur)


def units_of_run(summary: Mapping[str, Any]) -> Units:
    return units_of(Earnings.of(summary))
