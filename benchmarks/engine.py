"""Whole runs beside their peers: energypylinear, and a bare loop of warm HiGHS solves."""

import json
import sys
import tempfile
from pathlib import Path

from harness import BACKTEST, DATA, Measured, measure, peer_python, verdict
from yardsticks import bare_highs_seconds, year_2024

SCENARIO = """
dataset = "{dataset}"
start = 2024-01-01
end = 2025-01-01
battery = {{ power_mw = 1, energy_mwh = 2 }}
strategy = {{ name = "mpc" }}
"""

# The peer puts all losses on charging, so both sides get a battery of that kind.
ENERGYPYLINEAR = """
import json, sys
import energypylinear as epl
total = 0.0
for prices in json.load(open(sys.argv[1])):
    battery = epl.Battery(power_mw=1, capacity_mwh=2, efficiency_pct=0.9, initial_charge_mwh=1,
                          final_charge_mwh=1, electricity_prices=prices, freq_mins=60,
                          include_charge_discharge_binary_variables=True)
    rows = battery.optimize(verbose=False).results
    total += ((rows["site-export_power_mwh"] - rows["site-import_power_mwh"]) * prices).sum()
print(total)
"""


def run(
    folder: Path, dataset: str | Path, *changes: str, repeats: int = 3
) -> tuple[Measured, float]:
    scenario = folder / "scenario.toml"
    scenario.write_text(SCENARIO.format(dataset=Path(dataset).as_posix()))
    options = [part for change in changes for part in ("--set", change)]
    out = folder / "out"
    command = BACKTEST, "run", scenario, "--no-report", "--out", out, *options
    measured = measure(*command, repeats=repeats, env={"BACKTEST_CACHE": "off"})
    return measured, json.loads((out / "summary.json").read_text())["revenue_eur"]["total"]


def day_ahead_hindsight(folder: Path) -> None:
    days = year_2024("de-lu", "day_ahead").group_by("day", maintain_order=True).agg("price")
    (folder / "days.json").write_text(json.dumps(days["price"].to_list()))
    python = peer_python("energypylinear", "energypylinear==1.4.1", "numpy<2")
    peer = measure(python, "-c", ENERGYPYLINEAR, folder / "days.json")
    ours, revenue_eur = run(
        folder,
        DATA / "de-lu",
        *("battery.charge_efficiency=0.9", "battery.discharge_efficiency=1", "battery.ageing=none"),
        *("trading.fees=false", "trading.pooled=true"),
        *("strategy.soc_end_of_day=0.5", "forecast.day_ahead=oracle"),
    )
    peer_eur, ratio = float(peer.output.split()[-1]), peer.seconds / ours.seconds
    verdict(
        "A year of day-ahead hindsight",
        f"{ours.seconds:.1f} s, {ratio:.0f} x energypylinear ({peer.seconds:.0f} s); "
        f"{revenue_eur:,.2f} against {peer_eur:,.2f} EUR",
        "15 x, same revenue",
        ratio >= 15 and abs(revenue_eur - peer_eur) < 0.05,
    )


def imbalance_mpc(folder: Path) -> None:
    peer_seconds = bare_highs_seconds()
    ours, _ = run(folder, DATA / "nl", "strategy.markets=[imbalance]")
    ratio = peer_seconds / ours.seconds
    verdict(
        "A year of imbalance MPC",
        f"{ours.seconds:.1f} s, {ratio:.1f} x a bare highspy loop ({peer_seconds:.1f} s); "
        f"{ours.peak_mb:.0f} MB",
        "4 x; under 500 MB",
        ratio >= 4 and ours.peak_mb < 500,
    )


def minute_signal(folder: Path) -> None:
    changes = "strategy.markets=[imbalance]", "start=2023-11-01", "end=2024-11-01"
    run(folder, DATA / "nl-minute", *changes, "end=2023-11-02", repeats=1)  # Fills numba's cache.
    peer_seconds = bare_highs_seconds()
    ours, _ = run(folder, DATA / "nl-minute", *changes, repeats=1)
    ratio = ours.seconds / peer_seconds
    verdict(
        "A year of imbalance MPC on the minute signal",
        f"{ours.seconds:.0f} s, {ratio:.1f} x the time of that loop ({peer_seconds:.1f} s); "
        f"{ours.peak_mb:.0f} MB",
        "at most 6 x",
        ratio <= 6,
    )


def ten_years(folder: Path) -> None:
    changes = ("zone=NL", "strategy.markets=[imbalance]", "forecast.imbalance=rolling_profile")
    one, _ = run(folder, "demo", *changes)
    ten, _ = run(folder, "demo", *changes, "start=2016-01-01", "end=2026-01-01")
    ratio = ten.seconds / one.seconds
    figure = f"{ratio:.1f} x ({ten.seconds:.1f} s against {one.seconds:.1f} s)"
    verdict(
        "Ten years of imbalance MPC on demo data, against one", figure, "at most 11 x", ratio <= 11
    )


if __name__ == "__main__":
    for benchmark in (imbalance_mpc, minute_signal, ten_years, day_ahead_hindsight):
        if len(sys.argv) == 1 or benchmark.__name__ in sys.argv:
            with tempfile.TemporaryDirectory() as scratch:
                benchmark(Path(scratch))
