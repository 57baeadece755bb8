"""Hidden drafts of files and folders, and clearing away those that a killed process left.

A writer holds a lock file beside its draft. The system frees the lock when the process dies, which
tells an abandoned draft from one that is still being written.
"""

import re
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO
from uuid import uuid4

from backtest.base.periods import DAY_S

if sys.platform != "win32":
    import fcntl

DRAFT, EARLIER, _LOCK = ".draft", ".earlier", ".draft-lock"
_LEFTOVER = re.compile(r"(?P<stem>\.(?:(?P<name>.+)\.)?[0-9a-f]{8})\.(draft|earlier|draft-lock)")


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """An unused name beside `path`. Whatever still has that name at the end is removed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    clear_abandoned(path.parent)
    draft = path.parent / f".{path.name}.{uuid4().hex[:8]}{DRAFT}"
    try:
        with draft.with_suffix(_LOCK).open("wb") as lock:
            _take(lock)
            try:
                yield draft
            finally:
                _remove(draft)
    finally:
        _remove(draft.with_suffix(_LOCK))


def clear_abandoned(parent: Path) -> None:
    """Remove the drafts of dead processes, and put back a folder that one had moved aside."""
    found = (_LEFTOVER.fullmatch(path.name) for path in parent.glob(".*"))
    for stem, name in {(match["stem"], match["name"]) for match in found if match}:
        draft, earlier, lock = (parent / f"{stem}{suffix}" for suffix in (DRAFT, EARLIER, _LOCK))
        with suppress(OSError):
            if _is_free(lock) or _is_old(draft, earlier, lock):
                if name and earlier.exists() and not (parent / name).exists():
                    earlier.rename(parent / name)
                for leftover in (earlier, draft, lock):
                    _remove(leftover)


def _is_old(*leftovers: Path) -> bool:
    """For want of a lock: earlier versions took none, and some network drives have none."""
    changed_s = [path.stat().st_mtime for path in leftovers if path.exists()]
    return max(changed_s, default=time.time()) < time.time() - DAY_S


def _is_free(lock: Path) -> bool:
    with suppress(OSError):
        if sys.platform == "win32":
            lock.unlink()  # Windows refuses this while the writer has the file open.
            return True
        with lock.open("r+b") as file:
            return _take(file)
    return False


def _take(lock: BinaryIO) -> bool:
    if sys.platform != "win32":
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
    return False


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()
