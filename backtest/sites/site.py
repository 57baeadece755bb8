"""The scenario's [site] table."""

from backtest.settings import Settings


class Site(Settings):
    """Load and PV behind the battery's meter."""
