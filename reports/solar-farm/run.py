"""What a battery adds to a solar farm behind a shared connection."""

import sys
from pathlib import Path

import polars as pl

import backtest
from backtest.reporting.case_page import publish_cases

SCENARIO = Path(__file__).with_name("be.toml")
PAGE = Path("results/solar-farm.html")
CASES = {
    "On a connection of its own": {"site": None, "forecast": {}},
    "Shared connection": {},
    "Shared, of 5 MW": {"site.export_limit_mw": 5},
    "Shared, charging from the farm only": {"site.charge_only_from_pv": True},
    "Shared, with a contract for difference": {"site.support.strike_eur_per_mwh": 70},
    "Shared, with true forecasts": {"forecast": {"site_pv": "oracle", "day_ahead": "oracle"}},
}


def replay(case: str, changes: dict) -> dict:
    summary = backtest.run(SCENARIO, changes).summary
    total_eur, site = summary["revenue_eur"]["total"], summary.get("site", {})
    return {
        "case": case,
        "farm_alone_eur": site.get("baseline_eur", 0.0),
        "gain_eur": site.get("gain_eur", total_eur),
        "capture": summary["capture"],
        "curtailed_mwh": site.get("curtailed_mwh", 0.0),
        "imbalance_mwh": summary["energy"]["imbalance_mwh"],
        "cycles": summary["cycles"],
    }


def replay_all(source: dict) -> pl.DataFrame:
    return pl.DataFrame([replay(case, source | changes) for case, changes in CASES.items()])


def totals(datasets: Path) -> dict[str, float]:
    rows = replay_all({"dataset": datasets / "be"}).to_dicts()
    keys = "farm_alone_eur", "gain_eur"
    return {f"{row['case']}: {key}": row[key] for row in rows for key in keys}


def main(source: dict) -> None:
    publish_cases(
        replay_all(source),
        "gain_eur",
        title="A battery at a solar farm",
        chart="What the battery adds in a year, EUR",
        path=PAGE,
    )


if __name__ == "__main__":
    main({"dataset": Path(sys.argv[1]).resolve()} if sys.argv[1:] else {})
