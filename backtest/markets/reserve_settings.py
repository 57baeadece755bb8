"""The scenario's [reserves] table."""

from backtest.settings import Settings


class Reserves(Settings):
    """How FCR, aFRR and mFRR are activated and checked."""
