"""`jit`: numba compilation with a disk cache that cannot go stale.

Numba stamps a cached function with its own file only, yet compiles its callees and global constants
into it. The stamp here also covers every function and constant that it reaches, in any file.
"""

import hashlib
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, overload

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile

Function = TypeVar("Function", bound=Callable[..., Any])

_LIBRARIES = {"numba", "numpy", "llvmlite", "scipy", "math"}


@overload
def jit(function: Function, /) -> Function: ...
@overload
def jit(**options: Any) -> Callable[[Function], Function]: ...
def jit(function: Any = None, /, **options: Any) -> Any:
    """`numba.njit`, bare or with options, cached on disk wherever the function has a file."""

    def decorate(function: Any) -> Any:
        dispatcher = numba.njit(**options)(function)
        is_compiled = dispatcher is not function  # Unless NUMBA_DISABLE_JIT is set.
        if is_compiled and function.__module__ in sys.modules:
            with suppress(RuntimeError):  # Typed at a prompt: there is no file to cache beside.
                dispatcher._cache = _DeepCache(function)
        return dispatcher

    return decorate if function is None else decorate(function)


class _DeepCache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Stamped now, not when decorated: callees further down the file did not exist then.
        stamp = fingerprint(self._py_func)
        self._cache_file = _LabelledFile(self._cache_path, self._impl.filename_base, stamp)
        return super().load_overload(sig, target_context)


class _LabelledFile(IndexDataCacheFile):
    """Numba writes the index before the code, so two processes, or one that is interrupted, can
    leave it pointing at other code. Here the code says what it was compiled from."""

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (self._source_stamp, repr(key), data))

    def load(self, key: Any) -> Any:
        saved = super().load(key)
        return saved[2] if saved and saved[:2] == (self._source_stamp, repr(key)) else None


def fingerprint(function: Any) -> str:
    """A hash of a function's code, and of the functions and constants that it reaches."""
    return hashlib.sha256("\0".join(_describe(function, set())).encode()).hexdigest()


def _describe(value: Any, seen: set[int]) -> Iterator[str]:
    if isinstance(value, bool | int | float | complex | str | bytes | np.generic | np.dtype):
        yield repr(value)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple):
        for item in value:
            yield from _describe(item, seen)
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()}{value.co_names}{value.co_varnames}"
        yield from _describe(value.co_consts, seen)
    elif isinstance(value, type):
        members = [(item.name, item.value) for item in getattr(value, "__members__", {}).values()]
        yield f"{value.__name__}{getattr(value, '_fields', '')}{members}"
        yield from _describe(tuple(getattr(value, "_field_defaults", {}).values()), seen)
    elif id(value) not in seen:
        seen.add(id(value))
        yield from _describe_callable(value, seen)


def _describe_callable(value: Any, seen: set[int]) -> Iterator[str]:
    if hasattr(value, "py_func"):  # A compiled function or a controller.
        for name, option in sorted(getattr(value, "targetoptions", {}).items()):
            yield f"{name}={sorted(option) if isinstance(option, set) else option}"
        yield from _describe(value.py_func, seen)
    elif isinstance(value, numba.core.extending._Intrinsic):
        yield from _describe(value._defn, seen)
    elif isinstance(value, FunctionType) and not _is_library(value.__module__):
        yield str(value.__module__)  # Loading cached code imports the module by this name.
        cells = tuple(cell.cell_contents for cell in value.__closure__ or ())
        yield from _describe((value.__code__, value.__defaults__, cells), seen)
        names = sorted(set(_names(value.__code__)))
        for reached in _look_up(names, value.__globals__, set()):
            yield from _describe(reached, seen)


def _look_up(names: list[str], namespace: dict[str, Any], modules: set[str]) -> Iterator[Any]:
    """The values of `names` in a namespace, and in the modules among them."""
    for value in (namespace[name] for name in names if name in namespace):
        if not isinstance(value, ModuleType):
            yield value
        elif value.__name__ not in modules and not _is_library(value.__name__):
            modules.add(value.__name__)
            yield from _look_up(names, vars(value), modules)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES
