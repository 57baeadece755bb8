"""A causal backtester for batteries in European electricity markets.

This is the whole public API. Names load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from backtest import planning as planning
    from backtest.compiled import jit as jit
    from backtest.data.dataset import Dataset as Dataset
    from backtest.data.view import DataView as DataView
    from backtest.engine.context import Context as Context
    from backtest.engine.forecaster import Forecaster as Forecaster
    from backtest.engine.scenario import Scenario as Scenario
    from backtest.engine.strategy import Limits as Limits
    from backtest.engine.strategy import Strategy as Strategy
    from backtest.errors import BacktestError as BacktestError
    from backtest.markets.desk import Gate as Gate
    from backtest.periods import DAY_S as DAY_S
    from backtest.periods import HOUR_S as HOUR_S
    from backtest.periods import SLOT_S as SLOT_S
    from backtest.periods import Bools as Bools
    from backtest.periods import Floats as Floats
    from backtest.periods import Ints as Ints
    from backtest.periods import Periods as Periods
    from backtest.periods import wall_clock_s as wall_clock_s
    from backtest.plant.battery import Battery as Battery
    from backtest.plant.controller import Inputs as Inputs
    from backtest.plant.controller import controller as controller
    from backtest.reporting.result import Result as Result
    from backtest.settings import Fraction as Fraction
    from backtest.settings import NonNegative as NonNegative
    from backtest.settings import Positive as Positive
    from backtest.settings import ScenarioPath as ScenarioPath
    from backtest.settings import Settings as Settings
    from backtest.studies.audit import audit as audit
    from backtest.studies.run import run as run

_PUBLIC = {
    "backtest": ("planning",),
    "backtest.compiled": ("jit",),
    "backtest.data.dataset": ("Dataset",),
    "backtest.data.view": ("DataView",),
    "backtest.engine.context": ("Context",),
    "backtest.engine.forecaster": ("Forecaster",),
    "backtest.reporting.result": ("Result",),
    "backtest.engine.scenario": ("Scenario",),
    "backtest.engine.strategy": ("Limits", "Strategy"),
    "backtest.errors": ("BacktestError",),
    "backtest.plant.controller": ("Inputs", "controller"),
    "backtest.markets.desk": ("Gate",),
    "backtest.periods": (
        *("DAY_S", "HOUR_S", "SLOT_S"),
        *("Bools", "Floats", "Ints", "Periods", "wall_clock_s"),
    ),
    "backtest.plant.battery": ("Battery",),
    "backtest.settings": ("Fraction", "NonNegative", "Positive", "ScenarioPath", "Settings"),
    "backtest.studies.audit": ("audit",),
    "backtest.studies.run": ("run",),
}
_MODULE_OF = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'backtest' has no attribute '{name}'")
    if _MODULE_OF[name] == __name__:
        return import_module(f"{__name__}.{name}")
    return getattr(import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    return __all__
