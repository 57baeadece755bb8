"""What a fleet of homes does to its transformer, and how many it can host (Rosman 2017, 3.4.2)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from backtest.base.errors import BacktestError
from backtest.base.periods import DAY_S, MINUTE_S, SLOT_H, SLOT_S, Floats, Periods
from backtest.data.series import to_instants
from backtest.engine.assembly import Assembly, assemble
from backtest.engine.playing import Progress, play
from backtest.plant.records import PHASES
from backtest.reporting.studies.network import network_page, network_text
from backtest.results.currency import as_shown
from backtest.results.folder import REPORT_FILE, RESULT_FORMAT, save_folder
from backtest.results.record import Record
from backtest.runs.recording import resolved_scenario
from backtest.scenario.scenario import Scenario, ScenarioSource
from backtest.studies.network.grid import Grid, Stress, summed_stress

_MOST_HOME_SLOTS = 4_000_000
_LEVELS = 10


@dataclass(frozen=True, repr=False)
class NetworkStudy(Record):
    """`tables` holds `loading` per quarter-hour, `overloads` and `hosting`."""

    def save(self, folder: str | Path) -> Path:
        """Write the summary, the tables and report.html, whole or not at all."""
        page = network_page(self)
        return save_folder(
            folder, self.summary, self.tables, lambda draft: page.save(draft / REPORT_FILE)
        )

    def __repr__(self) -> str:
        return network_text(self.summary)


@dataclass(frozen=True)
class HomeFlows:
    """Injection in MW as (homes, slots, phases): of the load, and what PV and battery each add."""

    load_mw: Floats
    pv_mw: Floats
    battery_mw: Floats

    def equipped(self, with_pv: np.ndarray, with_battery: np.ndarray) -> Floats:
        total_mw = self.load_mw.copy()
        total_mw[with_pv] += self.pv_mw[with_pv]
        total_mw[with_battery] += self.battery_mw[with_battery]
        return total_mw


def network(
    scenario: ScenarioSource,
    changes: Mapping[str, Any] | None = None,
    *,
    transformer_mva: float | None = None,
    grid: str | Path | None = None,
    other_load_mw: float = 0.0,
    limit: float = 1.0,
    by_phase: bool = False,
    batch: int | None = None,
    progress: Progress | None = None,
) -> NetworkStudy:
    """Replay a scenario's homes, and find their network's overloads and hosting limits.

    Give `transformer_mva` to judge summed power (`by_phase`: the worst phase, against a third of
    it), or `grid`, a power-grid-model JSON file, for an unbalanced load flow. A loading above
    `limit` is an overload. PV and batteries are taken away `batch` homes at a time.
    """
    if (transformer_mva is None) == (grid is None):
        raise BacktestError("Give either the transformer's rating or a grid file.")
    if not (limit > 0 and (grid or (transformer_mva or 0) > 0) and (batch is None or batch > 0)):
        raise BacktestError("The rating, the limit and the batch must be above zero.")
    if grid and (other_load_mw or by_phase):
        raise BacktestError("A grid file holds its own other loads and phases. Drop those options.")
    load_flow = Grid(Path(grid)) if grid else None

    def stress(flows_mw: Floats) -> Stress:
        if load_flow:
            return load_flow.stress(flows_mw)
        return summed_stress(flows_mw, transformer_mva or 0.0, other_load_mw, by_phase)

    run, flows = _replay(Scenario.load(scenario, changes))
    slots, homes = run.world.slots, len(flows.load_mw)
    order = np.random.default_rng(run.scenario.seed).permutation(homes)
    full = stress(flows.equipped(order, order))
    events = overloads(slots, full.loading, limit)
    hosting = _hosting(flows, order, batch or -(-homes // _LEVELS), stress, limit, progress)
    summary = {
        "format": RESULT_FORMAT,
        "study": "network",
        "causal": not run.hindsight,
        "synthetic": run.world.archive.dataset.synthetic,
        "start": run.world.start.isoformat(),
        "end": run.world.end.isoformat(),
        "currency": run.scenario.currency,
        "homes": homes,
        "method": "load flow" if grid else "worst phase" if by_phase else "summed power",
        "transformer_mva": transformer_mva,
        "grid": grid and Path(grid).name,
        "other_load_mw": other_load_mw,
        "limit": limit,
        **overload_statistics(events, full.loading, limit),
        **full.voltage_range(),
        "most_pv": _most(hosting, "pv_share", "battery_share"),
        "most_batteries": _most(hosting, "battery_share", "pv_share"),
        "notes": run.world.notes.listed(),
        "gaps": run.world.notes.listed_gaps(),
        "scenario": resolved_scenario(run),
        "data": {"fingerprint": run.world.archive.fingerprint},
    }
    loading = pl.DataFrame({"start": to_instants("", slots.start_s), **full.columns()})
    tables = {"loading": loading, "overloads": events, "hosting": hosting}
    return as_shown(NetworkStudy(summary, tables))


def overloads(slots: Periods, loading: Floats, limit: float) -> pl.DataFrame:
    """A row for each unbroken run of quarter-hours above the limit."""
    edges = np.flatnonzero(np.diff(loading > limit, prepend=False, append=False))
    first, stop = edges[::2], edges[1::2]
    events = [loading[a:b] for a, b in zip(first, stop, strict=True)]
    statistics: dict[str, Any] = {"highest": np.max, "lowest": np.min, "mean": np.mean}
    return pl.DataFrame(
        {
            "start": to_instants("", slots.start_s[first]),
            "end": to_instants("", slots.end_s[stop - 1]),
            "minutes": (stop - first) * (SLOT_S // MINUTE_S),
        }
        | {f"{n}_loading": np.fromiter(map(f, events), float) for n, f in statistics.items()}
    )


def overload_statistics(events: pl.DataFrame, loading: Floats, limit: float) -> dict[str, Any]:
    days, means = len(loading) * SLOT_S / DAY_S, events["mean_loading"].to_numpy()
    return {
        "overloads": events.height,
        "overloads_per_day": events.height / days,
        "overloaded_minutes_per_day": int(events["minutes"].sum()) / days,
        "mean_overload_depth": float(means.mean()) - limit if len(means) else None,
        "mean_loading": float(loading.mean()),
        "highest_loading": float(loading.max()),
    }


def _replay(scenario: Scenario) -> tuple[Assembly, HomeFlows]:
    if scenario.site is None:
        raise BacktestError("A network study needs homes. Describe them in [site].")
    run = assemble(Scenario.load(scenario, {"site.log_by_unit": True}))
    logs, slots = run.plant.log_by_unit, run.world.slots
    assert run.site is not None and logs is not None
    if len(logs) * len(slots) > _MOST_HOME_SLOTS:
        days = _MOST_HOME_SLOTS * SLOT_S // (len(logs) * DAY_S)
        raise BacktestError(f"A network study of {len(logs)} homes spans at most {days} days.")
    play(run)
    layout = run.site.layout
    wirings, rows = layout.sites.wirings(), layout.rows(run.world.start_s, run.world.end_s)
    shapes = rows.reshape(len(slots), -1, rows.shape[1]).mean(axis=1)
    load_mw = (shapes[:, wirings["load_shape"]] * wirings["load_mw"]).swapaxes(0, 1)

    def on_phases(mwh: Floats, share: str) -> Floats:
        return mwh[:, :, np.newaxis] / SLOT_H * wirings[share].reshape(-1, 1, PHASES)

    bare_pv_mwh = logs["baseline_export_mwh"] - logs["baseline_import_mwh"] + logs["load_mwh"]
    battery_mw = on_phases(logs["battery_mwh"] - logs["auxiliary_mwh"], "battery_share")
    battery_mw += on_phases(logs["pv_mwh"] - logs["curtailed_mwh"] - bare_pv_mwh, "pv_share")
    return run, HomeFlows(-load_mw, on_phases(bare_pv_mwh, "pv_share"), battery_mw)


def _hosting(
    flows: HomeFlows,
    order: np.ndarray,
    batch: int,
    stress: Callable[[Floats], Stress],
    limit: float,
    progress: Progress | None,
) -> pl.DataFrame:
    """Every pair of levels with no more batteries than PV: more PV can relieve imports."""
    levels = [*range(len(order), 0, -batch), 0]
    pairs = [(pv, batteries) for pv in levels for batteries in levels if batteries <= pv]
    rows = []
    for pv, batteries in pairs:
        found = stress(flows.equipped(order[:pv], order[:batteries]))
        rows.append(
            {
                "pv_share": pv / len(order),
                "battery_share": batteries / len(order),
                "highest_loading": found.loading.max(),
                "overloaded_minutes": (found.loading > limit).sum() * (SLOT_S // MINUTE_S),
                **found.voltage_range(),
                "fits": bool(found.loading.max() <= limit and found.voltage_holds()),
            }
        )
        if progress:
            progress(len(rows) / len(pairs))
    return pl.DataFrame(rows)


def _most(hosting: pl.DataFrame, *shares: str) -> dict[str, float] | None:
    fitting = hosting.filter("fits").sort(*shares).select("pv_share", "battery_share")
    return fitting.row(-1, named=True) if fitting.height else None
