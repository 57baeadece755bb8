"""Why a run never traded. A revenue of zero must not pass for a finding."""

import numpy as np

from backtest.engine.assembly import Assembly
from backtest.engine.plugins.hooks import misspelt_hooks, unused_methods
from backtest.engine.plugins.strategy import Strategy
from backtest.engine.state import State

NEVER_USED = "The battery was never used."
_NOTHING_MWH = 1e-9


def warn_of_inactivity(run: Assembly, state: State) -> None:
    """After a whole run: name any misspelt hook, and say why if the battery did nothing."""
    notes, log = run.world.notes, run.plant.log
    for text in misspelt_hooks(type(run.strategy)):
        notes.add("warning", text)
    has_traded = any(filled_mw.any() for filled_mw in state.book.filled_mw.values())
    if has_traded or not run.plant.total("energy_mwh"):
        return
    if log["charged_mwh"].sum() + log["discharged_mwh"].sum() <= _NOTHING_MWH:
        notes.add("warning", f"{NEVER_USED} {_reason(run, state)}")


def _reason(run: Assembly, state: State) -> str:
    if state.book.refusals().height:
        return "The strategy's orders were refused, and the table 'refused' gives each reason."
    if state.has_ordered:
        return (
            "The strategy placed orders, but none was filled. An order fills only if it is at "
            "least one lot, and if the market's price reaches its limit price."
        )
    if np.nan_to_num(run.plant.schedule["dispatch_mw"]).any():
        return (
            "The strategy set its power, but the battery could not follow. Check that it had "
            "energy or room left, and that no limit or outage held it back."
        )
    return _why_never_woken(run) or _why_it_never_ordered(run)


def _why_never_woken(run: Assembly) -> str | None:
    strategy = type(run.strategy)
    if strategy.start is not Strategy.start:
        return None
    if strategy.on_gate is Strategy.on_gate:
        unused = ", ".join(name for _, name in unused_methods(strategy))
        text = f"{strategy.__name__} has neither of the hooks on_gate(ctx, gate) and start(ctx)"
        return f"{text}, so nothing calls {unused}." if unused else f"{text}."
    if not run.gates:
        markets = ", ".join(run.markets.names) or "none"
        return (
            f"on_gate was never called, because the strategy's markets ({markets}) had no auction "
            "in this run. Set a timer in start(ctx), with ctx.every or ctx.on_publication."
        )
    return None


def _why_it_never_ordered(run: Assembly) -> str:
    text = "The strategy never asked for any power, by ctx.order or by ctx.dispatch."
    for (series, _), values in run.forecasts.logs().items():
        if np.isnan(values).all():
            return (
                f"{text} It never had a forecast of '{series}'. A forecaster needs data from "
                "before the run's start."
            )
    if wear := vars(run.strategy).get("wear_eur_per_mwh"):
        return f"{text} No trade may have covered its wear cost of {wear:,.2f} EUR/MWh."
    return f"{text} Check its settings and conditions against the data of these days."
