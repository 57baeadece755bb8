"""Steps per second of the plant at 1 s, beside SimSES 2 on the same frequency and controller.

Both sides run a converter curve, an equivalent-circuit cell, heat, cycle counting and ageing.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from harness import DATA, best_seconds, measure, peer_python, verdict

from backtest.base.periods import DAY_S
from backtest.plant.battery import Battery
from backtest.plant.controller import controller
from backtest.plant.plant import Plant
from backtest.plant.signals import Signals

DAYS = 120
BATTERY = Battery(power_mw=1.6, energy_mwh=1.6, model="cell", ageing="lfp")

SIMSES = """
import sys, time
import numpy as np
from simses.battery.battery import Battery
from simses.converter.converter import Converter
from simses.model.cell.sony_lfp import SonyLFP
from simses.model.converter.notton import NottonType1
from simses.thermal.ambient import AmbientThermalModel

frequency_hz = np.load(sys.argv[1]).tolist()
battery = Battery(SonyLFP(), (250, 667), {"start_soc": 0.5, "start_T": 25.0}, degradation=True)
converter = Converter(NottonType1(), 1.6e6, battery)
heat = AmbientThermalModel(25.0, [battery])
began = time.perf_counter()
for hz in frequency_hz:
    power_mw = min(max(5 * (50 - hz), -1.0), 1.0) + 0.5 * (battery.state.soc - 0.5)
    converter.step(-1e6 * power_mw, 1.0)
    heat.step(1.0)
print(len(frequency_hz) / (time.perf_counter() - began))
"""


@controller
def droop(inputs, settings, memory):
    return min(max(5 * (50 - inputs.frequency_hz), -1.0), 1.0) + 0.5 * (inputs.soc - 0.5)


def read_frequency_hz(days: int) -> np.ndarray:
    rows = pl.scan_parquet(DATA / "de-lu/frequency/*.parquet").head(days * DAY_S).collect()
    return rows["hz"].fill_null(50).to_numpy().astype(float)


def simses_steps_per_s(frequency_hz: np.ndarray) -> float:
    python = peer_python("simses", "simses>=2,<3", python="3.12")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "frequency.npy"
        np.save(path, frequency_hz[: 2 * DAY_S])
        return max(float(measure(python, "-c", SIMSES, path).output) for _ in range(3))


def run_plant(frequency_hz: np.ndarray) -> None:
    def feed(start_s: int, end_s: int) -> Signals:
        return Signals(frequency_hz=frequency_hz[start_s:end_s])

    plant = Plant(BATTERY, 0, len(frequency_hz), step_s=1, feed=feed)
    plant.set_controller(droop)
    plant.advance(plant.end_s)


def seconds_per_advance() -> float:
    plant = Plant(BATTERY.replace(model="bucket"), 0, 365 * DAY_S)
    plant.advance(900)
    began = time.perf_counter()
    for until_s in range(1800, plant.end_s + 1, 900):
        plant.advance(until_s)
    return (time.perf_counter() - began) / len(plant.log)


def main() -> None:
    frequency_hz = read_frequency_hz(DAYS)
    peer = simses_steps_per_s(frequency_hz)
    ours = len(frequency_hz) / best_seconds(lambda: run_plant(frequency_hz))
    verdict(
        "Kernel with cell, heat, controller, rainflow and ageing",
        f"{ours / 1e6:.1f} M steps/s; SimSES {peer / 1e3:.0f} k; {ours / peer:.0f} x",
        "100 x",
        ours >= 100 * peer,
    )
    call_us = min(seconds_per_advance() for _ in range(3)) * 1e6
    verdict("Advancing one slot from Python", f"{call_us:.1f} us", "5 us", call_us <= 5)


if __name__ == "__main__":
    main()
