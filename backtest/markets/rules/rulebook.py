"""Dated rule tables: the shipped rows, then the dataset's, then the scenario's.

A row applies to its `zones` or countries (all, if none are named) on delivery days from `from`
up to but not including `until`. A later row overrides an earlier one key by key.
"""

import tomllib
from collections.abc import Callable, Collection, Mapping
from datetime import date
from functools import cache, partial
from importlib.resources import files
from itertools import pairwise
from typing import Any, TypeVar
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from pydantic import Field, RootModel

from backtest.base.currency import converted
from backtest.base.errors import BacktestError, suggest
from backtest.base.periods import Ints, Periods, format_time, local_day, local_to_seconds
from backtest.base.settings import Settings, validate
from backtest.data.catalog import INTRADAY_AUCTIONS
from backtest.data.series import Series
from backtest.data.zones import ZONES, Zone, zone_named, zones_of_country
from backtest.markets.rules.timing import KnowledgeTime, knowledge_times_s

AUCTIONS = ("day_ahead", *INTRADAY_AUCTIONS)

_CENTRAL_EUROPEAN = "Europe/Brussels"
_EUROPEAN = ("Europe/", "Atlantic/", "Asia/Nicosia", "CET", "EET", "WET")
_SCOPE_KEYS = ("zones", "from", "until", "unverified", "caveat")
_RESERVE_KEY = "directions"
"""A table that has this key defines a reserve product that follows the frequency."""

Rule = TypeVar("Rule", bound=Settings)
Overrides = Mapping[str, dict[str, Any] | list[dict[str, Any]]]


class _Scope(Settings):
    zones: tuple[str, ...] | None = None
    first: date = Field(date.min, alias="from")
    until: date = date.max
    unverified: bool | tuple[str, ...] = False
    """Whether the row, or which of its keys, could not be checked against the rule's own source."""
    caveat: str | None = None
    """What a result that rests on the row must say."""

    def covers(self, zone: str) -> bool:
        country = ZONES[zone].country if zone in ZONES else None
        return not self.zones or any(
            name.upper() == country or zone_named(name) == zone for name in self.zones
        )


class _ZoneRule(Settings):
    timezone: str
    """The local clock, for tariffs and reports."""
    market_timezone: str | None = None
    """The clock of gates and delivery days. Europe's markets keep Central European Time."""
    country: str


class _Publications(RootModel[dict[str, KnowledgeTime]]):
    pass


_Row = tuple[_Scope, dict[str, Any]]


def _rows(tables: Overrides) -> dict[str, list[_Row]]:
    def split(table: str, row: Mapping[str, Any]) -> _Row:
        values = dict(row)
        scope = {key: values.pop(key) for key in _SCOPE_KEYS if key in values}
        return validate(_Scope, scope, f"rules.{table}"), values

    return {
        table: [split(table, row) for row in (rows if isinstance(rows, list) else [rows])]
        for table, rows in tables.items()
    }


def _zone_row(zone: Zone) -> dict[str, Any]:
    row = {"zones": [zone.code], "timezone": zone.timezone, "country": zone.country}
    is_usual = zone.market_timezone == _CENTRAL_EUROPEAN
    return row if is_usual else row | {"market_timezone": zone.market_timezone}


@cache
def _shipped_for(zone: str, currency: str) -> dict[str, list[_Row]]:
    return {
        table: [
            (scope, converted(values, currency)) for scope, values in rows if scope.covers(zone)
        ]
        for table, rows in _shipped().items()
    }


@cache
def _shipped() -> dict[str, list[_Row]]:
    """The general rows, and then those of the regions that differ from them."""
    tables = _rows({"zone": [_zone_row(zone) for zone in ZONES.values()]})
    folder = files("backtest.markets.rules").joinpath("tables")
    paths = [
        path for part in (folder, folder / "regions") for path in sorted(part.iterdir(), key=str)
    ]
    for path in (path for path in paths if path.name.endswith(".toml")):
        for table, rows in _rows(tomllib.loads(path.read_text("utf-8"))).items():
            tables.setdefault(table, []).extend(rows)
    return tables


def shipped_tables() -> list[str]:
    return list(_shipped())


