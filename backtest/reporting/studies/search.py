"""The views of a sweep and of a tuning."""

from typing import Any

import polars as pl

from backtest.reporting.amounts import MoneyScale, money_headline
from backtest.reporting.figures import BLUE, GREY, ORANGE
from backtest.reporting.page import Chart, Headline
from backtest.reporting.studies.view import Columns, View, axis, heat_map, plain, table_of
from backtest.reporting.wording import Format, counted, setting_label
from backtest.results.record import StudyRecord
from backtest.results.studies import value_range

_MOST_LINES = 8
_MOST_FAILURES = 3
_RANKED_BY = {"npv_eur": "NPV", "score_eur": "Value", "value_eur": "Value"}
"""The first that a sweep has. Those of the first release have no score."""
_STORED = "A run's value is its cash plus the value of the change in stored energy."
_OWN_HEADINGS = ("Life", "Capture", "Cycles", "Fade", "Causal", "Error", "Hindsight", "From")
_CHAINS = {
    "out_of_sample": ("Out of sample", "tuned on earlier days only", BLUE),
    "in_sample": ("In sample", "HINDSIGHT: tuned on these very days", ORANGE),
    "untuned": ("Untuned", "the scenario's own values", GREY),
}


def sweep_view(study: StudyRecord) -> View:
    summary, table, axes = study.summary, study.table, study.summary["axes"]
    value = next(name for name in _RANKED_BY if name in table.columns)
    what, scale = _RANKED_BY[value], MoneyScale.of(table[value])
    ranked = table.sort(value, descending=True, nulls_last=True, maintain_order=True)
    best, overall = ranked.row(0, named=True), value_range(table, value).row(0, named=True)
    where = ", ".join(f"{name} = {plain(best[name])}" for name in axes)
    counts = f"{summary['failed']:,} failed, {summary['reused']:,} reused"
    headlines = [
        money_headline(f"{what}, highest", best[value], where),
        money_headline("Median", overall["median"]),
        money_headline("Lowest", overall["lowest"]),
        Headline("Runs", f"{summary['runs']:,}", detail=counts),
    ]
    columns: Columns = _settings(axes) | {
        value: (f"{what}, {scale.unit}", scale),
        "stored_energy_eur": ("Of that, stored energy", scale),
        "irr": ("IRR", ".1%"),
        "life_years": ("Life", ".1f"),
        "hindsight_eur": ("Hindsight", scale),
        "capture": ("Capture", ".1%"),
        "cycles": ("Cycles", ",.1f"),
        "capacity_fade": ("Fade", ".2%"),
        **({} if summary["causal"] else {"causal": ("Causal", None)}),
        "error": ("Error", None),
    }
    choosing = (
        "Picking the best row uses hindsight, so it overstates what those settings will earn. "
        "`backtest tune` tests such a choice on later days."
    )
    errors = table["error"].drop_nulls().value_counts(sort=True).head(_MOST_FAILURES)
    failures = [f"{counted(count, 'run')} failed: {error}" for error, count in errors.iter_rows()]
    listed = table_of("Runs, best first", ranked, columns, "All of them are in sweep.parquet.")
    charts = _value_charts(table, axes, value, what)
    remarks = [*failures, *([_STORED] if value == "score_eur" else []), choosing]
    return View("Sweep", headlines, charts, listed, remarks, remarks)


def _settings(keys: list[str]) -> dict[str, tuple[str, Format | None]]:
    """A column for each varied key, headed in words unless two would then read the same."""
    labels = [setting_label(key) for key in keys]
    headings = labels if len({*labels, *_OWN_HEADINGS}) == len(keys) + len(_OWN_HEADINGS) else keys
    return {key: (heading, plain) for key, heading in zip(keys, headings, strict=True)}


def _value_charts(table: pl.DataFrame, axes: list[str], value: str, what: str) -> list[Chart]:
    """Each key against the value, and the two that have most values as a map."""
    varied = sorted(axes, key=lambda name: -table[name].n_unique())
    varied = [name for name in varied if table[name].n_unique() > 1] or varied[:1]
    if len(varied) == 2 and table[varied[1]].n_unique() <= _MOST_LINES:
        groups = table.partition_by(varied[1], as_dict=True)
        lines = [_line(rows, varied[0], value, _name(key, rows)) for (key,), rows in groups.items()]
        layout = _layout(table, varied[0]) | {
            "legend": {"title": {"text": setting_label(varied[1])}}
        }
        charts = [Chart(_title(what, varied[0]), {"data": lines, "layout": layout})]
    else:
        charts = [_spread(table, name, value, what, half=len(varied) > 1) for name in varied]
    if len(varied) > 1:
        caption = (
            "Each cell shows the best run over all values of the other keys."
            if len(varied) > 2
            else ""
        )
        figure = heat_map(table, varied[0], varied[1], value)
        charts.append(Chart(f"{what}, EUR", figure, caption, height=380))
    return charts


