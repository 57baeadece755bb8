import subprocess
import sys

from backtest.compiled import jit

CALLER = """
from backtest.compiled import jit
from callee import OFFSET, scale

@jit
def total(x):
    return scale(x) + OFFSET

print(total(1), sum(total.stats.cache_hits.values()))
"""
CALLEE = """
from backtest.compiled import jit
OFFSET = {offset}

@jit
def scale(x):
    return {factor} * x
"""


def test_cache_is_used_until_a_callee_or_constant_in_another_file_changes(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)

    def run(factor, offset):
        (tmp_path / "callee.py").write_text(CALLEE.format(factor=factor, offset=offset))
        command = [sys.executable, "-B", str(tmp_path / "caller.py")]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()

    assert run(2, 10) == ["12", "0"]
    assert run(2, 10) == ["12", "1"]
    earlier_code = {file: file.read_bytes() for file in tmp_path.rglob("caller*.nbc")}
    assert run(3, 10) == ["13", "0"]
    for file, code in earlier_code.items():  # As if interrupted after writing the new index.
        file.write_bytes(code)
    assert run(3, 10) == ["13", "0"]
    assert run(3, 20) == ["23", "0"]


def test_a_function_without_a_file_still_compiles():
    namespace = {}
    exec("def double(x): return 2 * x", namespace)
    assert jit(fastmath=True)(namespace["double"])(4) == 8
