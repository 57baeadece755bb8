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

from backtest.base.fingerprints.files import (
    LOADED_AT,
    Stamp,
    are_unchanged,
    environment,
    hash_sources,
    is_among_libraries,
    is_ours,
    stamp,
)
from backtest.base.settings import Settings
from backtest.data.dataset import Dataset
from backtest.data.store import MANIFEST_FILE

_RULES = Path(__file__).parents[2] / "markets" / "rules" / "tables"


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
            return [(str(file), stamp(file)) for file in sorted(files) if file.is_file()]
        except (OSError, ValueError, RuntimeError):  # Most text is no path at all.
            return []


def loaded_code() -> dict[str, str] | None:
    """A hash of each source file that this process has loaded, libraries apart.

    It is None if a file has changed since, so that what runs may differ from what is on disk.
    """
    return hash_sources(_source_files(tuple(sys.modules)), LOADED_AT)


def is_current(code: Mapping[str, str]) -> bool:
    """Whether the files that `loaded_code` once listed still hold the same code."""
    return are_unchanged(code)


@cache
def _source_files(names: tuple[str, ...]) -> list[Path]:
    """What `__main__` defines travels inside the scenario, and is hashed with it."""
    files = set()
    for name in names:
        file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__")
        if isinstance(file, str) and name not in ("__main__", "__mp_main__"):
            is_library = "-packages" in file or is_among_libraries(Path(file))
            if not is_library or is_ours(name):
                files.add(Path(file))
    return sorted(files)


def _hash_tables(dataset: Dataset) -> str:
    digest = hashlib.sha256(repr((type(dataset), dataset.store.manifest, dataset.names)).encode())
    for name in dataset.names:
        content = io.BytesIO()
        dataset.frame(name).write_ipc(content)
        digest.update(content.getbuffer())
    return digest.hexdigest()
