"""A year of day-ahead trading on LightGBM with monthly refits, then again with its fits cached."""

import json
import tempfile
from pathlib import Path

from harness import BACKTEST, DATA, ROOT, measure, verdict

SCENARIO = ROOT / "reports/forecasters/de-lu-2024.toml"
LIMIT_S, LIMIT_MB = 45, 1500


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out")
        command = [BACKTEST, "run", SCENARIO, "--out", out, "--no-report"]
        command += ["--set", f"dataset={DATA / 'de-lu'}", "--set", "forecast.day_ahead=lightgbm"]
        compiling = ["--set", "end=2024-01-03", "--set", "forecast.day_ahead.trees=1"]
        measure(*command, *compiling, env={"BACKTEST_CACHE": "off"})
        revenues_eur = []
        for work in ("with monthly refits", "with its fits cached"):
            run = measure(*command, env={"BACKTEST_CACHE": str(Path(folder, "cache"))})
            summary = json.loads((out / "summary.json").read_text("utf-8"))
            revenues_eur.append(summary["revenue_eur"]["total"])
            verdict(
                f"A year of day-ahead LightGBM {work}",
                f"{run.seconds:.1f} s, {run.peak_mb:.0f} MB, capture {summary['capture']:.1%}",
                f"{LIMIT_S} s, {LIMIT_MB} MB, the same revenue",
                run.seconds <= LIMIT_S and run.peak_mb <= LIMIT_MB and len(set(revenues_eur)) == 1,
            )


if __name__ == "__main__":
    main()
