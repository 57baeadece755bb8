import itertools
import socket
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import polars as pl
import pytest

from backtest.data.store import open_store
from backtest.sources import http_client
from backtest.sources.importing import import_files
from backtest.sources.recipe import SERVICES


@pytest.fixture(autouse=True)
def only_loopback(monkeypatch):
    """No test here can look up or reach a publisher, directly or through a proxy."""
    look_up = socket.getaddrinfo

    def guarded(host, *arguments, **keywords):
        if host != "127.0.0.1":
            pytest.fail(f"a test tried to reach {host}")
        return look_up(host, *arguments, **keywords)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)
    monkeypatch.setenv("no_proxy", "*")
    for service in SERVICES.values():
        for variable in service.access.variables if service.access else []:
            monkeypatch.delenv(variable, raising=False)


class Handler(BaseHTTPRequestHandler):
    """Answers /SOURCE/PATH with the next fault, or else with what that source's player gives."""

    def do_GET(self):
        url, play = urlsplit(self.path), self.server.play
        source, _, path = url.path[1:].partition("/")
        form = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        query = dict(parse_qsl(url.query or form))
        play.requests.append((source, query))
        play.paths.append(path)
        play.headers.append(self.headers)
        fault = play.faults.pop(0) if play.faults else None
        if fault == "hang up":
            return
        status, headers, body = fault or (200, {}, play.players[source](path, query))
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body if isinstance(body, bytes) else body.encode())

    def do_POST(self):
        self.do_GET()

    def log_message(self, *arguments):
        pass


@pytest.fixture(scope="module")
def server():
    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=[0.01], daemon=True).start()
        yield running
        running.shutdown()


@pytest.fixture
def play(server, monkeypatch):
    """Even a fetch without `mirror` has only this server to go to."""
    url = f"http://127.0.0.1:{server.server_port}"
    server.play = SimpleNamespace(
        requests=[], paths=[], headers=[], faults=[], waits_s=[], players={}, url=url
    )
    for name, service in SERVICES.items():
        access = service.access
        if access and access.login_url:
            access = replace(access, login_url=f"{url}/{name}{urlsplit(access.login_url).path}")
        monkeypatch.setitem(SERVICES, name, replace(service, url=f"{url}/{name}", access=access))
    monkeypatch.setattr(http_client, "sleep", server.play.waits_s.append)
    return server.play


def rows_of(dataset, series):
    """Rows as tuples: the UTC start as text, the minutes, then the other columns."""
    rows = open_store(dataset).read(series)
    minutes = [(pl.col("end") - pl.col("start")).dt.total_minutes()] if "end" in rows else []
    pattern = "%m-%d %H:%M" if minutes else "%m-%d %H:%M:%S"
    rows = rows.with_columns(*minutes).with_columns(pl.col(pl.Datetime).dt.strftime(pattern))
    return rows.rows()


@pytest.fixture
def stored():
    return rows_of


@pytest.fixture
def load(tmp_path):
    """Imports text or bytes to a new dataset, and gives the rows of its one series."""
    numbers = itertools.count()

    def run(content, name="file.csv", **options):
        file = tmp_path / name
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        run.dataset = tmp_path / f"dataset-{next(numbers)}"
        imported = import_files(file, run.dataset, **options)
        run.notes = " ".join(imported.notes)
        (run.series,) = imported.changes["series"]
        return rows_of(run.dataset, run.series)

    return run
