"""A year of FCR at 1 s beside SimSES 2, its memory over ten years, and the controller's tuning."""

import sys
import tempfile

from harness import BACKTEST, DATA, ROOT, Measured, measure, verdict
from kernel import read_frequency_hz, simses_steps_per_s

YEAR = ROOT / "reports/fcr/de-lu-2024.toml"
STEPS = 366 * 86_400

TUNE = """
import sys
from backtest import Scenario
from backtest.engine.assembly import Assembly, assemble
from backtest.studies.search.fcr.tuning import tune_fcr
from backtest.scenario.studies import FcrTuning

changes = {"dataset": sys.argv[2], "rules.fcr": {"criterion_minutes": 30, "recovery_minutes": 0}}
tuned = tune_fcr(assemble(Scenario.load(sys.argv[1], changes)), FcrTuning())
print(f"{tuned.generations} generations, bound {tuned.bound:.4f}")
"""


def run(*changes: str, repeats: int = 1) -> Measured:
    options = [part for change in changes for part in ("--set", change)]
    with tempfile.TemporaryDirectory() as out:
        command = BACKTEST, "run", str(YEAR), "--out", out, "--no-report", *options
        return measure(*command, repeats=repeats, env={"BACKTEST_CACHE": "off"})


def main() -> None:
    peer_s = STEPS / simses_steps_per_s(read_frequency_hz(2))
    year = run(f"dataset={DATA / 'de-lu'}", repeats=3)
    verdict(
        "FCR over 2024 at 1 s, the whole process",
        f"{year.seconds:.1f} s; SimSES's stepping alone {peer_s:.0f} s; "
        f"{peer_s / year.seconds:.0f} x",
        "120 x",
        peer_s >= 120 * year.seconds,
    )
    verdict("Its memory", f"{year.peak_mb:.0f} MB", "600 MB", year.peak_mb < 600)
    demo = "dataset=demo", "start=2016-01-01", "battery.energy_mwh=2"
    two, ten = (run(*demo, f"end={end}-01-01").peak_mb for end in (2018, 2026))
    verdict(
        "Memory for ten years of demo data",
        f"{ten:.0f} MB; two years {two:.0f} MB; {ten / two:.2f} x",
        "1.15 x",
        ten <= 1.15 * two,
    )
    tuning = measure(sys.executable, "-c", TUNE, YEAR, DATA / "de-lu")
    verdict(
        "FCR tuning for one battery-year, at the thesis's sample sizes",
        f"{tuning.seconds:.0f} s; {tuning.output.strip()}",
        "300 s",
        tuning.seconds <= 300,
    )


if __name__ == "__main__":
    main()
