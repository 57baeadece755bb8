"""The home's plan for 2 September: its lag limit, its resampling check and its sampling gap.

python reports/fcr-stacking/checks.py DATASETS
"""

import sys
from pathlib import Path
from typing import Any

import backtest


def totals(datasets: Path) -> dict[str, float]:
    def tables(**strategy: Any) -> dict[str, dict[str, Any]]:
        changes = {"dataset": datasets / "de-lu", "start": "2024-09-02", "end": "2024-09-03"}
        changes |= {f"strategy.{key}": value for key, value in strategy.items()}
        result = backtest.run(Path(__file__).with_name("home.toml"), changes, bound=False)
        records = {name: table for name, table in result.tables.items() if "record" in name}
        return {name: table.row(0, named=True) for name, table in records.items()}

    found = {}
    for lags in (1, 2, 4, 8, 24):
        day = tables(service="none", recharge_lag_steps=lags)["record_fcr_days"]
        found[f"lags_{lags}_kw"] = 1000 * day["offered_mw"]
    checked = tables(resampled_days=1_000_000, gap_batches=10)
    found["worst_count"] = checked["record_resampling"]["worst_count"]
    found["chance_bound_per_million"] = 1e6 * checked["record_resampling"]["chance_bound"]
    gap = checked["record_sampling_gap"]
    return found | {key.replace("eur", "ct"): 100 * gap[key] for key in gap if key != "start"}


if __name__ == "__main__":
    for key, value in totals(Path(sys.argv[1]).resolve()).items():
        print(f"{key}: {value:,.2f}")
