"""Fitted models on disk, keyed by everything that a fit can depend on.

What a fit reads is only known once it has run. So the key of the task (code, settings and time)
leads to a list of series, and their values and knowledge times complete the key of the model.
"""

import hashlib
import os
import pickle
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, cast
from weakref import WeakKeyDictionary

from backtest.base.errors import BacktestError
from backtest.base.fingerprints.files import class_fingerprint
from backtest.base.periods import Periods
from backtest.base.plugin import Plugin, settings_model
from backtest.data.archive import Archive, TimedSeries
from backtest.data.catalog import kind_of
from backtest.data.view import DataView

CACHE_VARIABLE = "BACKTEST_CACHE"
_LIMIT_BYTES = 2**30

_series_keys: WeakKeyDictionary[TimedSeries, str] = WeakKeyDictionary()


class Fit(NamedTuple):
    model: Any
    notes: list[str]


class _Recorder:
    """Stands between a view and its archive, and lists the series that were read."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self.read: set[str] = set()
        self.is_complete = True
        self.timezone, self.names = archive.timezone, archive.names
        self.market_timezone = archive.market_timezone

    def timed(self, name: str, start_s: int = 0, end_s: int = 0) -> TimedSeries:
        self.read.add(name)
        return self._archive.timed(name, start_s, end_s)

    def covering(self, name: str, periods: Periods) -> TimedSeries:
        self.read.add(name)
        return self._archive.covering(name, periods)

    def __getattr__(self, name: str) -> Any:
        self.is_complete = False
        return getattr(self._archive, name)


def cached_fit(
    plugin: Plugin | None, task: object, data: DataView, train: Callable[[DataView], Fit]
) -> tuple[Fit, float]:
    """A fit, and the CPU seconds that it took when it was made. Without a plug-in none is kept."""
    archive = data._archive
    folder = cache_folder()
    key = plugin and folder and _task_key(plugin, task, data)
    if folder and key and (stored := _look_up(folder, key, archive)):
        return stored
    recorder = _Recorder(archive)
    began = time.process_time()
    fit = train(DataView(cast(Archive, recorder), data.now_s))
    made = fit, time.process_time() - began
    read = sorted(recorder.read)
    is_known = recorder.is_complete and not any(kind_of(name).streamed for name in read)
    if folder and key and is_known and fit.model is not None:
        # A full disk or a model that cannot be pickled only costs the next run its time.
        with suppress(OSError, pickle.PicklingError, AttributeError, TypeError, BacktestError):
            _write(folder / f"{_model_key(key, read, archive)}.fit", made)
            _write(folder / f"{key}.fit", read)
            _trim(folder)
    return made


def cache_folder() -> Path | None:
    chosen = os.environ.get(CACHE_VARIABLE)
    if chosen == "off":
        return None
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    return Path(chosen or Path(home) / "battery-backtest").expanduser() / "fits"


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _is_plain(value: object) -> bool:
    """Whether the text of a value says all about it; that of a path or an array does not."""
    if isinstance(value, dict):
        return _is_plain(list(value.items()))
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, str | int | float)


def _task_key(plugin: Plugin, task: object, data: DataView) -> str | None:
    names = settings_model(type(plugin)).model_fields
    inputs = [task, {name: getattr(plugin, name) for name in names}, sorted(data._archive.names)]
    if not _is_plain(inputs) or (code := class_fingerprint(type(plugin))) is None:
        return None
    return _digest(code, inputs, data.timezone, data.market_timezone, int(data.now_s))


def _model_key(task_key: str, read: list[str], archive: Archive) -> str:
    # Whole series, not only their past: an audit that scrambles the future must really refit.
    for name in read:
        if (timed := archive.timed(name)) not in _series_keys:
            _series_keys[timed] = archive.series_fingerprint(name)
    return _digest(task_key, [_series_keys[archive.timed(name)] for name in read])


def _look_up(folder: Path, key: str, archive: Archive) -> tuple[Fit, float] | None:
    try:
        return _read(folder / f"{_model_key(key, _read(folder / f'{key}.fit'), archive)}.fit")
    except Exception:  # Absent, damaged or no longer loadable: fit again.
        return None


def _read(path: Path) -> Any:
    content = path.read_bytes()
    checksum, body = content[:32], content[32:]
    if hashlib.sha256(body).digest() != checksum:
        raise OSError(f"{path} is damaged.")
    with suppress(OSError):
        os.utime(path)
    return pickle.loads(body)


def _write(path: Path, value: object) -> None:
    """Whole or not at all, so that parallel runs may share the folder."""
    body = pickle.dumps(value)
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".fit", delete=False) as file:
        file.write(hashlib.sha256(body).digest() + body)
    Path(file.name).replace(path)


@cache
def _trim(folder: Path) -> None:
    """Once in each process, drop the fits that were used longest ago."""
    entries = [(path.stat(), path) for path in folder.glob("*.fit")]
    total_bytes = 0
    for stat, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total_bytes += stat.st_size
        if total_bytes > _LIMIT_BYTES:
            path.unlink(missing_ok=True)
