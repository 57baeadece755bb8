"""Decide whether an import means the user's module or a built-in one.

The user's always wins. A name that theirs lacks, such as `strategies.mpc`, is still the built-in.
"""

import sys
from collections.abc import Sequence
from importlib import import_module, util
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType

from backtest_names import HOOK, OWN_NAMES
from backtest_names.released import MOVED

_HOME = Path(__file__).resolve().parents[1]

# A wheel holds the folders under their own names, and a clone under the short ones.
FOLDERS = {
    own: _HOME / (own if (_HOME / own).is_dir() else short) for short, own in OWN_NAMES.items()
}


def find_spec(name: str, path: Sequence[str] | None) -> ModuleSpec | None:
    """None leaves the import to Python."""
    top = name.partition(".")[0]
    if top in FOLDERS:
        return _built_in_package(name, name) if name == top else None
    if name == top:
        return _users_top_level(name) or _built_in_package(name, OWN_NAMES[name])
    parent, _, child = name.rpartition(".")
    if parent != top:
        real_parent = getattr(sys.modules.get(parent), "__name__", "")
        is_built_in = real_parent.partition(".")[0] in FOLDERS
        return _alias(name, f"{real_parent}.{child}") if is_built_in else None
    users_folders = [folder for folder in path or () if Path(folder) not in FOLDERS.values()]
    if _holds_code(PathFinder.find_spec(name, users_folders)):
        return None
    return _alias(name, f"{OWN_NAMES[top]}.{MOVED.get(name, child)}")


def give_way_to_users() -> None:
    """After `sys.path` has grown, free a name that the built-ins took while the user had none."""
    for short, own in OWN_NAMES.items():
        is_taken = getattr(sys.modules.get(short), "__path__", None) == [str(FOLDERS[own])]
        if is_taken and _users_top_level(short):
            for name in [name for name in sys.modules if name.partition(".")[0] == short]:
                del sys.modules[name]


def _built_in_package(name: str, own: str) -> ModuleSpec | None:
    return util.spec_from_file_location(name, FOLDERS[own] / "__init__.py")


def _users_top_level(name: str) -> ModuleSpec | None:
    # In a clone our folder is on the path too, where it would beat a plain folder of the user's.
    ours = FOLDERS[OWN_NAMES[name]]
    places = [place for place in sys.path if Path(place, name).resolve() != ours]
    for finder in sys.meta_path:
        if finder is HOOK or not hasattr(finder, "find_spec"):
            continue
        spec = finder.find_spec(name, places if finder is PathFinder else None)
        if spec is None or (spec.origin and Path(spec.origin).resolve().parent == ours):
            continue
        if spec.submodule_search_locations is None and type(spec.loader) is SourceFileLoader:
            spec.loader = _UsersFile(name, spec.loader.path)
        return spec
    return None


def _holds_code(spec: ModuleSpec | None) -> bool:
    """A plain folder of scenarios or results is no module of the user's."""
    if spec is None:
        return False
    folders = spec.submodule_search_locations or ()
    return spec.has_location or any(any(Path(folder).rglob("*.py")) for folder in folders)


def _alias(name: str, real_name: str) -> ModuleSpec | None:
    if (real := util.find_spec(real_name)) is None:
        return None
    spec = ModuleSpec(name, _Alias(real_name), origin=real.origin)  # type: ignore[arg-type]
    spec.submodule_search_locations = real.submodule_search_locations
    return spec


class _Alias:
    """Gives the very module that is loaded under another name, so that each class exists once."""

    def __init__(self, real_name: str) -> None:
        self._real_name = real_name

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(self._real_name)


class _UsersFile(SourceFileLoader):
    """Python only looks for `strategies.mpc` if the user's strategies.py has a `__path__`."""

    def exec_module(self, module: ModuleType) -> None:
        module.__path__ = []
        super().exec_module(module)
