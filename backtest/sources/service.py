"""What a publisher provides so that `backtest fetch` can download from it."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Any, Protocol

from backtest.base.periods import local_to_seconds
from backtest.sources.tables.reading import CET, Reading

Reply = bytes | Reading
"""A body, which is read just as a downloaded file is, or a clean reading made from several."""


class Client(Protocol):
    """The connection to one service. Reading files needs none, and so loads no HTTP library."""

    secret: str

    def get(
        self, path: str, query: Mapping[str, str | int] | None = None, accept: int = 200
    ) -> bytes: ...

    def redact(self, text: str) -> str: ...


@dataclass(frozen=True)
class Request:
    """One series over the local days `[start, end)`."""

    series: str
    zone: str
    start: date
    end: date

    @property
    def start_s(self) -> int:
        return local_to_seconds(self.start, CET)

    @property
    def end_s(self) -> int:
        return local_to_seconds(self.end, CET)


@dataclass(frozen=True)
class Service:
    publisher: str
    url: str
    licence: str
    series: tuple[str, ...]
    days_per_request: int
    fetch: Callable[[Client, Request], Iterator[Reply]]
    token_variable: str | None = None


def utc_text(time_s: int, pattern: str) -> str:
    return datetime.fromtimestamp(time_s, UTC).strftime(pattern)


def parse_reply(body: bytes) -> Any:
    """A reply's JSON. An empty reply holds nothing."""
    return json.loads(body) if body.strip() else {}
