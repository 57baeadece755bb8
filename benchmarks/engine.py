"""Whole runs beside their peers: energypylinear, and a bare loop of warm HiGHS solves."""

import json
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from harness import BACKTEST, DATA, Measured, measure, peer_python, verdict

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


def run(folder: Path, dataset: str | Path, *changes: str) -> tuple[Measured, float]:
    scenario = folder / "scenario.toml"
    scenario.write_text(SCENARIO.format(dataset=Path(dataset).as_posix()))
    options = [part for change in changes for part in ("--set", change)]
    out = folder / "out"
    measured = measure(BACKTEST, "run", scenario, "--no-report", "--out", out, *options, repeats=2)
    return measured, json.loads((out / "summary.json").read_text())["revenue_eur"]["total"]


def year_2024(dataset: str, series: str) -> pl.DataFrame:
    day = pl.col("start").dt.convert_time_zone("Europe/Berlin").dt.date()
    rows = pl.read_parquet(DATA / dataset / f"{series}.parquet").with_columns(day=day)
    return rows.filter(pl.col("day").dt.year() == 2024)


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


def bare_highs_seconds(price: np.ndarray, steps: int = 96) -> float:
    """One LP, built once; each quarter-hour changes its costs and start, and solves it again."""
    import highspy

    highs = highspy.Highs()
    highs.silent()
    charge, discharge = (highs.addVariables(steps, lb=0, ub=1) for _ in range(2))
    energy = highs.addVariables(steps, lb=0, ub=2)
    for step in range(steps):
        flow = energy[step] - 0.25 * 0.95 * charge[step] + 0.25 / 0.95 * discharge[step]
        highs.addConstr((flow - energy[step - 1] if step else flow) == 0)
    columns, stored_mwh = np.arange(2 * steps, dtype=np.int32), 1.0
    price = np.append(price, price[:steps]) * 0.25
    began = time.perf_counter()
    for first in range(len(price) - steps):
        ahead = price[first : first + steps]
        highs.changeColsCost(2 * steps, columns, np.append(ahead, -ahead))
        highs.changeRowBounds(0, stored_mwh, stored_mwh)
        highs.run()
        stored_mwh = highs.getSolution().col_value[2 * steps]
    return time.perf_counter() - began


def imbalance_mpc(folder: Path) -> None:
    peer_seconds = bare_highs_seconds(year_2024("nl", "imbalance")["long"].to_numpy())
    cases = {
        "`rolling_profile`": ("rolling_profile", "off"),
        "`nowcast`, fits cached": ("nowcast", str(folder / "cache")),
        "`nowcast`, fitted as it goes": ("nowcast", "off"),
    }
    for label, (forecaster, cache) in cases.items():
        os.environ["BACKTEST_CACHE"] = cache
        changes = "strategy.markets=[imbalance]", f"forecast.imbalance={forecaster}"
        ours, _ = run(folder, DATA / "nl", *changes)
        ratio = peer_seconds / ours.seconds
        verdict(
            f"A year of imbalance MPC on {label}",
            f"{ours.seconds:.1f} s, {ratio:.1f} x a bare highspy loop ({peer_seconds:.1f} s); "
            f"{ours.peak_mb:.0f} MB",
            "2 x; under 500 MB",
            ratio >= 2 and ours.peak_mb < 500,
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


def start_up(folder: Path) -> None:
    seconds = measure(BACKTEST, "--help", repeats=5).seconds
    verdict("`backtest --help`", f"{seconds:.2f} s", "0.3 s", seconds <= 0.3)
    cold = {"NUMBA_CACHE_DIR": str(folder / "numba"), "BACKTEST_CACHE": str(folder / "cache")}
    seconds = measure(BACKTEST, "demo", "--out", folder / "demo", env=cold).seconds
    verdict(
        "First `backtest demo`, compilation included", f"{seconds:.0f} s", "60 s", seconds <= 60
    )


if __name__ == "__main__":
    for benchmark in (start_up, imbalance_mpc, ten_years, day_ahead_hindsight):
        if len(sys.argv) == 1 or benchmark.__name__ in sys.argv:
            with tempfile.TemporaryDirectory() as scratch:
                benchmark(Path(scratch))