def _title(what: str, key: str) -> str:
    name = setting_label(key).partition(",")[0]
    return f"{what} by {name if name[1:2].isupper() else name[0].lower() + name[1:]}"


def _name(key: Any, rows: pl.DataFrame) -> str:
    return plain(key) if rows["causal"].all() else f"{plain(key)} (not causal)"


def _spread(table: pl.DataFrame, name: str, value: str, what: str, half: bool) -> Chart:
    spread = value_range(table, value, by=name)
    labels = ("highest", "median", "lowest") if half else ("highest",)
    lines = [_line(spread, name, label, label) for label in labels]
    return Chart(_title(what, name), {"data": lines, "layout": _layout(table, name)}, half=half)


def _line(rows: pl.DataFrame, x: str, y: str, name: str) -> dict[str, Any]:
    if not _is_scale(rows[x]):
        return {"type": "bar", "x": [*map(plain, rows[x])], "y": rows[y], "name": name}
    rows = rows.sort(x)
    return {"type": "scatter", "mode": "lines+markers", "x": rows[x], "y": rows[y], "name": name}


def _layout(table: pl.DataFrame, x: str) -> dict[str, Any]:
    kind = "linear" if _is_scale(table[x]) else "category"
    return {"xaxis": axis(setting_label(x), type=kind), "yaxis": axis("EUR")}


def _is_scale(column: pl.Series) -> bool:
    return column.dtype.is_numeric() and column.name != "year"


def tune_view(study: StudyRecord) -> View:
    summary, folds = study.summary, study.table
    results, keys = summary["results"], summary["keys"]
    headlines = [_total(name, result) for name, result in results.items()]
    headlines.append(Headline("Periods", f"{folds.height}", detail=counted(summary["runs"], "run")))
    scale = MoneyScale.of(amount for name in results for amount in folds[f"{name}_eur"])
    columns: Columns = {
        "start": ("From", None),
        "train_start": ("Trained from", None),
        "train_end": ("until", None),
        **_settings(keys),
        "failure_bound": ("Failure bound", ".2%"),
        **{f"{name}_eur": (f"{_CHAINS[name][0]}, {scale.unit}", scale) for name in results},
    }
    chosen = {
        "The latest search chose": summary["latest"],
        "With hindsight, the best would have been": summary["in_sample"],
    }
    remarks = [
        f"{label}: {', '.join(f'{key} = {plain(value)}' for key, value in values.items())}."
        for label, values in chosen.items()
        if values
    ]
    if summary.get("counts_stored_energy"):
        remarks.append("Each search counts the change in stored energy. The totals are cash.")
    charts = [_cumulative(folds, list(results))]
    if summary["walk_forward"]:
        charts += [_chosen(folds, key, summary["in_sample"][key]) for key in keys]
    title = "Walk-forward tuning" if summary["walk_forward"] else "In-sample tuning"
    return View(title, headlines, charts, table_of("Periods", folds, columns), remarks, remarks)


def _total(chain: str, result: dict[str, Any]) -> Headline:
    """Less cash may be the price of less wear, or of a reserve that is kept."""
    name, meaning, _ = _CHAINS[chain]
    details = [meaning, f"{100 * result['capacity_fade']:.2f} % fade"]
    if result["failing_days"]:
        details.append(f"reserve not kept on {counted(result['failing_days'], 'day')}")
    return money_headline(name, result["value_eur"], "; ".join(details))


def _cumulative(folds: pl.DataFrame, chains: list[str]) -> Chart:
    lines = [
        {
            "type": "scatter",
            "x": [folds["start"][0], *folds["end"]],
            "y": [0, *folds[f"{name}_eur"].cum_sum()],
            "name": f"{_CHAINS[name][0]}{' (hindsight)' * (name == 'in_sample')}",
            "line": {"color": _CHAINS[name][2], "dash": "dot" if name == "in_sample" else "solid"},
        }
        for name in chains
    ]
    layout = {"yaxis": axis("EUR"), "showlegend": True}
    return Chart("Cumulative value", {"data": lines, "layout": layout})


def _chosen(folds: pl.DataFrame, key: str, in_sample: float) -> Chart:
    days = [*folds["start"], folds["end"][-1]]
    lines = [
        {"y": [*folds[key], folds[key][-1]], "name": "Walk-forward", "line": {"shape": "hv"}},
        {"y": [in_sample] * len(days), "name": "In sample (hindsight)", "line": {"dash": "dot"}},
    ]
    data = [{"type": "scatter", "mode": "lines", "x": days} | line for line in lines]
    return Chart(setting_label(key), {"data": data, "layout": {}}, half=True, height=240)
