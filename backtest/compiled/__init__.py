"""Compilation with numba. This is the only package that touches numba's internals."""

from backtest.compiled.calls import ControllerCode, entry_point, make_callable
from backtest.compiled.decorators import jit, lean_jit
from backtest.compiled.first_run import compile_ahead
from backtest.compiled.threads import most_threads

__all__ = [
    "ControllerCode",
    "compile_ahead",
    "entry_point",
    "jit",
    "lean_jit",
    "make_callable",
    "most_threads",
]
