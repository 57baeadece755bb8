"""The interface of a strategy."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from backtest.base.plugin import Plugin
from backtest.engine.context import Context
from backtest.markets.desk import Gate

MarketName = Literal["fcr", "afrr", "mfrr", "day_ahead", "intraday", "imbalance"] | str
"""A built-in market, a reserve product of the rule tables, or a plug-in."""


@dataclass(frozen=True)
class Limits:
    """Limits that a strategy sets itself. The hindsight bound keeps them too."""

    soc_end_of_day: float | None = None
    max_cycles_per_day: float | None = None
    max_cycles_per_year: float | None = None


class Strategy(Plugin):
    """Places orders and sets dispatch through its context, when the engine wakes it."""

    _group: ClassVar[str] = "backtest.strategies"

    markets: tuple[MarketName, ...] = ("day_ahead",)
    """The markets to trade in."""

    @property
    def limits(self) -> Limits:
        """The limits that the strategy sets itself, which the hindsight bound then keeps too."""
        return Limits()

    def start(self, ctx: Context) -> None:
        """Called once, before the first gate: check settings, set timers, choose a controller."""

    def on_gate(self, ctx: Context, gate: Gate) -> None:
        """Called as each auction of the strategy's markets closes."""

    def finish(self, ctx: Context) -> None:
        """Called once, after the last period: the place for `ctx.record`."""
