"""Every name that a user's program can rely on, in the version that is installed.

Run as a script, it prints them. That is how `released-names.txt` is made at a release.
"""

import sys
from collections.abc import Iterator
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, get_args, get_type_hints

import griffe
import typer
from pydantic import BaseModel

import backtest

Name = tuple[str, ...]
"""A kind of name, and then the path to it, such as ("key", "battery", "power_mw")."""


@cache
def source() -> griffe.Module:
    """The package as it is written, which shows attributes and their docstrings too."""
    return griffe.load("backtest", search_paths=[Path(backtest.__file__).parents[1]])


def definition(path: str) -> Any:
    """What a name below `backtest` stands for, such as "planning.Planner"."""
    module, _, name = path.rpartition(".")
    found = source()[module][name] if module else source()[name]
    return found.final_target if found.is_alias else found


def public_members(cls: griffe.Class) -> dict[str, Any]:
    """Its own members in the order in which they are written, and then those that it inherits."""
    members = cls.members | {name: m.final_target for name, m in cls.inherited_members.items()}
    return {n: m for n, m in members.items() if not n.startswith("_") and n != "model_config"}


def python_paths() -> list[str]:
    names = [name for name in backtest.__all__ if name != "planning"]
    return names + [f"planning.{name}" for name in backtest.planning.__all__]


def _python(name: Name, found: Any) -> Iterator[Name]:
    yield name
    if found.is_function:
        yield from (
            (*name, f"{p.name}=") for p in found.parameters if p.name not in ("self", "cls")
        )
    elif found.is_class:
        keys = getattr(getattr(backtest, found.name, None), "model_fields", ())
        for member, inner in public_members(found).items():
            if member not in keys:
                yield from _python((*name, member), inner)


def _keys(name: Name, hint: Any) -> Iterator[Name]:
    if isinstance(hint, type) and issubclass(hint, BaseModel):
        for key, field in hint.model_fields.items():
            yield (*name, field.alias or key)
            yield from _keys((*name, field.alias or key), field.annotation)
        return
    for argument in get_args(hint):
        if isinstance(argument, str):
            yield (*name, f'"{argument}"')
        else:
            yield from _keys(name, argument)


def _plug_ins(group: str) -> Iterator[Name]:
    for entry in entry_points(group=f"backtest.{group}"):
        yield (group, entry.name)
        for key, hint in get_type_hints(entry.load()).items():
            if not key.startswith("_") and "ClassVar" not in str(hint):
                yield (group, entry.name, key)
                yield from _keys((group, entry.name, key), hint)


def _commands() -> Iterator[Name]:
    (script,) = entry_points(group="console_scripts", name="backtest")
    main = typer.main.get_command(sys.modules[script.load().__module__].app)
    for path, command in [((), main), *(((name,), c) for name, c in main.commands.items())]:
        yield ("command", "backtest", *path)
        flags = [flag for option in command.params for flag in option.opts + option.secondary_opts]
        yield from (("command", "backtest", *path, flag) for flag in flags if flag[0] == "-")


def public_names() -> set[Name]:
    python = [name for p in python_paths() for name in _python(("python", p), definition(p))]
    plug_ins = [*_plug_ins("strategies"), *_plug_ins("forecasters")]
    return {*python, *_keys(("key",), backtest.Scenario), *plug_ins, *_commands()}


if __name__ == "__main__":
    print(*sorted(" ".join(name) for name in public_names()), sep="\n")
