"""The fingerprint of a function as it is in memory, which is what a compiler reads."""

import hashlib
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

Unwrap = Callable[[Any], tuple]
"""Gives what a wrapper holds, such as its options and its function; nothing for other values."""

# Only the compiler's own libraries are skipped. Code from any other may be compiled in.
_LIBRARIES = {"numba", "numpy", "llvmlite", "scipy", "math"}


def function_fingerprint(function: Any, unwrap: Unwrap) -> str:
    """A hash of a function's code, and of the functions and constants that it reaches."""
    return hashlib.sha256("\0".join(_describe(function, set(), unwrap)).encode()).hexdigest()


def _describe(value: Any, seen: set[int], unwrap: Unwrap) -> Iterator[str]:
    if isinstance(value, bool | int | float | complex | str | bytes | np.generic | np.dtype):
        yield repr(value)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple):
        for item in value:
            yield from _describe(item, seen, unwrap)
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()}{value.co_names}{value.co_varnames}"
        yield from _describe(value.co_consts, seen, unwrap)
    elif isinstance(value, type):
        members = [(item.name, item.value) for item in getattr(value, "__members__", {}).values()]
        yield f"{value.__name__}{getattr(value, '_fields', '')}{members}"
        yield from _describe(tuple(getattr(value, "_field_defaults", {}).values()), seen, unwrap)
    elif id(value) not in seen:
        seen.add(id(value))
        yield from _describe_callable(value, seen, unwrap)


def _describe_callable(value: Any, seen: set[int], unwrap: Unwrap) -> Iterator[str]:
    if inside := unwrap(value):
        yield from _describe(inside, seen, unwrap)
    elif isinstance(value, FunctionType) and not _is_library(value.__module__):
        yield str(value.__module__)  # Loading cached code imports the module by this name.
        cells = tuple(cell.cell_contents for cell in value.__closure__ or ())
        yield from _describe((value.__code__, value.__defaults__, cells), seen, unwrap)
        names = sorted(set(_names(value.__code__)))
        for reached in _look_up(names, value.__globals__, set()):
            yield from _describe(reached, seen, unwrap)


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
