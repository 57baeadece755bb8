"""Size the Belgian plant's battery with and without the LP's ageing constraints.

python reports/pv-plant/ageing.py DATASETS
"""

import sys
from pathlib import Path

import backtest

JUNE = {"start": "2025-06-01", "end": "2025-07-01"}
CHEAP_CELLS = {"cells_eur_per_mwh": 200_000, "iterate": False}
CASES = {
    "none": ("none", 2500),
    "linear": ("linear", 2500),
    "thesis": ("thesis", 2500),
    "linear_printed": ("linear", 182),
}


def totals(datasets: Path) -> dict[str, float]:
    found = {}
    for name, (ageing, cycle_life) in CASES.items():
        changes = {"dataset": datasets / "be", "battery.ageing_options.cycle_life": cycle_life}
        size = backtest.design(
            Path(__file__).with_name("be.toml"),
            JUNE | changes,
            options=CHEAP_CELLS | {"ageing": ageing},
        )
        found[f"{name}_energy_kwh"] = 1000 * size.summary["energy_mwh"]
        found[f"{name}_net_eur"] = size.summary["gain_eur"] - size.summary["cost_eur"]
        found[f"{name}_fade_percent"] = 100 * size.solves["capacity_fade"][0]
    return found


if __name__ == "__main__":
    for key, value in totals(Path(sys.argv[1]).resolve()).items():
        print(f"{key}: {value:,.2f}")
