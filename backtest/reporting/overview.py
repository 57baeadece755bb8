"""The top of a report: its title, what the reader must know first, and the headline figures."""

from collections.abc import Iterable, Mapping
from typing import Any

from backtest.reporting.amounts import money_headline, money_text
from backtest.reporting.page import SYNTHETIC, Flag, Headline
from backtest.reporting.wording import (
    MISSING,
    counted,
    label,
    number,
    period_text,
    units_of,
    units_of_run,
)
from backtest.results.metrics import (
    HALF_CENT,
    Earnings,
    day_count,
    earnings_bound_eur,
    is_synthetic,
    stored_energy_eur,
)
from backtest.results.operation import spent_store_mwh
from backtest.results.wear import LONGEST_LIFE_YEARS, Life

Summary = Mapping[str, Any]

_NOTABLE_SHARE = 0.02


def title(summary: Summary) -> str:
    size = units_of_run(summary).size(summary)
    count = summary.get("site", {}).get("count", 0)
    if count == 1 and summary["site"].get("gain_eur") == summary["revenue_eur"]["total"]:
        count = 0  # The site is only the battery's connection.
    kind = {0: "battery", 1: "behind the meter"}.get(count, f"over {count:,} sites")
    return f"{size} {kind} in {summary['zone']}"


def subtitle(summary: Summary) -> str:
    parts = [
        f"{period_text(summary)} ({counted(day_count(summary), 'day')})",
        f"Strategy: {summary['scenario']['strategy']['name']}",
    ]
    if summary["markets"]:
        parts.append(f"Markets: {', '.join(map(label, summary['markets']))}")
    if summary["causal"] and not is_synthetic(summary):
        parts.append("No synthetic data, no hindsight")
    elif summary["causal"]:
        parts.append("No hindsight")
    return " \N{MIDDLE DOT} ".join(parts)


def alerts(summary: Summary) -> list[Flag]:
    """Why the totals must not be taken at face value."""
    flags = [SYNTHETIC] if summary["synthetic"] else []
    if is_synthetic(summary) and not flags:
        flags.append(Flag("Synthetic load", "These figures describe no real site."))
    if not summary["causal"]:
        seers = " and ".join(summary["hindsight_used_by"])
        flags.append(
            Flag(
                "Hindsight",
                f"Not causal: {seers} saw the future, so no trader could have earned this.",
            )
        )
    flags += reserve_alerts(summary)
    noted = banners(summary["notes"])
    return [flag for flag in flags if all(flag.title != own.title for own in noted)] + noted


def reserve_alerts(summary: Summary) -> list[Flag]:
    flags = []
    if summary.get("reserves", {}).get("compliant") is False:
        text = "The battery did not always hold or deliver the reserve that it was paid for."
        flags.append(Flag("Not compliant", text))
    if untested := " and ".join(untested_reserves(summary)):
        text = f"No {untested} activation was replayed, so its energy, wear and risk are left out."
        flags.append(Flag("Delivery untested", text))
    return flags


def banners(notes: Iterable[Summary]) -> list[Flag]:
    """One for each title that the notes give."""
    texts: dict[str, list[str]] = {}
    for note in notes:
        if note.get("banner"):
            texts.setdefault(note["banner"], []).append(note["text"])
    return [Flag(title, " ".join(own)) for title, own in texts.items()]


def warning_flags(notes: Iterable[Summary]) -> list[Flag]:
    """The warnings that are no banner."""
    listed = [note for note in notes if note["kind"] == "warning" and not note.get("banner")]
    return [Flag("Warning", note["text"], "warning") for note in listed]


def untested_reserves(summary: Summary) -> list[str]:
    return [
        label(market)
        for market, figures in summary.get("reserves", {}).items()
        if isinstance(figures, Mapping)
        and figures["mean_sold_mw"]
        and not figures["activation_replayed"]
    ]


def warnings(summary: Summary) -> list[str]:
    texts = [flag.text for flag in warning_flags(summary["notes"])]
    energy, units = summary["energy"], units_of_run(summary)
    spent_mwh = spent_store_mwh(summary)
    if spent_mwh > _NOTABLE_SHARE * max(energy["drawn_mwh"], summary["energy_mwh"]) > 0:
        worth_eur = -stored_energy_eur(summary)
        worth = f", which is worth {money_text(worth_eur)}" if worth_eur else ""
        texts.append(
            f"The battery ended with {number(spent_mwh * units.per_mw)} {units.energy} less than "
            f"it began with. The run did not pay for that energy{worth}."
        )
    return texts


def flags(summary: Summary) -> list[Flag]:
    return alerts(summary) + [Flag("Warning", text, "warning") for text in warnings(summary)]


def headlines(summary: Summary, life: Life | None) -> list[Headline]:
    earnings, days = Earnings.of(summary), day_count(summary)
    units, per_mw_year_eur = units_of(earnings), earnings.per_mw_year_eur
    has_fees = summary["scenario"]["trading"]["fees"]
    basis = f"{'after' if has_fees else 'without'} trading fees, before wear"
    if earnings.is_gain:
        basis = "over the same site with no battery"
    elif "site" in summary and summary["site"].get("gain_eur") is None:
        basis = "of the whole site, not of its battery"
    if "price_impact" in summary:
        basis += ", with modelled price impact"
    span = f"{'extrapolated from' if earnings.is_extrapolated else 'over'} {counted(days, 'day')}"
    name, text = f"Per {units.power} and year", per_year_text(per_mw_year_eur, units.per_mw)
    per_year = Headline(name, text, "EUR", span)
    if abs(per_mw_year_eur or 0) / units.per_mw >= 1e6:
        per_year = money_headline(name, (per_mw_year_eur or 0) / units.per_mw, span)
    return [
        money_headline(earnings.name, earnings.total_eur, basis),
        per_year,
        _yardstick_headline(summary, earnings),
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


def _yardstick_headline(summary: Summary, earnings: Earnings) -> Headline:
    bound_eur = earnings_bound_eur(summary)
    if bound_eur is None and earnings.is_gain:
        own_eur, bare_eur = summary["revenue_eur"]["total"], summary["site"]["baseline_eur"]
        name, sign = ("Site's cost", -1) if bare_eur < 0 else ("Site's income", 1)
        detail = f"{money_text(sign * bare_eur)} with no battery"
        return money_headline(name, sign * own_eur, detail)
    detail = (
        "this run has no hindsight bound"
        if bound_eur is None
        else f"of the hindsight bound of {money_text(bound_eur)}"
    )
    if (summary.get("luck_eur") or 0) >= HALF_CENT:
        detail += f", of which {money_text(summary['luck_eur'])} is luck"
    if summary["capture"] is None:
        return Headline("Capture", MISSING, detail=detail)
    return Headline("Capture", number(100 * summary["capture"], ".1f"), "%", detail)


def _fade_headline(summary: Summary, life: Life | None) -> Headline:
    if summary["scenario"]["battery"]["ageing"] == "none":
        return Headline("Capacity fade", MISSING, detail="ageing was not modelled")
    how = "extrapolated" if Earnings.of(summary).is_extrapolated else "projected"
    if life and life.is_over:
        how = "in the run"
    detail = f"{how}: {life_text(life)}" if life else "since new"
    detail += f", by the '{summary['scenario']['battery']['ageing']}' law"
    return Headline("Capacity fade", number(100 * summary["capacity_fade"], ".2f"), "%", detail)
