"""Sweeps of one-year runs on real prices: whole processes, with the report written."""

import tempfile
from pathlib import Path

import polars as pl
from harness import BACKTEST, DATA, Measured, measure, verdict

YEAR = """
dataset = '{dataset}'
start = 2024-01-01
end = 2025-01-01
battery = {{ power_mw = 1.0, energy_mwh = 2.0 }}
strategy = {strategy}
"""
THRESHOLDS = ("strategy.buy_below=-100:95:5", "strategy.sell_above=100:340:10")
SIZES = ("battery.energy_mwh=1:4.8:0.2", "strategy.wear_eur_per_mwh=0:18:2")


def sweep(folder: Path, zone: str, strategy: str, axes: tuple[str, ...], *more: str) -> Measured:
    scenario, out = folder / "scenario.toml", folder / "out"
    scenario.write_text(YEAR.format(dataset=DATA / zone, strategy=strategy))
    measure(BACKTEST, "run", scenario, "--no-report", "--out", folder / "warm")
    options = [word for axis in axes for word in ("--vary", axis)]
    measured = measure(BACKTEST, "sweep", scenario, "--out", out, "--fresh", *options, *more)
    if errors := pl.read_parquet(out / "sweep.parquet")["error"].drop_nulls().to_list():
        raise SystemExit(f"Some runs failed: {errors[0]}")
    return measured


def main() -> None:
    on_imbalance = '{ name = "threshold", markets = ["imbalance"] }'
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for market, strategy in (("imbalance", on_imbalance), ("day-ahead", '"threshold"')):
            seconds = sweep(folder, "nl", strategy, THRESHOLDS).seconds
            work = f"1,000 years of thresholds, nl {market}"
            verdict(work, f"{seconds:.1f} s", "60 s", seconds <= 60)
        two, one = (sweep(folder, "de-lu", '"mpc"', SIZES, "--workers", n).seconds for n in "21")
        verdict("200 years of day-ahead MPC, de-lu", f"{two:.1f} s", "60 s", two <= 60)
        ratio = f"{one / two:.2f} x ({one:.1f} s with one)"
        verdict("The same, two workers against one", ratio, "1.7 x", one / two >= 1.7)


if __name__ == "__main__":
    main()
