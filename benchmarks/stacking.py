"""FCR stacking: the 96-step cone problem, the circle sets, and a month of peak shaving.

The month takes several minutes. Pass --quick to leave it out.
"""

import sys
import tempfile

import numpy as np
import polars as pl
from harness import BACKTEST, DATA, ROOT, best_seconds, measure, verdict

from backtest.planning import Storage
from strategies.reserves.stacking.circles import circle_sets
from strategies.reserves.stacking.cones import Asset
from strategies.reserves.stacking.daily import Day
from strategies.reserves.stacking.frequency import Activation, Statistics

EFFICIENCY = 0.9**0.5


def capacity(activation: Activation, power_mw: float, energy_mwh: float, risk: float) -> None:
    """On the thesis's own terms: one day from half full, and statistics from the whole year."""
    storage = Storage(power_mw, power_mw, 0, energy_mwh, EFFICIENCY, EFFICIENCY)
    statistics = Statistics.estimate(activation.drain(storage, 96), shrinkage=0)
    asset, found = Asset(storage, statistics, 0.25, risk, energy_mwh / 2), []
    seconds = best_seconds(lambda: found.append(Day([asset]).alone().fcr_mw), 2)
    work = f"Safe FCR of {power_mw:g} MW and {energy_mwh:g} MWh over 96 steps ({found[0]:.4g} MW)"
    verdict(work, f"{seconds:.1f} s", "3 s", seconds < 3)


def circles(per_km2: int) -> None:
    points_m = np.random.default_rng(0).random((5000, 2)) * 1000 * (5000 / per_km2) ** 0.5
    found = []
    seconds = best_seconds(lambda: found.append(len(circle_sets(points_m, 100, more_than=10))), 1)
    work = f"Circle sets of 5,000 assets at {per_km2} per km2 ({found[0]:,} sets)"
    verdict(work, f"{seconds:.1f} s", "10 s", seconds < 10)


def month() -> None:
    scenario = ROOT / "reports/fcr-stacking/factory.toml"
    with tempfile.TemporaryDirectory() as folder:
        load = DATA / "profiles/metal_works_2018.parquet"
        settings = f"dataset={DATA / 'de-lu'}", f"site.load.file={load}", "end=2024-10-01"
        changes = [part for setting in settings for part in ("--set", setting)]
        run = measure(BACKTEST, "run", scenario, *changes, "--no-report", "--out", f"{folder}/run")
    work = "A month of FCR with peak shaving: 5 x 5 scenarios, 5 peaks, hourly recharge"
    verdict(work, f"{run.seconds:.0f} s, {run.peak_mb:.0f} MB", "600 s", run.seconds < 600)


def main() -> None:
    hz = pl.read_parquet(DATA / "de-lu/frequency/*.parquet", columns=["hz"])["hz"].to_numpy()
    activation = Activation.of((50 - hz.reshape(-1, 96, 900)) / 0.2)
    capacity(activation, 0.007, 0.01, 1e-4)
    capacity(activation, 1, 1, 5e-3)
    circles(200)
    circles(600)
    if "--quick" not in sys.argv:
        month()


if __name__ == "__main__":
    main()
