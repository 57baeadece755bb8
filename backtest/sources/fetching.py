"""`fetch`: fills a dataset from the services that its recipe names."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import date
from pathlib import Path
from urllib.parse import urlsplit

import polars as pl
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from backtest.base.errors import BacktestError
from backtest.base.periods import days_between
from backtest.data.writer import Source, Writer
from backtest.sources.coverage import days_of, in_gaps, missing_days, stored_periods, windows
from backtest.sources.http_client import HttpClient, from_environment
from backtest.sources.importing import Imported, parse_iso
from backtest.sources.publishers.entsoe.api import GERMAN_IMBALANCE_UNTIL
from backtest.sources.recipe import SERVICES, Recipe, Step, recipe_of
from backtest.sources.recognise import blamed_on, read_document
from backtest.sources.service import Reply, Request, Service
from backtest.sources.tables.files import Document
from backtest.sources.tables.reading import Options, Reading

_RESUME = "What has arrived is kept. Run the same command again to resume."
_BY_HAND = (
    "What has arrived is kept. If the cause is on the publisher's side, download the file from "
    "its site and add it with `backtest import`."
)


def fetch(
    dataset: str | Path,
    *,
    start: date | str | None = None,
    end: date | str | None = None,
    series: str | Sequence[str] = (),
    zone: str | None = None,
    mirror: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Imported:
    """Download the days that `dataset` lacks. What has arrived is kept, so it can be resumed.

    `dataset` is a folder or a .duckdb file. Unless it exists or `zone` is given, its name is the
    bidding zone, such as de-lu, gb or se3. The other arguments are the options of `backtest fetch`.
    """
    path = Path(dataset)
    recipe = recipe_of(path, zone)
    steps = recipe.steps_for([series] if isinstance(series, str) else series)
    start, end = parse_iso(date, "start", start), parse_iso(date, "end", end)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TextColumn("days"),
    )
    with Progress(*columns, console=Console(stderr=True), disable=not progress) as bar:
        job = _Job(path, recipe, mirror, overwrite, bar)
        for step in steps:
            first, stop = start or step.start, end or step.end or date.today()
            if first >= stop:
                raise BacktestError(
                    f"There are no days from {first} to {stop}. Check --start and --end."
                )
            for source, days in _sources(step, recipe.zone, days_between(first, stop)):
                job.run(source, step.series, days)
    if not series and recipe.others:
        job.notes[f"--series fetches these too: {', '.join(recipe.others)}."] = None
    return job.result()


def _sources(step: Step, zone: str, days: list[date]) -> Iterator[tuple[str, list[date]]]:
    """Stored recipes may still ask ENTSO-E for German imbalance prices that it does not have."""
    if (step.source, step.series, zone) != ("entsoe", "imbalance", "DE-LU"):
        yield step.source, days
        return
    if early := [day for day in days if day < GERMAN_IMBALANCE_UNTIL]:
        yield "entsoe", early
    yield "netztransparenz", days


def _at_mirror(service: Service, url: str) -> Service:
    access = service.access
    if access and access.login_url:
        access = replace(access, login_url=url + urlsplit(access.login_url).path)
    return replace(service, url=url, access=access)


def _replies(service: Service, client: HttpClient, request: Request) -> Iterator[Reply]:
    with blamed_on(f"The reply of {client.name}", only_damage=True):
        yield from service.fetch(client, request)


def _readings(service: Service, request: Request, reply: Reply) -> Iterable[Reading]:
    if isinstance(reply, Reading):
        return [reply]
    name = f"The reply of {service.publisher}"
    document = Document.of_bytes(name, reply) if isinstance(reply, bytes) else reply
    options = Options(request.zone, request.series, keep_zeros=service.zeros_are_real)
    return read_document(document, options)


class _Job:
    def __init__(
        self, path: Path, recipe: Recipe, mirror: str | None, overwrite: bool, bar: Progress
    ) -> None:
        self.path, self.recipe, self.bar = path, recipe, bar
        self.mirror, self.overwrite = mirror, overwrite
        self.changes: list[pl.DataFrame] = []
        self.notes: dict[str, None] = {}
        self.may_pass = False
        # By series: the days wanted, the publishers that were asked, and why others were not.
        self.wanted: dict[str, set[date]] = defaultdict(set)
        self.asked: dict[str, list[str]] = defaultdict(list)
        self.failures: dict[str, list[str]] = defaultdict(list)
        self.locked: dict[str, list[str]] = defaultdict(list)

    def run(self, source: str, series: str, days: list[date]) -> None:
        service = SERVICES[source]
        self.wanted[series].update(days)
        if not (missing := missing_days(self.path, series, days)):
            return
        if service.access and not all(map(from_environment, service.access.variables)):
            variables = " and ".join(service.access.variables)
            self.locked[series].append(f"{service.publisher} needs a free token in {variables}")
            return
        # A second source may round or cut periods otherwise, so it only fills the first one's gaps.
        fills_gaps = bool(self.asked[series]) and not self.overwrite
        self.asked[series].append(service.publisher)
        task = self.bar.add_task(f"{series} from {service.publisher}", total=len(missing))
        url = f"{self.mirror.rstrip('/')}/{source}" if self.mirror else None
        with closing(
            HttpClient(_at_mirror(service, url) if url else service, self._tell)
        ) as client:
            client.pause_s = service.offers[series].pause_s
            try:
                for window in windows(missing, service.offers[series].days_per_request):
                    request = Request(series, self.recipe.zone, window)
                    kept = stored_periods(self.path, series, window) if fills_gaps else None
                    for reply in _replies(service, client, request):
                        self._store(service, request, reply, kept)
                    self.bar.advance(task, len(window))
            except BacktestError as error:
                failure = client.redact(str(error))
                self.failures[series].append(failure)
                self.notes[f"{series}: {failure}"] = None
                self.may_pass |= client.gave_up

    def _tell(self, text: str) -> None:
        if not self.bar.disable:
            self.bar.console.print(text, markup=False)

    def _store(
        self, service: Service, request: Request, reply: Reply, kept: pl.DataFrame | None
    ) -> None:
        with Writer(self.path, request.zone, self.overwrite, self.recipe.text) as writer:
            for reading in _readings(service, request, reply):
                licence = reading.licence or service.licence
                source = Source(reading.series, service.publisher, licence, service.url)
                rows = reading.rows.filter(days_of(reading.rows["start"]).is_in(request.days))
                rows = rows if kept is None else in_gaps(rows, kept)
                writer.add(rows, source, f"the reply of {service.publisher}", reading.currency)
                self.notes |= dict.fromkeys(f"{reading.series}: {note}" for note in reading.notes)
        self.changes.append(writer.changes())

    def result(self) -> Imported:
        failed, skipped, untouched = [], [], 0
        for series, days in self.wanted.items():
            if not (missing := missing_days(self.path, series, sorted(days))):
                continue
            count = "1 day" if len(missing) == 1 else f"{len(missing):,} days"
            lack = f"{series} lacks all or part of {count}, first {missing[0]}"
            if self.failures[series]:
                failed.append(f"{lack}. {' '.join(self.failures[series])}")
            if asked := " and ".join(dict.fromkeys(self.asked[series])):
                self.notes[f"{lack}: a request to {asked} returned no values for them."] = None
            else:
                untouched += 1
            if locked := "; ".join(self.locked[series]):
                skipped.append(f"Skipped {'the rest of ' if asked else ''}{series}: {locked}.")
        if failed or untouched == len(self.wanted):
            advice = [_RESUME if self.may_pass else _BY_HAND] if failed else []
            raise BacktestError("\n".join(failed + skipped + advice))
        totals = (pl.min("first"), pl.max("last"), pl.sum("added", "changed", "unchanged"))
        changes = pl.concat([Writer(self.path).changes(), *self.changes])
        return Imported(
            changes.group_by("series", maintain_order=True).agg(*totals), [*self.notes, *skipped]
        )
