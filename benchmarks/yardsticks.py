"""What whole runs are measured against, so that a figure does not depend on the machine."""

import time

import highspy
import numpy as np
import polars as pl
from harness import DATA


def year_2024(dataset: str, series: str) -> pl.DataFrame:
    day = pl.col("start").dt.convert_time_zone("Europe/Berlin").dt.date()
    rows = pl.read_parquet(DATA / dataset / f"{series}.parquet").with_columns(day=day)
    return rows.filter(pl.col("day").dt.year() == 2024)


def bare_highs_seconds(steps: int = 96) -> float:
    """A year of Dutch imbalance plans by one warm LP, with no data, forecast or battery around it.

    Each quarter-hour changes the LP's costs and start, and solves it again.
    """
    price = year_2024("nl", "imbalance")["long"].to_numpy()
    highs = highspy.Highs()
    highs.silent()
    charge, discharge = (highs.addVariables(steps, lb=0, ub=1) for _ in range(2))
    energy = highs.addVariables(steps, lb=0, ub=2)
    for step in range(steps):
        flow = energy[step] - 0.25 * 0.95 * charge[step] + 0.25 / 0.95 * discharge[step]
        highs.addConstr((flow - energy[step - 1] if step else flow) == 0)
    columns, stored_mwh = np.arange(2 * steps, dtype=np.int32), 1.0
    price = np.append(price, price[:steps]) * 0.25
    began = time.perf_counter()
    for first in range(len(price) - steps):
        ahead = price[first : first + steps]
        highs.changeColsCost(2 * steps, columns, np.append(ahead, -ahead))
        highs.changeRowBounds(0, stored_mwh, stored_mwh)
        highs.run()
        stored_mwh = highs.getSolution().col_value[2 * steps]
    return time.perf_counter() - began
