"""Europe's bidding zones, and the names under which publishers and users know them."""

import re
import tomllib
import unicodedata
from dataclasses import dataclass
from importlib.resources import files


@dataclass(frozen=True)
class Zone:
    code: str
    name: str
    eic: str
    """Its Energy Identification Code, as ENTSO-E and eSett ask for it."""
    timezone: str
    """The local clock, for tariffs and reports."""
    country: str
    """Whose public holidays apply."""
    longitude: float
    market_timezone: str = "Europe/Brussels"
    """The clock of gates and delivery days."""
    currency: str = "EUR"
    """The currency in which its day-ahead prices are usually published."""
    aliases: tuple[str, ...] = ()


def _spelling(name: str) -> str:
    """Only the letters and digits of a name, without ENTSO-E's prefix for the kind of area."""
    letters = unicodedata.normalize("NFKD", name.casefold().rpartition("|")[2])
    return re.sub(r"[^a-z0-9]", "", letters)


def _read() -> dict[str, Zone]:
    rows = tomllib.loads(files("backtest.data").joinpath("zones.toml").read_text("utf-8"))
    return {
        code: Zone(code, **row | {"aliases": tuple(row.get("aliases", ()))})
        for code, row in rows.items()
    }


ZONES = _read()
_CODES = {
    _spelling(name): zone.code
    for zone in ZONES.values()
    for name in (zone.code, zone.name, zone.eic, *zone.aliases)
}


def zone_named(name: str) -> str:
    """The code of the zone that `name` means. An unknown name stands for itself, in capitals."""
    return _CODES.get(_spelling(name)) or name.strip().upper()


def eic_code(name: str) -> str:
    """The EIC code of a zone. An unknown name stands for itself."""
    zone = ZONES.get(zone_named(name))
    return zone.eic if zone else name


def zones_of_country(name: str) -> list[str]:
    """The zones that a country's code or name covers, such as SE1 to SE4 for "SE" or "Sweden"."""
    return [
        zone.code
        for zone in ZONES.values()
        if _spelling(name) in (zone.country.lower(), _spelling(zone.name.split()[0]))
    ]
