"""The summary and tables of a settled run."""

import json
import platform
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import SLOT_H
from backtest.data.series import to_instants
from backtest.engine.assembly import Assembly
from backtest.engine.outcome import Outcome
from backtest.plant.log import NAMES, Log
from backtest.results.folder import RESULT_FORMAT
from backtest.runs.cells import describe_cells
from backtest.runs.idle.check import warn_of_idle_keys
from backtest.runs.result import Result
from backtest.runs.skill import check_forecasts
from backtest.runs.stored_energy import stored_energy_eur

_STATES = ("soc", "stored_mwh", "capacity_mwh", "calendar_fade", "cycle_fade", "temperature_c")
_ALWAYS: tuple[str, ...] = (
    "grid_mwh",
    "soc",
    "battery_mwh",
    "requested_mwh",
    "undelivered_mwh",
    "drawn_mwh",
)
_ALWAYS += ("charged_mwh", "discharged_mwh", *_STATES[1:-1])
_PRICES = {
    "day_ahead": ("day_ahead", "price"),
    "intraday_auction": ("intraday_auction", "price"),
    "intraday_index": ("intraday_index", "price"),
    "imbalance_long": ("imbalance", "long"),
    "imbalance_short": ("imbalance", "short"),
}


def record(outcome: Outcome) -> Result:
    """The result, with no hindsight bound yet."""
    run = outcome.run
    acting_keys = warn_of_idle_keys(run)  # First, since the summary reads every setting.
    _note_settings(run, outcome)
    check_forecasts(run)
    flows = _flows(outcome.log)
    tables = {
        "ledger": outcome.ledger.frame(),
        "dispatch": _dispatch(run, outcome, flows),
        "prices": _prices(run),
        **outcome.tables,
    }
    frames = {f"record_{n}": v for n, v in outcome.records.items() if isinstance(v, pl.DataFrame)}
    return Result(_summary(run, outcome, flows) | {"acting_keys": acting_keys}, tables | frames)


def _summary(run: Assembly, outcome: Outcome, flows: list[str]) -> dict[str, Any]:
    world, plant, log, wear = run.world, run.plant, outcome.log, run.plant.wear()
    manifest = world.archive.dataset.store.manifest
    revenue_eur = outcome.ledger.totals()
    value_eur = outcome.summary.get("site", {}).get("gain_eur", revenue_eur["total"])
    wear_eur_per_mwh = getattr(run.strategy, "wear_eur_per_mwh", None) or 0.0
    years = sum(year.share for year in world.years)
    power_mw = max(plant.total("max_discharge_mw"), plant.total("max_charge_mw"))
    return {
        "format": RESULT_FORMAT,
        "causal": not run.hindsight,
        "hindsight_used_by": run.hindsight,
        "synthetic": world.archive.dataset.synthetic,
        "zone": world.rules.zone,
        "currency": world.archive.dataset.currency,
        "timezone": world.rules.timezone,
        "market_timezone": world.rules.market_timezone,
        "start": world.start.isoformat(),
        "end": world.end.isoformat(),
        "years": years,
        "markets": list(run.markets.names),
        "power_mw": power_mw,
        "energy_mwh": plant.total("energy_mwh"),
        "step_s": plant.step_s,
        "revenue_eur": revenue_eur,
        "revenue_eur_per_mw_year": value_eur / power_mw / years
        if power_mw and value_eur is not None
        else None,
        "wear_eur": wear_eur_per_mwh * float(log["discharged_mwh"].sum()),
        "hindsight_eur": None,
        "hindsight_method": "The bound was not asked for.",
        "capture": None,
        "luck_eur": None,
        "stored_energy_eur": stored_energy_eur(run),
        "cycles": wear.cycles,
        "capacity_fade": wear.capacity_fade,
        "ageing": {
            **describe_cells(world.notes, plant.battery, log, plant.total("energy_mwh"), years),
            "calendar_fade": wear.calendar_fade,
            "cycle_fade": wear.cycle_fade,
            "resistance_growth": wear.resistance_growth,
            "used_before": run.plant.capacity_at_start_mwh < plant.total("energy_mwh"),
            "mean_depth": wear.mean_depth,
            "depth_edges": wear.depth_edges.tolist(),
            "depth_counts": wear.depth_counts.tolist(),
        },
        "energy": {
            **{n: float(log[n].sum()) for n in flows if n.endswith("_mwh")},
            "imbalance_mwh": float(
                np.abs(run.markets.imbalance.by_period(outcome.imbalance_mwh)).sum()
            ),
            "stored_at_start_mwh": run.plant.stored_at_start_mwh,
            "stored_at_end_mwh": plant.stored_mwh,
        },
        **outcome.summary,
        "records": _plain_records(outcome.records),
        "refused_orders": outcome.tables["refused"].height,
        "notes": world.notes.listed(),
        "gaps": world.notes.listed_gaps(),
        "scenario": resolved_scenario(run),
        "scenario_file": run.scenario.file,
        "rules": world.rules.applied(world.start_s, world.end_s, world.archive.used),
        "data": {
            "fingerprint": world.archive.fingerprint,
            "series": world.archive.used,
            "digests": world.archive.digests,
            "description": manifest.get("description"),
            **({"layers": manifest["layers"]} if "layers" in manifest else {}),
            "sources": json.loads(json.dumps(manifest.get("sources", []), default=str)),
        },
        "versions": _versions(),
    }


