"""The fixed cost of a run: the help text, a short run, and the first run after installing."""

import sys
import tempfile
from pathlib import Path

from harness import BACKTEST, DATA, measure, verdict

SCENARIO = """
dataset = "{dataset}"
start = 2024-06-01
end = 2024-06-08
battery = {{ power_mw = 1, energy_mwh = 2 }}
strategy = {{ name = "mpc" }}
"""
YARDSTICK = sys.executable, "-c", "import numpy, polars, numba"
NO_FITS = {"BACKTEST_CACHE": "off"}


def run_command(folder: Path, dataset: Path) -> tuple[str | Path, ...]:
    scenario = folder / "scenario.toml"
    scenario.write_text(SCENARIO.format(dataset=dataset.as_posix()))
    return BACKTEST, "run", scenario, "--no-report", "--out", folder / "out"


def help_text(folder: Path) -> None:
    seconds = measure(BACKTEST, "--help", repeats=5).seconds
    verdict("`backtest --help`", f"{seconds:.2f} s", "0.3 s", seconds <= 0.3)


def short_run(folder: Path) -> None:
    for label, dataset in {"German prices": DATA / "de-lu", "demo data": Path("demo")}.items():
        commands = run_command(folder, dataset), YARDSTICK
        # Taking turns gives both the same spells of a busy machine.
        rounds = [[measure(*each, env=NO_FITS).seconds for each in commands] for _ in range(8)]
        ours, yardstick = map(min, zip(*rounds, strict=True))
        verdict(
            f"A week of day-ahead MPC on {label}",
            f"{ours:.2f} s, {ours / yardstick:.1f} x importing numpy, polars and numba",
            "2 x",
            ours <= 2 * yardstick,
        )


def first_run(folder: Path) -> None:
    commands = {
        "`backtest demo` and its report": (BACKTEST, "demo", "--out", folder / "demo"),
        "week of day-ahead MPC": run_command(folder, DATA / "de-lu"),
    }
    for label, command in commands.items():
        uncompiled = NO_FITS | {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=folder)}
        seconds = measure(*command, env=uncompiled).seconds
        verdict(f"The first {label}, with compilation", f"{seconds:.0f} s", "20 s", seconds <= 20)


if __name__ == "__main__":
    for benchmark in (help_text, short_run, first_run):
        if len(sys.argv) == 1 or benchmark.__name__ in sys.argv:
            with tempfile.TemporaryDirectory() as scratch:
                benchmark(Path(scratch))
