"""A disk cache of compiled code that cannot go stale.

Numba stamps a cached function with its own file only, yet compiles its callees and global constants
into it. The stamp here also covers every function and constant that it reaches, in any file.
"""

from functools import cached_property
from types import FunctionType
from typing import Any

from backtest.base.fingerprints.files import is_ours
from backtest.base.fingerprints.functions import function_fingerprint
from backtest.compiled.callees import reduced_for_python
from backtest.compiled.first_run import note_compilation, waited_for_helper
from backtest.compiled.internals import are_present, warn_of_fallback

# Numba's own cache is no fallback: it would run old code after an edit to another file.
_WITHOUT_CACHE = "every process compiles afresh, which is slow"
_HAS_CACHE = are_present(
    "numba.core.caching:FunctionCache._load_overload",
    "numba.core.caching:FunctionCache._guard_against_spurious_io_errors",
    "numba.core.caching:IndexDataCacheFile.load",
    "numba.core.caching:IndexDataCacheFile.save",
    "numba.core.runtime:rtsys.initialize",
    otherwise=_WITHOUT_CACHE,
)


def keep_on_disk(dispatcher: Any) -> None:
    if not _HAS_CACHE:
        return
    try:
        _require(dispatcher, "_cache", "targetoptions")
        dispatcher._cache = _OpenedOnUse(dispatcher.py_func, dispatcher._cache)
    except AttributeError as error:
        warn_of_fallback(str(error), _WITHOUT_CACHE)


class _OpenedOnUse:
    """Opening a cache tries out its folder, and a run calls only a few of the functions."""

    def __init__(self, function: Any, no_cache: Any) -> None:
        self._function, self._no_cache = function, no_cache

    @cached_property
    def _opened(self) -> Any:
        try:
            return _DeepCache(self._function)
        except RuntimeError:
            pass  # Typed at a prompt: there is no file to cache beside.
        except (AttributeError, TypeError) as error:
            warn_of_fallback(str(error), _WITHOUT_CACHE)
        return self._no_cache

    def load_overload(self, signature: Any, target: Any) -> Any:
        loaded = self._opened.load_overload(signature, target)
        if loaded is None and waited_for_helper(self._function):
            loaded = self._opened.load_overload(signature, target)
        if loaded is None and is_ours(self._function.__module__):
            note_compilation()
        return loaded

    def __getattr__(self, name: str) -> Any:
        return getattr(self._opened, name)


def _require(owner: object, *names: str) -> None:
    """Setting an attribute that numba no longer reads would raise nothing by itself."""
    for name in names:
        getattr(owner, name)


def _unwrap(value: Any) -> tuple:
    if hasattr(value, "py_func"):  # A compiled function or a controller.
        options = sorted(getattr(value, "targetoptions", {}).items())
        texts = (f"{name}={sorted(it) if isinstance(it, set) else it}" for name, it in options)
        return (*texts, value.py_func)
    if hasattr(value, "__wrapped__") and not isinstance(value, FunctionType):  # An intrinsic.
        return (value.__wrapped__,)
    return ()


if _HAS_CACHE:
    from numba.core.caching import FunctionCache, IndexDataCacheFile
    from numba.core.runtime import rtsys

    class _DeepCache(FunctionCache):
        def __init__(self, function: Any) -> None:
            super().__init__(function)
            _require(self, "_cache_file", "_py_func")
            if is_ours(function.__module__):
                self._impl.reduce = reduced_for_python
            self._stamp_with("")  # Fails here, where it is caught, if numba has changed.

        def load_overload(self, signature: Any, target: Any) -> Any:
            self._stamp_with(function_fingerprint(self._py_func, _unwrap))
            if not is_ours(self._py_func.__module__):
                return super().load_overload(signature, target)
            # Numba would first import its whole compiler, and scipy. Code that hashes text or
            # uses an extension of numba needs that, but ours needs only the memory allocator.
            rtsys.initialize(target)
            with self._guard_against_spurious_io_errors():
                return self._load_overload(signature, target)

        def _stamp_with(self, stamp: str) -> None:
            self._cache_file = _LabelledFile(self._cache_path, self._impl.filename_base, stamp)

    class _LabelledFile(IndexDataCacheFile):
        """Numba writes the index before the code, so two processes, or one that is interrupted,
        can leave it pointing at other code. Here the code says what it was compiled from."""

        def __init__(self, folder: str, name: str, stamp: str) -> None:
            super().__init__(cache_path=folder, filename_base=name, source_stamp=stamp)
            self._label = stamp

        def _load_index(self) -> Any:
            try:
                return super()._load_index()
            except (AttributeError, ImportError):  # It names a type that has since moved.
                return {}

        def save(self, key: Any, data: Any) -> None:
            super().save(key, (self._label, repr(key), data))

        def load(self, key: Any) -> Any:
            saved = super().load(key)
            return saved[2] if saved and saved[:2] == (self._label, repr(key)) else None
