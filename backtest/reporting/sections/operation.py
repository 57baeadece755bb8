"""What the battery saw and did, period by period."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from backtest.base.periods import DAY_S, HOUR_S, SLOT_S, Floats
from backtest.reporting.figures import (
    BLUE,
    COLOURS,
    DIVERGING,
    GREEN,
    INK,
    ORANGE,
    RED,
    account_colours,
    figure,
    time_axis,
)
from backtest.reporting.page import Chart, Section
from backtest.reporting.timeline import Line, Panel, timeline
from backtest.reporting.wording import Units, label, units_of_run
from backtest.results.metrics import market_timezone, unfolded_clock_s
from backtest.results.operation import flow_by_slot_mw, positions_by_slot_mw, soc_by_slot
from backtest.results.record import RunRecord

_MOST_QUARTER_HOURS = 3 * 366 * 96
_WEEK_DAYS = 7
_PRICE_COLOURS = {
    "day_ahead": BLUE,
    "intraday_auction": GREEN,
    "intraday_index": COLOURS[4],
    "imbalance_long": ORANGE,
    "imbalance_short": RED,
}
_FLOWS = {
    "grid": ("At the meter", INK),
    "load": ("Load", COLOURS[3]),
    "load_forecast": ("Load forecast", COLOURS[3]),
    "pv": ("PV", ORANGE),
    "pv_forecast": ("PV forecast", ORANGE),
    "wind": ("Wind", COLOURS[4]),
    "wind_forecast": ("Wind forecast", COLOURS[4]),
    "curtailed": ("Curtailed", GREEN),
    "undelivered": ("Undelivered", RED),
}
_DIRECTIONS = {"_low": "_up", "_high": "_down"}
"""Britain names a price after the frequency that calls the reserve."""
_RARE = ("curtailed", "undelivered")


def operation_section(record: RunRecord, daily: pl.DataFrame) -> Section:
    units, slots = units_of_run(record.summary), record.tables["prices"]
    flows = _flows_by_slot(record, units)
    resolution = max(record.summary["power_mw"], 1e-6) * units.per_mw / 1000
    charge = Line(
        "State of charge", 100 * soc_by_slot(record), GREEN, is_filled=True, is_state=True
    )
    panels = [
        *_price_panels(record),
        Panel("EUR/MW/h", _reserve_price_lines(slots), 0.01),
        Panel(units.power, _position_lines(record, units), resolution),
        *_power_panels(flows, "site" in record.summary, units.power, resolution),
        Panel("%", [charge], 0.1, (0, 102)),
    ]
    panels = [panel.without_empty_lines() for panel in panels]
    blocks = [_explorer([panel for panel in panels if panel.lines], daily, record)]
    if daily.height > 1 and np.abs(flows["battery"]).max() > resolution:
        blocks.append(_heat_map(flows["battery"], record, daily, units))
    return Section("Operation", blocks)


def _explorer(panels: list[Panel], daily: pl.DataFrame, record: RunRecord) -> Chart:
    caption = (
        f"Times are those of {record.summary['timezone']}. A positive value is a sale or a "
        "discharge. "
    )
    wall_s, step_s, days = unfolded_clock_s(record), SLOT_S, min(daily.height, _WEEK_DAYS)
    if len(wall_s) > _MOST_QUARTER_HOURS:
        step_s, wall_s = HOUR_S, wall_s[:: HOUR_S // SLOT_S]
        panels = [replace(panel, lines=[_hourly(line) for line in panel.lines]) for panel in panels]
        caption += "A run this long is shown in hourly means. "
    weeks_eur = np.convolve(daily["total_eur"], np.ones(days), "valid")[::_WEEK_DAYS]
    median_week = int(np.argsort(weeks_eur, kind="stable")[(len(weeks_eur) - 1) // 2])
    first_s = int(wall_s[0]) + median_week * _WEEK_DAYS * DAY_S
    if len(weeks_eur) > 2:
        caption += "It opens on the week with the median earnings. "
    caption += "Drag to zoom, and click a name to show or hide its line."
    chart = timeline(panels, wall_s, step_s, (first_s, first_s + days * DAY_S))
    has_prices = panels[0].unit.startswith("EUR")
    title = "Prices, positions, power and charge" if has_prices else "Power and charge"
    return Chart(title, chart, caption, height=40 + 145 * len(panels))


def _hourly(line: Line) -> Line:
    per_hour = HOUR_S // SLOT_S
    padded = np.pad(line.values, (0, -len(line.values) % per_hour), "edge").reshape(-1, per_hour)
    return replace(line, values=padded[:, -1] if line.is_state else padded.mean(axis=1))


def _price_panels(record: RunRecord) -> list[Panel]:
    """Imbalance prices spike and would flatten the others, so they stand apart or are hidden."""
    lines = _price_lines(record.tables["prices"])
    imbalance = [line for line in lines if line.name.startswith("Imbalance")]
    others = [line for line in lines if not line.name.startswith("Imbalance")]
    if "imbalance" in record.summary["markets"]:
        groups = [others, imbalance]
    elif others:
        groups = [others + [replace(line, is_hidden=True) for line in imbalance]]
    else:
        groups = [imbalance] if record.summary["revenue_eur"].get("imbalance") else []
    return [Panel("EUR/MWh", group, 0.01) for group in groups]


def _price_lines(prices: pl.DataFrame) -> list[Line]:
    names = {name: label(name) for name in _PRICE_COLOURS if name in prices.columns}
    if "imbalance_short" in names and prices["imbalance_short"].equals(prices["imbalance_long"]):
        del names["imbalance_short"]
        names["imbalance_long"] = "Imbalance"
    lines = []
    for column, name in names.items():
        line = Line(name, prices[column].to_numpy(), _PRICE_COLOURS[column])
        lines.append(line)
        if (forecast := prices.get_column(f"{column}_forecast", default=None)) is not None:
            values = forecast.to_numpy()
            lines.append(replace(line, name=f"{name} forecast", values=values, is_dotted=True))
    return [line for line in lines if np.isfinite(line.values).any()]


def _reserve_price_lines(prices: pl.DataFrame) -> list[Line]:
    pattern = r"(\w+)_capacity(_up|_down|_low|_high)?(?:_price|_marginal|_average)?(_forecast)?"
    found = [match for name in prices.columns if (match := re.fullmatch(pattern, name))]
    venues = [match[1] + _DIRECTIONS.get(match[2], match[2] or "") for match in found]
    colours = account_colours(list(dict.fromkeys(venues)))
    return [
        Line(
            label(f"{venue}{match[3] or '_price'}"),
            prices[match[0]].to_numpy(),
            colours[venue],
            is_dotted=bool(match[3]),
        )
        for venue, match in zip(venues, found, strict=True)
    ]


def _position_lines(record: RunRecord, units: Units) -> list[Line]:
    positions_mw = positions_by_slot_mw(record)
    return [
        Line(f"{label(name)} position", positions_mw[name] * units.per_mw, colour)
        for name, colour in account_colours(list(positions_mw)).items()
    ]


def _flows_by_slot(record: RunRecord, units: Units) -> dict[str, Floats]:
    """The flows and forecasts that the run has, in the report's unit of power."""
    prices = record.tables["prices"]
    forecasts = {
        f"{name}_forecast": prices[f"site_{name}_mw_forecast"].to_numpy() * units.per_mw
        for name in ("load", "pv", "wind")
        if f"site_{name}_mw_forecast" in prices.columns
    }
    return forecasts | {
        name: flow_by_slot_mw(record, name) * units.per_mw
        for name in ("battery", *_FLOWS)
        if f"{name}_mwh" in record.dispatch.columns
    }


