"""What strategies and forecasters share: typed settings, and loading by name."""

import hashlib
import importlib.util
import inspect
import sys
import types
from collections.abc import Mapping
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, ClassVar, Self, get_origin, get_type_hints

from pydantic import ConfigDict, create_model

from backtest.base.currency import EURO, converted, is_money_key, renamed
from backtest.base.errors import BacktestError, PluginError, suggest
from backtest.base.given import Reads, given_keys
from backtest.base.settings import Settings, validate
from backtest_names.finder import give_way_to_users


class _PluginSettings(Settings):
    model_config = ConfigDict(arbitrary_types_allowed=True, use_attribute_docstrings=False)


class Plugin:
    """Each annotated class attribute is a setting that a scenario may give."""

    _group: ClassVar[str]
    _folder = Path()
    _settings_currency = EURO
    _settings_reads: Reads | None = None
    _made_with: tuple[tuple[Any, ...], Mapping[str, Any]] = ((), {})

    def __new__(cls, *values: Any, **named: Any) -> Self:
        plugin = super().__new__(cls)
        if (values or named) and cls.__init__ is not Plugin.__init__:
            plugin._made_with = values, named
        return plugin

    def __init__(self, **settings: Any) -> None:
        self._configure(settings, type(self).__name__)

    @property
    def uses_hindsight(self) -> bool:
        """If true, the plug-in may see the future, and the run is marked as not causal."""
        return False

    @property
    def idle_settings(self) -> dict[str, str]:
        """The settings that cannot act as things stand, each with what it needs.

        A run warns of any that was given. One that is never read gets a warning without this.
        """
        return {}

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting as plain data, defaults included."""
        model = settings_model(type(self))
        values = {name: getattr(self, name) for name in model.model_fields}
        return model.model_construct(**values).model_dump(
            mode="json", warnings=False, fallback=repr
        )

    def _arguments(self) -> dict[str, Any]:
        """The keywords that make this plug-in anew, so that a scenario can change one of them."""
        parameters = inspect.signature(self.__init__).parameters  # type: ignore[misc]
        takes_any = any(one.kind is one.VAR_KEYWORD for one in parameters.values())
        values, named = self._made_with
        arguments = dict(zip(parameters, values, strict=False)) | dict(named)
        for name in settings_model(type(self)).model_fields:
            value = getattr(self, name)
            # An __init__ may have taken an argument for itself, and left its setting empty.
            if (takes_any or name in parameters) and (value is not None or name not in arguments):
                arguments[name] = value
        return arguments

    def _configure(self, settings: Mapping[str, Any], table: str) -> None:
        checked = validate(settings_model(type(self)), settings, table, self._folder)
        for name, value in checked:
            setattr(self, name, value)
        self._settings_reads = Reads(type(self), list(given_keys(checked, self._settings_currency)))

    @classmethod
    def load(
        cls,
        spec: str | type | Mapping[str, Any],
        table: str = "",
        folder: Path = Path(),
        currency: str = EURO,
    ) -> Self:
        """Build a plug-in from its name, or from a table of `name` and settings.

        A name is an entry point or "file.py:Class", with the file relative to `folder`.
        """
        settings = dict(spec) if isinstance(spec, Mapping) else {"name": spec}
        if (name := settings.pop("name", None)) is None:
            raise BacktestError(f"{table}.name is required. {suggest('', _installed(cls._group))}")
        if not isinstance(name, str | type):
            raise BacktestError(_not_a_plugin(name, table, cls))
        found = _find(name.strip(), cls._group, table, folder) if isinstance(name, str) else name
        if not (isinstance(found, type) and issubclass(found, cls)):
            shown = getattr(name, "__name__", name)
            raise BacktestError(f"{table}: '{shown}' must be a subclass of {cls.__name__}.")
        if currency != EURO:
            settings = _in_currency(found, settings, currency)
        plugin = found.__new__(found)
        plugin._folder, plugin._settings_currency = folder, currency
        if found.__init__ is Plugin.__init__:
            plugin._configure(settings, table)
            return plugin
        try:
            found.__init__(plugin, **settings)
        except BacktestError:
            raise
        except Exception as error:
            raise PluginError(f"{table}: creating {found.__name__} raised {error!r}.") from error
        return plugin


def _not_a_plugin(given: object, table: str, base: type) -> str:
    text = (
        f"{table} must be the name of a {base.__name__.lower()} or a subclass of {base.__name__}, "
        f"but it is of type {type(given).__name__}."
    )
    if table.startswith("forecast") and hasattr(given, "shape"):
        text += ' To use a table of forecasts, give {"name": "external", "file": the_table}.'
    return text


def _in_currency(plugin: type, settings: Mapping[str, Any], currency: str) -> dict[str, Any]:
    """With defaults in euros converted, and a key that the plug-in itself calls `_gbp` restored."""
    fields = settings_model(plugin).model_fields
    amounts = {name: field.default for name, field in fields.items() if is_money_key(name)}
    given = {}
    for key, value in settings.items():
        spelled = renamed(key, EURO, currency)
        given[key if key in fields and spelled not in fields else spelled] = value
    moved = {k: v for k, v in converted(amounts, currency).items() if v != amounts[k]}
    return moved | given


def settings_model(plugin: type) -> type[Settings]:
    if "_settings_model" not in vars(plugin):
        fields: dict[str, Any] = {
            name: (hint, getattr(plugin, name, ...))
            for name, hint in get_type_hints(plugin, include_extras=True).items()
            if not name.startswith("_") and ClassVar not in (hint, get_origin(hint))
        }
        model = create_model(plugin.__name__, __base__=_PluginSettings, **fields)
        plugin._settings_model = model  # type: ignore[attr-defined]
    return vars(plugin)["_settings_model"]


@cache
def _installed(group: str) -> dict[str, Any]:
    return {entry.name: entry for entry in entry_points(group=group)}


def _find(name: str, group: str, table: str, folder: Path) -> object:
    file, _, class_name = name.rpartition(":")
    if not file:
        if name.lower() not in _installed(group):
            hint = suggest(name, _installed(group))
            raise BacktestError(
                f"{table}: there is no '{name}'. {hint} Name a class of your own as "
                '"file.py:Class".'
            )
        return _installed(group)[name.lower()].load()
    path = (folder / file).resolve()
    if not path.is_file():
        raise BacktestError(
            f"{table}: there is no file {path}. Paths are relative to the scenario."
        )
    _make_importable(path, folder.resolve())
    module = _import_file(path, path.read_bytes())
    if not hasattr(module, class_name):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise BacktestError(
            f"{table}: {file} has no '{class_name}'. {suggest(class_name, classes)}"
        )
    return getattr(module, class_name)


def _make_importable(file: Path, scenario_folder: Path) -> None:
    """So that strategies/mine.py can import both `helper` and `strategies.helper`."""
    above = [scenario_folder] if file.is_relative_to(scenario_folder) else []
    for folder in (file.parent, *above):
        if str(folder) not in sys.path:
            sys.path.append(str(folder))
    give_way_to_users()


@cache
def _import_file(path: Path, source: bytes) -> types.ModuleType:
    """Cached by content, so that an edited file is read again."""
    name = f"backtest_plugin_{hashlib.sha256(str(path).encode()).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None:
        raise BacktestError(f"{path} is not a Python file. Name a .py file.")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        exec(compile(source, path, "exec"), vars(module))
    except Exception as error:
        raise PluginError(f"Loading {path} raised {error!r}.") from error
    return module
