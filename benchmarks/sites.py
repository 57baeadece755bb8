"""A year each: the PV plant's re-bidding and sizing, a co-located site, and the feeder."""

import sys
import tempfile

from harness import BACKTEST, DATA, ROOT, measure, verdict

REPORTS = ROOT / "reports"
COLD = {"BACKTEST_CACHE": "off"}  # Forecasters train on the clock.


def year(work: str, target_s: int, scenario: str, *changes: str) -> None:
    options = [part for change in changes for part in ("--set", change)]
    with tempfile.TemporaryDirectory() as out:
        run = (BACKTEST, "run", ROOT / scenario, "--no-report", "--out", out)
        # This compiles. Only the examples run on the demo data.
        measure(*run, *(() if scenario.startswith("examples") else options))
        taken = measure(*run, *options, env=COLD)
    shown = f"{taken.seconds:.1f} s, {taken.peak_mb:.0f} MB"
    verdict(work, shown, f"{target_s} s", taken.seconds < target_s)


def main() -> None:
    year(
        "PV plant, a year of LP re-bidding in seven auctions a day, with its baseline",
        120,
        "examples/pv_plant.toml",
        "start=2016-01-01",
        "end=2017-01-01",
    )
    if not DATA.is_dir():
        sys.exit(f"The other benchmarks need the real data in {DATA}. Set BACKTEST_DATA.")
    year(
        "Solar farm with a battery, a year of day-ahead mpc, with its baseline and bound",
        10,
        "reports/solar-farm/be.toml",
        f"dataset={DATA / 'be'}",
    )
    year(
        "Feeder, a year at 1 min on Dutch prices, with its baseline",
        60,
        "examples/feeder.toml",
        f"dataset={DATA / 'nl'}",
        'site.load={ shape = "factory", annual_mwh = 1200 }',
        f"site.pv={{ file = '{DATA}/profiles/households_2016.parquet', peak_mw = 0.16 }}",
        "start=2024-01-01",
        "end=2025-01-01",
    )
    scenario, dataset = REPORTS / "pv-plant/be.toml", f"dataset={DATA / 'be'}"
    taken = measure(BACKTEST, "design", scenario, "--set", dataset, "--with", "iterate=false")
    shown = f"{taken.seconds:.1f} s, {taken.peak_mb:.0f} MB"
    solves = taken.output.count("loop")
    verdict("PV plant, sizing LP of 35,040 steps", shown, "one solve", solves == 1)


if __name__ == "__main__":
    main()
