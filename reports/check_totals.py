"""Rerun the published results, and compare them with the totals stored beside their scenarios.

python reports/check_totals.py [--slow] [--update] [FOLDER[:NAME]...]

Each folder's totals.toml has a table for each result:

    command    a function of `backtest`, such as "run" or "sweep"; or "file.py", whose
               `totals(datasets)` gives the figures
    scenario   the file to give to that function
    set        changes to the scenario, as with --set
    slow       true if it takes over two minutes, so that only --slow reruns it
    totals     the figures, which --update writes

BACKTEST_DATA names the folder of datasets (default ../shared/data).
"""

import argparse
import os
import runpy
import sys
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tomli_w

import backtest

# Sums that are split over threads differ in their last digits, which can tip a decision.
# `backtest` loads numpy only when it is first used, so this comes in time.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

REPORTS = Path(__file__).resolve().parent
DATASETS = Path(os.environ.get("BACKTEST_DATA", REPORTS / "../../shared/data")).resolve()
TOLERANCE = 0.0101  # A cent, since the stored figures are rounded to one.

Totals = dict[str, float]


def _located(dataset: str) -> str:
    return str(DATASETS / Path(dataset).name)


def compute(folder: Path, entry: dict[str, Any]) -> Totals:
    command = entry["command"]
    if command.endswith(".py"):
        return runpy.run_path(str(folder / command))["totals"](DATASETS)
    scenario = folder / entry["scenario"]
    dataset = tomllib.loads(scenario.read_text("utf-8"))["dataset"]
    if isinstance(dataset, list):
        dataset = [name if name == "demo" else _located(name) for name in dataset]
    elif dataset != "demo":
        dataset = _located(dataset)
    changes = {"dataset": dataset} | entry.get("set", {})
    if command == "run":
        return totals_of_run(backtest.run(scenario, changes, bound=False).summary)
    outcome = getattr(backtest, command)(scenario, changes)
    if command == "design":
        solves = outcome.solves.select("revenue_eur", "gain_eur").to_dicts()
        return totals_of_table(solves) | {"energy_kwh": 1000 * outcome.summary["energy_mwh"]}
    return totals_of_table(outcome.table.to_dicts())


def totals_of_run(summary: dict[str, Any]) -> Totals:
    totals = {f"{account}_eur": eur for account, eur in summary["revenue_eur"].items()}
    if gain_eur := summary.get("site", {}).get("gain_eur"):
        totals["gain_eur"] = gain_eur
    return totals | {"cycles": summary["cycles"]}


def totals_of_table(rows: list[dict[str, Any]]) -> Totals:
    headline = ("revenue_eur", "value_eur", "gain_eur", "npv_eur", "causal_eur", "hindsight_eur")
    columns = [name for name in rows[0] if name in (*headline, "mae")]
    columns = columns or [name for name in rows[0] if name.endswith("_eur")]
    return {
        f"row_{number}_{name}": row[name]
        for number, row in enumerate(rows, 1)
        for name in columns
        if row[name] is not None
    }


def differences(stored: Totals, found: Totals) -> Iterator[str]:
    for key in stored | found:
        if key not in stored or key not in found or abs(stored[key] - found[key]) > TOLERANCE:
            yield f"{key}: stored {stored.get(key)}, now {found.get(key)}"


def store(file: Path, name: str, found: Totals) -> None:
    entries = tomllib.loads(file.read_text("utf-8"))
    entries[name]["totals"] = found
    file.write_text(tomli_w.dumps(entries), "utf-8")


def chosen_entries(names: list[str], slow: bool) -> Iterator[tuple[Path, str, dict[str, Any]]]:
    for file in sorted(REPORTS.glob("*/totals.toml")):
        for name, entry in tomllib.loads(file.read_text("utf-8")).items():
            in_folder = not names or file.parent.name in names
            if f"{file.parent.name}:{name}" in names or (
                in_folder and (slow or not entry.get("slow"))
            ):
                yield file, name, entry


def main() -> int:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--slow", action="store_true")
    parser.add_argument("--update", action="store_true")
    options = parser.parse_args()
    if not DATASETS.is_dir():
        sys.exit(f"There is no folder {DATASETS}. Set BACKTEST_DATA to the folder of datasets.")
    entries = list(chosen_entries(options.names, options.slow))
    if not entries:
        sys.exit(f"No result is named {' or '.join(options.names)}.")
    moved = 0
    for file, name, entry in entries:
        started = time.perf_counter()
        found = {key: round(float(value), 2) for key, value in compute(file.parent, entry).items()}
        changed = list(differences(entry.get("totals", {}), found))
        verdict = "unchanged" if not changed else "updated" if options.update else "MOVED"
        print(f"{file.parent.name}:{name}: {verdict} ({time.perf_counter() - started:.0f} s)")
        print("".join(f"    {line}\n" for line in changed), end="", flush=True)
        if changed and options.update:
            store(file, name, found)
        moved += bool(changed) and not options.update
    print(f"{moved} of {len(entries)} results moved")
    return int(moved > 0)


if __name__ == "__main__":
    sys.exit(main())
