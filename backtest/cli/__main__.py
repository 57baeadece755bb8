"""`python -m backtest.cli`, for where the `backtest` command is not on the path."""

from backtest.cli.main import launch

if __name__ == "__main__":
    launch()
