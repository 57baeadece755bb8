"""What every reader is given, and what it gives back."""

import datetime as dt
import re
import unicodedata
from dataclasses import dataclass, field

import polars as pl

from backtest.base.errors import BacktestError

CET = "Europe/Brussels"  # The clock of the coupled markets, with summer time.
OWN = "own file"  # The publisher of a user's table.


def plain(text: str) -> str:
    """`text` in lower-case words without accents or punctuation, for matching headers."""
    letters = unicodedata.normalize("NFKD", text.replace("€", " eur ").casefold())
    return " ".join(re.findall(r"[a-z0-9]+", re.sub("[\u0300-\u036f]", "", letters)))


def words(header: str) -> str:
    """The `plain` spelling of a header, with words such as those of HourUTC taken apart."""
    header = re.sub(r"(?i)(hour|time|date|stamp|\d)(utc)", r"\1 \2", header)
    return plain(re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", header))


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
    where: tuple[str, ...] = ()
    counter: bool | None = None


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
    obeys_where: bool = False
    """Whether its reader applies --where."""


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
        notes.append(f"It holds several zones, of which {home} was read. For another, pass --zone.")
        return home
    problem = f"nothing for {options.zone}" if options.zone else "several zones"
    raise BacktestError(f"it holds {problem}. It has {', '.join(offered)}; pick one with --zone.")


def intraday_auction(session: int) -> str:
    return "intraday_auction" if session == 1 else f"intraday_auction_{session}"
