"""The German stack at 1 s, for a year and for a life: FCR, aFRR, day-ahead and intraday."""

import json
import sys
import tempfile
from pathlib import Path

from harness import BACKTEST, DATA, ROOT, measure, verdict
from yardsticks import bare_highs_seconds

STACK = ROOT / "reports/stack/de-lu-2024.toml", "--set", f"dataset={DATA / 'de-lu'}"
NO_CACHED_FITS = {"BACKTEST_CACHE": "off"}
# The cells are kept to the end, so that all twenty years are played.
ECONOMICS = "economics={capex_eur_per_mwh=300000, years=20, end_of_life=0.3, failure_share=1}"


def year(out: Path, yardstick_s: float) -> None:
    command = BACKTEST, "run", *STACK, "--no-report", "--out", out
    run = measure(*command, repeats=2, env=NO_CACHED_FITS)
    ratio = run.seconds / yardstick_s
    verdict(
        "The German stack for a year at 1 s",
        f"{run.seconds:.1f} s, {ratio:.1f} x a bare highspy loop ({yardstick_s:.1f} s); "
        f"{run.peak_mb:.0f} MB",
        "1.5 x; 1.5 GB",
        ratio <= 1.5 and run.peak_mb < 1500,
    )


def lifetime(out: Path, yardstick_s: float) -> None:
    run = measure(
        BACKTEST, "lifetime", *STACK, "--set", ECONOMICS, "--out", out, env=NO_CACHED_FITS
    )
    years = json.loads((out / "summary.json").read_text())["life_years"]
    verdict(
        f"A {years:g}-year lifetime of the stack",
        f"{run.seconds:.0f} s, {run.seconds / yardstick_s:.0f} x a bare highspy loop "
        f"({yardstick_s:.1f} s); {run.peak_mb:.0f} MB",
        "180 s for 20 years",
        run.seconds <= 180 and years == 20,
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        warming = "--set", "end=2024-02-01", "--no-report", "--out", Path(scratch, "warm")
        measure(BACKTEST, "run", *STACK, *warming, env=NO_CACHED_FITS)  # Fills numba's cache.
        yardstick_s = bare_highs_seconds()
        for benchmark in (year, lifetime):
            if len(sys.argv) == 1 or benchmark.__name__ in sys.argv:
                benchmark(Path(scratch, benchmark.__name__), yardstick_s)
