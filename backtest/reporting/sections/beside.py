"""Amounts that are no cash of the ledger, yet say how far its total can be trusted."""

from collections.abc import Mapping
from typing import Any

from backtest.reporting.page import Block, Text, facts
from backtest.reporting.wording import label, number, units_of
from backtest.results.metrics import Earnings, earnings_bound_eur, stored_energy_eur

_STORED = (
    "The change in stored energy is valued at the run's mean price. It is not cash, but "
    "comparisons and rankings count it."
)
_IMPACT = (
    "Price impact is a model, not a measurement. Its cost is how much more the same trades would "
    "have earned at the published prices. It is already taken off each account."
)
_LUCK = "Luck is what the run's unintended imbalance happened to earn or lose."
_UNBACKED = (
    "Unbacked trades are those that the battery could not have delivered when they were ordered."
)


def beside_blocks(summary: Mapping[str, Any]) -> list[Block]:
    """Results of the first release have only the bound."""
    earnings = Earnings.of(summary)
    amounts_eur: dict[str, float] = {}
    remarks = []
    if summary.get("stored_energy_eur") is not None:
        stored_eur = stored_energy_eur(summary)
        amounts_eur["Change in stored energy"] = stored_eur
        amounts_eur[f"{earnings.name} with that change"] = earnings.total_eur + stored_eur
        remarks.append(_STORED)
    if impact := summary.get("price_impact"):
        amounts_eur["Cost of price impact"] = impact["cost_eur"]
        for market, cost_eur in impact["by_market_eur"].items():
            amounts_eur[f"\N{EM SPACE}{label(market)}"] = cost_eur
        remarks.append(_IMPACT)
    if (bound_eur := earnings_bound_eur(summary)) is not None:
        amounts_eur["Hindsight bound" + " on the gain" * earnings.is_gain] = bound_eur
    if summary.get("luck_eur") is not None:
        amounts_eur["Luck in imbalance"] = summary["luck_eur"]
        remarks.append(_LUCK)
    rows = [(name, units_of(earnings).euros(eur), "EUR") for name, eur in amounts_eur.items()]
    if summary.get("unbacked_share") is not None and summary["markets"]:
        share = number(100 * summary["unbacked_share"], ".1f")
        rows.append(("Unbacked share of traded energy", share, "%"))
        remarks.append(_UNBACKED)
    blocks: list[Block] = []
    if rows:
        blocks.append(facts(f"Beside the {earnings.name.lower()}", rows, " ".join(remarks)))
    if method := summary["hindsight_method"]:
        blocks.append(Text("The hindsight bound", [method], half=bool(rows)))
    return blocks
