"""ENTSO-E's Transparency Platform: its XML documents, from the site or the API."""

import re
from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime
from xml.etree.ElementTree import Element

import numpy as np
import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import HOUR_S
from backtest.data.zones import zone_named
from backtest.sources.publishers.entsoe.csv_files import EXAA_NOTE, PUBLISHER, TOTAL_LOAD, exaa_only
from backtest.sources.tables.cleaning import QUARTER_HOURS_FROM_S
from backtest.sources.tables.reading import Options, Reading, choose_zone, intraday_auction, unused
from backtest.sources.tables.units import parse_unit

MAX_POINTS = 20_000_000
_RESERVES = {"A52": "fcr_capacity", "A51": "afrr_capacity", "A47": "mfrr_capacity"}
_RESERVE_BUSINESS = {"A95": "fcr_capacity", "A96": "afrr_capacity", "A97": "mfrr_capacity"}
_GENERATION = {"B16": "solar_mw", "B18": "offshore", "B19": "onshore"}
_OTHER_TYPES = {"A84": "prices of activated balancing energy", "A75": "actual generation"}


def _text(element: Element, tag: str) -> str:
    return (element.findtext(tag) or "").strip().upper()


@dataclass
class _Curve:
    """One TimeSeries. What it does not say itself, its document may."""

    element: Element
    document: Element

    def __getitem__(self, tag: str) -> str:
        return _text(self.element, tag) or _text(self.document, tag)

    @property
    def zone(self) -> str:
        tags = (
            "in_Domain",
            "outBiddingZone_Domain",
            "inBiddingZone_Domain",
            "area_Domain",
            "controlArea_Domain",
        )
        return zone_named(next(filter(None, (self[f"{tag}.mRID"] for tag in tags)), ""))

    def points(self, tag: str, category: str | None = None) -> pl.DataFrame:
        holds = self["curveType"] == "A03"
        periods = [_points(period, tag, holds, category) for period in self.element.iter("Period")]
        return pl.concat(periods or [pl.DataFrame(schema=_SCHEMA)])


_SCHEMA = pl.Schema({"start": pl.Int64, "end": pl.Int64, "value": pl.Float64})


def _bounds(period: Element) -> range:
    """The starts of the positions in a Period."""
    times = (datetime.fromisoformat(_text(period, f"timeInterval/{t}")) for t in ("start", "end"))
    start_s, end_s = (int(time.replace(tzinfo=time.tzinfo or UTC).timestamp()) for time in times)
    resolution = _text(period, "resolution")
    if not (step := re.fullmatch(r"PT([1-9]\d*)([HMS])|P1D", resolution)):
        raise BacktestError(f"its resolution {resolution} is too coarse. Download it by the hour.")
    step_s = int(step[1]) * {"H": HOUR_S, "M": 60, "S": 1}[step[2]] if step[1] else end_s - start_s
    return range(start_s, end_s, step_s)


def _points(period: Element, tag: str, holds: bool, category: str | None) -> pl.DataFrame:
    """With `holds` (curve type A03) a point stands until the next; otherwise it is missing."""
    starts = _bounds(period)
    values = np.full(len(starts), np.nan)
    latest = np.zeros(len(starts), np.int64)
    for point in period.iter("Point"):
        if category and _text(point, "imbalance_Price.category") not in (category, ""):
            continue
        place = int(_text(point, "position")) - 1
        if not 0 <= place < len(starts):
            raise BacktestError(f"it is damaged: position {place + 1} lies outside its period.")
        values[place], latest[place] = float(_text(point, tag) or "nan"), place
    start_s = np.arange(starts.start, starts.stop, starts.step)
    columns = {
        "start": start_s,
        "end": np.minimum(start_s + starts.step, starts.stop),
        "value": values[np.maximum.accumulate(latest)] if holds else values,
    }
    return pl.DataFrame(columns, _SCHEMA, nan_to_null=True).drop_nulls()


def no_data_reason(root: Element) -> str | None:
    """What the platform answered in place of data, if it did."""
    if root.tag != "Acknowledgement_MarketDocument":
        return None
    return (root.findtext("Reason/text") or "no reason given").strip()


def read_xml(root: Element, options: Options) -> list[Reading] | None:
    if not root.tag.endswith("_MarketDocument"):
        return None
    if reason := no_data_reason(root):
        raise BacktestError(f"it is ENTSO-E's notice, not data: {reason[:200]}")
    if sum(len(_bounds(period)) for period in root.iter("Period")) > MAX_POINTS:
        raise BacktestError(f"its periods hold over the limit of {MAX_POINTS:,} points. Split it.")
    curves = [_Curve(element, root) for element in root.iter("TimeSeries")]
    curves = [curve for curve in curves if curve["cancelledTS"] != "A01"]
    readers = {
        "A44": _prices,
        "A85": _imbalance,
        "A65": _load,
        "A69": _wind_solar,
        "A81": _reserves,
        "A89": _reserves,
    }
    kind = _text(root, "type")
    if kind not in readers:
        raise unused(_OTHER_TYPES.get(kind, f"an ENTSO-E document of type {kind}"))
    if not curves:
        raise BacktestError("it holds no time series. Download another period.")
    notes: list[str] = []
    zone = choose_zone([curve.zone for curve in curves], options, None, notes)
    curves = [curve for curve in curves if curve.zone == zone]
    currencies = sorted({curve["currency_Unit.name"] for curve in curves} - {""})
    currency = next(
        (code for code in (options.currency, "EUR", *currencies) if code in currencies), None
    )
    if len(currencies) > 1:
        notes.append(f"It has prices in {' and '.join(currencies)}. Those in {currency} were read.")
    curves = [curve for curve in curves if curve["currency_Unit.name"] in ("", currency)]
    return [
        Reading(series, rows, PUBLISHER, zone, notes, currency=currency)
        for series, rows in readers[kind](curves, options, notes).items()
    ]


