"""What the run took for granted, and how to repeat it."""

import re
from collections.abc import Mapping
from typing import Any

import polars as pl
import tomli_w

from backtest.base.currency import EURO, currency_of, with_keys_renamed
from backtest.reporting.page import Block, Code, Section, Table, Text
from backtest.results.operation import round_trip_efficiency


def assumptions_section(summary: dict[str, Any]) -> Section:
    noted = [note["text"] for note in summary["notes"] if note["kind"] == "assumption"]
    blocks: list[Block] = [Text("", [*_standing(summary), *noted])]
    if rules := summary.get("rules"):
        blocks += _rules(rules, summary["start"])
    return Section("Assumptions", blocks)


def reproduce_section(summary: dict[str, Any]) -> Section:
    data, original = summary["data"], summary.get("scenario_file")
    place = f"beside {original}" if original else "in the folder that the run started from"
    rows = {
        "Data": data["description"] or summary["scenario"]["dataset"],
        **{f"Source {n}": _source(source) for n, source in enumerate(data["sources"], 1)},
        "Series read": ", ".join(data["series"]),
        "Data fingerprint": data["fingerprint"],
        "Versions": ", ".join(f"{name} {number}" for name, number in summary["versions"].items()),
    }
    blocks: list[Block] = [
        Table("", pl.DataFrame({"name": list(rows), "value": list(rows.values())}), header=False),
        Code("Every setting, defaults included", scenario_toml(summary)),
    ]
    intro = (
        f'Save the settings below as again.toml {place}, and run "backtest run again.toml". The '
        "same data and versions give the same result. Data or a strategy that was handed over in "
        "Python must be handed over again."
    )
    return Section("Reproduce", blocks, intro, verbatim=True)


def scenario_toml(summary: dict[str, Any]) -> str:
    scenario = with_keys_renamed(summary["scenario"], EURO, currency_of(summary))
    text = tomli_w.dumps(_as_toml(scenario), indent=1)
    return re.sub(r",?\n *\]", " ]", text).replace("\n ", " ")  # Each list on one line.


def _as_toml(value: Any) -> Any:
    """TOML has no null: a key that is left out takes its default."""
    if isinstance(value, Mapping):
        return {str(key): _as_toml(item) for key, item in value.items() if item not in (None, {})}
    if isinstance(value, list | tuple):
        return [_as_toml(item) for item in value]
    return value if isinstance(value, str | int | float) else str(value)


def _standing(summary: dict[str, Any]) -> list[str]:
    scenario = summary["scenario"]
    battery, trading = scenario["battery"], scenario["trading"]
    model = "a cell with voltage and heat" if battery["model"] == "cell" else "a store of energy"
    availability = "It is always available."
    if (share := summary.get("availability")) is not None:
        availability = f"After outages, it was available {100 * share:.1f} % of the time."
    lines = [
        "The battery's volume moves prices, by a model of each market's depth."
        if trading.get("price_impact")
        else "The battery is a price taker: its orders and its imbalance move no price.",
        f"{availability} Investment, maintenance and taxes are left out, as are grid charges and "
        "levies that have no account of their own above.",
        f"It is modelled as {model} in steps of {summary['step_s']:,} s, used between "
        f"{100 * battery['soc_min']:g} and {100 * battery['soc_max']:g} % of its capacity.",
    ]
    if (efficiency := round_trip_efficiency(summary)) is not None:
        lines[-1] += f" It gave back {100 * efficiency:.1f} % of the energy that it took."
    lines += _connection(scenario)
    if summary["markets"]:
        lots = (
            "Any volume can be traded, as in a pool"
            if trading["pooled"]
            else "Orders are rounded to whole lots"
        )
        lines.append(f"{lots}, and trading fees are {'paid' if trading['fees'] else 'left out'}.")
    lines.append("The ledger neither charges nor credits energy stored at the start or the end.")
    series_of: dict[Any, list[str]] = {}
    for series, spec in scenario["forecast"].items():
        name = spec.get("name") if isinstance(spec, Mapping) else spec
        series_of.setdefault(name, []).append(series)
    for name, series in series_of.items():
        lines.append(f"The forecaster '{name}' forecast {', '.join(series)}.")
    if summary["causal"]:
        lines.append("The strategy and its forecasters were given only what was published by then.")
    return lines


def _connection(scenario: dict[str, Any]) -> list[str]:
    battery, site = scenario["battery"], scenario.get("site") or {}
    limits = {
        "the battery": battery.get("grid_limit_mw"),
        "import": site.get("import_limit_mw"),
        "export": site.get("export_limit_mw"),
    }
    parts = [f"{name} {_limit(limit)}" for name, limit in limits.items() if limit is not None]
    lines = [f"The connection limits {' and '.join(parts)}."] if parts else []
    if ramp := battery.get("ramp_per_minute"):
        lines.append(f"Power changes by at most {100 * ramp:g} % of its rating a minute.")
    return lines


def _limit(limit: float | str | list[Any]) -> str:
    if isinstance(limit, list):
        return "by time windows"
    return f"by the series '{limit}'" if isinstance(limit, str) else f"to {limit:g} MW"


def _rules(rules: list[dict[str, Any]], start: str) -> list[Table]:
    """In two tables, side by side."""
    rows = [
        (rule["rule"], rule["value"] + f" (from {rule['from']})" * (rule["from"] > start))
        for rule in sorted(rules, key=lambda rule: rule["rule"].partition(".")[0])
    ]
    frame, half = pl.DataFrame(rows, ["rule", "value"], orient="row"), (len(rows) + 1) // 2
    parts = {"Market rules in force": frame[:half], "\N{NO-BREAK SPACE}": frame[half:]}
    return [
        Table(title, part, half=True, most_rows=half, header=False) for title, part in parts.items()
    ]


def _source(source: Any) -> str:
    return ", ".join(map(str, source.values())) if isinstance(source, Mapping) else str(source)
