"""Settling a played run: its trades, each market's accounts, the site's, and then imbalance."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np
import polars as pl

from backtest.base.periods import SLOT_H, Floats
from backtest.engine.assembly import Assembly, assemble
from backtest.engine.playing import play
from backtest.engine.state import State
from backtest.markets.energy.forfeits import unexplained_mwh
from backtest.markets.ledger import Ledger
from backtest.markets.settlement import Settlement
from backtest.plant.log import Log
from backtest.sites.site import Site

MOST_UNBACKED = 0.05
_NOTABLE_IMBALANCE = 0.1


@dataclass(frozen=True)
class Outcome:
    """What a run did and earned. It is read-only, and its arrays have a value for each slot."""

    run: Assembly
    ledger: Ledger
    log: Log
    schedule: np.ndarray
    filled_mw: Mapping[str, Floats]
    """By venue."""
    imbalance_mwh: Floats
    dispatched_off_position: bool
    summary: Mapping[str, Any]
    """What the markets and the site add to the result's summary. `tables` holds their tables."""
    tables: Mapping[str, pl.DataFrame]
    records: Mapping[str, Any]
    """What the strategy recorded."""


def settle(run: Assembly, state: State) -> Outcome:
    markets, book, ledger = run.markets, state.book, Ledger(run.world.slots)
    log, schedule = Log(_read_only(run.plant.log.values)), _read_only(run.plant.schedule)
    filled_mw = {venue: _read_only(mw) for venue, mw in book.filled_mw.items()}
    for market in (*markets.names, "imbalance"):
        ledger.post(market, 0.0)
    untraded_mwh = log["grid_mwh"] - schedule["position_mw"] * SLOT_H
    settlement = Settlement(ledger, log, filled_mw, untraded_mwh)
    settlement.tables["trades"] = book.settle(ledger)
    settlement.tables["refused"] = book.refusals()
    markets.settle(settlement)
    for part in run.parts:
        part.settle(settlement)
    markets.settle_imbalance(run.world, settlement)
    settlement.summary["unbacked_share"] = _unbacked_share(run, state)
    _check_lots(run)
    if "imbalance" not in markets.names:
        _check_undeclared_imbalance(run, state, settlement)
    if run.site and run.scenario.site:
        run.site.compare(settlement, partial(_without_battery, run, run.scenario.site))
    ledger.close()
    return Outcome(
        run=run,
        ledger=ledger,
        log=log,
        schedule=schedule,
        filled_mw=MappingProxyType(filled_mw),
        imbalance_mwh=_read_only(settlement.unsettled_mwh),
        dispatched_off_position=state.dispatched_off_position,
        summary=MappingProxyType(settlement.summary),
        tables=MappingProxyType(settlement.tables),
        records=MappingProxyType(state.records),
    )


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


def _without_battery(run: Assembly, site: Site) -> Ledger:
    world = run.world
    fixed = {"site": site.without_batteries(), "start": world.start, "end": world.end}
    bare = assemble(run.scenario.model_copy(update=fixed), world.archive.dataset)
    return settle(bare, play(bare)).ledger


def _unbacked_share(run: Assembly, state: State) -> float:
    if (share := state.book.backing.unbacked_share()) > MOST_UNBACKED:
        run.world.notes.banner(
            "Unbacked trades",
            f"The battery could not have delivered {share:.0%} of the traded energy when it was "
            "ordered. What those trades earned or lost is speculation, not a battery's revenue.",
        )
    return share


def _check_lots(run: Assembly) -> None:
    for auction in run.markets.auctions:
        lot_mw = max((gate.lot_mw for gate in auction.gates()), default=0.0)
        if run.site is None and run.scenario.battery.rating_mw < lot_mw:
            run.world.notes.add(
                "warning",
                f"The battery is smaller than one lot of {lot_mw:g} MW, so it cannot trade "
                "alone. Set trading.pooled = true to trade any volume.",
            )


def _check_undeclared_imbalance(run: Assembly, state: State, settlement: Settlement) -> None:
    imbalance, log = run.markets.imbalance, settlement.log
    state.judge_dispatch(slice(None))
    if state.dispatched_off_position:
        imbalance.require_deliberate_allowed()
    off_mwh = np.abs(unexplained_mwh(settlement)).sum()
    sold_mwh = np.abs(run.plant.schedule["position_mw"]).sum() * SLOT_H
    flow_mwh = max((log["import_mwh"] + log["export_mwh"]).sum(), sold_mwh)
    if off_mwh > _NOTABLE_IMBALANCE * flow_mwh > 0:
        text = (
            f"{off_mwh / flow_mwh:.0%} of the energy differed from what was sold, "
            "and was settled as imbalance."
        )
        if imbalance.deliberate_allowed:
            return run.world.notes.add("warning", text)
        text += f" {run.world.rules.zone} forbids deliberate imbalance."
        if run.project.is_lone:
            return run.world.notes.banner("Not delivered as traded", text)
        run.world.notes.add("warning", text)
