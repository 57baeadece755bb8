"""From the names in a strategy's `markets` to markets."""

from collections.abc import Mapping, Sequence
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from backtest.base.errors import BacktestError, suggest
from backtest.markets.energy.imbalance import ImbalanceMarket
from backtest.markets.energy.market import DayAhead, Intraday
from backtest.markets.market import Market
from backtest.markets.reserves.frequency import FrequencyReserve
from backtest.markets.reserves.restoration import RestorationReserve
from backtest.markets.rules.rulebook import Rulebook, shipped_tables

_BUILT_IN: dict[str, type[Market]] = {
    "day_ahead": DayAhead,
    "intraday": Intraday,
    "afrr": RestorationReserve,
    "mfrr": RestorationReserve,
    "imbalance": ImbalanceMarket,
}
_OTHER_ACCOUNTS = {
    *("total", "fees", "penalties", "forfeits", "levies"),
    *("retail", "feed_in", "grid_fee", "demand_charge", "balance_group"),
}


def load_plug_ins(
    names: Sequence[str], declared: Mapping[str, Any], folder: Path, currency: str
) -> dict[str, Market]:
    """The markets of the scenario's `[markets]`, and those of installed packages that are named."""
    taken = {*_BUILT_IN, *shipped_tables()}
    plug_ins = {}
    for name, spec in declared.items():
        _require_free_name(f"markets.{name}", name, taken)
        plug_ins[name] = Market.load(spec, f"markets.{name}", folder, currency)
    for name in names:
        if name not in taken and name not in plug_ins and name in _installed():
            plug_ins[name] = Market.load(name, "strategy.markets", currency=currency)
    return plug_ins


def find_markets(
    names: Sequence[str], plug_ins: Mapping[str, Market], rules: Rulebook
) -> list[Market]:
    """In an order of their own, so that the order of the names cannot change a result."""
    for name in rules.frequency_reserves:
        _require_free_name(f"rules.{name}", name, set(_BUILT_IN))
    kinds = dict.fromkeys(rules.frequency_reserves, FrequencyReserve) | _BUILT_IN
    known = list(dict.fromkeys(("day_ahead", "intraday", *kinds, *plug_ins)))
    for name in names:
        if name not in known:
            raise BacktestError(
                f"strategy.markets: there is no market '{name}'. "
                f"{suggest(str(name), {*known, *_installed()})} Declare a market of your own in "
                'the scenario, as markets.NAME = "file.py:Class".'
            )
    markets = []
    for name in (name for name in known if name in names):
        markets.append(plug_ins[name] if name in plug_ins else kinds[name]())
        markets[-1].name = name
    return markets


def _installed() -> set[str]:
    return set(entry_points(group=Market._group).names)


def _require_free_name(key: str, name: str, taken: set[str]) -> None:
    if not (name.isidentifier() and name.isascii()):
        raise BacktestError(f"{key}: a market's name may hold only letters, digits and _.")
    if name in taken | _OTHER_ACCOUNTS:
        raise BacktestError(f"{key}: the name '{name}' is already in use. Choose another.")
