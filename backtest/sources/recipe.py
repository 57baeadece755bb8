"""Recipes: which service fills which series of a dataset, for any zone."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import tomli_w

from backtest.base.errors import BacktestError, suggest
from backtest.base.settings import Settings, validate
from backtest.base.text import read_text
from backtest.data.catalog import DATASET_FORMAT
from backtest.data.store import MANIFEST_FILE, open_store, parse_manifest
from backtest.data.zones import ZONES, zone_named, zones_of_country
from backtest.sources.publishers import (
    elexon,
    elia,
    ember,
    energinet,
    energy_charts,
    entsoe,
    esett,
    fingrid,
    lccc,
    neso,
    netztransparenz,
    omie,
    regelleistung,
    smard,
    svk,
    tennet,
)

# Where several have a series, they are asked in this order.
SERVICES = {
    "omie": omie.SERVICE,
    "lccc": lccc.SERVICE,
    "energy-charts": energy_charts.SERVICE,
    "smard": smard.SERVICE,
    "elia": elia.SERVICE,
    "elexon": elexon.SERVICE,
    "neso": neso.SERVICE,
    "esett": esett.SERVICE,
    "svk": svk.SERVICE,
    "energinet": energinet.SERVICE,
    "fingrid": fingrid.SERVICE,
    "regelleistung": regelleistung.SERVICE,
    "netztransparenz": netztransparenz.SERVICE,
    "entsoe": entsoe.SERVICE,
    "tennet": tennet.SERVICE,
    "ember": ember.SERVICE,
}
FIRST_DAY = date(2023, 1, 1)
# These are large, or take hundreds of requests a year, so no recipe has them unasked.
_ONLY_BY_NAME = {
    *("fcr_capacity", "afrr_capacity", "mfrr_capacity", "afrr_activation", "mfrr_activation"),
    *("frequency", "balance_delta", "imbalance_estimate"),
}


class Step(Settings):
    """One `[[fetch]]` table of a recipe."""

    series: str
    """The series to fill. A later step for the same series fills what an earlier one left."""
    source: str
    """The service to ask, such as energy-charts or entsoe."""
    start: date
    """The first local day."""
    end: date | None = None
    """The day after the last; today if left out."""


@dataclass(frozen=True)
class Recipe:
    zone: str
    steps: list[Step]
    text: str | None
    """The manifest for a dataset that does not exist yet."""

    @property
    def others(self) -> list[str]:
        """The series that services have for the zone, beyond those of the steps."""
        offered = {step.series for step in offered_steps(self.zone)}
        return sorted(offered - {step.series for step in self.steps})

    def steps_for(self, wanted: Sequence[str]) -> list[Step]:
        if not wanted:
            return self.steps
        others = self.others
        steps = self.steps + [step for step in offered_steps(self.zone) if step.series in others]
        names = {step.series for step in steps}
        for name in sorted(set(wanted) - names):
            raise BacktestError(f"No service has '{name}' for {self.zone}. {suggest(name, names)}")
        return [step for step in steps if step.series in wanted]


def shipped_recipes() -> dict[str, Path]:
    """They are in the package once installed, and beside it in a checkout."""
    here = Path(__file__).parent
    folder = here / "recipes" if (here / "recipes").is_dir() else here.parents[1] / "datasets"
    return {name: folder / name / MANIFEST_FILE for name in ("at", "be", "de-lu", "es", "nl")}


def offered_steps(zone: str) -> list[Step]:
    return [
        Step(series=series, source=source, start=FIRST_DAY)
        for source, service in SERVICES.items()
        for series, offer in service.offers.items()
        if zone in offer.zones
    ]


def exists(path: Path) -> bool:
    return path.is_file() or (path / MANIFEST_FILE).is_file()


def recipe_of(path: Path, zone: str | None) -> Recipe:
    """The dataset's own recipe, or else the one for its zone."""
    own = open_store(path).manifest if exists(path) else {}
    if zone and "zone" in own and zone_named(zone) != zone_named(own["zone"]):
        raise BacktestError(f"--zone is {zone}, but {path} is for {own['zone']}. Leave it out.")
    if "fetch" in own:
        if not (zone := own.get("zone", zone)):
            raise BacktestError(f'The recipe of {path} has no zone. Add one, as in zone = "NL".')
        return _checked(zone_named(zone), own, None)
    code = _known_zone(own.get("zone") or zone or path.stem, path)
    shipped = shipped_recipes().get(code.lower())
    text = read_text(shipped) if shipped else _written_for(code)
    return _checked(code, parse_manifest(text, path), text)


def _known_zone(name: str, path: Path) -> str:
    if zone_named(name) in ZONES:
        return zone_named(name)
    if several := zones_of_country(name):
        raise BacktestError(f"'{name}' has several bidding zones. Name one: {', '.join(several)}.")
    raise BacktestError(
        f"{path} has no recipe, and '{name}' is not a bidding zone. "
        f"{suggest(name.lower(), [code.lower() for code in ZONES])} Name the zone with --zone."
    )


def _written_for(code: str) -> str:
    zone = ZONES[code]
    head = {"format": DATASET_FORMAT, "zone": code, "description": zone.name}
    if zone.currency != "EUR":
        head["currency"] = zone.currency
    tables = [
        f"\n[[fetch]]\n{tomli_w.dumps({'series': s.series, 'source': s.source, 'start': s.start})}"
        for s in offered_steps(code)
        if s.series not in _ONLY_BY_NAME
    ]
    return tomli_w.dumps(head) + "".join(tables)


def _checked(zone: str, manifest: dict[str, Any], text: str | None) -> Recipe:
    if not isinstance(manifest["fetch"], list):
        raise BacktestError("A recipe's steps are [[fetch]] tables, with two brackets.")
    steps = [validate(Step, table, "fetch") for table in manifest["fetch"]]
    for step in steps:
        if step.source not in SERVICES:
            raise BacktestError(
                f"fetch.source '{step.source}' is unknown. {suggest(step.source, SERVICES)}"
            )
        service = SERVICES[step.source]
        if step.series not in service.offers:
            raise BacktestError(
                f"{step.source} has no '{step.series}'. {suggest(step.series, service.offers)}"
            )
        if zone not in (zones := service.offers[step.series].zones) and not service.takes_any_zone:
            raise BacktestError(
                f"{service.publisher} has no {step.series} for {zone}, only for {', '.join(zones)}."
            )
    return Recipe(zone, steps, text)
