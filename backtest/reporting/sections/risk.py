"""How evenly the money was earned."""

import numpy as np
import polars as pl

from backtest.reporting.figures import BLUE, RED, figure, time_axis
from backtest.reporting.page import Block, Chart, Section, Table, facts
from backtest.reporting.wording import day_text, label, number, units_of
from backtest.results.metrics import HALF_CENT, Earnings, active_accounts
from backtest.results.record import RunRecord
from backtest.results.risk import DailyRisk, daily_price_spreads, drawdown_eur

_FEWEST_DAYS = 7
_LISTED_DAYS = 5


def risk_section(record: RunRecord, daily: pl.DataFrame) -> Section:
    earnings = Earnings.of(record.summary)
    if daily.height < _FEWEST_DAYS or not active_accounts(daily):
        return Section("Risk", [])
    ranked = daily.sort("total_eur")
    count = min(_LISTED_DAYS, daily.height // 2)
    blocks: list[Block | None] = [
        _by_day(daily, earnings),
        _figures(daily, earnings),
        _histogram(daily, earnings),
        _days("Worst days", ranked.head(count), earnings),
        _days("Best days", ranked.reverse().head(count), earnings),
        _against_spread(record, daily, earnings),
        _drawdown(daily, earnings),
    ]
    return Section("Risk", [block for block in blocks if block])


def _by_day(daily: pl.DataFrame, earnings: Earnings) -> Chart:
    daily_eur = daily["total_eur"].to_numpy()
    shared = {"x": daily["day"], "name": "", "yhoverformat": units_of(earnings).euro_format}
    bars = {"type": "bar", "y": daily_eur, "marker": {"color": np.where(daily_eur < 0, RED, BLUE)}}
    line = {"mode": "lines", "y": daily_eur, "line": {"width": 1}, "fill": "tozeroy"}
    chart = figure(
        [shared | (bars if daily.height <= 400 else line)],
        time_axis(daily.height, "day"),
        "EUR",
        hovermode="x",
    )
    return Chart(f"{earnings.name} by day", chart, height=220)


def _figures(daily: pl.DataFrame, earnings: Earnings) -> Table:
    risk, euros = DailyRisk.of(daily["total_eur"].to_numpy()), units_of(earnings).euros
    share = risk.best_days_share
    rows = [
        ("Mean day", euros(risk.mean_eur), "EUR"),
        ("Median day", euros(risk.median_eur), "EUR"),
        ("Nine days in ten earned at least", euros(risk.low_eur), "EUR"),
        ("One day in ten earned at least", euros(risk.high_eur), "EUR"),
        ("Days with a loss", f"{risk.losing_days:,}", f"of {daily.height:,}"),
        ("Largest fall from a peak", euros(risk.largest_drawdown_eur), "EUR"),
        ("Share earned on the ten best days", number(share and 100 * share, ".1f"), "%"),
    ]
    return facts("In figures", rows)


def _histogram(daily: pl.DataFrame, earnings: Earnings) -> Chart:
    trace = {"type": "histogram", "x": daily["total_eur"], "nbinsx": min(daily.height, 50)}
    chart = figure([trace], "EUR per day", "Days", bargap=0.08)
    return Chart(f"Spread of daily {earnings.name.lower()}", chart, half=True, height=220)


def _days(title: str, days: pl.DataFrame, earnings: Earnings) -> Table:
    """With the account that weighed most on each day."""
    accounts = [name for name in days.columns if name not in ("day", "total_eur")]
    largest = np.abs(days.select(accounts).to_numpy()).argmax(axis=1)
    frame = pl.DataFrame(
        {
            "Day": [f"{day:%a} {day_text(day)}" for day in days["day"]],
            "Largest account": [label(accounts[index].removesuffix("_eur")) for index in largest],
            "EUR": days["total_eur"],
        }
    )
    return Table(title, frame, half=True, formats={"EUR": units_of(earnings).euro_format})


def _against_spread(record: RunRecord, daily: pl.DataFrame, earnings: Earnings) -> Chart | None:
    prices, markets = record.tables["prices"], record.summary["markets"]
    traded = [name for name in ("day_ahead", "imbalance") if name in markets]
    market = max(traded, key=lambda name: daily[f"{name}_eur"].sum(), default=None)
    column = "imbalance_long" if market == "imbalance" else market
    if market is None or column not in prices.columns:
        return None
    days = daily.join(daily_price_spreads(record, column), "day", maintain_order="left")
    trace = {
        "mode": "markers",
        "x": days["spread"].round(2),
        "y": days["total_eur"],
        "text": days["day"],
        "marker": {"size": 5, "opacity": 0.55},
        "hovertemplate": "%{text}<br>%{x:,.0f} EUR/MWh: %{y:,.2f} EUR<extra></extra>",
    }
    chart = figure([trace], f"Highest less lowest {label(market).lower()} price, EUR/MWh", "EUR")
    return Chart("Each day against its price spread", chart, half=True, height=240)


def _drawdown(daily: pl.DataFrame, earnings: Earnings) -> Chart | None:
    below_eur = drawdown_eur(daily["total_eur"].to_numpy())
    if below_eur.max() < HALF_CENT:
        return None
    trace = {"mode": "lines", "x": daily["day"], "y": -below_eur, "fill": "tozeroy"}
    trace |= {"line": {"color": RED, "width": 1}, "yhoverformat": units_of(earnings).euro_format}
    chart = figure([trace], "", "EUR below the peak so far", hovermode="x")
    return Chart("Drawdown", chart, half=True, height=240)
