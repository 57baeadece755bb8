"""A causal backtester for batteries in European electricity markets.

This is the whole public API. Names load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from backtest import planning as planning
    from backtest.base.errors import BacktestError as BacktestError
    from backtest.base.periods import DAY_S as DAY_S
    from backtest.base.periods import HOUR_S as HOUR_S
    from backtest.base.periods import MINUTE_S as MINUTE_S
    from backtest.base.periods import SLOT_H as SLOT_H
    from backtest.base.periods import SLOT_S as SLOT_S
    from backtest.base.periods import Bools as Bools
    from backtest.base.periods import Floats as Floats
    from backtest.base.periods import Ints as Ints
    from backtest.base.periods import Periods as Periods
    from backtest.base.periods import wall_clock_s as wall_clock_s
    from backtest.base.settings import Fraction as Fraction
    from backtest.base.settings import NonNegative as NonNegative
    from backtest.base.settings import Positive as Positive
    from backtest.base.settings import ScenarioPath as ScenarioPath
    from backtest.base.settings import Settings as Settings
    from backtest.base.settings import WearCost as WearCost
    from backtest.compiled import jit as jit
    from backtest.data.book.replay import Ladders as Ladders
    from backtest.data.dataset import Dataset as Dataset
    from backtest.data.inspection.report import inspect as inspect
    from backtest.data.view import DataView as DataView
    from backtest.engine.context import Context as Context
    from backtest.engine.plugins.forecaster import Forecaster as Forecaster
    from backtest.engine.plugins.strategy import Limits as Limits
    from backtest.engine.plugins.strategy import Strategy as Strategy
    from backtest.markets.desk import Desk as Desk
    from backtest.markets.desk import Fill as Fill
    from backtest.markets.desk import Gate as Gate
    from backtest.markets.desk import Order as Order
    from backtest.markets.desk import Refused as Refused
    from backtest.markets.market import Market as Market
    from backtest.markets.reserves.view import ReservesView as ReservesView
    from backtest.markets.reserves.view import ReserveTerms as ReserveTerms
    from backtest.markets.settlement import Settlement as Settlement
    from backtest.markets.world import World as World
    from backtest.plant.battery import Battery as Battery
    from backtest.plant.controller import Inputs as Inputs
    from backtest.plant.controller import controller as controller
    from backtest.plant.controller import follow_schedule as follow_schedule
    from backtest.runs.audit import audit as audit
    from backtest.runs.checks import check_forecaster as check_forecaster
    from backtest.runs.checks import check_strategy as check_strategy
    from backtest.runs.result import Result as Result
    from backtest.runs.run import run as run
    from backtest.scenario.scenario import Scenario as Scenario
    from backtest.sites.project_view import ProjectView as ProjectView
    from backtest.sites.view import SiteView as SiteView
    from backtest.sources.fetching import fetch as fetch
    from backtest.sources.importing import import_files as import_files
    from backtest.studies.compare import compare as compare
    from backtest.studies.comparison import Comparison as Comparison
    from backtest.studies.forecasting.leaderboard import leaderboard as leaderboard
    from backtest.studies.investment.joint_sizing import design as design
    from backtest.studies.investment.lifetime import lifetime as lifetime
    from backtest.studies.investment.plant_economics import plant_economics as plant_economics
    from backtest.studies.investment.plant_economics import score_technologies as score_technologies
    from backtest.studies.investment.services import services as services
    from backtest.studies.investment.size import size as size
    from backtest.studies.investment.volatility import price_volatility as price_volatility
    from backtest.studies.network.hosting import network as network
    from backtest.studies.paced import replay as replay
    from backtest.studies.search.sweep import sweep as sweep
    from backtest.studies.search.tune import tune as tune
    from backtest.studies.study import Study as Study

_PUBLIC = {
    "backtest": ("planning",),
    "backtest.compiled": ("jit",),
    "backtest.data.book.replay": ("Ladders",),
    "backtest.data.dataset": ("Dataset",),
    "backtest.data.inspection.report": ("inspect",),
    "backtest.data.view": ("DataView",),
    "backtest.engine.context": ("Context",),
    "backtest.engine.plugins.forecaster": ("Forecaster",),
    "backtest.markets.reserves.view": ("ReserveTerms", "ReservesView"),
    "backtest.scenario.scenario": ("Scenario",),
    "backtest.engine.plugins.strategy": ("Limits", "Strategy"),
    "backtest.base.errors": ("BacktestError",),
    "backtest.markets.desk": ("Desk", "Fill", "Gate", "Order", "Refused"),
    "backtest.markets.market": ("Market",),
    "backtest.markets.settlement": ("Settlement",),
    "backtest.markets.world": ("World",),
    "backtest.base.periods": (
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
    "backtest.studies.comparison": ("Comparison",),
    "backtest.runs.result": ("Result",),
    "backtest.studies.study": ("Study",),
    "backtest.base.settings": (
        "Fraction",
        "NonNegative",
        "Positive",
        "ScenarioPath",
        "Settings",
        "WearCost",
    ),
    "backtest.sites.project_view": ("ProjectView",),
    "backtest.sites.view": ("SiteView",),
    "backtest.sources.fetching": ("fetch",),
    "backtest.sources.importing": ("import_files",),
    "backtest.runs.audit": ("audit",),
    "backtest.runs.checks": ("check_forecaster", "check_strategy"),
    "backtest.studies.compare": ("compare",),
    "backtest.studies.investment.joint_sizing": ("design",),
    "backtest.studies.forecasting.leaderboard": ("leaderboard",),
    "backtest.studies.investment.lifetime": ("lifetime",),
    "backtest.studies.network.hosting": ("network",),
    "backtest.studies.paced": ("replay",),
    "backtest.studies.investment.plant_economics": ("plant_economics", "score_technologies"),
    "backtest.runs.run": ("run",),
    "backtest.studies.investment.services": ("services",),
    "backtest.studies.investment.size": ("size",),
    "backtest.studies.search.sweep": ("sweep",),
    "backtest.studies.search.tune": ("tune",),
    "backtest.studies.investment.volatility": ("price_volatility",),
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
