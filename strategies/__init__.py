"""Built-in strategies. They use only the public API, as a user's own would.

They load as `backtest_strategies` (see backtest_names), so they import each other relatively.
"""
