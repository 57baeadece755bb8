"""A numba whose internals have moved, simulated in a process of its own."""

import subprocess
import sys

import pytest

from tests.compiled.test_jit import CALLEE, CALLER

# Numba itself needs most of its internals, so they are hidden from our look-up alone.
HIDE_ALL = """
import pkgutil
def resolve_name(name):
    raise AttributeError(name)
pkgutil.resolve_name = resolve_name
"""
REMOVE_THE_CACHE = "import numba.core.caching as caching; del caching.IndexDataCacheFile"
RENAME_ITS_FILE = """
from numba.core.caching import Cache
create = Cache.__init__
def create_with_another_name(self, function):
    create(self, function)
    self._index = vars(self).pop("_cache_file")
Cache.__init__ = create_with_another_name
"""
KERNEL = """
import numpy as np
from backtest.compiled import ControllerCode, entry_point
from backtest.compiled.native import call_controller, compiled

def law(inputs, settings, memory):
    memory.x += 1
    return inputs.x / settings.x

@compiled
def step(address, records, settings, memory):
    return call_controller(address, records[0], settings, memory)

records = np.array([(6.0,), (4.0,), (0.0,)], [("x", "f8")])
code = ControllerCode(law, [records.dtype] * 3)
arguments = code.address, records, records[1:].ctypes.data, records[2:].ctypes.data
run = entry_point(step, *arguments)
print(run is step, run(*arguments))
records["x"][1] = 0
print(run(*arguments), records["x"][2])
"""


def run(folder, code):
    (folder / "main.py").write_text(code)
    command = [sys.executable, "-B", str(folder / "main.py")]
    return subprocess.run(command, capture_output=True, text=True, check=True)


@pytest.mark.parametrize("change", [REMOVE_THE_CACHE, RENAME_ITS_FILE], ids=["class", "attribute"])
def test_without_numbas_cache_it_warns_once_and_stores_nothing(change, tmp_path):
    (tmp_path / "callee.py").write_text(CALLEE.format(factor=2, offset=10))
    done = run(tmp_path, change + CALLER)
    assert done.stdout.split() == ["12", "0"]
    assert done.stderr.count("compiles afresh") == 1
    assert list(tmp_path.rglob("*.nb?")) == []


def test_kernels_and_controllers_run_on_the_public_api_alone(tmp_path):
    done = run(tmp_path, HIDE_ALL + KERNEL)
    assert done.stdout.split() == ["True", "1.5", "nan", "2.0"]
    assert done.stderr.count("RuntimeWarning") == 5
