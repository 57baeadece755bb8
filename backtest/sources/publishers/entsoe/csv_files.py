"""ENTSO-E's Transparency Platform: its CSV downloads, old and new."""

import re

import polars as pl

from backtest.base.errors import BacktestError
from backtest.data.zones import zone_named
from backtest.sources.tables.extract import extract
from backtest.sources.tables.reading import Options, Reading, choose_zone, intraday_auction, unused
from backtest.sources.tables.table import Table
from backtest.sources.tables.timeline import Style

PUBLISHER = "ENTSO-E"
EXAA_NOTE = "Left out sequence 2, EXAA's earlier auction; sequence 1 is the coupled auction."
TOTAL_LOAD = (
    "a whole zone's actual load, and `load` is a site's. To import it all the same, "
    "pass --series load"
)
_STYLE = Style(PUBLISHER, date_order="dmy", decimal=".")
_TIME = r"^(mtu|time|isp|imbalance settlement period|balancing time unit) (cet|utc|wet|eet)"
_AREA = r"(?i)\b(?:bzn|cta|cty|mba|sca|ipa|iba)\|\s*(.+)"


def read_table(table: Table, options: Options) -> list[Reading] | None:
    time = table.find(_TIME)
    has_area = table.find("^area$") or any(re.search(_AREA, name) for name in table.headers)
    if not time or not (has_area or time.lower().startswith("mtu")):
        return None
    table, zone = _one_zone(table, options)
    if price := table.find("^day ahead price"):
        return _prices(table, options, price, zone)
    long, short = (_signed(table, sign) for sign in "+-")
    if long and short:
        return [extract(table, _STYLE, options, "imbalance", {"long": long, "short": short}, zone)]
    if options.series == "load" and (actual := table.find("^actual total load")):
        return [extract(table, _STYLE, options, "load", {"mw": actual}, zone)]
    if forecast := table.find("^day ahead total load forecast"):
        table.notes.append("Read the forecast, not the zone's actual load.")
        return [extract(table, _STYLE, options, "load_forecast", {"mw": forecast}, zone)]
    wind = [name for name in table.find_all("wind.*day ahead") if _has_digits(table, name)]
    if wind and (solar := table.find("solar.*day ahead")):
        columns = {"wind_mw": wind, "solar_mw": [solar]}
        return [extract(table, _STYLE, options, "wind_solar_forecast", columns, zone)]
    if options.series and not time.lower().startswith("mtu"):
        return None  # A table of the user's own, with like headers.
    raise unused(f"ENTSO-E's {', '.join(table.headers[1:5])}")


def _has_digits(table: Table, header: str) -> bool:
    return bool(table.upper(header).str.contains(r"\d").any())


def _signed(table: Table, sign: str) -> str | None:
    pattern = rf"(?i)[{sign}] ?imbalance price"
    return next((name for name in table.headers if re.search(pattern, name)), None)


def _area_zone(text: str) -> str:
    area = re.search(_AREA, text)
    name = area[1] if area else text
    in_brackets = re.search(r"\(([A-Za-z]{2})\)$|^(DE)\(", name)  # Germany (DE); DE(50Hertz)
    return zone_named(in_brackets[1] or in_brackets[2] if in_brackets else name)


def _one_zone(table: Table, options: Options) -> tuple[Table, str | None]:
    if header := table.find("^area$"):
        areas = table.upper(header)
        zones = {
            area: _area_zone(area)
            for area in areas.drop_nulls().unique(maintain_order=True)
            if "|" in area
        }
        if zones:
            zone = choose_zone(list(zones.values()), options, None, table.notes)
            return table.where(areas.replace_strict(zones, default=None) == zone), zone
    named = [_area_zone(name) for name in table.headers if re.search(_AREA, name)]
    return table, next(iter(named), None)


def _prices(table: Table, options: Options, price: str, zone: str | None) -> list[Reading]:
    header = table.find("^sequence")
    sequence = table.upper(header or price).str.extract(r"(\d+)$").cast(pl.Int64, strict=False)
    sequence = (sequence if header else sequence.clear(len(sequence))).fill_null(1)
    intraday = table.find("^intraday price")
    if intraday and _has_digits(table, intraday) and not _has_digits(table, price):
        return [
            extract(
                table.where(sequence == number),
                _STYLE,
                options,
                intraday_auction(number),
                {"price": intraday},
                zone,
            )
            for number in sequence.unique().sort()
        ]
    if not (sequence == 1).any():
        raise exaa_only()
    if (sequence != 1).any():
        table.notes.append(EXAA_NOTE)
    return [
        extract(table.where(sequence == 1), _STYLE, options, "day_ahead", {"price": price}, zone)
    ]


def exaa_only() -> BacktestError:
    return BacktestError(
        "it holds only EXAA's auction, which closes at 10:15 and has other prices than the "
        "coupled day-ahead auction that a backtest trades in. Download the coupled auction."
    )
