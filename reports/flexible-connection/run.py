"""What each kind of connection agreement costs a 50 MW battery."""

import sys
from pathlib import Path

import polars as pl

import backtest
from backtest.reporting.case_page import publish_cases

SCENARIO = Path(__file__).with_name("be.toml")
PAGE = Path("results/flexible-connection.html")
SUNNY_SHARE, SUNNY_LIMIT_MW = 0.5, 12.5
WINTER_EVENINGS = [{"hours": [17, 21], "months": [11, 12, 1, 2, 3], "mw": 0}]
SUMMER_NOONS = [{"hours": [10, 16], "months": [4, 5, 6, 7, 8, 9], "mw": 0}]


def limits(import_limit: object, export_limit: object) -> dict:
    return {"site.import_limit_mw": import_limit, "site.export_limit_mw": export_limit}


CASES = {
    "Firm": {},
    "Windows": limits(WINTER_EVENINGS, SUMMER_NOONS),
    "Sunny hours, told the day before": limits("day_before", "day_before"),
    "Sunny hours, told two hours before": limits("short_notice", "short_notice"),
    "20 MW in, 40 MW out": limits(20, 40),
    "Grid fee of 20 EUR/MWh": {"site.tariff.grid_fee_eur_per_mwh": 20},
    "The same fee on losses alone": {"site.tariff.loss_fee_eur_per_mwh": 20},
}


def with_restrictions(dataset: backtest.Dataset) -> backtest.Dataset:
    """The grid operator cuts the connection wherever the first solar forecast is high."""
    tables = {name: dataset.frame(name) for name in dataset.names}
    first = tables["pv_forecast"].sort("available_at").group_by("start").first()
    sunny = first.filter(pl.col("mw") > SUNNY_SHARE).with_columns(mw=pl.lit(SUNNY_LIMIT_MW))
    sunny = sunny.select("start", "end", "available_at", "mw")
    late = sunny.with_columns(available_at=pl.col("start") - pl.duration(hours=2))
    return backtest.Dataset.from_tables(tables | {"day_before": sunny, "short_notice": late}, "BE")


def replay_all(source: dict) -> pl.DataFrame:
    data = {"dataset": with_restrictions(backtest.Scenario.load(SCENARIO, source).open_dataset())}
    rows = []
    for case, changes in CASES.items():
        summary = backtest.run(SCENARIO, data | changes).summary
        rows.append(
            {
                "case": case,
                "revenue_eur": summary["revenue_eur"]["total"],
                "imbalance_eur": summary["revenue_eur"]["imbalance"],
                "imbalance_mwh": summary["energy"]["imbalance_mwh"],
                "hindsight_eur": summary["hindsight_eur"],
                "cycles": summary["cycles"],
            }
        )
    lost = 1 - pl.col("revenue_eur") / pl.col("revenue_eur").first()
    return pl.DataFrame(rows).with_columns(lost_share=lost)


def totals(datasets: Path) -> dict[str, float]:
    return dict(replay_all({"dataset": datasets / "be"}).select("case", "revenue_eur").iter_rows())


def main(source: dict) -> None:
    publish_cases(
        replay_all(source),
        "revenue_eur",
        title="A flexible connection",
        chart="A year of 50 MW and 100 MWh, EUR",
        path=PAGE,
    )


if __name__ == "__main__":
    main({"dataset": Path(sys.argv[1]).resolve()} if sys.argv[1:] else {})
