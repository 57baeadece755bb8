"""Each override rule, causal and with foresight, against the forecast error of Belgian PV."""

import sys
from pathlib import Path

import polars as pl

import backtest
from backtest.reporting.page import Chart, Section, Table, render_page

SCENARIO = Path(__file__).with_name("be.toml")
PAGE = Path("results/fleet-balancing.html")
FORESIGHT = {
    "uncapped": {"forecast.group_imbalance": "oracle"},
    "capped": {"forecast.group_imbalance": "oracle", "strategy.hindsight": True},
    "price": {"forecast.imbalance": "oracle"},
}
MONEY = {
    "gross_savings_eur": "Gross savings",
    "savings_eur": "Net savings",
    "household_cost_eur": "Cost to the households",
}


def with_group_imbalance(dataset: backtest.Dataset) -> backtest.Dataset:
    """The group schedules the first forecast of each period, that of 11:00 the day before."""
    tables = {name: dataset.frame(name) for name in dataset.names}
    forecast = tables["pv_forecast"].sort("available_at").group_by("start").first()
    both = tables["pv"].join(forecast.select("start", scheduled="mw"), on="start").sort("start")
    error = both.select("start", "end", mw=pl.col("mw") - pl.col("scheduled"))
    return backtest.Dataset.from_tables(tables | {"group_imbalance": error}, "BE")


def replay(case: str, changes: dict) -> dict:
    summary = backtest.run(SCENARIO, changes).summary
    group = summary["site"]["balance_group"]
    flows = ("imbalance_mwh", "potential_up_mw", "potential_down_mw", "reference_cash_eur")
    wear = {key: summary[key] for key in ("cycles", "capacity_fade")}
    return {"case": case} | {key: round(group[key], 2) for key in (*MONEY, *flows)} | wear


def replay_all(source: dict) -> list[dict]:
    dataset = backtest.Scenario.load(SCENARIO, source).open_dataset()
    data = {"dataset": with_group_imbalance(dataset)}
    rows = [replay("none", data | {"strategy.override": "none"})]
    for override, foresight in FORESIGHT.items():
        causal = data | {"strategy.override": override}
        rows.append(replay(f"{override}, causal", causal))
        rows.append(replay(f"{override}, foresight", causal | foresight))
    return rows


def totals(datasets: Path) -> dict[str, float]:
    rows = replay_all({"dataset": datasets / "be"})
    return {f"{row['case']}: {key}": row[key] for row in rows for key in MONEY}


def main(source: dict) -> None:
    table = pl.DataFrame(replay_all(source))
    bars = [
        {"type": "bar", "name": name, "x": table["case"][1:], "y": table[key][1:]}
        for key, name in MONEY.items()
    ]
    figure = {"data": bars, "layout": {"xaxis": {"type": "category"}, "barmode": "group"}}
    blocks = [Chart("200 homes for a year, EUR", figure, height=360), Table("Figures", table)]
    PAGE.parent.mkdir(exist_ok=True)
    PAGE.write_text(render_page("Fleet balancing", sections=[Section("Results", blocks)]), "utf-8")
    with pl.Config(tbl_rows=-1, tbl_cols=-1, tbl_width_chars=200):
        print(table, f"Page: {PAGE}", sep="\n")


if __name__ == "__main__":
    main({"dataset": Path(sys.argv[1]).resolve()} if sys.argv[1:] else {})
