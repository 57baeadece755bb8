"""Settling a played run: trades, each part's own accounts, then imbalance."""

from functools import partial

import numpy as np

from backtest.base.periods import SLOT_H
from backtest.engine.run import Run
from backtest.markets.ledger import Ledger
from backtest.markets.market import Settlement
from backtest.sites.site import Site

_NOTABLE_IMBALANCE = 0.1


def settle(run: Run) -> Settlement:
    ledger, log, schedule = Ledger(run.world.slots), run.plant.log, run.plant.schedule
    for market in (*run.markets, "imbalance"):
        ledger.post(market, 0.0)
    settlement = Settlement(ledger, log, log["grid_mwh"] - schedule["position_mw"] * SLOT_H)
    settlement.tables["trades"] = run.book.settle(ledger)
    settlement.tables["refused"] = run.book.refusals()
    for part in run.parts:
        part.settle(settlement)
    ledger.post("imbalance", run.imbalance.cash_eur(settlement.unsettled_mwh))
    if "imbalance" not in run.markets:
        _check_undeclared_imbalance(run, settlement)
    if run.site and run.scenario.site:
        run.site.compare(settlement, partial(_without_battery, run, run.scenario.site))
    return settlement


def _without_battery(run: Run, site: Site) -> Ledger:
    world = run.world
    fixed = {"site": site.without_batteries(), "start": world.start, "end": world.end}
    replay = Run(run.scenario.model_copy(update=fixed), world.archive.dataset)
    replay.play()
    return settle(replay).ledger


def _check_undeclared_imbalance(run: Run, settlement: Settlement) -> None:
    run.note_dispatch(slice(None))
    if run.dispatched_off_position:
        run.require_deliberate_imbalance()
    log = settlement.log
    off_mwh, fcr_mwh = settlement.unsettled_mwh, log["fcr_up_mwh"] - log["fcr_down_mwh"]
    unexplained_mwh = np.minimum(np.abs(off_mwh), np.abs(off_mwh - fcr_mwh))
    sold_mwh = np.abs(run.plant.schedule["position_mw"]).sum() * SLOT_H
    flow_mwh = max((log["import_mwh"] + log["export_mwh"]).sum(), sold_mwh)
    if unexplained_mwh.sum() > _NOTABLE_IMBALANCE * flow_mwh > 0:
        forbidden = f" {run.world.rules.zone} forbids deliberate imbalance."
        run.world.notes.add(
            "warning",
            f"{unexplained_mwh.sum() / flow_mwh:.0%} of the energy differed from what was sold, "
            f"and was settled as imbalance.{forbidden * (not run.imbalance.deliberate_allowed)}",
        )