class Rulebook:
    def __init__(
        self,
        zone: str,
        *overrides: Overrides,
        added: Overrides | None = None,
        currency: str = "EUR",
    ) -> None:
        """`added` holds the tables that plug-in markets bring with them."""
        self.zone = zone = zone_named(zone)
        defaults = _shipped_for(zone, currency) | {
            table: [(scope, converted(values, currency)) for scope, values in rows]
            for table, rows in _rows(added or {}).items()
        }
        self._overrides = [_rows(tables) for tables in overrides]
        for table in _redefined(defaults, self._overrides):
            defaults[table] = []
        layers = (defaults, *self._overrides)
        self.frequency_reserves = tuple(
            dict.fromkeys(
                table
                for tables in layers
                for table, rows in tables.items()
                if table not in (added or {}) and any(_RESERVE_KEY in row for _, row in rows)
            )
        )
        self._tables: dict[str, list[_Row]] = {t: [] for t in (*defaults, *self.frequency_reserves)}
        for tables in layers:
            for table, rows in tables.items():
                if table not in self._tables:
                    raise BacktestError(
                        f"rules.{table} is not a rule table. {suggest(table, self._tables)} "
                        f"A new reserve product needs `{_RESERVE_KEY}`."
                    )
                self._tables[table] += [row for row in rows if row[0].covers(zone)]
        self._dated_by_data: set[str] = set()
        self._rules: dict[tuple[str, tuple[bool, ...]], Any] = {}
        if not self._tables["zone"]:
            known = zones_of_country(zone) or ZONES
            raise BacktestError(
                f"Zone '{zone}' has no rules. {suggest(zone, known)} "
                "Or add it with a [rules.zone] table that gives its timezone and country."
            )
        zone_rule = self.on(_ZoneRule, "zone", date.min)
        self.timezone, self.country = zone_rule.timezone, zone_rule.country
        usual = _CENTRAL_EUROPEAN if self.timezone.startswith(_EUROPEAN) else self.timezone
        self.market_timezone = zone_rule.market_timezone or usual
        _require_timezone("timezone", self.timezone)
        _require_timezone("market_timezone", self.market_timezone)

    def on(self, model: type[Rule], table: str, day: date) -> Rule:
        """The rule in force on a delivery day."""
        key = (table, tuple(row.first <= day < row.until for row, _ in self._tables[table]))
        if key not in self._rules:
            self._rules[key] = validate(model, self._values(table, day), f"rules.{table}")
        return self._rules[key]

    def given(self, table: str, key: str) -> list[Any]:
        """Every value that the zone's rows give a key, whatever their dates."""
        return [values[key] for _, values in self._tables[table] if key in values]

    def spans(self, table: str, start_s: int, end_s: int) -> list[tuple[date, int, int]]:
        """A time span cut wherever a table changes: each part's first day, start and end."""
        days = {day for scope, _ in self._tables[table] for day in (scope.first, scope.until)}
        changes_s = [
            local_to_seconds(day, self.market_timezone) for day in days - {date.min, date.max}
        ]
        cuts_s = sorted({start_s, end_s, *(at_s for at_s in changes_s if start_s < at_s < end_s)})
        return [(local_day(a_s, self.market_timezone), a_s, b_s) for a_s, b_s in pairwise(cuts_s)]

    def publication_rule(self, series: str, day: date) -> str:
        rule = self._values("publication", day).get(series)
        if rule is None:
            raise BacktestError(
                f"Nothing says when '{series}' became known in {self.zone} on {day}. Give it "
                f'an available_at column, or a rule such as rules.publication.{series} = "end".'
            )
        return rule.strip()

    def publication_s(self, series: str, periods: Periods) -> Ints:
        """When each period's value of a series became known."""
        return self._times_s("publication", periods, partial(self.publication_rule, series))

    def vet(self, series: Series, known_s: Ints) -> None:
        """Check knowledge times that come from the user's data or rules."""
        name, is_dated = series.name, series.available_s is not None
        is_overridden = any(
            name in row for t in self._overrides for _, row in t.get("publication", ())
        )
        if is_dated and is_overridden:
            raise BacktestError(
                f"rules.publication.{name} would have no effect: the series has its own "
                "available_at. Remove the rule, or correct the column."
            )
        if is_dated:
            self._dated_by_data.add(name)
        if name in AUCTIONS and (is_dated or is_overridden):
            gates_s = self._times_s(
                name, series.periods, lambda day: self._values(name, day)["gate"]
            )
            require_after_gate(name, series.start_s, known_s, gates_s)

    def _times_s(self, table: str, periods: Periods, rule_on: Callable[[date], str]) -> Ints:
        times_s = np.empty(len(periods), np.int64)
        if len(periods):
            span_s = int(periods.start_s[0]), int(periods.start_s[-1]) + 1
            for day, start_s, end_s in self.spans(table, *span_s):
                rows = slice(*periods.start_s.searchsorted([start_s, end_s]))
                times_s[rows] = knowledge_times_s(
                    rule_on(day), periods[rows], self.market_timezone, self.country
                )
        return times_s

    def applied(self, start_s: int, end_s: int, series: Collection[str]) -> list[dict[str, Any]]:
        """A row for each key of each rule that has been looked up, with the day it applied from."""
        rows = []
        last: dict[tuple[str, str], Any] = {}
        for table in (*dict.fromkeys(t for t, _ in self._rules if t != "zone"), "publication"):
            for day, _, _ in self.spans(table, start_s, end_s):
                for key, value in self._values(table, day).items():
                    is_used = table != "publication" or key in set(series) - self._dated_by_data
                    if is_used and last.get((table, key)) != value:
                        last[table, key] = value
                        row = {"rule": f"{table}.{key}", "value": str(value), "from": str(day)}
                        rows.append(row)
        return rows

    def caveats(self, start_s: int, end_s: int, series: Collection[str]) -> list[str]:
        """What a result must say about the rules that have been looked up."""
        texts: list[str] = []
        unverified: dict[str, None] = {}
        published = set(series) - self._dated_by_data
        for table in (*dict.fromkeys(table for table, _ in self._rules), "publication"):
            for day, _, _ in self.spans(table, start_s, end_s):
                rows = [row for row in self._tables[table] if row[0].first <= day < row[0].until]
                texts += [scope.caveat for scope, _ in rows if scope.caveat]
                origins = {key: scope for scope, values in rows for key in values}
                for key, scope in origins.items():
                    is_used = table != "publication" or key in published
                    if is_used and (scope.unverified is True or key in (scope.unverified or ())):
                        unverified[f"{table}.{key}"] = None
        if unverified:
            texts.append(
                "The result rests on rules that are unverified, in their value or their dates: "
                f"{', '.join(unverified)}. Check them, and correct any under [rules]."
            )
        return list(dict.fromkeys(texts))

    def check_publications(self, held: Collection[str]) -> None:
        """Refuse a knowledge time for a series that does not exist, which would have no effect."""
        known = {*held, *(key for _, values in _shipped()["publication"] for key in values)}
        for tables in self._overrides:
            for _, values in tables.get("publication", ()):
                validate(_Publications, values, "rules.publication")
                for series in values.keys() - known:
                    hint = suggest(series, known)
                    raise BacktestError(
                        f"rules.publication.{series}: there is no such series. {hint}"
                    )

    def describe_overrides(self) -> list[str]:
        return [
            f"rules.{table}.{key} is set to {value!r}"
            + (f" from {scope.first}" if scope.first > date.min else "")
            + (f" until {scope.until}" if scope.until < date.max else "")
            + (
                ": the result holds only if it was really known then."
                if table == "publication"
                else "."
            )
            for tables in self._overrides
            for table, rows in tables.items()
            for scope, values in rows
            for key, value in values.items()
            if scope.covers(self.zone)
        ]

    def _values(self, table: str, day: date) -> dict[str, Any]:
        rows = [values for scope, values in self._tables[table] if scope.first <= day < scope.until]
        return {key: value for values in rows for key, value in values.items()}


def _redefined(defaults: dict[str, list[_Row]], overrides: list[dict[str, list[_Row]]]) -> set[str]:
    """A user's own product may take the name of one that exists only in other zones."""
    return {
        table
        for tables in overrides
        for table, rows in tables.items()
        if any({_RESERVE_KEY, "gate"} <= values.keys() for _, values in rows)
        and {values.get("open") for _, values in defaults.get(table, ())} - {None} == {False}
    }


def _require_timezone(key: str, name: str) -> None:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise BacktestError(f"rules.zone.{key}: there is no time zone '{name}'.") from None


def require_after_gate(series: str, start_s: Ints, known_s: Ints, gates_s: Ints) -> None:
    if (early := known_s <= gates_s).any():
        raise BacktestError(
            f"'{series}' for {format_time(start_s[early.argmax()])} is said to be known at "
            f"{format_time(known_s[early.argmax()])}, by the time its auction closes. That is "
            f"look-ahead: correct its available_at, rules.publication.{series} or the gate."
        )
