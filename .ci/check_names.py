"""Users' own `strategies` and `forecasters` must work beside the built-ins.

check-install runs every case from the wheel, and the tests run the quick ones from the clone.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

BUILT_INS_LOAD = """
from strategies.mpc import Mpc
from forecasters.oracle import Oracle
import backtest
assert type(backtest.Strategy.load("mpc")) is Mpc
assert type(backtest.Forecaster.load("oracle")) is Oracle
"""
SCENARIO = """
dataset = "demo"
start = 2024-03-01
end = 2024-03-03
battery = {{ power_mw = 1.0, energy_mwh = 2.0 }}
strategy = {{ name = "{name}", markets = ["day_ahead"] }}
"""
SUBCLASS = "from strategies.mpc import Mpc\nclass Mine(Mpc): pass\n"
LOAD = "import backtest, pathlib\nbacktest.Strategy.load('{}', folder=pathlib.Path('study'))\n"
SWEEP = """
import backtest
study = backtest.sweep("s.toml", {"strategy": %s}, vary={"battery.energy_mwh": [1, 2]}, workers=2)
values = study.table["value_eur"]
assert values.null_count() == 0 and 0 < values[0] < values[1], study.table
"""

# Each case is a folder of files, whose main.py must run.
QUICK = {
    "none": {"main.py": BUILT_INS_LOAD + "from strategies import mpc\nassert mpc.Mpc is Mpc"},
    "modules": {
        "strategies.py": "MINE = 1",
        "forecasters.py": "MINE = 2",
        "main.py": "import strategies, forecasters\n"
        "assert (strategies.MINE, forecasters.MINE) == (1, 2)" + BUILT_INS_LOAD,
    },
    "package": {
        "strategies/__init__.py": "",
        "strategies/threshold.py": "MINE = 1",
        "main.py": BUILT_INS_LOAD + "from strategies.threshold import MINE\n"
        "assert type(backtest.Strategy.load('threshold')).__name__ == 'Threshold'",
    },
    "plain folders": {
        "strategies/mine.py": SUBCLASS,
        "strategies/mpc/scenario.toml": "",
        "forecasters/daily/mine.py": "MINE = 1",
        "main.py": "from strategies.mine import Mine\nfrom forecasters.daily.mine import MINE"
        + BUILT_INS_LOAD
        + "assert issubclass(Mine, Mpc)",
    },
    "an unrelated program": {
        "backtest.py": "raise SystemExit('This is not to be imported.')",
        "strategies/mine.py": "MINE = 1",
        "main.py": "from strategies.mine import MINE",
    },
    "a module beside a plug-in, once the built-ins have the name": {
        "study/strategies.py": "MINE = 1",
        "study/plug.py": "from strategies import MINE\n" + SUBCLASS,
        "main.py": BUILT_INS_LOAD + LOAD.format("plug.py:Mine"),
    },
    "a plug-in called strategies.py": {
        "study/strategies.py": SUBCLASS,
        "main.py": LOAD.format("strategies.py:Mine"),
    },
    "a plug-in in a plain folder": {
        "study/strategies/helper.py": "MINE = 1",
        "study/strategies/mine.py": "import helper, strategies.helper\n" + SUBCLASS,
        "main.py": LOAD.format("strategies/mine.py:Mine"),
    },
}
IN_WORKERS = {
    "workers, with a released path": {
        "s.toml": SCENARIO.format(name="mpc"),
        "main.py": "from strategies.mpc import Mpc" + SWEEP % "Mpc(markets=['day_ahead'])",
    },
    "workers, with the user's module": {
        "s.toml": SCENARIO.format(name="mpc"),
        "strategies.py": SUBCLASS,
        "main.py": "from strategies import Mine" + SWEEP % "Mine(markets=['day_ahead'])",
    },
    "workers, with a plug-in in a plain folder": {
        "s.toml": SCENARIO.format(name="mpc"),
        "strategies/mine.py": SUBCLASS,
        "main.py": SWEEP % "{'name': 'strategies/mine.py:Mine', 'markets': ['day_ahead']}",
    },
}


def run_case(files: dict[str, str], folder: Path) -> None:
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, "utf-8")
    subprocess.run([sys.executable, "main.py"], cwd=folder, check=True)


if __name__ == "__main__":
    for case, files in (QUICK | IN_WORKERS).items():
        print(f"Users' names: {case}", flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            run_case(files, Path(scratch))
