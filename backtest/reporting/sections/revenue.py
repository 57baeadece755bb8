"""Where and when the money was earned."""

from typing import Any

import numpy as np
import polars as pl

from backtest.reporting.amounts import MoneyScale
from backtest.reporting.figures import BLUE, GREY, INK, account_colours, figure, time_axis
from backtest.reporting.page import Block, Chart, Section, Table
from backtest.reporting.sections.beside import beside_blocks
from backtest.reporting.wording import label, units_of
from backtest.results.metrics import (
    Earnings,
    active_accounts,
    daily_earnings_bound_eur,
    earnings_by_slot_eur,
    summed_by,
    unfolded_clock_s,
)
from backtest.results.record import RunRecord

_DATE_FORMATS = {"day": "%a %d %b %Y", "month": "%b %Y", "year": "%Y"}
_EVERY = {"day": "1d", "month": "1mo", "year": "1y"}
_MOST_DAYS_IN_DETAIL = 7
_GAIN_MEANS = "Each figure is what the site earns with the battery, less what it earns without it."


def revenue_section(record: RunRecord, daily: pl.DataFrame) -> Section:
    earnings, days = Earnings.of(record.summary), daily.height
    accounts = active_accounts(daily)
    charted = "day" if days <= 62 else "month"
    listed = "day" if days <= 14 else "month" if days <= 731 else "year"
    blocks: list[Block] = [
        _by_market(daily, accounts, charted, earnings),
        _cumulative(record, daily, earnings),
        _table(daily, accounts, listed, earnings),
        *beside_blocks(record.summary),
    ]
    intro = _GAIN_MEANS if earnings.is_gain else ""
    return Section(earnings.name, blocks, intro if accounts else "Nothing was earned or paid.")


def _by_market(daily: pl.DataFrame, accounts: list[str], step: str, earnings: Earnings) -> Chart:
    sums = summed_by(daily, _EVERY[step])
    shared = {"x": sums["day"], "yhoverformat": units_of(earnings).euro_format}
    traces: list[dict[str, Any]] = [
        {"type": "bar", "name": label(name), "y": sums[f"{name}_eur"], "marker": {"color": colour}}
        for name, colour in account_colours(accounts).items()
    ]
    if len(accounts) != 1:
        marker = {"color": INK, "symbol": "diamond", "size": 6 if sums.height < 40 else 3}
        traces.append({"mode": "markers", "name": "Net", "y": sums["total_eur"], "marker": marker})
    chart = figure(
        [trace | shared for trace in traces],
        time_axis(sums.height, step),
        "EUR",
        barmode="relative",
        bargap=0.2 if sums.height > 2 else 0.7,
        showlegend=True,
        hovermode="x unified",
    )
    return Chart(f"By market and {step}", chart, half=True, height=330)


def _cumulative(record: RunRecord, daily: pl.DataFrame, earnings: Earnings) -> Chart:
    midnights = np.append(daily["day"].to_numpy(), np.datetime64(record.summary["end"]))
    times, cash_eur = midnights, daily["total_eur"].to_numpy()
    if daily.height <= _MOST_DAYS_IN_DETAIL:
        starts = unfolded_clock_s(record).astype("datetime64[s]")
        midnights = midnights + (starts[0] - midnights[0])  # The market's, on the local clock.
        times, cash_eur = np.append(starts, midnights[-1]), earnings_by_slot_eur(record)
    own = {"name": "This run", "x": times, "y": np.cumsum(np.append(0, cash_eur))}
    traces = [own | {"line": {"color": BLUE}, "fill": "tozeroy", "fillcolor": f"{BLUE}18"}]
    bound = record.tables.get("hindsight")
    if bound is not None:
        best = {"x": midnights, "y": np.cumsum(np.append(0, daily_earnings_bound_eur(record)))}
        line = {"color": GREY, "dash": "dot"}
        # The bound is known per day, so a line through it would invent the hours between.
        mode = "markers" if daily.height <= _MOST_DAYS_IN_DETAIL else "lines"
        traces.append(best | {"name": "Hindsight bound", "line": line, "mode": mode})
    shared = {"mode": "lines", "yhoverformat": units_of(earnings).euro_format}
    chart = figure(
        [shared | trace for trace in traces], "", "EUR", showlegend=True, hovermode="x unified"
    )
    title = "Cumulative" if bound is None else "Cumulative, against the hindsight bound"
    return Chart(title, chart, half=True, height=330)


def _table(daily: pl.DataFrame, accounts: list[str], step: str, earnings: Earnings) -> Table:
    columns = [pl.col(f"{name}_eur").alias(label(name)) for name in accounts]
    frame = summed_by(daily, _EVERY[step]).select(
        pl.col("day").dt.strftime(_DATE_FORMATS[step]).alias(step.capitalize()),
        *([] if step == "day" else [pl.col("days").alias("Days")]),
        *columns,
        pl.col("total_eur").alias("Total"),
    )
    amounts = [*map(label, accounts), "Total"]
    total = frame.select(pl.lit("Total").alias(frame.columns[0]), pl.exclude(pl.String).sum())
    scale = MoneyScale.of([*frame["Total"], earnings.total_eur])
    return Table(
        f"{earnings.name} by {step}, {scale.unit}",
        pl.concat([frame, total]) if frame.height > 1 else frame,
        formats={"Days": ",d"} | dict.fromkeys(amounts, scale),
        total=frame.height > 1,
    )
