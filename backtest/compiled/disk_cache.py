"""A disk cache of compiled code that cannot go stale.

Numba stamps a cached function with its own file only, yet compiles its callees and global constants
into it. The stamp here also covers every function and constant that it reaches, in any file.
"""

from types import FunctionType
from typing import Any

from backtest.base.fingerprints.functions import function_fingerprint
from backtest.compiled.internals import are_present, warn_of_fallback

# Numba's own cache is no fallback: it would run old code after an edit to another file.
_WITHOUT_CACHE = "every process compiles afresh, which is slow"
_HAS_CACHE = are_present(
    "numba.core.caching:FunctionCache.load_overload",
    "numba.core.caching:IndexDataCacheFile.load",
    "numba.core.caching:IndexDataCacheFile.save",
    otherwise=_WITHOUT_CACHE,
)


def keep_on_disk(dispatcher: Any) -> None:
    if not _HAS_CACHE:
        return
    try:
        _require(dispatcher, "_cache", "targetoptions")
        dispatcher._cache = _DeepCache(dispatcher.py_func)
    except RuntimeError:
        pass  # Typed at a prompt: there is no file to cache beside.
    except (AttributeError, TypeError) as error:
        warn_of_fallback(str(error), _WITHOUT_CACHE)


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

    class _DeepCache(FunctionCache):
        def __init__(self, function: Any) -> None:
            super().__init__(function)
            _require(self, "_cache_file", "_py_func")
            self._stamp_with("")  # Fails here, and not during a run, if numba has changed.

        def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
            # Stamped now, not when decorated: callees further down the file did not exist then.
            self._stamp_with(function_fingerprint(self._py_func, _unwrap))
            return super().load_overload(*arguments, **keywords)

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
