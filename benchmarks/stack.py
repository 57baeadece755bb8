"""The stacked German year at 1 s: FCR, aFRR, day-ahead and intraday under one MPC."""

import tempfile

from harness import BACKTEST, DATA, ROOT, measure, verdict

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        scenario, dataset = ROOT / "reports/stack/de-lu-2024.toml", f"dataset={DATA / 'de-lu'}"
        command = BACKTEST, "run", scenario, "--set", dataset, "--out", f"{scratch}/out"
        # The first of the two runs fills the cache of forecasts.
        year = measure(*command, "--no-report", repeats=2, env={"BACKTEST_CACHE": scratch})
    verdict(
        "The stacked year at 1 s, forecasts cached",
        f"{year.seconds:.0f} s; {year.peak_mb:.0f} MB",
        "60 s; 1.5 GB",
        year.seconds <= 60 and year.peak_mb < 1500,
    )
