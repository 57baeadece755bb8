"""Small scenarios in which keys are tried, and the figures that are read off them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

import backtest
from backtest import Dataset, Strategy
from tests.builders import table


def with_key(values, path, value):
    """A copy with one key set. In a list of tables, or at `*`, it is set in the first."""
    if not path:
        return value
    if isinstance(values, list):
        return [with_key(values[0], path, value), *values[1:]]
    key = next(iter(values)) if path[0] == "*" else path[0]
    return {**values, key: with_key(values.get(key, {}), path[1:], value)}


def sums(*frames):
    """The sum of each column of numbers, weighted by row, so that a shift in time shows too."""
    numbers = [frame.select(pl.selectors.numeric()).to_numpy().astype(float) for frame in frames]
    return [x for n in numbers for x in np.linspace(1, 2, len(n)) @ np.nan_to_num(n)]


def operation(result):
    """The cash, the flows and the wear. No setting is echoed in any of them."""
    return [*result.summary["revenue_eur"].values(), *sums(result.tables["dispatch"])]


def plain_run(scenario):
    return backtest.run(scenario, bound=False)


@dataclass(frozen=True, eq=False)
class Case:
    scenario: dict
    figures: Callable = operation
    command: Callable = plain_run
    slow: bool = False

    def __call__(self, **changes):
        """With more keys, in which `__` stands for a dot."""
        scenario = self.scenario
        for key, value in changes.items():
            scenario = with_key(scenario, key.split("__"), value)
        return replace(self, scenario=scenario)

    def showing(self, figures):
        return replace(self, figures=figures)

    def using(self, name, **settings):
        return self(strategy={"name": name, **settings})

    @property
    def costly(self):
        return replace(self, slow=True)


class Swing(Strategy):
    """Trades nothing. It charges, rests, discharges and rests, at powers that fall."""

    markets: tuple[str, ...] = ()

    def start(self, ctx):
        slots = backtest.Periods.between(ctx.start_s, ctx.end_s)
        shares = np.repeat([-1, -1, -0.5, 0, 1, 1, 0.5, 0, -0.1, 0.1, 0, 0], 4)
        ctx.dispatch(slots, np.resize(shares, len(slots)))


class Rest(Strategy):
    markets: tuple[str, ...] = ()


class Shift(Strategy):
    """Buys at four and sells at seven in the evening: a life of it is quick to run."""

    def on_gate(self, ctx, gate):
        mw = np.zeros(len(gate.periods))
        mw[4], mw[19] = -0.5, 0.4
        ctx.order(gate.venue, gate.periods, mw)


DAY = Case(
    {
        "dataset": Dataset.open("demo", "NL"),
        "start": "2024-06-04",
        "end": "2024-06-05",
        "battery": {"power_mw": 1.0, "energy_mwh": 2.0},
        "trading": {"pooled": True},
        "strategy": {"name": Swing},
    }
)
PRICES = Dataset.from_tables({"day_ahead": table("2024-06-03", 60, price=range(72))}, "NL")
BUCKET = DAY(dataset=PRICES)
CELL = BUCKET(battery__model="cell", battery__energy_mwh=1.0)
MPC = DAY.using("mpc")(forecast={"day_ahead": "persistence"})
INTRADAY = DAY.using("mpc", markets=["intraday"], horizon_hours=4)(
    forecast={"intraday_index": "oracle", "intraday_auction": "persistence"}
)
FCR = DAY.using("fcr", capacity_mw=0.7)(
    dataset=Dataset.open("demo", "DE-LU"), battery__energy_mwh=1.0, reserves__step_s=60
)

# A frequency that sticks at a low value, and then has a gap: no battery can keep that up.
_LOW = table("2024-06-04", 1, hz=[49.96] * 600 + [None] * 60 + [50.01, 49.99] * 390)
_FCR_PRICES = table("2024-06-04", 240, price=[10] * 6)
STUCK = FCR(
    strategy__gain=0.0,
    dataset=Dataset.from_tables(
        {
            "frequency": _LOW.drop_nulls(),
            "fcr_capacity": _FCR_PRICES,
            "day_ahead": table("2024-06-03", 60, price=range(72)),
        },
        "DE-LU",
    ),
)

HOME = DAY.using("self_consumption")(
    battery={"power_mw": 0.003, "energy_mwh": 0.007},
    trading={},
    site={
        "load": {"series": "load", "scale": 0.005},
        "pv": {"series": "pv", "scale": 0.006},
        "tariff": {"import_eur_per_mwh": 300, "export_eur_per_mwh": 80},
    },
)
HOMES = HOME(site__count=3, site__variation=0.3)
FARM = DAY.using("pv_plant", method="rb5")(
    site={"pv": {"series": "pv", "scale": 2.0}}, forecast={"day_ahead": "persistence"}
)

PROFILE_FILE = "profile.csv"
"""The tests write it into the folder of each scenario."""
