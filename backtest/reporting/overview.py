"""The top of a report: its title, what the reader must know first, and the headline figures."""

from collections.abc import Mapping
from typing import Any

from backtest.reporting.metrics import LONGEST_LIFE_YEARS, Earnings, Life, day_count
from backtest.reporting.page import SYNTHETIC, Flag, Headline
from backtest.reporting.wording import MISSING, counted, label, number, period_text

Summary = Mapping[str, Any]

_NOTABLE_SHARE = 0.02
_MOST_WARNINGS = 3


def title(summary: Summary) -> str:
    size = Earnings.of(summary).units.size(summary)
    return f"{size} {'behind the meter' if summary.get('site') else 'battery'} in {summary['zone']}"


def subtitle(summary: Summary) -> str:
    parts = [
        f"{period_text(summary)} ({counted(day_count(summary), 'day')})",
        f"Strategy: {summary['scenario']['strategy']['name']}",
        f"Markets: {', '.join(map(label, summary['markets'])) or 'none'}",
    ]
    if summary["causal"] and not summary["synthetic"]:
        parts.append("No synthetic data, no hindsight")
    elif summary["causal"]:
        parts.append("No hindsight")
    return " \N{MIDDLE DOT} ".join(parts)


def alerts(summary: Summary) -> list[Flag]:
    """Why the totals must not be taken at face value."""
    flags = [SYNTHETIC] if summary["synthetic"] else []
    if not summary["causal"]:
        seers = " and ".join(summary["hindsight_used_by"])
        flags.append(
            Flag("Hindsight", f"Not causal: {seers} saw the future. Nobody could have earned this.")
        )
    if (summary.get("reserves") or {}).get("compliant") is False:
        text = "The battery did not always hold or deliver the reserve that it was paid for."
        flags.append(Flag("Not compliant", text))
    return flags


def warnings(summary: Summary) -> list[str]:
    texts = [note["text"] for note in summary["notes"] if note["kind"] == "warning"]
    energy, units = summary["energy"], Earnings.of(summary).units
    spent_mwh = energy["stored_at_start_mwh"] - energy["stored_at_end_mwh"]
    if spent_mwh > _NOTABLE_SHARE * energy["drawn_mwh"] > 0:
        texts.append(
            f"The battery ended with {number(spent_mwh * units.per_mw)} {units.energy} less than "
            "it began with. The run did not pay for that energy."
        )
    return texts


def flags(summary: Summary) -> list[Flag]:
    texts = warnings(summary)
    if len(texts) > _MOST_WARNINGS + 1:
        texts[_MOST_WARNINGS:] = [f"{len(texts) - _MOST_WARNINGS} more stand under Checks."]
    return alerts(summary) + [Flag("Warning", text, "warning") for text in texts]


def headlines(summary: Summary, life: Life | None) -> list[Headline]:
    earnings, days = Earnings.of(summary), day_count(summary)
    units, per_mw_year_eur = earnings.units, earnings.per_mw_year_eur
    capture, bound_eur = summary["capture"], summary["hindsight_eur"]
    has_fees = summary["scenario"]["trading"]["fees"]
    basis = f"{'after' if has_fees else 'without'} trading fees, before wear"
    return [
        Headline(
            earnings.name,
            units.euros(earnings.total_eur),
            "EUR",
            "over the same site with no battery" if earnings.is_gain else basis,
        ),
        Headline(
            f"Per {units.power} and year",
            per_year_text(per_mw_year_eur, units.per_mw),
            "EUR",
            f"extrapolated from {counted(days, 'day')}"
            if earnings.is_extrapolated
            else f"over {counted(days, 'day')}",
        ),
        Headline(
            "Capture",
            MISSING if capture is None else number(100 * capture, ".1f"),
            "" if capture is None else "%",
            "no hindsight bound"
            if bound_eur is None
            else f"of {units.euros(bound_eur)} EUR with hindsight",
        ),
        Headline(
            "Cycles",
            number(summary["cycles"], ",.0f" if summary["cycles"] >= 100 else ".1f"),
            detail=f"{summary['cycles'] / days:.2f} a day",
        ),
        _fade_headline(summary, life),
    ]


def per_year_text(per_mw_year_eur: float | None, per_mw: float) -> str:
    if per_mw_year_eur is None:
        return MISSING
    return number(per_mw_year_eur / per_mw, ",.0f" if per_mw == 1 else ",.2f")


def life_text(life: Life) -> str:
    years = f"over {LONGEST_LIFE_YEARS}" if life.years is None else f"{life.years:.1f}"
    return f"{years} years to {100 * life.end_capacity:.0f} %"


def _fade_headline(summary: Summary, life: Life | None) -> Headline:
    if summary["scenario"]["battery"]["ageing"] == "none":
        return Headline("Capacity fade", MISSING, detail="ageing was not modelled")
    detail = f"projected: {life_text(life)}" if life else "since new"
    return Headline("Capacity fade", number(100 * summary["capacity_fade"], ".2f"), "%", detail)
