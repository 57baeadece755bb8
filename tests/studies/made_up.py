"""A market and a strategy whose earnings can be worked out by hand."""

import numpy as np

from tests.builders import table, write_dataset

PLUGIN = '''
import os
import pathlib
import signal

import numpy as np

from backtest import Strategy


class Shift(Strategy):
    """Buys in the day's first hour, and sells in another."""

    mw: float = 1.0
    hour: int = 12
    kill_once: str = ""

    def start(self, ctx):
        if self.hour == 0:
            raise ValueError("no such trade")
        if self.hour == 1 and not (self.kill_once and pathlib.Path(self.kill_once).exists()):
            if self.kill_once:
                pathlib.Path(self.kill_once).touch()
            os.kill(os.getpid(), signal.SIGKILL)

    def on_gate(self, ctx, gate):
        mw = np.zeros(len(gate.periods))
        mw[0], mw[self.hour] = -self.mw, self.mw
        ctx.order(gate.venue, gate.periods, mw)
'''

SCENARIO = """
dataset = "data"
[battery]
power_mw = 1.0
energy_mwh = 2.0
soc_initial = 0.0
charge_efficiency = 1.0
discharge_efficiency = 1.0
ageing = "none"
[trading]
fees = false
pooled = true
[strategy]
name = "shift.py:Shift"
"""

RAMP = 10.0 * np.arange(24)
"""Shifting 1 MW to an hour earns ten times that hour."""


def write_prices(folder, days, first="2024-01-01", zone="NL", **more):
    prices = table(first, 60, price=np.concatenate(days))
    write_dataset(folder / "data", zone, day_ahead=prices, **more)


def write_scenario(folder, days=(RAMP, RAMP), **options):
    folder.mkdir(exist_ok=True)
    write_prices(folder, days, **options)
    (folder / "shift.py").write_text(PLUGIN)
    (folder / "shift.toml").write_text(SCENARIO)
    return folder / "shift.toml"
