"""While a run compiles: say why it waits, and let another core take the largest function."""

import atexit
import logging
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import current_process
from pathlib import Path
from typing import Any

import numba
from numba import extending

from backtest.compiled.threads import most_threads

_HELPER = """
import gc, pickle, pkgutil, sys
gc.set_threshold(50_000)
name, types = pickle.loads(sys.stdin.buffer.read())
pkgutil.resolve_name(name).compile(types)
"""

_is_compiling = False
_helpers: dict[Callable[..., Any], subprocess.Popen] = {}


def note_compilation() -> None:
    """Unless the program has set up logging, the line goes to stderr. Workers stay silent."""
    global _is_compiling
    if not _is_compiling and current_process().name == "MainProcess":
        _is_compiling = True
        logging.getLogger("backtest").warning(
            "Compiling the parts of the engine that have not run here before. "
            "This can take half a minute; later runs reuse them."
        )


def compile_ahead(function: Any, example_arguments: Callable[[], tuple]) -> None:
    """Start a process that compiles `function` into the disk cache, if this one has had to compile.

    Should that fail, the function is compiled when it is first called, as any other is.
    """
    is_python = Path(sys.executable).name.lower().startswith("python")  # Or it is embedded.
    if not (_is_compiling and is_python and most_threads() > 1 and extending.is_jitted(function)):
        return
    if function.signatures or function.py_func in _helpers or not function.stats.cache_path:
        return
    name = f"{function.py_func.__module__}:{function.py_func.__qualname__}"
    task = pickle.dumps((name, tuple(map(numba.typeof, example_arguments()))))
    with suppress(OSError):
        helper = _helpers[function.py_func] = subprocess.Popen(
            [sys.executable, "-P", "-c", _HELPER],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
        assert helper.stdin is not None
        with helper.stdin:
            helper.stdin.write(task)


def waited_for_helper(function: Callable[..., Any]) -> bool:
    """Whether another process has compiled the function, once it has ended."""
    return function in _helpers and _helpers[function].wait() == 0


@atexit.register
def _end_helpers() -> None:
    """A run that fails early leaves no process behind."""
    for helper in _helpers.values():
        helper.kill()
        helper.wait()
