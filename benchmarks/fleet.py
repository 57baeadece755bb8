"""A year of different homes at 15 minutes, with ageing and a signal that Python sends each slot.

Its yardstick is version 0.1. Name that version's `backtest` command in BACKTEST_RELEASE to run it
side by side; otherwise its published time is used.
"""

import os
import tempfile
from pathlib import Path

from harness import BACKTEST, DATA, Measured, measure, verdict

RELEASE_S = 19.0
PROFILES = (DATA / "profiles/households_2016.parquet").as_posix()
SCENARIO = f"""
dataset = '{(DATA / "nl").as_posix()}'
start = 2024-01-01
end = 2025-01-01

[battery]
power_mw = 0.005
energy_mwh = 0.01

[site]
variation = 0.4
battery_variation = 0.3
load = {{ file = '{PROFILES}', annual_mwh = 3.5 }}
pv = {{ file = '{PROFILES}', annual_mwh = 4.5 }}
tariff = {{ import_eur_per_mwh = 250, export_eur_per_mwh = 60 }}

[strategy]
name = "household_vpp"
"""


def run_homes(count: int, folder: Path, command: str = BACKTEST) -> Measured:
    scenario = folder / "fleet.toml"
    scenario.write_text(SCENARIO)
    options = ("--set", f"site.count={count}", "--no-report", "--out", folder / "result")
    return measure(command, "run", scenario, *options, env={"BACKTEST_CACHE": "off"})


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        run_homes(300, Path(name))  # Fills the numba cache, with the kernel for large fleets.
        quarter, half, whole = (run_homes(count, Path(name)) for count in (2500, 5000, 10_000))
        release_s = RELEASE_S
        if release := os.environ.get("BACKTEST_RELEASE"):
            run_homes(1, Path(name), release)
            release_s = run_homes(10_000, Path(name), release).seconds
    verdict(
        "10,000 homes for a year, whole process",
        f"{whole.seconds:.1f} s; version 0.1 {release_s:.1f} s{'' if release else ' as published'}",
        "half of that",
        whole.seconds <= release_s / 2,
    )
    verdict("Its memory", f"{whole.peak_mb:.0f} MB", "1,000 MB", whole.peak_mb < 1000)
    verdict(
        "2,500; 5,000; 10,000 homes",
        f"{quarter.seconds:.1f}; {half.seconds:.1f}; {whole.seconds:.1f} s",
        "at most linear",
        half.seconds <= 2.1 * quarter.seconds and whole.seconds <= 2.1 * half.seconds,
    )


if __name__ == "__main__":
    main()
