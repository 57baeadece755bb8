"""A hash of the code that a class can run."""

import hashlib
import sys
import sysconfig
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import ModuleType

LOADED_AT = time.time()
LIBRARY_FOLDERS = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]


def code_fingerprint(plugin: type) -> str | None:
    """Covers its folder, the modules that it reaches, and the version of every installed package.

    It is None if the code that is running may differ from the files.
    """
    module = sys.modules.get(plugin.__module__)
    if module is None or (own := _source(module)) is None or "<locals>" in plugin.__qualname__:
        return None
    # The whole folder, for what is imported only inside a function.
    beside = own.parent.rglob("*.py") if module.__package__ else own.parent.glob("*.py")
    digest = hashlib.sha256(f"{own.name} {plugin.__qualname__} {environment()}".encode())
    try:
        for path in sorted({*beside, *_reached(module, set())}):
            if path.stat().st_mtime > LOADED_AT:
                return None
            digest.update(path.name.encode() + hashlib.sha256(path.read_bytes()).digest())
    except OSError:
        return None
    return digest.hexdigest()


def _source(module: ModuleType) -> Path | None:
    file = vars(module).get("__file__")
    return Path(file) if file else None


def _reached(module: ModuleType, seen: set[str]) -> Iterator[Path]:
    seen.add(module.__name__)
    if (path := _source(module)) is None:
        return
    is_ours = module.__name__.partition(".")[0] == "backtest"
    if not is_ours and any(path.is_relative_to(folder) for folder in LIBRARY_FOLDERS):
        return
    yield path
    if module.__name__ == "backtest":  # It only lists the submodules that happen to be loaded.
        return
    for value in list(vars(module).values()):
        name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
        if isinstance(name, str) and name not in seen and name in sys.modules:
            yield from _reached(sys.modules[name], seen)


@cache
def environment() -> str:
    packages = {path.name for folder in sys.path for path in Path(folder).glob("*.dist-info")}
    return f"{sys.version} {sorted(packages)}"
