"""The report of a year at 1 s: its time as a whole process, and its size."""

import tempfile
from pathlib import Path

from harness import BACKTEST, ROOT, measure, verdict

YEAR = ("--set", "start=2024-01-01", "--set", "end=2025-01-01")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "fcr")
        measure(BACKTEST, "run", ROOT / "examples/fcr.toml", *YEAR, "--no-report", "--out", folder)
        seconds = measure(BACKTEST, "report", folder, repeats=3).seconds
        size_mb = (folder / "report.html").stat().st_size / 1e6
        verdict("The report of a year of FCR at 1 s", f"{seconds:.2f} s", "3 s", seconds <= 3)
        verdict("Its size", f"{size_mb:.1f} MB", "8 MB", size_mb < 8)
        for option in ("--csv", "--excel"):
            print(f"With {option}: {measure(BACKTEST, 'report', folder, option).seconds:.1f} s")


if __name__ == "__main__":
    main()
