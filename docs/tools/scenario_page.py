"""The scenario reference, from the schema and the built-in plug-ins."""

import json
from collections.abc import Iterator
from datetime import date, time
from importlib.metadata import entry_points
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from backtest import Scenario
from backtest.base.docstrings import docstrings
from backtest.base.plugin import settings_model
from docs.tools.markdown import anchor, table

HEAD = """# Scenario keys

A scenario needs only `dataset`, the battery's size and the strategy's name. Units are MW, MWh, EUR
and hours, and efficiencies and states of charge are fractions. `--set KEY=VALUE` changes any key.
In another [currency](../concepts/data.md#currencies), its code takes the place of `eur`.
"""
_NAMES = {
    float: "number",
    int: "whole number",
    bool: "true or false",
    str: "text",
    Path: "path",
    date: "date",
    time: "time of day",
}
_BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}


def models_in(hint: Any) -> Iterator[type[BaseModel]]:
    if isinstance(hint, type) and issubclass(hint, BaseModel):
        yield hint
    for argument in get_args(hint):
        yield from models_in(argument)


def type_text(hint: Any, metadata: tuple = ()) -> str:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return type_text(arguments[0], arguments[1:])
    if origin in (Union, UnionType):
        texts = [type_text(part, metadata) for part in arguments if part is not NoneType]
        return " or ".join(dict.fromkeys(text for text in texts if text))
    if origin is Literal:
        return ", ".join(f"`{json.dumps(choice)}`" for choice in arguments)
    if origin in (tuple, list):
        return f"list of {type_text(arguments[0]) if arguments else ''}".removesuffix(" of ")
    if origin is dict or hint is Any or any(models_in(hint)):
        return "table"
    rules = [rule for item in metadata for rule in getattr(item, "metadata", [item])]
    bounds = [
        f"{sign} {getattr(rule, bound):.10g}"
        for rule in rules
        for bound, sign in _BOUNDS.items()
        if hasattr(rule, bound)
    ]
    return " ".join([_NAMES.get(hint, ""), ", ".join(bounds)]).strip()


def default_text(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value is None or isinstance(value, BaseModel) or value in ({}, (), []):
        return ""
    if isinstance(value, float):
        value = float(f"{value:.6g}")
    return f"`{json.dumps(value, default=str)}`"


def key_table(model: type[BaseModel], key: str, seen: dict, plugin: type | None = None) -> str:
    """A table of a model's keys. Nested models are added to `seen`, by the key of each."""
    rows, texts = [], docstrings(plugin or model)
    for name, field in model.model_fields.items():
        if model is Scenario and name in ("file", "folder"):
            continue
        meaning = field.description or texts.get(name) or ""
        for inner in dict.fromkeys(models_in(field.annotation)):
            path = seen.setdefault(inner, f"{key}.{field.alias or name}".lstrip("."))
            meaning += f" See [`[{path}]`](#{anchor(path)})."
        kind = type_text(field.annotation, tuple(field.metadata))
        rows.append((f"`{field.alias or name}`", kind, default_text(field), meaning))
    return table(("Key", "Type", "Default", "Meaning"), rows)


def sections(
    title: str, key: str, model: type[BaseModel], seen: dict, plugin: type | None = None
) -> Iterator[str]:
    """A model's heading, text and keys, and then those of each model that it is first to hold."""
    yield title
    if model is not Scenario and (about := (plugin or model).__doc__):
        yield " ".join(about.split())
    if wider := next((m for m in seen if m is not model and issubclass(m, model)), None):
        first, *_, last = model.model_fields
        yield f"It takes the keys of `[{seen[wider]}]` from `{first}` to `{last}`."
        return
    known = set(seen)
    yield key_table(model, key, seen, plugin)
    level = "####" if plugin else "###" if key else "##"
    for inner in [inner for inner in seen if inner not in known]:
        yield from sections(f"{level} `[{seen[inner]}]`", seen[inner], inner, seen)


def page() -> str:
    seen: dict = {}
    parts = [HEAD.strip(), *sections("## Top level", "", Scenario, seen)]
    for group, key in (("strategies", "strategy"), ("forecasters", "forecast.SERIES")):
        parts += [f"## `[{key}]`", "Give one of these as its `name`, with the keys listed there."]
        for entry in sorted(entry_points(group=f"backtest.{group}"), key=lambda entry: entry.name):
            plugin = entry.load()
            parts += sections(f"### `{entry.name}`", key, settings_model(plugin), seen, plugin)
    return "\n\n".join(parts)
