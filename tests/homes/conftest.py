from datetime import UTC, date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from backtest import Dataset

W = 1e-6
MIDNIGHT = datetime(2024, 1, 9, 23, tzinfo=UTC)


@pytest.fixture(scope="session")
def day():
    """A table for 9 and 10 January 2024, zero but from slot `first` of the 10th on."""

    def day(first=0, **columns):
        start = [MIDNIGHT + timedelta(minutes=15 * slot) for slot in range(-96, 96)]
        values = {
            name: np.pad(np.array(given, float), (96 + first, 96 - first - len(given)))
            for name, given in columns.items()
        }
        frame = pl.DataFrame({"start": start} | values)
        return frame.with_columns(end=pl.col("start") + timedelta(minutes=15))

    return day


@pytest.fixture(scope="session")
def house(day):
    """One house in Rosman's system over ten quarter-hours, with made-up PV, load and prices."""
    loads = [
        [200, 100, 200, 200, 100, 100, 400, 400, 100, 100],
        [100, 100, 100, 100, 100, 100, 200, 200, 50, 50],
        [300, 100, 200, 200, 100, 100, 400, 400, 50, 50],
    ]
    tables = {f"load_{phase}": day(mw=np.array(load) * W) for phase, load in enumerate(loads)}
    tables["pv"] = day(mw=np.array([0, 0, 3000, 3000, 4000, 2000]) * W)
    prices = [40, 30, 35, -80, 300, 150, 200, -100]
    tables["imbalance"] = day(long=[*prices, -50, 25], short=[*prices, 250, 25])
    return {
        "dataset": Dataset.from_tables(tables, "NL"),
        "start": date(2024, 1, 10),
        "end": date(2024, 1, 11),
        "battery": {
            "power_mw": 6500 * W,
            "energy_mwh": 5632 * W,
            "soc_min": 0.2,
            "soc_max": 0.9,
            "ageing": "none",
            "idle_discharge": {},
            "converter": {
                "curve": "sandia",
                "dc_charge_mw": 2900 * W,
                "dc_discharge_mw": 5120 * W,
                "min_power_mw": 400 * W,
                "standby_mw": 30 * W,
            },
        },
        "site": {
            "load": [{"series": f"load_{phase}"} for phase in range(3)],
            "pv": {"series": "pv"},
            "fuse_a": 25,
            "pv_phase": 1,
            "battery_phase": 1,
            "settlement": "stacked",
            "tariff": {"import_eur_per_mwh": 200, "export_eur_per_mwh": 200},
        },
        "strategy": {"name": "household_vpp", "sell_above": 98, "buy_below": 0},
        "forecast": {"imbalance": "oracle"},
    }
