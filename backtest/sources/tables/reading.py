"""What every reader is given, and what it gives back."""

import datetime as dt
import re
import unicodedata
from dataclasses import dataclass, field

import polars as pl

from backtest.base.errors import BacktestError

CET = "Europe/Brussels"  # The clock of the coupled markets, with summer time.
OWN = "own file"  # The publisher of a user's table.

# Each zone's names at the publishers, as `plain` spells them; its EIC code comes first.
_ZONE_NAMES = {
    "DE-LU": ("10Y1001A1001A82H", "de", "ger", "germany", "deutschland", "10Y1001A1001A83F",
              "deutschland luxemburg", "germany luxembourg", "10YDE-VE-------2",
              "10YDE-EON------1", "10YDE-RWENET---I", "10YDE-ENBW-----N"),
    "NL": ("10YNL----------L", "netherlands", "niederlande"),
    "BE": ("10YBE----------2", "belgium", "belgien"),
    "ES": ("10YES-REE------0", "spain"),
    "AT": ("10YAT-APG------L", "austria", "osterreich"),
    "PT": ("10YPT-REN------W", "portugal"),
    "FR": ("10YFR-RTE------C", "france", "frankreich"),
    "CH": ("10YCH-SWISSGRIDZ", "switzerland", "schweiz"),
    "CZ": ("10YCZ-CEPS-----N", "czech republic", "tschechien"),
    "PL": ("10YPL-AREA-----S", "poland", "polen"),
    "HU": ("10YHU-MAVIR----U", "hungary", "ungarn"),
    "SI": ("10YSI-ELES-----O", "slovenia", "slowenien"),
    "DK1": ("10YDK-1--------W", "denmark 1", "danemark 1"),
    "DK2": ("10YDK-2--------M", "denmark 2", "danemark 2"),
    "DE-AT-LU": ("10Y1001A1001A63L",),
}  # fmt: skip


def plain(text: str) -> str:
    """`text` in lower-case words without accents or punctuation, for matching headers."""
    letters = unicodedata.normalize("NFKD", text.replace("€", " eur ").casefold())
    return " ".join(re.findall(r"[a-z0-9]+", re.sub("[\u0300-\u036f]", "", letters)))


def zone_named(name: str) -> str:
    """The zone that a publisher or a user means by `name`; an unknown name stands for itself."""
    for zone, names in _ZONE_NAMES.items():
        if plain(name) in map(plain, (zone, *names)):
            return zone
    return name.strip().upper()


def eic_code(zone: str) -> str:
    return _ZONE_NAMES[zone][0] if zone in _ZONE_NAMES else zone


@dataclass(frozen=True)
class Options:
    """The user's answers to what a file leaves open. `import_files` describes each."""

    zone: str | None = None
    series: str | None = None
    columns: tuple[str, ...] = ()
    time_columns: tuple[str, ...] = ()
    timezone: str | None = None
    unit: str | None = None
    label: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    date: dt.date | None = None
    available_at: dt.time | None = None
    sheet: str | None = None
    keep_zeros: bool = False
    currency: str | None = None
    """The dataset's, once it is settled. Of a file's several currencies, this one is read."""


@dataclass
class Reading:
    """Rows of one series in the product's units, with times in UTC epoch seconds."""

    series: str
    rows: pl.DataFrame
    publisher: str
    zone: str | None = None
    notes: list[str] = field(default_factory=list)
    licence: str | None = None
    currency: str | None = None
    """The currency of its prices. None stands for EUR."""


def unused(what: str) -> BacktestError:
    return BacktestError(f"it holds {what}, which is not a series that a backtest uses.")


def choose_zone(offered: list[str], options: Options, home: str | None, notes: list[str]) -> str:
    """Which of the zones in one file to read."""
    offered = list(dict.fromkeys(offered))
    if options.zone in offered:
        return options.zone
    if options.zone is None and len(offered) == 1:
        return offered[0]
    if options.zone is None and home in offered:
        notes.append(f"It holds several zones; read {home}. --zone picks another.")
        return home
    problem = f"nothing for {options.zone}" if options.zone else "several zones"
    raise BacktestError(f"it holds {problem}. It has {', '.join(offered)}; pick one with --zone.")


def intraday_auction(session: int) -> str:
    return "intraday_auction" if session == 1 else f"intraday_auction_{session}"
