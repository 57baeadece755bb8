"""Which settings a user gave, and which of a plug-in's were then never read."""

import inspect
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from backtest.base.currency import EURO, converted

_NO_DEFAULT = object()
_PLAIN = (int, float, str, date, Path)


def given_keys(settings: BaseModel, currency: str = EURO) -> Iterator[str]:
    """The dotted keys that were given with another value than their default.

    A report lists every default, so that its scenario can be run again. Those do not count.
    """
    fields = type(settings).model_fields
    for name in (name for name in fields if name in settings.model_fields_set):
        value, default = getattr(settings, name), fields[name].get_default()
        if isinstance(value, BaseModel):
            yield from (f"{name}.{key}" for key in given_keys(value, currency))
        elif _are_tables(value):
            for index, table in enumerate(value):
                yield from (f"{name}.{index}.{key}" for key in given_keys(table, currency))
        elif value is not None and not _is_same(value, converted({name: default}, currency)[name]):
            yield name


def _are_tables(value: object) -> bool:
    items = value if isinstance(value, list | tuple) else ()
    return bool(items) and all(isinstance(item, BaseModel) for item in items)


def _is_same(value: object, default: object) -> bool:
    """A plug-in's setting may be any object, such as an array, for which `==` says nothing."""
    if isinstance(value, dict):
        return str(value) == str({} if default is None else default)
    if isinstance(value, list | tuple) and isinstance(default, list | tuple):
        return len(value) == len(default) and all(map(_is_same, value, default))
    are_plain = isinstance(value, _PLAIN) and isinstance(default, _PLAIN)
    return value is default or (are_plain and value == default)


class Reads:
    """The keys that one plug-in was given, and those of them that nothing has read so far."""

    def __init__(self, plugin: type, given: list[str], unread: list[str] | None = None) -> None:
        self._plugin, self.given = plugin, given
        self.unread: set[str] = set()
        for name in {key.partition(".")[0] for key in given} if unread is None else unread:
            found = inspect.getattr_static(plugin, name, _NO_DEFAULT)
            if not hasattr(found, "__get__"):
                setattr(plugin, name, found := _Watched(name, found))
            if isinstance(found, _Watched):
                self.unread.add(name)

    def __reduce__(self) -> tuple[Any, ...]:
        """In another process, the class has to be watched anew."""
        return Reads, (self._plugin, self.given, sorted(self.unread))


class _Watched:
    """Stands in for a setting's default on its class. Any other attribute costs nothing more."""

    def __init__(self, name: str, default: object) -> None:
        self._name, self._default = name, default

    def __get__(self, plugin: object, owner: type | None = None) -> Any:
        values = {} if plugin is None else vars(plugin)
        if reads := values.get("_settings_reads"):
            reads.unread.discard(self._name)
        if (value := values.get(self._name, self._default)) is _NO_DEFAULT:
            raise AttributeError(self._name)
        return value

    def __set__(self, plugin: object, value: object) -> None:
        vars(plugin)[self._name] = value
