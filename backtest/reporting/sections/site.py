"""A site with its battery and without."""

from typing import Any

import polars as pl

from backtest.reporting.figures import figure
from backtest.reporting.page import Block, Chart, Section, Table
from backtest.reporting.sections.details import value_blocks, value_text
from backtest.reporting.wording import Units, label, split_unit, units_of_run
from backtest.results.metrics import HALF_CENT, bill_savings_eur, site_gains_eur
from backtest.results.record import RunRecord

_BASELINE = "baseline_"
_SHOWN_APART = ("gain_eur", "synthetic_load")


def site_section(record: RunRecord) -> Section:
    site, units = record.summary.get("site", {}), units_of_run(record.summary)
    paired = [key for key in site if f"{_BASELINE}{key}" in site]
    blocks: list[Block] = []
    if "baseline_revenue_eur" in site:
        blocks.append(_cash(record.summary, units))
    if paired:
        blocks.append(_meter(site, paired, units))
    if site.get("count", 1) > 1 and record.tables["bills"]["baseline_bill_eur"].abs().sum():
        blocks.append(_savings(record))
    apart = (*paired, *_SHOWN_APART)
    rest = {k: v for k, v in site.items() if k not in apart and not k.startswith(_BASELINE)}
    blocks += value_blocks("In figures", rest, record)
    method = site.get("baseline_method")
    return Section("Site", blocks, f"What the gain is measured against: {method}" if method else "")


def _cash(summary: dict[str, Any], units: Units) -> Table:
    rows = [
        (label(name), bare, own, gain)
        for name, (bare, own, gain) in site_gains_eur(summary).items()
        if name == "total" or max(abs(bare), abs(own)) >= HALF_CENT
    ]
    columns = ["Account", "No battery", "With battery", "Gain"]
    return Table(
        "Cash, EUR",
        pl.DataFrame(rows, columns, orient="row"),
        "Income is positive, and a cost is negative.",
        half=True,
        formats=dict.fromkeys(columns[1:], units.euro_format),
        total=True,
    )


def _meter(site: dict[str, Any], keys: list[str], units: Units) -> Table:
    rows = []
    for key in keys:
        name, unit = split_unit(key)
        (bare, _), (own, shown) = (value_text(site[p + key], unit, units) for p in (_BASELINE, ""))
        rows.append((label(name), bare, own, shown))
    columns = ["Quantity", "No battery", "With battery", " "]
    frame = pl.DataFrame(rows, columns, orient="row")
    return Table("At the meter", frame, half=True, formats=dict.fromkeys(columns[1:3], str))


def _savings(record: RunRecord) -> Chart:
    trace = {"type": "histogram", "x": bill_savings_eur(record).round(2)}
    chart = figure([trace | {"nbinsx": 30}], "EUR", "Sites", bargap=0.08)
    caption = (
        "Each site's whole meter is billed at its tariff. The saving includes no share of any "
        "market's cash."
    )
    return Chart("Saving on each site's bill", chart, caption, half=True, height=220)
