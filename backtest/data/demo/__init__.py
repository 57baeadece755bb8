"""Seeded synthetic data for every series that the product reads. None of it is real."""

from backtest.data.demo.store import DEFAULT_DAYS, DemoStore

__all__ = ["DEFAULT_DAYS", "DemoStore"]
