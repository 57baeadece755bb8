"""The arrays of a long run live in temporary files, so that memory does not grow with the years.

They are mapped, and so they are read and written as any other array is. Only the parts that were
touched since the last `release` take memory.
"""

import mmap
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar, cast
from weakref import WeakSet

import numpy as np

from backtest.base.errors import BacktestError

Array = TypeVar("Array", bound=np.ndarray)

LONG_SLOTS = 100_000
"""Nearly three years of quarter-hours. A shorter run is quicker without files."""

_PAUSE_S = 0.002
_maps: WeakSet[mmap.mmap] = WeakSet()
_lock = threading.Lock()


def spilled(array: Array) -> Array:
    """A copy in a file, if the array has an axis as long as a long run; otherwise the array."""
    if max(array.shape) < LONG_SLOTS or not array.size:
        return array
    try:
        with tempfile.TemporaryFile() as file:
            # Written in full, so that a full disk is an error now and not a crash later.
            file.write(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
            file.flush()
            pages = mmap.mmap(file.fileno(), array.nbytes)
    except OSError as error:
        raise BacktestError(
            f"A run of many years keeps its tables in temporary files, and they could not be "
            f"written ({error.strerror}). Free some space, or set TMPDIR to another folder."
        ) from None
    with _lock:
        _maps.add(pages)
    release()
    return cast(Array, np.frombuffer(pages, array.dtype).reshape(array.shape))


def release() -> None:
    """Give back the memory of all spilled arrays. Windows has no such call, and does it itself."""
    if hasattr(mmap, "MADV_DONTNEED"):
        with _lock:
            maps = list(_maps)
        for pages in maps:
            pages.madvise(mmap.MADV_DONTNEED)


@contextmanager
def releasing() -> Iterator[None]:
    """Release again and again, for work that reads whole columns one after the other."""
    if not _maps:
        yield
        return
    is_done = threading.Event()

    def keep_releasing() -> None:
        while not is_done.wait(_PAUSE_S):
            release()

    thread = threading.Thread(target=keep_releasing, daemon=True)
    thread.start()
    try:
        yield
    finally:
        is_done.set()
        thread.join()
