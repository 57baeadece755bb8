"""What the battery did, by quarter-hour and by day."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from backtest.base.periods import HOUR_S, SLOT_S, Floats, Ints
from backtest.results.metrics import delivery_day
from backtest.results.record import RunRecord


def slot_starts_s(record: RunRecord) -> Ints:
    return record.tables["prices"]["start"].dt.epoch("s").to_numpy()


def soc_by_slot(record: RunRecord) -> Floats:
    """The state of charge at the end of each slot."""
    dispatch = record.dispatch
    return np.interp(slot_starts_s(record) + SLOT_S, dispatch["end"].dt.epoch("s"), dispatch["soc"])


def flow_by_slot_mw(record: RunRecord, name: str) -> Floats:
    """The mean of a flow, such as `battery`, over the settlement period that holds each slot."""
    dispatch = record.dispatch
    first_s, end_s = (dispatch[edge].dt.epoch("s").to_numpy() for edge in ("start", "end"))
    rows, hours = end_s.searchsorted(slot_starts_s(record), "right"), (end_s - first_s) / HOUR_S
    return (dispatch[f"{name}_mwh"].to_numpy() / hours)[rows]


def positions_by_slot_mw(record: RunRecord) -> dict[str, Floats]:
    """The net position in each energy market, and the volume sold at each other venue."""
    is_energy = pl.col("market").is_in(["day_ahead", "intraday"])
    trades = record.trades.with_columns(name=pl.when(is_energy).then("market").otherwise("venue"))
    start_s, positions_mw = slot_starts_s(record), {}
    for name in trades["name"].unique().sort():
        rows, steps_mw = trades.filter(pl.col("name") == name), np.zeros(len(start_s) + 1)
        for edge, sign in (("start", 1), ("end", -1)):
            slots = start_s.searchsorted(rows[edge].dt.epoch("s").to_numpy())
            np.add.at(steps_mw, slots, sign * rows["mw"].to_numpy())
        positions_mw[name] = steps_mw.cumsum()[:-1]
    return positions_mw


def daily_reserves(record: RunRecord) -> pl.DataFrame:
    """For each local `day`, the mean `VENUE_mw` that was sold, and the `failed_hours`."""
    day = delivery_day(record.summary)
    days = record.tables["reserves"].group_by(day=day, maintain_order=True)
    return days.agg(pl.col("^.*_mw$").mean(), failed_hours=pl.col("failed").sum() * SLOT_S / HOUR_S)


def spent_store_mwh(summary: Mapping[str, Any]) -> float:
    """How much less the battery held at the end than at the start."""
    return summary["energy"]["stored_at_start_mwh"] - summary["energy"]["stored_at_end_mwh"]


def round_trip_efficiency(summary: Mapping[str, Any]) -> float | None:
    """None where the change in the store would distort it by 2 % or more."""
    energy = summary["energy"]
    if energy["charged_mwh"] <= 50 * abs(spent_store_mwh(summary)):
        return None
    return energy["discharged_mwh"] / energy["charged_mwh"]
