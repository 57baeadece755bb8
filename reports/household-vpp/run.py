"""Tune the thresholds on 2023, replay 2024 under each scheme and timing, and load a transformer."""

import sys
from pathlib import Path

import polars as pl

import backtest
from backtest.reporting.page import Chart, Section, Table, render_page
from backtest.studies.investment.economics import irr, npv

SCENARIO = Path(__file__).with_name("nl-2024.toml")
PAGE = Path("results/household-vpp.html")
YEARS, TRANSFORMER_MVA = 15, 0.25
EXPORT, LOADING_LIMIT = "site.tariff.export_eur_per_mwh", "battery.converter.min_power_mw"
TARIFFS = {"current": {EXPORT: 200, LOADING_LIMIT: 0.0004}, "future": {}}
CAPEX_EUR = {"current": 450_000, "future": 200_000}
TIMINGS = {"causal": {}, "foresight": {"forecast.imbalance": "oracle"}}
DEMAND = {"strategy.scheme": "demand", LOADING_LIMIT: 0}
WEEKS = {"July": ("2024-07-01", "2024-07-08"), "December": ("2024-12-01", "2024-12-08")}


def cases(tariff: str, source: dict) -> dict[str, dict]:
    found = {"demand": DEMAND}
    for timing, forecast in TIMINGS.items():
        training = {"start": "2023-01-01", "end": "2023-12-31", "tune.walk_forward": False}
        tuned = backtest.tune(SCENARIO, source | TARIFFS[tariff] | forecast | training, workers=1)
        thresholds = tuned.summary["in_sample"]
        print(f"{tariff} tariff, {timing}: {thresholds}", flush=True)
        for scheme in ("trading", "mixed"):
            found[f"{scheme}, {timing}"] = forecast | thresholds | {"strategy.scheme": scheme}
    for scheme in ("trading", "mixed"):
        stacked = found[f"{scheme}, foresight"] | {"site.settlement": "stacked"}
        found[f"{scheme}, foresight, paid twice"] = stacked
    return {name: source | TARIFFS[tariff] | changes for name, changes in found.items()}


def appraise(tariff: str, case: str, changes: dict) -> dict:
    summary = backtest.run(SCENARIO, changes).summary
    profit_eur = summary["revenue_eur"]["total"] - summary["site"]["baseline_at_retail_eur"]
    cash_eur = [-CAPEX_EUR[tariff], *[profit_eur] * YEARS]
    return {
        "tariff": tariff,
        "case": case,
        "sell_above": changes.get("strategy.sell_above"),
        "buy_below": changes.get("strategy.buy_below"),
        "profit_eur": round(profit_eur),
        "npv_eur": round(npv(cash_eur, 0)),
        "irr": irr(cash_eur),
        "cycles": round(summary["cycles"]),
        "capacity_fade": summary["capacity_fade"],
    }


def load_transformer(week: str, case: str, changes: dict) -> dict:
    days = dict(zip(("start", "end"), WEEKS[week], strict=True))
    summary = backtest.network(SCENARIO, changes | days, transformer_mva=TRANSFORMER_MVA).summary
    row = {"week": week, "case": case} | {k: summary[k] for k in ("highest_loading", "overloads")}
    pairs = ("most_pv", "most_batteries")
    return row | {
        key: "{pv_share:.0%} : {battery_share:.0%}".format(**summary[key]) for key in pairs
    }


def show(table: pl.DataFrame) -> None:
    with pl.Config(tbl_rows=-1, tbl_cols=-1, tbl_width_chars=160, fmt_str_lengths=40):
        print(table, flush=True)


def totals(datasets: Path) -> dict[str, float]:
    return {
        f"{tariff} tariff, {case}: profit_eur": appraise(tariff, case, changes)["profit_eur"]
        for tariff in TARIFFS
        for case, changes in cases(tariff, {"dataset": datasets / "nl"}).items()
    }


def main(source: dict) -> None:
    runs = {tariff: cases(tariff, source) for tariff in TARIFFS}
    profits = pl.DataFrame(appraise(t, *case) for t in TARIFFS for case in runs[t].items())
    show(profits)
    loaded = ("demand", "mixed, causal", "mixed, foresight")
    hosting = pl.DataFrame(
        load_transformer(week, case, runs["current"][case]) for week in WEEKS for case in loaded
    )
    show(hosting)
    bars = [
        {"type": "bar", "name": f"{tariff} tariff", "x": rows["case"], "y": rows["profit_eur"]}
        for (tariff,), rows in profits.group_by("tariff", maintain_order=True)
    ]
    figure = {"data": bars, "layout": {"xaxis": {"type": "category"}, "barmode": "group"}}
    blocks = [
        Chart("Profit of 50 homes in 2024, EUR", figure, height=360),
        Table("Profit", profits),
        Table("Transformer", hosting),
    ]
    PAGE.parent.mkdir(exist_ok=True)
    page = render_page("Household virtual power plant", sections=[Section("Results", blocks)])
    PAGE.write_text(page, "utf-8")
    print(f"Page: {PAGE}")


if __name__ == "__main__":
    main({"dataset": Path(sys.argv[1]).resolve()} if sys.argv[1:] else {})
