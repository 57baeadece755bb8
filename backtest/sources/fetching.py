"""`fetch`: fills a dataset from the services that its recipe names."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import polars as pl
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from backtest.base.errors import BacktestError, suggest
from backtest.base.periods import DAY_S, days_between, local_to_seconds, wall_clock_s
from backtest.base.settings import Settings, validate
from backtest.base.text import read_text
from backtest.data.catalog import kind_of
from backtest.data.store import MANIFEST_FILE, open_store, parse_manifest
from backtest.data.writer import Source, Writer
from backtest.sources.http_client import HttpClient
from backtest.sources.importing import Imported, parse_iso
from backtest.sources.publishers import elia, energy_charts, entsoe, omie, smard
from backtest.sources.recognise import blamed_on, read_document
from backtest.sources.service import Request, Service
from backtest.sources.tables.files import Document
from backtest.sources.tables.reading import CET, Options, Reading

SERVICES = {
    "energy-charts": energy_charts.SERVICE,
    "smard": smard.SERVICE,
    "elia": elia.SERVICE,
    "omie": omie.SERVICE,
    "entsoe": entsoe.SERVICE,
}


class Step(Settings):
    """One `[[fetch]]` table of a recipe."""

    series: str
    """The series to fill. A later step for the same series fills what an earlier one left."""
    source: str
    """energy-charts, smard, elia, omie or entsoe."""
    start: date
    """The first local day."""
    end: date | None = None
    """The day after the last; today if left out."""


def shipped_recipes() -> dict[str, Path]:
    """They are in the package once installed, and beside it in a checkout."""
    here = Path(__file__).parent
    folder = here / "recipes" if (here / "recipes").is_dir() else here.parents[1] / "datasets"
    return {path.parent.name: path for path in sorted(folder.glob(f"*/{MANIFEST_FILE}"))}


def fetch(
    dataset: str | Path,
    *,
    start: date | str | None = None,
    end: date | str | None = None,
    series: str | Sequence[str] = (),
    mirror: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Imported:
    """Download the days that `dataset` lacks. What has arrived is kept, so it can be resumed.

    `dataset` is a folder or a .duckdb file. Unless it holds a recipe, its name picks a shipped
    one: de-lu, nl, be, es or at. The other arguments are the options of `backtest fetch`.
    """
    path = Path(dataset)
    recipe, text = _recipe(path)
    steps = _steps(recipe, [series] if isinstance(series, str) else series)
    start, end = parse_iso(date, "start", start), parse_iso(date, "end", end)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TextColumn("days"),
    )
    with Progress(*columns, console=Console(stderr=True), disable=not progress) as bar:
        job = _Job(path, recipe["zone"], text, mirror, overwrite, bar)
        for step in steps:
            first, stop = start or step.start, end or step.end or date.today()
            if first >= stop:
                raise BacktestError(
                    f"There are no days from {first} to {stop}. Check --start and --end."
                )
            job.run(step, days_between(first, stop))
    return job.result()


def _recipe(path: Path) -> tuple[dict[str, Any], str | None]:
    """The recipe, and its text if it is a shipped one."""
    own = open_store(path).manifest if _exists(path) else {}
    if "fetch" in own:
        if "zone" not in own:
            raise BacktestError(f'The recipe of {path} has no zone. Add one, as in zone = "NL".')
        return own, None
    shipped = shipped_recipes()
    name = str(own.get("zone", path.stem)).lower()
    if name not in shipped:
        raise BacktestError(
            f"{path} has no recipe, and none is shipped for '{name}'. {suggest(name, shipped)} "
            f"Or add [[fetch]] tables to its {MANIFEST_FILE}."
        )
    text = read_text(shipped[name])
    return parse_manifest(text, shipped[name]), text


def _exists(path: Path) -> bool:
    return path.is_file() or (path / MANIFEST_FILE).is_file()


def _steps(recipe: dict[str, Any], wanted: Sequence[str]) -> list[Step]:
    if not isinstance(recipe["fetch"], list):
        raise BacktestError("A recipe's steps are [[fetch]] tables, with two brackets.")
    steps = [validate(Step, table, "fetch") for table in recipe["fetch"]]
    for step in steps:
        if step.source not in SERVICES:
            raise BacktestError(
                f"fetch.source '{step.source}' is unknown. {suggest(step.source, SERVICES)}"
            )
        if step.series not in (offered := SERVICES[step.source].series):
            raise BacktestError(
                f"{step.source} has no '{step.series}'. {suggest(step.series, offered)}"
            )
    names = {step.series for step in steps}
    for name in set(wanted) - names:
        raise BacktestError(f"The recipe has no series '{name}'. {suggest(name, names)}")
    return [step for step in steps if not wanted or step.series in wanted]


def missing_days(path: Path, series: str, days: list[date]) -> list[date]:
    """The days that the stored rows do not cover from midnight to midnight."""
    store = open_store(path) if _exists(path) else None
    if store is None or series not in store.names:
        return days
    rows = store.read(series).drop_nulls(kind_of(series).columns)
    rows = rows.select(pl.col("start", "end").dt.epoch("s")).unique()
    local_days = pl.Series(
        wall_clock_s(rows["start"].to_numpy(), CET) // DAY_S, dtype=pl.Int32
    ).cast(pl.Date)
    covered = (
        rows.with_columns(day=local_days)
        .group_by("day")
        .agg((pl.col("end") - pl.col("start")).sum())
    )
    covered_s = dict(covered.rows())
    return [
        day
        for day in days
        if covered_s.get(day, 0)
        < local_to_seconds(day + timedelta(1), CET) - local_to_seconds(day, CET)
    ]


def _windows(days: list[date], most: int) -> Iterator[list[date]]:
    """Runs of consecutive days, of at most `most`."""
    window: list[date] = []
    for day in days:
        if window and (len(window) == most or (day - window[-1]).days > 1):
            yield window
            window = []
        window.append(day)
    if window:
        yield window


def _download(service: Service, client: HttpClient, request: Request) -> list[Reading]:
    name, options = f"The reply of {client.name}", Options(request.zone, request.series)
    readings: list[Reading] = []
    with blamed_on(name, only_damage=True):
        for reply in service.fetch(client, request):
            if isinstance(reply, bytes):
                readings += read_document(Document.of_bytes(name, reply), options)
            else:
                readings.append(reply)
    return readings


@dataclass
class _Job:
    path: Path
    zone: str
    recipe_text: str | None
    mirror: str | None
    overwrite: bool
    bar: Progress
    changes: list[pl.DataFrame] = field(default_factory=list)
    notes: dict[str, None] = field(default_factory=dict)
    asked: dict[str, list[date]] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)

    def run(self, step: Step, days: list[date]) -> None:
        service = SERVICES[step.source]
        missing = missing_days(self.path, step.series, days)
        token = os.environ.get(service.token_variable or "", "").strip()
        if missing and service.token_variable and not token:
            self.skipped[step.series] = (
                f"{service.publisher} needs a free token in {service.token_variable}"
            )
            return
        self.asked[step.series] = days
        if not missing:
            return
        url = f"{self.mirror.rstrip('/')}/{step.source}" if self.mirror else service.url
        task = self.bar.add_task(f"{step.series} from {service.publisher}", total=len(missing))
        with closing(HttpClient(service.publisher, url, self._tell, token)) as client:
            try:
                for window in _windows(missing, service.days_per_request):
                    self._store(
                        service,
                        client,
                        Request(step.series, self.zone, window[0], window[-1] + timedelta(1)),
                    )
                    self.bar.advance(task, len(window))
            except BacktestError as error:
                self.failures[step.series] = client.redact(str(error))
                self.notes[f"{step.series}: {self.failures[step.series]}"] = None

    def _tell(self, text: str) -> None:
        if not self.bar.disable:
            self.bar.console.print(text, markup=False)

    def _store(self, service: Service, client: HttpClient, request: Request) -> None:
        readings = _download(service, client, request)
        asked_for = pl.col("start").is_between(request.start_s, request.end_s, closed="left")
        with Writer(self.path, self.zone, self.overwrite, self.recipe_text) as writer:
            for reading in readings:
                source = Source(
                    reading.series,
                    service.publisher,
                    reading.licence or service.licence,
                    service.url,
                )
                writer.add(reading.rows.filter(asked_for), source, f"the reply of {client.name}")
                self.notes |= dict.fromkeys(f"{reading.series}: {note}" for note in reading.notes)
        self.changes.append(writer.changes())

    def result(self) -> Imported:
        failed = []
        for series, days in self.asked.items():
            if missing := missing_days(self.path, series, days):
                lack = f"{series} lacks all or part of {len(missing):,} days, first {missing[0]}"
                if series in self.failures:
                    failed.append(f"{lack}. {self.failures[series]}")
                self.notes[f"{lack}: the publisher has no values for them."] = None
        skipped = [f"Skipped {series}: {why}." for series, why in self.skipped.items()]
        if failed or not self.asked:
            resume = ["What has arrived is kept. Run the same command again to resume."]
            raise BacktestError("\n".join(failed + skipped + (resume if failed else [])))
        totals = (pl.min("first"), pl.max("last"), pl.sum("added", "changed", "unchanged"))
        changes = pl.concat([Writer(self.path).changes(), *self.changes])
        return Imported(
            changes.group_by("series", maintain_order=True).agg(*totals), [*self.notes, *skipped]
        )
