"""A result's headline figures as text, and as a small table for notebooks."""

from collections import Counter
from html import escape
from typing import Any

from backtest.base.currency import currency_of, worded
from backtest.reporting import overview
from backtest.reporting.amounts import money_text
from backtest.reporting.wording import counted, label, number, paragraphs, units_of, units_of_run
from backtest.results.currency import internal_summary
from backtest.results.metrics import (
    HALF_CENT,
    Earnings,
    day_count,
    earnings_bound_eur,
    stored_energy_eur,
)

Row = tuple[str, str, str]


def summary_text(summary: dict[str, Any]) -> str:
    summary = internal_summary(summary)
    rows = _rows(summary)
    width = max(len(name) for name, _, _ in rows)
    table = [f"{name:<{width}}{value:>16} {unit}".rstrip() for name, value, unit in rows]
    flags = [flag.line for flag in overview.alerts(summary)]
    parts = [[_title(summary), *flags], table, _remarks(summary)]
    return paragraphs(parts, currency_of(summary))


def summary_html(summary: dict[str, Any]) -> str:
    """With no script and no style sheet, so that it shows wherever a notebook does."""
    summary = internal_summary(summary)
    flags = "".join(
        '<p style="background:#a82a22;color:#fff;padding:4px 10px">'
        f"<b>{escape(flag.title.upper())}</b> {escape(flag.text)}</p>"
        for flag in overview.alerts(summary)
    )
    rows = "".join(
        f'<tr><td style="text-align:left;white-space:pre">{escape(name)}</td>'
        f'<td style="text-align:right">{value}</td>'
        f'<td style="text-align:left">{escape(unit)}</td></tr>'
        for name, value, unit in _rows(summary)
    )
    remarks = "".join(f"<li>{escape(remark)}</li>" for remark in _remarks(summary))
    return worded(
        f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(_title(summary))}</b>{flags}'
        f"<table>{rows}</table><ul>{remarks}</ul>"
        "<small><code>.report()</code> shows the charts.</small></div>",
        currency_of(summary),
    )


def _title(summary: dict[str, Any]) -> str:
    return (
        f"{summary['scenario']['strategy']['name']} in {summary['zone']}, {summary['start']} to "
        f"{summary['end']}, {units_of_run(summary).size(summary)}"
    )


def _rows(summary: dict[str, Any]) -> list[Row]:
    earnings, revenue = Earnings.of(summary), summary["revenue_eur"]
    rows = [_euros("Revenue", revenue["total"])]
    is_gain = earnings.is_gain
    if is_gain:
        rows = [
            _euros("Gain from the battery", earnings.total_eur),
            _euros("Site without it", revenue["total"] - earnings.total_eur),
            _euros("Site with it", revenue["total"]),
        ]
    rows += [
        _euros(f"  {label(market)}", eur) for market, eur in revenue.items() if market != "total"
    ]
    if earnings.per_mw_year_eur is not None:
        units, days = units_of(earnings), counted(day_count(summary), "day")
        rows.append(
            (
                f"{'Gain per' if is_gain else 'Per'} {units.power} and year",
                overview.per_year_text(earnings.per_mw_year_eur, units.per_mw),
                f"EUR, extrapolated from {days}" if earnings.is_extrapolated else "EUR",
            )
        )
    if summary["wear_eur"]:
        rows.append(
            _euros(
                "Net of wear", earnings.net_of(summary["wear_eur"]), "at the strategy's wear cost"
            )
        )
    if abs(stored_eur := stored_energy_eur(summary)) >= HALF_CENT:
        rows.append(_euros("Change in stored energy", stored_eur, "not cash"))
    if impact := summary.get("price_impact"):
        rows.append(
            _euros("Cost of price impact", impact["cost_eur"], "modelled, and already deducted")
        )
    if (unbacked := summary.get("unbacked_share") or 0) >= 0.0005:
        rows.append(("Unbacked trades", number(100 * unbacked, ".1f"), "% of the traded energy"))
    if (bound_eur := earnings_bound_eur(summary)) is not None:
        rows.append(
            _euros(
                "Hindsight bound",
                bound_eur,
                f"an upper limit on the {'gain' if is_gain else 'revenue'}",
            )
        )
    if abs(luck_eur := summary.get("luck_eur") or 0) >= HALF_CENT:
        rows.append(_euros("Luck in imbalance", luck_eur, "from unintended imbalance"))
    if summary["capture"] is not None:
        rows.append(("Capture", number(100 * summary["capture"], ".1f"), "% of the bound"))
    rows.append(("Cycles", f"{summary['cycles']:,.1f}", ""))
    law = summary["scenario"]["battery"]["ageing"]
    how = "as ageing is not modelled" if law == "none" else f"by the '{law}' law"
    fade = f"{100 * summary['capacity_fade']:.2f}"
    rows.append(("Capacity fade", fade, f"%, {how}"))
    return rows


def _euros(name: str, amount_eur: float, remark: str = "") -> Row:
    """To the cent, and from a million up in words too."""
    rounded = f" ({money_text(amount_eur).removesuffix(' EUR')})" if abs(amount_eur) >= 1e6 else ""
    return name, number(amount_eur, ",.2f"), f"EUR{rounded}{remark and ', '}{remark}"


def _remarks(summary: dict[str, Any]) -> list[str]:
    remarks = [f"Warning: {text}" for text in overview.warnings(summary)]
    others = [note for note in summary["notes"] if note["kind"] != "warning"]
    remarks += [f"{note['kind'].capitalize()}: {note['text']}" for note in others]
    gaps = Counter(gap["series"] for gap in summary["gaps"])
    return remarks + [
        f"Gaps: '{name}' has {counted(count, 'gap')}, which the report lists."
        for name, count in gaps.items()
    ]
