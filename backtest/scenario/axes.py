"""Tables whose keys are other keys of the scenario, and lists of values for them."""

import math
from collections.abc import Callable, Mapping
from typing import Any

MOST_RUNS = 1_000_000


def dotted(table: Any, is_value: Callable[[Mapping[str, Any]], bool]) -> dict[str, Any]:
    """Undo the nesting that TOML makes of dotted keys."""
    if not isinstance(table, Mapping):
        raise ValueError("it must be a table of scenario keys, as in battery.energy_mwh = ...")
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, Mapping) and not is_value(value):
            flat |= {f"{key}.{rest}": item for rest, item in dotted(value, is_value).items()}
        else:
            flat[key] = value
    return flat


def changes_of(table: Any) -> dict[str, Any]:
    """A table that names a plug-in replaces the scenario's; any other is merged into it."""
    return dotted(table, lambda value: "name" in value)


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def values_of(key: str, given: Any) -> list[Any]:
    if isinstance(given, Mapping):
        return _steps(key, given)
    values = given.tolist() if hasattr(given, "tolist") else given
    if not isinstance(values, list | tuple | range) or not values:
        raise ValueError(
            f"{key} = {given!r} must be a list of values, or {{ from = 1, to = 4, step = 0.5 }}."
        )
    return list(values)


def _steps(key: str, span: Mapping[str, Any]) -> list[Any]:
    if span.keys() != {"from", "to", "step"} or not all(map(is_number, span.values())):
        raise ValueError(f"{key} needs three numbers, as in {{ from = 1, to = 4, step = 0.5 }}.")
    first, last, step = span["from"], span["to"], span["step"]
    if not step or not 0 <= (last - first) / step < MOST_RUNS:
        raise ValueError(
            f"{key}: steps of {step} do not lead from {first} to {last} in under {MOST_RUNS:,} "
            "values. Change the step or its sign."
        )
    count = math.floor((last - first) / step + 1e-9) + 1
    return [round(first + index * step, 12) for index in range(count)]


def axes_of(table: Any) -> dict[str, list[Any]]:
    flat = dotted(table, lambda value: not value.keys().isdisjoint(("from", "to", "step")))
    return {key: values_of(key, given) for key, given in flat.items()}
