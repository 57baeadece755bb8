"""HTTP with patience: waits and tries again on 429, 5xx and broken connections."""

import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from time import sleep, time
from urllib.parse import quote_plus

import httpx

from backtest.base.errors import BacktestError
from backtest.sources.tables.files import MAX_WHOLE_BYTES, check_size

ATTEMPTS = 6
ATTEMPTS_TO_CONNECT = 3  # Without a network, waiting longer does not help.
FIRST_WAIT_S = 2.0
LONGEST_WAIT_S = 600.0
TIMEOUT_S = 120.0


class HttpClient:
    """Requests to one service. `secret` is kept out of every message and log."""

    def __init__(self, name: str, url: str, tell: Callable[[str], None], secret: str = "") -> None:
        self.name, self.url, self.secret = name, url, secret
        self._tell = tell
        # A redirect could carry the secret to another host.
        self._http = httpx.Client(
            timeout=TIMEOUT_S,
            follow_redirects=not secret,
            headers={"User-Agent": "battery-backtest"},
        )
        logging.getLogger("httpx").addFilter(self._redact_record)

    def close(self) -> None:
        self._http.close()
        logging.getLogger("httpx").removeFilter(self._redact_record)

    def redact(self, text: str) -> str:
        for spelling in (self.secret, quote_plus(self.secret)) if self.secret else ():
            text = text.replace(spelling, "***")
        return text

    def _redact_record(self, record: logging.LogRecord) -> bool:
        record.msg, record.args = self.redact(record.getMessage()), ()
        return True

    def get(
        self, path: str, query: Mapping[str, str | int] | None = None, accept: int = 200
    ) -> bytes:
        """The body, which is empty if the service has nothing. Status `accept` is no error."""
        for attempt in range(1, ATTEMPTS + 1):
            wait_s = FIRST_WAIT_S * 2 ** (attempt - 1)
            try:
                response, body = self._request(path, query)
            except httpx.InvalidURL:
                raise BacktestError(f"{self.url} is not a web address.") from None
            except httpx.HTTPError as error:
                problem = f"could not be reached ({type(error).__name__})"
                if isinstance(error, httpx.ConnectError) and attempt >= ATTEMPTS_TO_CONNECT:
                    break
            else:
                if response.status_code in (204, 404):
                    return b""
                if response.status_code in (200, accept):
                    return body
                problem = f"answered {response.status_code} {response.reason_phrase}"
                if response.status_code != 429 and response.status_code < 500:
                    fix = (
                        " Check your token."
                        if self.secret and response.status_code in (401, 403)
                        else ""
                    )
                    raise BacktestError(f"{self.name} {problem}.{fix}")
                wait_s = max(wait_s, _asked_wait_s(response))
            if attempt == ATTEMPTS or wait_s > LONGEST_WAIT_S:
                break
            self._tell(f"{self.name} {problem}; trying again in {wait_s:.0f} s")
            sleep(wait_s)
        raise BacktestError(f"{self.name} {problem}. Check your connection, or try later.")

    def _request(
        self, path: str, query: Mapping[str, str | int] | None
    ) -> tuple[httpx.Response, bytes]:
        body = bytearray()
        with self._http.stream("GET", self.url + path, params=query) as response:
            for piece in response.iter_bytes():
                body += piece
                check_size(len(body), MAX_WHOLE_BYTES, f"The reply of {self.name} is")
        return response, bytes(body)


def _asked_wait_s(response: httpx.Response) -> float:
    """Retry-After is a number of seconds or a date."""
    asked = response.headers.get("Retry-After", "")
    if asked.isdigit():
        return float(asked)
    with suppress(ValueError):
        return parsedate_to_datetime(asked).timestamp() - time()
    return 0.0
