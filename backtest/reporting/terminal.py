"""A result's headline figures as text."""

from typing import Any


def summary_text(summary: dict[str, Any]) -> str:
    revenue = summary["revenue_eur"]
    rows = [("Revenue", f"{revenue['total']:,.2f}", "EUR")]
    rows += [(f"  {m}", f"{eur:,.2f}", "EUR") for m, eur in revenue.items() if m != "total"]
    if summary["revenue_eur_per_mw_year"] is not None:
        rows.append(("Per MW and year", f"{summary['revenue_eur_per_mw_year']:,.0f}", "EUR"))
    if summary["wear_eur"]:
        rows.append(("Net of wear", f"{revenue['total'] - summary['wear_eur']:,.2f}", "EUR"))
    if summary["hindsight_eur"] is not None:
        rows.append(("Hindsight bound", f"{summary['hindsight_eur']:,.2f}", "EUR"))
    if summary["capture"] is not None:
        rows.append(("Capture", f"{100 * summary['capture']:.1f}", "%"))
    rows.append(("Cycles", f"{summary['cycles']:,.1f}", ""))
    rows.append(("Capacity fade", f"{100 * summary['capacity_fade']:.2f}", "%"))
    title = (
        f"{summary['scenario']['strategy']['name']} in {summary['zone']}, {summary['start']} to "
        f"{summary['end']}, {summary['power_mw']:g} MW / {summary['energy_mwh']:g} MWh"
    )
    table = [f"{label:<20}{value:>16} {unit}".rstrip() for label, value, unit in rows]
    remarks = _remarks(summary)
    return "\n".join([title, *_flags(summary), "", *table, *([""] if remarks else []), *remarks])


def _flags(summary: dict[str, Any]) -> list[str]:
    flags = ["SYNTHETIC DATA: these figures describe no real market."] * summary["synthetic"]
    if not summary["causal"]:
        flags.append(f"NOT CAUSAL: {' and '.join(summary['hindsight_used_by'])} saw the future.")
    return flags


def _remarks(summary: dict[str, Any]) -> list[str]:
    remarks = [f"{note['kind'].capitalize()}: {note['text']}" for note in summary["notes"]]
    series = [gap["series"] for gap in summary["gaps"]]
    remarks += [f"Gaps in '{name}': {series.count(name)}" for name in dict.fromkeys(series)]
    return remarks
