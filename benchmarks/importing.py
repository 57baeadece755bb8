"""Importing 1 s frequency in netztransparenz's CSV layout: a month's time and a year's memory."""

import sys
import tempfile
from pathlib import Path

from harness import BACKTEST, measure, verdict

# In a process of its own: a child's peak memory starts from its parent's.
WRITE = """
import sys
from datetime import UTC, datetime
import numpy as np, polars as pl

first_s, days = int(datetime(2023, 12, 31, 23, tzinfo=UTC).timestamp()), int(sys.argv[2])
random = np.random.default_rng(0)
with open(sys.argv[1], "wb") as file:
    for day in range(days):
        times = pl.from_epoch(pl.Series(first_s + day * 86400 + np.arange(86400)))
        times = times.dt.replace_time_zone("UTC").dt.convert_time_zone("Europe/Berlin")
        times = times.dt.replace_time_zone(None)
        hz = random.normal(50, 0.02, 86400)
        columns = {"DATE": times.dt.date(), "TIME": times.dt.time(), "FREQUENCY_[HZ]": hz}
        pl.DataFrame(columns).write_csv(
            file, include_header=day == 0, separator=";", decimal_comma=True, float_precision=3,
            date_format="%d.%m.%Y", time_format="%H:%M:%S",
        )
"""
PANDAS = """
import sys, pandas as pd
rows = pd.read_csv(sys.argv[1], sep=";", decimal=",")
times = pd.to_datetime(rows.pop("DATE") + " " + rows.pop("TIME"), format="%d.%m.%Y %H:%M:%S")
rows["start"] = times.dt.tz_localize("Europe/Berlin", ambiguous="infer").dt.tz_convert("UTC")
rows.to_parquet(sys.argv[2])
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        csv = Path(folder, "frequency.csv")

        def imported(name: str, days: int) -> tuple[float, float]:
            run = measure(BACKTEST, "import", csv, "--zone", "DE-LU", "--to", Path(folder, name))
            if f"{days * 86400:,}" not in run.output:
                raise SystemExit(f"Rows are missing:\n{run.output}")
            return run.seconds, run.peak_mb

        measure(sys.executable, "-c", WRITE, csv, "31")
        seconds = min(imported(f"month-{repeat}", 31)[0] for repeat in range(2))
        peer = measure(sys.executable, "-c", PANDAS, csv, Path(folder, "pandas.parquet"))
        measured = f"{seconds:.1f} s (a pandas script for this one layout: {peer.seconds:.1f} s)"
        verdict("Import a month of 1 s frequency from CSV", measured, "5 s", seconds <= 5)

        measure(sys.executable, "-c", WRITE, csv, "366")
        for name, target in (("year", "a folder"), ("year.duckdb", "DuckDB")):
            seconds, peak_mb = imported(name, 366)
            measured = f"{peak_mb:.0f} MB, {seconds:.0f} s"
            verdict(f"Import a year of it, one file, to {target}", measured, "1 GB", peak_mb < 1000)


if __name__ == "__main__":
    main()
