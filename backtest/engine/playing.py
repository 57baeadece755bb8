"""The event loop: it wakes the strategy, and advances the plant between events."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from backtest.base.errors import BacktestError, PluginError
from backtest.base.periods import DAY_S, SLOT_S, format_time
from backtest.base.spill import release
from backtest.data.view import DataView
from backtest.engine.assembly import Assembly
from backtest.engine.backing import Backing
from backtest.engine.book import Book
from backtest.engine.clock import Clock, Phase
from backtest.engine.context import Context
from backtest.engine.headroom import Headroom
from backtest.engine.inactivity import warn_of_inactivity
from backtest.engine.plugins.hooks import hook_call
from backtest.engine.state import State
from backtest.engine.storage import storage_of
from backtest.plant.signals import Signals

_RELEASE_S = 28 * DAY_S

Progress = Callable[[float], None]


def play(
    run: Assembly,
    last_s: int | None = None,
    *,
    progress: Progress | None = None,
    keep_decisions: bool = False,
    clock: Clock | None = None,
) -> State:
    """Handle all events up to `last_s`; by default, play the whole run."""
    strategy, world, plant = run.strategy, run.world, run.plant
    clock = clock or Clock(run.clock_start_s)
    state = _first_state(run, clock, keep_decisions)
    ctx = _context(run, state)

    def advance_plant(now_s: int) -> None:
        if now_s - plant.now_s >= plant.step_s:
            plant.advance(now_s - now_s % plant.step_s)

    with _stating_the_time(run, clock):
        hook_call(world.notes, strategy.start, ctx)()
        plant.set_step(state.step_s)
        plant.set_feed(partial(_signals, run, state))
        for gate in run.gates:
            clock.at(gate.time_s, Phase.GATE, hook_call(world.notes, strategy.on_gate, ctx, gate))
        clock.at_each(range(world.start_s, world.end_s, _RELEASE_S), Phase.TIMER, release)
        if progress is not None:
            days_s = range(world.start_s, world.end_s, DAY_S)
            shares = (index / len(days_s) for index in range(len(days_s)))
            clock.at_each(days_s, Phase.TIMER, lambda: progress(next(shares)))
        clock.run(world.end_s - 1 if last_s is None else last_s, advance_plant)
        clock.stop_at(world.end_s if last_s is None else last_s)
        advance_plant(clock.now_s)
        if last_s is None:
            strategy.finish(ctx)
            warn_of_inactivity(run, state)
    # Each closes a loop of references, which would keep the run's arrays until a full collection.
    plant.set_feed(None)
    ctx._release()
    return state


def _first_state(run: Assembly, clock: Clock, keep_decisions: bool) -> State:
    markets = run.markets
    storage = storage_of(run.plant, 1.0)
    checks = Backing(run.plant, storage, _others_mw(run)), Headroom(run.plant, storage)
    return State(
        clock=clock,
        book=Book(
            run.world, clock, markets, run.plant.schedule, run.power_mw, *checks, run.project
        ),
        plant=run.plant,
        step_s=math.gcd(SLOT_S, *(part.step_s() for part in run.parts)),
        judges_dispatch="imbalance" not in markets.names and run.site is None,
        decisions=[] if keep_decisions else None,
    )


def _others_mw(run: Assembly) -> tuple[float, float]:
    """The most that generation and load beside the battery add to the flow that is traded."""
    generation_mw, load_mw = 0.0, run.plant.total("auxiliary_mw")
    if run.site and run.site.view.settlement == "wholesale":
        for series in run.site.layout.series:
            peak_mw = float(np.nanmax(series.column(None), initial=0.0))
            generation_mw += peak_mw * (series.name in ("site_pv", "site_wind"))
            load_mw += peak_mw * (series.name == "site_load")
    return generation_mw, load_mw


def _context(run: Assembly, state: State) -> Context:
    return Context(
        state,
        run.scenario,
        run.world,
        run.markets,
        run.forecasts,
        run.site.view if run.site else None,
        run.gates,
        run.strategy.uses_hindsight,
        run.project,
    )


def _signals(run: Assembly, state: State, start_s: int, end_s: int) -> Signals:
    signals: dict[str, Any] = {}
    for part in run.parts:
        signals |= part.signals(start_s, end_s, run.plant.step_s)
    if state.watched:
        times_s = np.arange(start_s, end_s, run.plant.step_s)
        data = DataView(run.world.archive, end_s)
        latest = [data.latest_at(name, times_s, column)[1] for name, column in state.watched]
        signals["watched"] = np.column_stack(latest)
    return Signals(**signals)


@contextmanager
def _stating_the_time(run: Assembly, clock: Clock) -> Iterator[None]:
    try:
        yield
    except BacktestError as error:
        error.args = (f"At simulated time {format_time(clock.now_s)}: {error}",)
        raise
    except Exception as error:
        raise PluginError(
            f"At simulated time {format_time(clock.now_s)}: the strategy "
            f"{type(run.strategy).__name__} or one of its forecasters raised {error!r}."
        ) from error