def resolved_scenario(run: Assembly) -> dict[str, Any]:
    """The scenario with every default filled in."""
    scenario, given = run.scenario, run.scenario.strategy
    name = given.get("name") if isinstance(given, Mapping) else given
    return {
        "dataset": _as_named(scenario.dataset),
        **scenario.model_dump(mode="json", exclude={"dataset", "strategy", "forecast", "markets"}),
        "markets": json.loads(json.dumps(scenario.markets, default=_name_or_text)),
        "zone": run.world.rules.zone,
        "start": run.world.start.isoformat(),
        "end": run.world.end.isoformat(),
        "strategy": {
            "name": name if isinstance(name, str) else type(run.strategy).__name__,
            **(dict(given) | {"name": name} if isinstance(name, str) and name is not given else {}),
            **run.strategy.settings,
        },
        "forecast": run.forecasts.resolved(),
    }


def _as_named(dataset: object) -> object:
    if isinstance(dataset, tuple):
        return [_as_named(layer) for layer in dataset]
    return dataset if isinstance(dataset, str) else "(in memory)"


def _name_or_text(value: object) -> str:
    return getattr(value, "__name__", str(value))


def _note_settings(run: Assembly, outcome: Outcome) -> None:
    notes, world = run.world.notes, run.world
    for text in world.rules.caveats(world.start_s, world.end_s, world.archive.used):
        notes.add("assumption", text)
    for text in world.rules.describe_overrides():
        notes.add("warning" if text.startswith("rules.publication") else "assumption", text)
    for reason, count in outcome.tables["refused"]["reason"].value_counts(sort=True).iter_rows():
        notes.add("warning", f"Orders for {count:,} periods were refused. {reason}")


def _flows(log: Log) -> list[str]:
    """The log's sums, less those that stayed at zero and are not always given."""
    return [name for name in NAMES if name not in _STATES and (name in _ALWAYS or log[name].any())]


def _dispatch(run: Assembly, outcome: Outcome, flows: list[str]) -> pl.DataFrame:
    imbalance, log, schedule = run.markets.imbalance, outcome.log, outcome.schedule
    states = _STATES if run.scenario.battery.model == "cell" else _STATES[:-1]
    if len(imbalance.first_slots) == len(log):  # The table shares the log's memory.
        columns = {name: log[name] for name in (*flows, *states)}
    else:
        last_slots = np.append(imbalance.first_slots[1:], len(log)) - 1
        columns = {name: imbalance.by_period(log[name]) for name in flows}
        columns |= {name: log[name][last_slots] for name in states}
    columns = {name: columns.pop(name) for name in _ALWAYS} | columns
    columns["position_mwh"] = imbalance.by_period(schedule["position_mw"]) * SLOT_H
    columns["imbalance_mwh"] = imbalance.by_period(outcome.imbalance_mwh)
    periods = imbalance.periods
    times = {"start": to_instants("", periods.start_s), "end": to_instants("", periods.end_s)}
    return pl.DataFrame(times | columns)


def _prices(run: Assembly) -> pl.DataFrame:
    """Per quarter-hour, the prices that the run used, and the last forecast of each."""
    world, forecasts = run.world, run.forecasts.logs()
    reserves = run.markets.reserves.capacity.values() if run.markets.reserves else ()
    sources = [(desk.series, desk.product.price_column) for desk in reserves]
    prices = _PRICES | {"_".join(source): source for source in sources}
    columns = {
        name: world.realised_by_slot(*source)
        for name, source in prices.items()
        if source[0] in world.archive.used
    }
    names = {source: name for name, source in prices.items()}
    for source, values in forecasts.items():
        columns[f"{names.get(source, '_'.join(source))}_forecast"] = values
    return pl.DataFrame({"start": to_instants("", world.slots.start_s)} | columns).fill_nan(None)


def _plain_records(records: Mapping[str, Any]) -> dict[str, Any]:
    plain = {name: value for name, value in records.items() if not isinstance(value, pl.DataFrame)}
    try:
        text = json.dumps(plain, default=lambda value: value.tolist())
    except (AttributeError, TypeError):
        raise BacktestError(
            "ctx.record takes a polars frame, or numbers, text, lists and dicts."
        ) from None
    return json.loads(text, parse_constant=lambda _: None)


@cache
def _versions() -> dict[str, str]:
    packages = ("battery-backtest", "numpy", "numba", "polars", "highspy")
    return {"python": platform.python_version()} | {name: version(name) for name in packages}
