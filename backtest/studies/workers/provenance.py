"""What a row of a study was made from, so that it is reused only while all of that is the same."""

import hashlib
import io
import json
import sys
from collections.abc import Mapping
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any
from uuid import uuid4

import cloudpickle

from backtest.base.settings import Settings
from backtest.data.dataset import Dataset
from backtest.data.store import MANIFEST_FILE
from backtest.engine.plugins.code_fingerprint import LIBRARY_FOLDERS, LOADED_AT, environment

_RULES = Path(__file__).parents[2] / "markets" / "rules" / "tables"
_OURS = ("backtest", "strategies", "forecasters")

Stamp = tuple[int, int, int]


class Inputs:
    """Hashes settings together with the state of each file or dataset that they name."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._files = cache(self._stamp_files)
        self._tables = cache(_hash_tables)

    def key(self, *values: Any) -> str:
        plain = [environment(), str(self._folder), self._files(_RULES), self._plain(values)]
        return hashlib.sha256(json.dumps(plain).encode()).hexdigest()

    def _plain(self, value: Any) -> Any:
        if isinstance(value, Settings):
            return self._plain({key: getattr(value, key) for key in sorted(value.model_fields_set)})
        if isinstance(value, Mapping):
            return {str(key): self._plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self._plain(item) for item in value]
        if isinstance(value, str | Path):
            return [str(value), self._files(value)]
        if isinstance(value, Dataset):
            return self._tables(value)
        if value is None or isinstance(value, int | float | date):
            return repr(value)
        try:
            return hashlib.sha256(cloudpickle.dumps(value)).hexdigest()
        except Exception:  # Its content is unknown, so it equals nothing.
            return uuid4().hex

    def _stamp_files(self, name: str | Path) -> list[tuple[str, Stamp]]:
        try:
            path = self._folder / Path(name).expanduser()
            files = [path]
            if (path / MANIFEST_FILE).is_file():
                files = [path / MANIFEST_FILE, *path.glob("*.parquet"), *path.glob("*/*.parquet")]
            elif name and path.is_dir():
                files = list(path.rglob("*"))
            return [(str(file), _stamp(file)) for file in sorted(files) if file.is_file()]
        except (OSError, ValueError, RuntimeError):  # Most text is no path at all.
            return []


def loaded_code() -> dict[str, str] | None:
    """A hash of each source file that this process has loaded, libraries apart.

    It is None if a file has changed since, so that what runs may differ from what is on disk.
    """
    code = {}
    for file in _source_files(tuple(sys.modules)):
        try:
            stamp = _stamp(file)
        except OSError:
            return None
        if max(stamp[1:]) > LOADED_AT * 1e9:
            return None
        code[str(file)] = _hash_file(file, stamp)
    return code


def is_current(code: Mapping[str, str]) -> bool:
    try:
        return all(_hash_file(Path(f), _stamp(Path(f))) == digest for f, digest in code.items())
    except OSError:
        return False


@cache
def _source_files(names: tuple[str, ...]) -> list[Path]:
    """What `__main__` defines travels inside the scenario, and is hashed with it."""
    files = set()
    for name in names:
        file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__")
        if isinstance(file, str) and name not in ("__main__", "__mp_main__"):
            is_library = "-packages" in file or file.startswith(tuple(map(str, LIBRARY_FOLDERS)))
            if not is_library or name.partition(".")[0] in _OURS:
                files.add(Path(file))
    return sorted(files)


def _stamp(file: Path) -> Stamp:
    stat = file.stat()
    return stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns


@cache
def _hash_file(file: Path, _state: Stamp) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()


def _hash_tables(dataset: Dataset) -> str:
    digest = hashlib.sha256(repr((type(dataset), dataset.store.manifest, dataset.names)).encode())
    for name in dataset.names:
        content = io.BytesIO()
        dataset.frame(name).write_ipc(content)
        digest.update(content.getbuffer())
    return digest.hexdigest()
