"""A causal backtester for batteries in European electricity markets.

This is the whole public API. Names load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from backtest import planning as planning
    from backtest.compiled import jit as jit
    from backtest.data.dataset import Dataset as Dataset
    from backtest.data.inspection import inspect as inspect
    from backtest.data.view import DataView as DataView
    from backtest.engine.context import Context as Context
    from backtest.engine.forecaster import Forecaster as Forecaster
    from backtest.engine.reserves_view import ReservesView as ReservesView
    from backtest.engine.reserves_view import ReserveTerms as ReserveTerms
    from backtest.engine.scenario import Scenario as Scenario
    from backtest.engine.strategy import Limits as Limits
    from backtest.engine.strategy import Strategy as Strategy
    from backtest.errors import BacktestError as BacktestError
    from backtest.markets.desk import Gate as Gate
    from backtest.periods import DAY_S as DAY_S
    from backtest.periods import HOUR_S as HOUR_S
    from backtest.periods import MINUTE_S as MINUTE_S
    from backtest.periods import SLOT_H as SLOT_H
    from backtest.periods import SLOT_S as SLOT_S
    from backtest.periods import Bools as Bools
    from backtest.periods import Floats as Floats
    from backtest.periods import Ints as Ints
    from backtest.periods import Periods as Periods
    from backtest.periods import wall_clock_s as wall_clock_s
    from backtest.plant.battery import Battery as Battery
    from backtest.plant.controller import Inputs as Inputs
    from backtest.plant.controller import controller as controller
    from backtest.plant.controller import follow_schedule as follow_schedule
    from backtest.reporting.comparison import Comparison as Comparison
    from backtest.reporting.result import Result as Result
    from backtest.reporting.study import Study as Study
    from backtest.settings import Fraction as Fraction
    from backtest.settings import NonNegative as NonNegative
    from backtest.settings import Positive as Positive
    from backtest.settings import ScenarioPath as ScenarioPath
    from backtest.settings import Settings as Settings
    from backtest.sites.view import SiteView as SiteView
    from backtest.sources.fetching import fetch as fetch
    from backtest.sources.importing import import_files as import_files
    from backtest.studies.audit import audit as audit
    from backtest.studies.checks import check_forecaster as check_forecaster
    from backtest.studies.checks import check_strategy as check_strategy
    from backtest.studies.compare import compare as compare
    from backtest.studies.joint_sizing import design as design
    from backtest.studies.leaderboard import leaderboard as leaderboard
    from backtest.studies.lifetime import lifetime as lifetime
    from backtest.studies.network import network as network
    from backtest.studies.paced import replay as replay
    from backtest.studies.plant_economics import plant_economics as plant_economics
    from backtest.studies.plant_economics import score_technologies as score_technologies
    from backtest.studies.run import run as run
    from backtest.studies.services import services as services
    from backtest.studies.size import size as size
    from backtest.studies.sweep import sweep as sweep
    from backtest.studies.tune import tune as tune
    from backtest.studies.volatility import price_volatility as price_volatility

_PUBLIC = {
    "backtest": ("planning",),
    "backtest.compiled": ("jit",),
    "backtest.data.dataset": ("Dataset",),
    "backtest.data.inspection": ("inspect",),
    "backtest.data.view": ("DataView",),
    "backtest.engine.context": ("Context",),
    "backtest.engine.forecaster": ("Forecaster",),
    "backtest.engine.reserves_view": ("ReserveTerms", "ReservesView"),
    "backtest.engine.scenario": ("Scenario",),
    "backtest.engine.strategy": ("Limits", "Strategy"),
    "backtest.errors": ("BacktestError",),
    "backtest.markets.desk": ("Gate",),
    "backtest.periods": (
        "Bools",
        "DAY_S",
        "Floats",
        "HOUR_S",
        "Ints",
        "MINUTE_S",
        "Periods",
        "SLOT_H",
        "SLOT_S",
        "wall_clock_s",
    ),
    "backtest.plant.battery": ("Battery",),
    "backtest.plant.controller": ("Inputs", "controller", "follow_schedule"),
    "backtest.reporting.comparison": ("Comparison",),
    "backtest.reporting.result": ("Result",),
    "backtest.reporting.study": ("Study",),
    "backtest.settings": ("Fraction", "NonNegative", "Positive", "ScenarioPath", "Settings"),
    "backtest.sites.view": ("SiteView",),
    "backtest.sources.fetching": ("fetch",),
    "backtest.sources.importing": ("import_files",),
    "backtest.studies.audit": ("audit",),
    "backtest.studies.checks": ("check_forecaster", "check_strategy"),
    "backtest.studies.compare": ("compare",),
    "backtest.studies.joint_sizing": ("design",),
    "backtest.studies.leaderboard": ("leaderboard",),
    "backtest.studies.lifetime": ("lifetime",),
    "backtest.studies.network": ("network",),
    "backtest.studies.paced": ("replay",),
    "backtest.studies.plant_economics": ("plant_economics", "score_technologies"),
    "backtest.studies.run": ("run",),
    "backtest.studies.services": ("services",),
    "backtest.studies.size": ("size",),
    "backtest.studies.sweep": ("sweep",),
    "backtest.studies.tune": ("tune",),
    "backtest.studies.volatility": ("price_volatility",),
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
