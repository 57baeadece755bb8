"""The German benchmark of Lago et al. (2021): two test years, each day forecast the day before.

Usage: python reports/forecasters/epf_benchmark.py FOLDER_WITH_DE.csv
"""

import sys
from datetime import date, timedelta
from pathlib import Path

import polars as pl

import backtest

LIGHTGBM = {"name": "lightgbm", "refit_days": 28}
NETWORK = {
    "name": "sklearn",
    "refit_days": 28,
    "estimator": "sklearn.neural_network.MLPRegressor",
    "parameters": {
        "hidden_layer_sizes": [64, 32],
        "alpha": 0.3,
        "batch_size": 256,
        "learning_rate_init": 0.002,
        "max_iter": 12,  # Stopped early on purpose.
    },
}


def dataset(folder: Path) -> backtest.Dataset:
    """The benchmark has 24 rows on every day, so its local times are read as UTC."""
    raw = pl.read_csv(folder / "DE.csv", try_parse_dates=True)
    start = pl.col("date").dt.replace_time_zone("UTC")
    times = {"start": start, "end": start + timedelta(hours=1)}
    tables = {
        "day_ahead": raw.select(**times, price="Price"),
        "load_forecast": raw.select(**times, mw="Ampirion Load Forecast"),
        # It gives wind and solar as one sum.
        "wind_solar_forecast": raw.select(**times, wind_mw="PV+Wind Forecast", solar_mw=0.0),
    }
    published = pl.read_parquet(folder / "DE-published-forecasts.parquet")
    published = published.with_columns(date=pl.col("time").str.to_datetime())
    issued = start.dt.truncate("1d") - timedelta(hours=12)
    tables["published"] = published.select(
        **times, available_at=issued, lear="LEAR Ensemble", dnn="DNN Ensemble"
    )
    return backtest.Dataset.from_tables(tables, "DE-LU")


def leaderboard(folder: Path) -> backtest.Study:
    inputs = {"inputs": ["load_forecast", "wind_solar_forecast.wind_mw"]}
    members = [LIGHTGBM | inputs, NETWORK | inputs, {"name": "lear"} | inputs]
    labels = ("lightgbm", "network", "lear")
    forecasters = [
        *(member | {"label": label} for member, label in zip(members, labels, strict=True)),
        {"name": "ensemble", "members": members, "label": "ensemble of those three"},
        *(
            {"name": "external", "source": "published", "value_column": name}
            | {"label": f"published {name.upper()} ensemble"}
            for name in ("lear", "dnn")
        ),
    ]
    return backtest.leaderboard(
        {
            "dataset": dataset(folder),
            "start": date(2016, 1, 4),
            "end": date(2018, 1, 1),
            "battery": {"power_mw": 1.0, "energy_mwh": 2.0},
            "strategy": {"name": "mpc", "markets": ["day_ahead"]},
            "rules": {
                "zone": {"timezone": "UTC"},
                "publication": {"wind_solar_forecast": "D-1 11:00"},  # As in its protocol.
            },
            "leaderboard": {"forecasters": forecasters, "levels": [], "revenue": False},
        }
    )


def totals(datasets: Path) -> dict[str, float]:
    table = leaderboard(datasets / "epf-benchmark").table
    return {f"{name}: mae": mae for name, mae in table.select("forecaster", "mae").rows()}


def main(folder: Path) -> None:
    board = leaderboard(folder)
    print(board)
    for name, mae in board.table.select("forecaster", "mae").rows():
        print(f"MAE of {name}: {mae:.3f}")
    for name, other, _, p_value in board.tables["tests"].rows():
        if name.startswith("ensemble"):
            print(f"Diebold-Mariano, {name} against {other}: p = {p_value:.2g}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
