"""HTTP with patience: keeps to a rate limit, and tries again on 429, 5xx and broken connections."""

import logging
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from time import monotonic, sleep, time
from typing import Any
from urllib.parse import quote_plus

import httpx

from backtest.base.errors import BacktestError
from backtest.sources.service import Service, parse_reply
from backtest.sources.tables.files import MAX_WHOLE_BYTES, check_size

ATTEMPTS = 6
ATTEMPTS_TO_CONNECT = 3  # Without a network, waiting longer does not help.
FIRST_WAIT_S = 2.0
LONGEST_WAIT_S = 600.0
TIMEOUT_S = 120.0
TOKEN_LIFE_S = 1800.0  # Half of the hour for which netztransparenz.de's tokens last.


def from_environment(variable: str | None) -> str:
    return os.environ.get(variable or "", "").strip()


class HttpClient:
    """Requests to one service. Its key and its token are kept out of every message and log."""

    def __init__(self, service: Service, tell: Callable[[str], None]) -> None:
        self.name, self._service, self._tell = service.publisher, service, tell
        self.secret = from_environment(service.access.secret_variable) if service.access else ""
        self.pause_s = 0.0
        self.gave_up = False
        """Whether the last failure may pass, so that trying again later makes sense."""
        self._tokens: list[str] = []
        self._logged_in_s = self._asked_s = -float("inf")
        # A redirect could carry the secret to another host.
        self._http = httpx.Client(
            timeout=TIMEOUT_S,
            follow_redirects=not self.secret,
            headers={"User-Agent": "battery-backtest", "Accept": service.media_type},
        )
        logging.getLogger("httpx").addFilter(self._redact_record)

    def close(self) -> None:
        self._http.close()
        logging.getLogger("httpx").removeFilter(self._redact_record)

    def redact(self, text: str) -> str:
        for secret in filter(None, [self.secret, *self._tokens]):
            text = text.replace(secret, "***").replace(quote_plus(secret), "***")
        return text

    def _redact_record(self, record: logging.LogRecord) -> bool:
        record.msg, record.args = self.redact(record.getMessage()), ()
        return True

    def get(
        self, path: str, query: Mapping[str, str | int] | None = None, accept: int = 200
    ) -> bytes:
        """The body, which is empty if the service has nothing. Status `accept` is no error."""
        if (wait_s := self._asked_s + self.pause_s - monotonic()) > 0:
            sleep(wait_s)
        url, headers = self._service.url + path, self._key_header()
        try:
            return self._send("GET", url, accept, params=query, headers=headers)
        finally:
            self._asked_s = monotonic()

    def _key_header(self) -> dict[str, str]:
        access = self._service.access
        if access is None or access.header is None:
            return {}
        if access.login_url is None:
            if not (self.secret.isascii() and self.secret.isprintable()):
                raise BacktestError(
                    f"{access.secret_variable} holds characters that no key has. Copy it again."
                )
            return {access.header: self.secret}
        if monotonic() - self._logged_in_s > TOKEN_LIFE_S:
            form = {
                "grant_type": "client_credentials",
                "client_id": from_environment(access.id_variable),
                "client_secret": self.secret,
            }
            body = self._send("POST", access.login_url, 200, data=form)
            self._tokens.append(parse_reply(body)["access_token"])
            self._logged_in_s = monotonic()
        return {access.header: f"Bearer {self._tokens[-1]}"}

    def _send(self, method: str, url: str, accept: int, **parts: Any) -> bytes:
        for attempt in range(1, ATTEMPTS + 1):
            wait_s = FIRST_WAIT_S * 2 ** (attempt - 1)
            try:
                response, body = self._request(method, url, parts)
            except (httpx.InvalidURL, httpx.UnsupportedProtocol):
                raise BacktestError(f"{self._service.url} is not a web address.") from None
            except httpx.HTTPError as error:
                problem = f"could not be reached ({type(error).__name__})"
                if isinstance(error, httpx.ConnectError) and attempt >= ATTEMPTS_TO_CONNECT:
                    break
            else:
                status = response.status_code
                if status == 204 or (status == 404 and self._service.empty_is_404):
                    return b""
                if status in (200, accept):
                    return body
                problem = f"answered {status} {response.reason_phrase}"
                if status != 429 and status < 500:
                    raise self._refusal(problem, status, body, is_login=method == "POST")
                wait_s = max(wait_s, _asked_wait_s(response))
            if attempt == ATTEMPTS or wait_s > LONGEST_WAIT_S:
                break
            self._tell(f"{self.name} {problem}; trying again in {wait_s:.0f} s")
            sleep(wait_s)
        self.gave_up = True
        raise BacktestError(f"{self.name} {problem}. Check your connection, or try later.")

    def _refusal(self, problem: str, status: int, body: bytes, is_login: bool) -> BacktestError:
        if (access := self._service.access) and (is_login or status in (401, 403)):
            variables = " and ".join(access.variables)
            return BacktestError(f"{self.name} {problem}. Check your token in {variables}.")
        if status == 404:
            return BacktestError(f"{self.name} {problem}: the data is no longer at that address.")
        words = " ".join(self.redact(body.decode(errors="replace")).split())[:200]
        is_readable = words and words.isprintable() and not words.startswith("<")
        return BacktestError(f"{self.name} {problem}" + (f" ({words})." if is_readable else "."))

    def _request(
        self, method: str, url: str, parts: dict[str, Any]
    ) -> tuple[httpx.Response, bytes]:
        body = bytearray()
        with self._http.stream(method, url, **parts) as response:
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
