"""The reserves that were sold, and whether they were delivered."""

from typing import Any

import polars as pl

from backtest.reporting.figures import RED, account_colours, figure, time_axis
from backtest.reporting.overview import untested_reserves
from backtest.reporting.page import Block, Chart, Section
from backtest.reporting.sections.details import value_blocks
from backtest.reporting.wording import label, units_of_run
from backtest.results.operation import daily_reserves
from backtest.results.record import RunRecord

_FULL_NAMES = {
    "failing_days": "days_with_a_failure",
    "undelivered_mwh": "called_and_not_delivered_mwh",
    "capacity_eur": "pay_for_capacity_eur",
    "energy_eur": "pay_for_called_energy_eur",
    "mean_sold_mw": "mean_capacity_sold_mw",
    "up_mwh": "upward_energy_mwh",
    "down_mwh": "downward_energy_mwh",
}


def reserves_section(record: RunRecord) -> Section:
    reserves = record.summary.get("reserves")
    if not reserves:
        return Section("Reserves", [])
    figures = _in_full({key: value for key, value in reserves.items() if key != "compliant"})
    blocks: list[Block] = value_blocks("Compliance", figures, record)
    days = daily_reserves(record)
    blocks.append(_sold(days, record))
    if reserves["failing_days"]:
        blocks.append(_failures(days))
    return Section("Reserves", blocks, _verdict(reserves, untested_reserves(record.summary)))


def _in_full(figures: dict[str, Any]) -> dict[str, Any]:
    """With keys that still say what they are when they stand alone in a table."""
    return {
        _FULL_NAMES.get(key, key): _in_full(value) if isinstance(value, dict) else value
        for key, value in figures.items()
    }


def _verdict(reserves: dict[str, Any], untested: list[str]) -> str:
    if reserves["compliant"] is False:
        return (
            "The battery did not always hold or deliver its reserve. The warnings at the top say "
            "why."
        )
    if untested:
        return f"Delivery of {' and '.join(untested)} was not tested: no activation was replayed."
    return "Compliant: the battery stayed in its charge band, and delivered within the tolerance."


def _sold(days: pl.DataFrame, record: RunRecord) -> Chart:
    units = units_of_run(record.summary)
    venues = [name.removesuffix("_mw") for name in days.columns if name.endswith("_mw")]
    mode = "lines" if days.height > 14 else "lines+markers"
    shared = {"mode": mode, "x": days["day"], "yhoverformat": ",.2f"}
    traces = [
        shared
        | {
            "name": label(venue),
            "y": days[f"{venue}_mw"] * units.per_mw,
            "line": {"color": colour, "width": 1.3},
        }
        for venue, colour in account_colours(venues).items()
    ]
    axis = {"title": {"text": units.power}, "rangemode": "tozero"}
    chart = figure(traces, time_axis(days.height, "day"), axis, showlegend=True, hovermode="x")
    return Chart("Capacity sold, daily mean", chart, half=True, height=240)


def _failures(days: pl.DataFrame) -> Chart:
    trace = {"type": "bar", "x": days["day"], "y": days["failed_hours"], "marker": {"color": RED}}
    chart = figure([trace], time_axis(days.height, "day"), "Hours")
    return Chart("Hours failed, by day", chart, half=True, height=240)
