"""What a publisher provides so that `backtest fetch` can download from it."""

import json
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Any, Protocol

from backtest.base.periods import local_to_seconds
from backtest.sources.tables.files import Document
from backtest.sources.tables.reading import CET, Reading

Reply = bytes | Document | Reading
"""A body or a file, which is read just as a download is, or a clean reading made from several."""
ISO_UTC = "%Y-%m-%dT%H:%M:%SZ"


class Client(Protocol):
    """The connection to one service. Reading files needs none, and so loads no HTTP library."""

    secret: str

    def get(
        self, path: str, query: Mapping[str, str | int] | None = None, accept: int = 200
    ) -> bytes: ...

    def redact(self, text: str) -> str: ...


@dataclass(frozen=True)
class Request:
    """One series over some days, in order. Days run on the clock of the coupled markets."""

    series: str
    zone: str
    days: list[date]

    @property
    def start(self) -> date:
        return self.days[0]

    @property
    def end(self) -> date:
        """The day after the last."""
        return self.days[-1] + timedelta(1)

    @property
    def start_s(self) -> int:
        return local_to_seconds(self.start, CET)

    @property
    def end_s(self) -> int:
        return local_to_seconds(self.end, CET)

    def in_utc(self, pattern: str = ISO_UTC) -> tuple[str, str]:
        """The start and the end as text."""
        return utc_text(self.start_s, pattern), utc_text(self.end_s, pattern)


@dataclass(frozen=True)
class Offer:
    """How a service hands out one series."""

    zones: Collection[str]
    days_per_request: int | None
    """None where it serves whole files, so that all missing days are asked for at once."""
    pause_s: float = 0.0
    """The time between two requests that keeps within its rate limit."""


@dataclass(frozen=True)
class Access:
    """The environment variables that hold a user's key, and how the key is sent."""

    secret_variable: str
    header: str | None = None
    """None where the publisher's own code puts the key into the query."""
    login_url: str | None = None
    """Where OAuth exchanges a client's id and its secret for a token."""
    id_variable: str | None = None

    @property
    def variables(self) -> list[str]:
        return [name for name in (self.id_variable, self.secret_variable) if name]


@dataclass(frozen=True)
class Service:
    publisher: str
    url: str
    licence: str
    offers: Mapping[str, Offer]
    fetch: Callable[[Client, Request], Iterator[Reply]]
    access: Access | None = None
    media_type: str = "*/*"
    empty_is_404: bool = False
    """It answers 404 for days without values. At the others, 404 means that it has moved."""
    zeros_are_real: bool = False
    """It leaves out what is not yet published, so that a run of zeros is a run of prices."""
    takes_any_zone: bool = False
    """A user's own recipe may ask it for zones beyond those of its offers."""


def utc_text(time_s: int, pattern: str = ISO_UTC) -> str:
    return datetime.fromtimestamp(time_s, UTC).strftime(pattern)


def parse_reply(body: bytes) -> Any:
    """A reply's JSON. An empty reply holds nothing."""
    return json.loads(body) if body.strip() else {}


def has_rows(body: bytes) -> bool:
    """Whether a CSV reply holds more than its header. A web page does, and is refused later."""
    text = body.strip()
    return b"\n" in text or text.startswith(b"<")
