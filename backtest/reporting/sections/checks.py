"""All that did not go to plan: refused orders, fallbacks and gaps in the data."""

from typing import Any

import polars as pl

from backtest.base.periods import HOUR_S
from backtest.reporting.page import Block, Section, Table, facts
from backtest.reporting.wording import Units, counted, label, number, split_unit, units_of_run
from backtest.results.metrics import local_time
from backtest.results.record import RunRecord

_LISTED_GAPS = 25
_ENERGY_NAMES = {
    "charged": "Charged",
    "discharged": "Discharged",
    "loss": "Lost in conversion",
    "self_discharge": "Self-discharge",
    "auxiliary": "Own consumption",
    "imbalance": "Settled as imbalance",
    "stored_at_start": "Stored at the start",
    "stored_at_end": "Stored at the end",
}


def checks_section(record: RunRecord) -> Section:
    summary = record.summary
    fallbacks = [note for note in summary["notes"] if note["kind"] == "fallback"]
    units = units_of_run(summary)
    undelivered = number(summary["energy"]["undelivered_mwh"] * units.per_mw, ",.3f")
    rows = [
        ("Trades", f"{record.trades.height:,}", ""),
        ("Refused orders", f"{summary['refused_orders']:,}", "periods"),
        ("Solver and other fallbacks", f"{sum(note['count'] for note in fallbacks):,}", ""),
        ("Gaps in the data", f"{len(summary['gaps']):,}", ""),
    ]
    if (availability := summary.get("availability")) is not None:
        rows.append(("Available, after outages", number(100 * availability, ".1f"), "%"))
    if "site" not in summary:
        rows.append(("Energy asked for and not delivered", undelivered, units.energy))
    blocks: list[Block] = [facts("Orders and data", rows), _energy(record, units)]
    if summary["refused_orders"]:
        blocks.append(_refusals(record))
    if fallbacks:
        blocks.append(_fallbacks(fallbacks))
    if summary["gaps"]:
        blocks += _gaps(pl.DataFrame(summary["gaps"]))
    return Section("Checks", blocks)


def _energy(record: RunRecord, units: Units) -> Table:
    energy = {split_unit(key)[0]: value for key, value in record.summary["energy"].items()}
    form = ",.1f" if energy["charged"] * units.per_mw >= 100 else ",.3f"
    rows = [
        (name, number(energy[key] * units.per_mw, form), units.energy)
        for key, name in _ENERGY_NAMES.items()
        if key in energy
    ]
    return facts("Energy balance", rows)


def _refusals(record: RunRecord) -> Table:
    groups = record.tables["refused"].group_by(Venue="venue", Reason="reason", maintain_order=True)
    frame = groups.agg(local_time(record.summary).min().alias("First period"), Periods=pl.len())
    return Table(
        "Refused orders",
        frame.with_columns(pl.Series("Venue", [label(venue) for venue in frame["Venue"]])),
        "The file refused.parquet lists every refused order.",
    )


def _fallbacks(notes: list[dict[str, Any]]) -> Table:
    rows = [(note["text"], note["first"], note["count"]) for note in notes]
    schema = {"What happened": pl.String, "First": pl.String, "Times": pl.Int64}
    return Table("Fallbacks", pl.DataFrame(rows, schema, orient="row"))


def _gaps(gaps: pl.DataFrame) -> list[Table]:
    by_series = gaps.group_by(Series="series", Policy="policy", maintain_order=True).agg(
        Gaps=pl.len(), Length=pl.col("seconds").sum()
    )
    longest = gaps.sort("seconds", descending=True, maintain_order=True).head(_LISTED_GAPS)
    listed = longest.sort("start").select(Series="series", From="start", To="end", Length="seconds")
    is_cut = gaps.height > _LISTED_GAPS
    return [
        Table("Gaps in the data", by_series, formats={"Length": _duration}),
        Table(
            f"The {_LISTED_GAPS} longest gaps" if is_cut else "Each gap",
            listed,
            f"summary.json and the Excel and CSV exports list all {gaps.height:,}."
            if is_cut
            else "",
            formats={"Length": _duration},
        ),
    ]


def _duration(seconds: int) -> str:
    return counted(seconds, "second") if seconds < 900 else f"{seconds / HOUR_S:,.2f} hours"
