"""Writes scenario.md from the schema: `python docs/generate_reference.py`."""

import json
from collections.abc import Iterator
from importlib.metadata import entry_points
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from backtest import Scenario
from backtest.base.docstrings import docstrings
from backtest.base.plugin import settings_model

PAGE = Path(__file__).parent / "reference/scenario.md"
HEAD = """# Scenario reference

Generated from the schema by `python docs/generate_reference.py`.

Only `dataset`, the battery's size and the strategy's name are required. Units are MW, MWh, EUR and
hours; efficiencies and states of charge are fractions. `--set KEY=VALUE` changes any key.
"""
_NAMES = {float: "number", int: "whole number", bool: "true or false", str: "text", Path: "path"}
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
    bounds = [f"{s} {getattr(r, n):g}" for r in rules for n, s in _BOUNDS.items() if hasattr(r, n)]
    name = "date" if getattr(hint, "__name__", "") == "date" else _NAMES.get(hint, "")
    return " ".join([name, ", ".join(bounds)]).strip()


def default_text(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value is None or isinstance(value, BaseModel) or value in ({}, (), []):
        return ""
    return f"`{json.dumps(value, default=str)}`"


def one_line(text: str | None) -> str:
    return " ".join((text or "").split()).replace("|", "\\|")


def section(title: str, key: str, model: type[BaseModel], plugin: type | None, seen: dict) -> str:
    about = (plugin or model).__doc__ if model is not Scenario else None
    texts = docstrings(plugin) if plugin else {}
    lines, nested = [f"\n{title}\n", *([f"{one_line(about)}\n"] if about else [])], []
    fields = {n: f for n, f in model.model_fields.items() if key or n not in ("file", "folder")}
    if fields:
        lines += ["| Key | Type | Default | Meaning |", "|---|---|---|---|"]
    for name, field in fields.items():
        path = f"{key}.{field.alias or name}".lstrip(".")
        meaning = one_line(field.description or texts.get(name))
        for inner in dict.fromkeys(models_in(field.annotation)):
            if inner not in seen:
                seen[inner] = path
                nested.append(inner)
            meaning += f" See `[{seen[inner]}]`."
        kind = type_text(field.annotation, tuple(field.metadata))
        lines.append(
            f"| `{field.alias or name}` | {kind} | {default_text(field)} | {meaning.strip()} |"
        )
    level = "####" if title.startswith("###") and plugin else "###" if key else "##"
    inner_pages = [section(f"{level} `[{seen[m]}]`", seen[m], m, None, seen) for m in nested]
    return "\n".join(lines) + "\n" + "".join(inner_pages)


def reference() -> str:
    seen: dict = {}
    text = HEAD + section("## Top level", "", Scenario, None, seen)
    for group, key in (("strategies", "strategy"), ("forecasters", "forecast.SERIES")):
        text += f"\n## `[{key}]`\n"
        for entry in sorted(entry_points(group=f"backtest.{group}"), key=lambda entry: entry.name):
            plugin = entry.load()
            text += section(
                f'### `name = "{entry.name}"`', key, settings_model(plugin), plugin, seen
            )
    return text


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8")
