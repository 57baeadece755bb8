"""Every numeric key of a scenario, and of the built-in strategies and forecasters."""

from importlib.metadata import entry_points
from typing import Annotated, Literal, get_args, get_origin

from pydantic import BaseModel

from backtest import Scenario
from backtest.base.plugin import settings_model

STRATEGIES, FORECASTERS = (
    {entry.name: entry for entry in entry_points(group=f"backtest.{group}")}
    for group in ("strategies", "forecasters")
)


def numeric_keys():
    """A plug-in's keys start with its name. `*` stands for a name that the user chooses."""
    yield from keys_of(Scenario)
    for name, entry in (STRATEGIES | FORECASTERS).items():
        yield from (f"{name}.{key}" for key in keys_of(settings_model(entry.load())))


def keys_of(model):
    for name, field in model.model_fields.items():
        types = dict.fromkeys(_types_in(field.annotation))
        if int in types or float in types:
            yield name
        prefix = f"{name}.*" if get_origin(field.annotation) is dict else name
        for inner in types:
            if isinstance(inner, type) and issubclass(inner, BaseModel):
                yield from (f"{prefix}.{key}" for key in keys_of(inner))


def _types_in(hint):
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is Literal:
        yield from map(type, arguments)
    elif origin is None:
        yield hint
    else:
        for inner in arguments[:1] if origin is Annotated else arguments[origin is dict :]:
            yield from _types_in(inner)
