"""The check of one run's keys."""

from itertools import chain

from backtest.base.given import given_keys
from backtest.base.needs import warnings_of
from backtest.engine.assembly import Assembly
from backtest.runs.idle.plug_ins import given_to_plug_ins, idle_in_plug_ins
from backtest.runs.idle.rules import given_rules, idle_rules
from backtest.runs.idle.tables import idle_in_tables

_TABLES = ("battery.", "trading.", "reserves.", "site.")


def warn_of_idle_keys(run: Assembly) -> list[str]:
    """Warn of each key that was given and could not act in a played run. Returns the others."""
    scenario = run.scenario
    given = [key for key in given_keys(scenario, scenario.currency) if key.startswith(_TABLES)]
    given += [*given_rules(run), *given_to_plug_ins(run)]
    idle = chain(idle_in_tables(run, given), idle_rules(run), idle_in_plug_ins(run, given))
    warnings = warnings_of(idle)
    for key, text in warnings.items():
        run.world.notes.idle(key, text)
    return [key for key in given if key not in warnings]