def _side_by_side(columns: dict[str, list[pl.DataFrame]]) -> pl.DataFrame:
    frames = [pl.concat(parts).unique().rename({"value": name}) for name, parts in columns.items()]
    joined = frames[0]
    for frame in frames[1:]:
        joined = joined.join(frame, on=["start", "end"], how="full", coalesce=True)
    return joined.sort("start")


def _prices(curves: list[_Curve], options: Options, notes: list[str]) -> dict[str, pl.DataFrame]:
    parts = defaultdict(list)
    for curve in curves:
        sequence = int(curve["classificationSequence_AttributeInstanceComponent.position"] or 1)
        if curve["contract_MarketAgreement.type"] == "A07":
            parts[intraday_auction(sequence)].append(curve.points("price.amount"))
        elif sequence == 1:
            parts["day_ahead"].append(curve.points("price.amount"))
        else:
            notes.append(EXAA_NOTE)
    if not parts:
        raise exaa_only()
    return {name: _one_resolution(_side_by_side({"price": p}), notes) for name, p in parts.items()}


def _one_resolution(rows: pl.DataFrame, notes: list[str]) -> pl.DataFrame:
    """Where an hour comes both whole and in quarters, keep what the coupled auction traded."""
    is_hour = pl.col("end") - pl.col("start") == HOUR_S
    comes_twice = (is_hour.any() & ~is_hour.all()).over(pl.col("start") // HOUR_S)
    kept = rows.filter(~comes_twice | (is_hour == (pl.col("start") < QUARTER_HOURS_FROM_S)))
    if kept.height < rows.height:
        notes.append(
            "It has both 15- and 60-minute prices for some hours. Those of the coupled auction "
            "were kept: hours before October 2025, quarter-hours since."
        )
    return kept


def _imbalance(curves: list[_Curve], options: Options, notes: list[str]) -> dict[str, pl.DataFrame]:
    categories = {"long": "A04", "short": "A05"}  # Excess and insufficient balance.
    columns = {
        name: [curve.points("imbalance_Price.amount", category) for curve in curves]
        for name, category in categories.items()
    }
    return {"imbalance": _side_by_side(columns)}


def _load(curves: list[_Curve], options: Options, notes: list[str]) -> dict[str, pl.DataFrame]:
    process = curves[0]["process.processType"]
    if process == "A16" and options.series != "load":
        raise BacktestError(f"it holds {TOTAL_LOAD}.")
    if process not in ("A01", "A16"):
        raise unused("a load forecast for a week or more ahead")
    rows = _side_by_side({"mw": [curve.points("quantity") for curve in curves]})
    return {"load_forecast" if process == "A01" else "load": rows}


def _wind_solar(
    curves: list[_Curve], options: Options, notes: list[str]
) -> dict[str, pl.DataFrame]:
    parts = defaultdict(list)
    for curve in curves:
        name = _GENERATION.get(curve["MktPSRType/psrType"])
        if name and curve["process.processType"] == "A01":
            parts[name].append(curve.points("quantity"))
    if not parts:
        raise unused("wind and solar forecasts made after the day ahead")
    rows = _side_by_side(parts)
    if wind := [name for name in ("onshore", "offshore") if name in parts]:
        rows = rows.with_columns(wind_mw=pl.sum_horizontal(wind, ignore_nulls=False)).drop(wind)
    return {"wind_solar_forecast": rows}


def _reserves(curves: list[_Curve], options: Options, notes: list[str]) -> dict[str, pl.DataFrame]:
    series = _RESERVES.get(curves[0]["process.processType"]) or _RESERVE_BUSINESS.get(
        curves[0]["businessType"]
    )
    if series is None:
        raise unused("replacement reserves")
    # The document does not say for how long a price pays. TenneT's are per settlement period.
    if options.unit is None and curves[0].zone != "NL":
        raise BacktestError(
            "it does not say how long its price per MW pays for. Pass --unit EUR/MW/h, "
            "EUR/MW/15min, or EUR/MW for each whole block."
        )
    unit = parse_unit(options.unit or "EUR/MW/15min")
    if unit.quantity != "EUR/MW/h":
        raise BacktestError(f"{options.unit} is not a capacity price's unit, such as EUR/MW/h.")
    if options.unit is None:
        notes.append(
            "Dutch capacity prices are per MW and 15 minutes, so they were multiplied by 4."
        )
    parts = defaultdict(list)
    for curve in curves:
        side = "up" if curve["flowDirection.direction"] == "A01" else "down"
        is_marginal = curve["Period/Point/imbalance_Price.category"] == "A07"
        column = f"{side}_{'marginal' if is_marginal else 'average'}"
        blocks = _blocks(curve.points("procurement_Price.amount"))
        value = unit.convert(blocks["value"], (blocks["end"] - blocks["start"]) / HOUR_S)
        parts["price" if series == "fcr_capacity" else column].append(
            blocks.with_columns(value=value)
        )
    return {series: _side_by_side(parts)}


def _blocks(points: pl.DataFrame) -> pl.DataFrame:
    """A product is one TimeSeries with one price, repeated at each position."""
    is_new = (pl.col("value").diff() != 0) | (pl.col("start") != pl.col("end").shift())
    blocks = points.group_by(block=is_new.fill_null(True).cum_sum(), maintain_order=True)
    return blocks.agg(pl.first("start"), pl.last("end"), pl.first("value")).drop("block")