def _power_panels(
    flows: dict[str, Floats], is_site: bool, unit: str, resolution: float
) -> list[Panel]:
    battery = [Line("Battery power", flows["battery"], BLUE, is_filled=True)]
    meter: list[Line] = []
    for name, (text, colour) in _FLOWS.items():
        nothing_new = flows["battery"] if name == "grid" else 0.0
        if name in flows and (np.abs(flows[name] - nothing_new) > resolution).any():
            values = _where_active(flows[name], resolution) if name in _RARE else flows[name]
            # A site's controller asks for all the surplus, whether or not it fits.
            hidden = is_site and name == "undelivered"
            line = Line(text, values, colour, is_dotted="forecast" in name, is_hidden=hidden)
            (meter if is_site and name != "undelivered" else battery).append(line)
    return [Panel(unit, lines, resolution) for lines in (meter, battery)]


def _where_active(values: Floats, resolution: float) -> Floats:
    """Missing where it is zero, but for the step on each side that closes the shape."""
    is_active = np.convolve(np.abs(values) > resolution, np.ones(3), "same") > 0
    return np.where(is_active, values, np.nan)


def _heat_map(power: Floats, record: RunRecord, daily: pl.DataFrame, units: Units) -> Chart:
    """On the market clock, since the run is made of whole delivery days."""
    timezone = market_timezone(record.summary)
    times = record.tables["prices"]["start"].dt.convert_time_zone(timezone)
    wall_s = times.dt.replace_time_zone(None).dt.epoch("s").to_numpy()
    step_s = SLOT_S if daily.height <= 366 else HOUR_S
    shape = (daily.height, DAY_S // step_s)
    cells = (wall_s - wall_s[0] // DAY_S * DAY_S) // step_s
    counts, sums = (np.bincount(cells, weights, shape[0] * shape[1]) for weights in (None, power))
    means = np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0)
    largest = float(np.nanmax(np.abs(means)))
    largest = max(largest, 1e-9)
    trace = {
        "type": "heatmap",
        "x": daily["day"],
        "y": np.arange(shape[1] + 1) * step_s / HOUR_S,
        "z": means.reshape(shape).T.round(2 - int(np.floor(np.log10(largest)))),
        "zmin": -largest,
        "zmax": largest,
        "colorscale": DIVERGING,
        "colorbar": {"title": {"text": units.power}},
        "hovertemplate": f"%{{x}}, hour %{{y:.1f}}: %{{z}} {units.power}<extra></extra>",
    }
    hours = {"title": {"text": "Hour of the day"}, "dtick": 6, "range": [24, 0]}
    chart = figure([trace], time_axis(daily.height, "day"), hours)
    caption = "Blue is discharging, and orange is charging."
    if wall_s[0] != unfolded_clock_s(record)[0]:
        caption += f" Days and hours are on the market's clock, {timezone}."
    return Chart("Dispatch heat map", chart, caption)
