"""What `jit` spares the functions of this project, tried on a module that passes for one."""

import os
import subprocess
import sys

from tests.compiled.test_jit import CALLEE

PROGRAM = """
import sys
import numpy as np
from backtest.compiled import jit

sys.modules["backtest.trial"] = sys.modules["__main__"]
__name__ = "backtest.trial"

@jit
def share(part, whole=4):
    return part / whole

@jit
def shares(whole):
    values = np.empty(2)
    values[0], values[1] = share(1), share(3, whole=whole)
    return values

print(*shares(2), len(share.signatures), "numba.np.arrayobj" in sys.modules)
try:
    shares(0)
except ZeroDivisionError:
    print(share(2))
"""


def test_the_first_run_says_why_it_waits_and_the_second_loads_no_compiler(tmp_path):
    (tmp_path / "main.py").write_text(PROGRAM)
    command = [sys.executable, "-B", str(tmp_path / "main.py")]
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(command, capture_output=True, text=True, check=True, env=env)
        for _ in range(2)
    )
    assert first.stdout.split() == ["0.25", "1.5", "0", "True", "0.5"]
    assert first.stderr.count("Compiling") == 1
    assert second.stdout.split() == ["0.25", "1.5", "0", "False", "0.5"]
    assert second.stderr == ""


AHEAD = """
from backtest.compiled import compile_ahead, first_run
from callee import scale

first_run.note_compilation()
compile_ahead(scale, lambda: (1.5,))
print(scale(2.5), sum(scale.stats.cache_hits.values()))
"""


def test_another_process_compiles_ahead_and_the_call_waits_for_it(tmp_path):
    (tmp_path / "main.py").write_text(AHEAD)
    (tmp_path / "callee.py").write_text(CALLEE.format(factor=2, offset=0))
    command = [sys.executable, "-B", str(tmp_path / "main.py")]
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_NUM_THREADS": "2"}
    done = subprocess.run(command, capture_output=True, text=True, check=True, env=env)
    assert done.stdout.split() == ["5.0", "1"]
