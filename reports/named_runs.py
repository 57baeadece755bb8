"""Several runs of one scenario, for the scripts that compare them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import backtest


def totals_of_runs(scenario: Path, runs: Mapping[str, dict[str, Any]]) -> dict[str, float]:
    """The accounts, cycles and faults of each run, given by its name and its changes."""
    found = {}
    for name, changes in runs.items():
        summary = backtest.run(scenario, changes, bound=False).summary
        money = summary["currency"].lower()
        for account, amount in summary[f"revenue_{money}"].items():
            found[f"{name}_{account}_{money}"] = amount
        found[f"{name}_cycles"] = summary["cycles"]
        found[f"{name}_unbacked_percent"] = 100 * summary["unbacked_share"]
        found[f"{name}_refused_orders"] = summary["refused_orders"]
        if reserves := summary.get("reserves"):
            found[f"{name}_failed_hours"] = reserves["failed_hours"]
    return found


def print_totals(totals: Mapping[str, float]) -> None:
    for key, value in totals.items():
        print(f"{key:32}{value:14,.2f}")
