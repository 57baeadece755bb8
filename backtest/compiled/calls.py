"""Ways into compiled code that skip numba's dispatch, each with a public way as its fallback."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from numba import extending

from backtest.compiled.decorators import jit
from backtest.compiled.internals import are_present

_HAS_ENTRY_POINTS = are_present(
    "numba.core.dispatcher:Dispatcher.compile",
    "numba.core.compiler:CompileResult.entry_point",
    otherwise="each call of a kernel checks its types, which is slow",
)
HAS_DIRECT_ADDRESSES = are_present(
    "numba.core.dispatcher:Dispatcher.compile",
    "numba.core.compiler:CompileResult.library",
    "numba.core.compiler:CompileResult.fndesc",
    "numba.core.codegen:JITCodeLibrary.get_pointer_to_function",
    "numba.core.funcdesc:FunctionDescriptor.llvm_func_name",
    "numba.core.cpu:CPUContext.call_conv",
    "numba.core.callconv:CPUCallConv.get_function_type",
    "numba.core.callconv:CPUCallConv.call_function",
    otherwise="controllers are called through C wrappers, which is slower",
)

_entry_points: dict[Callable[..., Any], Callable[..., Any]] = {}


def entry_point(function: Any, *example_arguments: Any) -> Callable[..., Any]:
    """The compiled function without numba's dispatch, which is slow on records.

    Nothing checks its arguments. They must always have the types of the first example given.
    """
    if not (_HAS_ENTRY_POINTS and extending.is_jitted(function)):
        return function
    if function not in _entry_points:
        _entry_points[function] = function.compile(tuple(map(numba.typeof, example_arguments)))
    return _entry_points[function]


class ControllerCode:
    """A function of three records, compiled for `native.call_controller`.

    Its `address` holds for as long as this object lives.
    """

    def __init__(self, law: Callable[..., float], dtypes: Sequence[np.dtype]) -> None:
        arguments = tuple(numba.from_dtype(dtype) for dtype in dtypes)
        signature = numba.float64(*arguments)
        self._compiled: Any
        if HAS_DIRECT_ADDRESSES:
            # A dispatcher of its own: a call from another controller may infer another return type.
            self._compiled = jit(boundscheck=True)(law)
            self._compiled.compile(signature)
            result = self._compiled.overloads[arguments]
            self.address: int = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
        else:
            self._compiled = _c_function(numba.njit(signature, boundscheck=True)(law), signature)
            self.address = self._compiled.address


def _c_function(law: Callable[..., float], signature: Any) -> Any:
    def guarded(inputs: Any, settings: Any, memory: Any) -> float:
        try:
            return law(inputs, settings, memory)
        except Exception:  # A C function that raises would return 0 MW.
            return math.nan

    return numba.cfunc(signature)(guarded)


def make_callable(wrapper: type, compiled_of: Callable[[Any], Any]) -> None:
    """Let compiled code call the instances of a class that wraps a compiled function."""
    extending.typeof_impl.register(wrapper)(lambda value, _: numba.typeof(compiled_of(value)))
