"""What the run did to the cells, and what is left after paying for that."""

from typing import Any

import numpy as np
import polars as pl

from backtest.base.currency import currency_of, per_euro
from backtest.plant.law_facts import LAW_FACTS
from backtest.reporting.figures import BLUE, GREY, ORANGE, figure
from backtest.reporting.overview import life_text
from backtest.reporting.page import Block, Chart, Section, Table, facts
from backtest.reporting.wording import counted, number, units_of
from backtest.results.metrics import Earnings, day_count, local_time
from backtest.results.record import RunRecord
from backtest.results.wear import (
    LONGEST_LIFE_YEARS,
    Life,
    earned_per_use_eur,
    fade_history,
    wear_price_eur_per_mwh,
    written_off_eur,
)

_CELL_PRICES_EUR_PER_KWH = (50, 100, 200)
_MOST_POINTS = 400


def wear_section(record: RunRecord, life: Life | None) -> Section:
    summary = record.summary
    blocks: list[Block] = [_figures(summary), _depths(summary["ageing"])]
    ages = summary["scenario"]["battery"]["ageing"] != "none"
    if ages:
        blocks.append(_fade(record))
    if life:
        blocks.append(_projection(record, life))
    if life or summary["wear_eur"]:
        blocks.append(_net_of_wear(summary, life))
    return Section("Wear", blocks, "" if ages else "Ageing was not modelled in this run.")


def _figures(summary: dict[str, Any]) -> Table:
    earnings, ageing, cycles = Earnings.of(summary), summary["ageing"], summary["cycles"]
    per_cycle, per_mwh = earned_per_use_eur(summary)
    rows = [
        ("Full cycles", number(cycles, ",.1f"), ""),
        ("Mean depth of a cycle", number(100 * ageing["mean_depth"]), "%"),
        (f"{earnings.name} per cycle", number(per_cycle, ",.2f"), "EUR"),
        (f"{earnings.name} per MWh discharged", number(per_mwh, ",.2f"), "EUR"),
    ]
    if summary["capacity_fade"]:
        rows += [
            ("Calendar fade", number(100 * ageing["calendar_fade"], ".2f"), "%"),
            ("Cycle fade", number(100 * ageing["cycle_fade"], ".2f"), "%"),
        ]
    if ageing["resistance_growth"]:
        rows.append(("Resistance growth", number(100 * ageing["resistance_growth"], ".2f"), "%"))
    if allowed_mwh := ageing.get("warranty", {}).get("allowed_mwh"):
        used = ageing["warranty"]["used_mwh"] / allowed_mwh
        rows += [
            ("Discharge that the warranty allows in this time", number(allowed_mwh, ",.1f"), "MWh"),
            ("Share of that which was used", number(100 * used), "%"),
        ]
    return facts("In figures", rows)


def _depths(ageing: dict[str, Any]) -> Chart:
    edges, counts = 100 * np.array(ageing["depth_edges"]), np.array(ageing["depth_counts"])
    trace = {"type": "bar", "x": (edges[1:] + edges[:-1]) / 2, "y": counts, "yhoverformat": ",.1f"}
    # Reserves make shallow cycles by the hundred thousand, which would hide all others.
    is_lopsided = counts[0] > 20 * counts[1:].max() > 0
    axis: dict[str, Any] = {"title": {"text": "Rainflow cycles"}, "rangemode": "tozero"}
    if is_lopsided:
        axis = {"title": {"text": "Rainflow cycles, log scale"}, "type": "log", "dtick": 1}
    chart = figure([trace], "Depth, % of capacity", axis, bargap=0.08)
    return Chart("Depth of cycles", chart, half=True, height=220)


def _fade(record: RunRecord) -> Chart:
    dispatch, ageing = record.dispatch, record.summary["ageing"]
    # The plant updates fade once a day; the summary also counts the hours since.
    fade = pl.col("calendar_fade") + pl.col("cycle_fade")
    rows = dispatch.head(-1).filter(fade.ne_missing(fade.shift()))
    rows = rows.gather_every(max(rows.height // _MOST_POINTS, 1))
    times = pl.concat([rows, dispatch.tail(1)]).select(local_time(record.summary, "end"))["end"]
    traces = [
        {
            "name": name,
            "x": times,
            "y": 100 * np.append(rows[column], ageing[column]),
            "stackgroup": "fade",
            "line": {"color": colour, "width": 1},
            "yhoverformat": ".3f",
        }
        for name, column, colour in (
            ("Calendar", "calendar_fade", BLUE),
            ("Cycling", "cycle_fade", ORANGE),
        )
    ]
    chart = figure(traces, "", "% of new capacity", hovermode="x unified")
    law = record.summary["scenario"]["battery"]["ageing"]
    caption = (
        f"The fade follows the '{law}' ageing law, which describes {LAW_FACTS[law].describes}."
    )
    if law != "warranty":
        caption += " It is a model, and not a warranty for any real cell."
    return Chart("Calendar against cycle fade", chart, caption, half=True, height=260)


def _projection(record: RunRecord, life: Life) -> Chart:
    years, fade = fade_history(record)
    every = max(len(years) // _MOST_POINTS, 1)
    ahead = life.curve_years >= years[-1]
    shared = {"mode": "lines", "xhoverformat": ".1f", "yhoverformat": ".1f"}
    replayed = {"name": "Replayed", "x": years[::every], "y": 100 * (1 - fade[::every])}
    projected = {"x": life.curve_years[ahead], "y": 100 * life.curve_capacity[ahead]}
    projected_style = {"name": "Projected", "line": {"color": BLUE, "dash": "4px,3px"}}
    level = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "line": {"color": GREY, "width": 1}}
    chart = figure(
        [shared | replayed, shared | projected | projected_style],
        "Years",
        "% of new capacity",
        shapes=[level | dict.fromkeys(("y0", "y1"), 100 * life.end_capacity)],
    )
    caption = (
        f"The life is extrapolated from {counted(day_count(record.summary), 'day')} along the "
        "ageing law's curve, as if this use went on. The law does not model sudden failure late "
        "in life."
    )
    if life.is_over:
        caption = "The run went on past the end of life, with no new cells."
    return Chart(f"Projected life: {life_text(life)}", chart, caption, half=True, height=260)


def _net_of_wear(summary: dict[str, Any], life: Life | None) -> Table:
    earnings, costs_eur = Earnings.of(summary), {}
    if summary["wear_eur"]:
        price = wear_price_eur_per_mwh(summary)
        costs_eur[f"The strategy's {price:,.2f} EUR per MWh discharged"] = summary["wear_eur"]
    if life:
        life_years = life.years or LONGEST_LIFE_YEARS
        for euros in _CELL_PRICES_EUR_PER_KWH:
            price = euros * per_euro(currency_of(summary))
            name = f"Cells at {price:,.0f} EUR/kWh, over {life_years:.1f} years"
            costs_eur[name] = written_off_eur(summary, life_years, price)
    rows = [(name, wear_eur, earnings.net_of(wear_eur)) for name, wear_eur in costs_eur.items()]
    frame = pl.DataFrame(rows, ["Wear valued at", "Wear", "Net of wear"], orient="row")
    return Table(
        f"{earnings.name} net of wear, EUR",
        frame,
        "Wear is not cash, and no other figure here includes it unless it says so."
        + " The cell prices are examples, written off evenly over the projected life." * bool(life),
        formats=dict.fromkeys(("Wear", "Net of wear"), units_of(earnings).euro_format),
    )
