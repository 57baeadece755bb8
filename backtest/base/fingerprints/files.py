"""Fingerprints of source files. Libraries count by their versions, and all else by its content."""

import hashlib
import sys
import sysconfig
import time
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from types import ModuleType

from backtest_names import OWN_NAMES

LOADED_AT = time.time()
_LIBRARY_FOLDERS = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]

Stamp = tuple[int, int, int]


@cache
def environment() -> str:
    """The versions of Python and of every installed package."""
    packages = {path.name for folder in sys.path for path in Path(folder).glob("*.dist-info")}
    return f"{sys.version} {sorted(packages)}"


def is_ours(module_name: str) -> bool:
    """Our code counts by its content even where it is installed, as it changes within a version."""
    return module_name.partition(".")[0] in ("backtest", *OWN_NAMES.values())


def is_among_libraries(file: Path) -> bool:
    return any(file.is_relative_to(folder) for folder in _LIBRARY_FOLDERS)


def stamp(file: Path) -> Stamp:
    """Its size, and the times of its last changes."""
    stat = file.stat()
    return stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns


def hash_sources(files: Iterable[Path], loaded_at: float) -> dict[str, str] | None:
    """A hash of each file, or None if one has changed since, so that other code may be running."""
    hashes = {}
    try:
        for file in files:
            state = stamp(file)
            if max(state[1:]) > loaded_at * 1e9:
                return None
            hashes[str(file)] = _hash_file(file, state)
    except OSError:
        return None
    return hashes


def are_unchanged(hashes: Mapping[str, str]) -> bool:
    return hash_sources(map(Path, hashes), float("inf")) == hashes


def class_fingerprint(plugin: type) -> str | None:
    """Covers its folder, the modules that it reaches, and the version of every installed package.

    It is None if the code that is running may differ from the files.
    """
    module = sys.modules.get(plugin.__module__)
    if module is None or (own := _source(module)) is None or "<locals>" in plugin.__qualname__:
        return None
    files = {*_beside(module, own), *_reached(module, set())}
    for package in {base.__module__.partition(".")[0] for base in plugin.__mro__}:
        if package in OWN_NAMES.values():  # The families of built-ins share constants and helpers.
            files.update(Path(sys.modules[package].__path__[0]).rglob("*.py"))
    if (hashes := hash_sources(sorted(files), LOADED_AT)) is None:
        return None
    contents = [(Path(file).name, digest) for file, digest in hashes.items()]
    described = f"{own.name} {plugin.__qualname__} {environment()} {contents}"
    return hashlib.sha256(described.encode()).hexdigest()


@cache
def _hash_file(file: Path, _state: Stamp) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()


def _source(module: ModuleType) -> Path | None:
    file = vars(module).get("__file__")
    return Path(file) if file else None


def _beside(module: ModuleType, source: Path) -> Iterator[Path]:
    """The whole folder, for what is imported only inside a function."""
    return source.parent.rglob("*.py") if module.__package__ else source.parent.glob("*.py")


def _reached(module: ModuleType, seen: set[str]) -> Iterator[Path]:
    seen.add(module.__name__)
    if (path := _source(module)) is None:
        return
    if not is_ours(module.__name__) and is_among_libraries(path):
        return
    yield path
    if module.__name__ == "backtest":  # It only lists the submodules that happen to be loaded.
        return
    for value in list(vars(module).values()):
        name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
        if isinstance(name, str) and name not in seen and name in sys.modules:
            yield from _reached(sys.modules[name], seen)
