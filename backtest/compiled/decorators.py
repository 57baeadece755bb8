"""`jit`: numba compilation with a disk cache that cannot go stale."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, overload

import numba

from backtest.base.fingerprints.files import is_ours
from backtest.compiled.callees import link_into_callers
from backtest.compiled.disk_cache import keep_on_disk
from backtest.compiled.internals import are_present

Function = TypeVar("Function", bound=Callable[..., Any])

_HAS_LEAN_OPTIONS = are_present(
    "numba.core.cpu:CPUTargetOptions._nrt",
    "numba.core.cpu:CPUTargetOptions.no_cfunc_wrapper",
    otherwise="the kernels count references, which is slow",
)
_NO_REFERENCE_COUNTS: dict[str, Any] = {"_nrt": False} if _HAS_LEAN_OPTIONS else {}
# Only a function that is passed as a value needs the wrapper for C, and none of ours is.
_NO_C_WRAPPER: dict[str, Any] = {"no_cfunc_wrapper": True} if _HAS_LEAN_OPTIONS else {}


@overload
def jit(function: Function, /) -> Function: ...
@overload
def jit(**options: Any) -> Callable[[Function], Function]: ...
def jit(function: Any = None, /, **options: Any) -> Any:
    """`numba.njit`, bare or with options, cached on disk wherever the function has a file."""

    def decorate(function: Any) -> Any:
        is_built_in = is_ours(function.__module__ or "")
        spared = _NO_C_WRAPPER if is_built_in else {}
        dispatcher = numba.njit(**spared | options)(function)
        is_compiled = dispatcher is not function  # Unless NUMBA_DISABLE_JIT is set.
        if is_compiled and function.__module__ in sys.modules:
            keep_on_disk(dispatcher)
        if is_compiled and is_built_in:
            link_into_callers(dispatcher)
        return dispatcher

    return decorate if function is None else decorate(function)


def lean_jit(**options: Any) -> Callable[[Function], Function]:
    """`jit` for a kernel that allocates nothing: no reference counts, and no checks on division."""
    return jit(error_model="numpy", **_NO_REFERENCE_COUNTS, **options)
