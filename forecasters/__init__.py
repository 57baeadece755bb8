"""Built-in forecasters. They use only the public API, as a user's own would.

They load as `backtest_forecasters` (see backtest_names), so they import each other relatively.
"""
