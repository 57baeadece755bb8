"""The reference of the Python API, from the docstrings."""

from collections.abc import Iterator
from typing import Any

import griffe

import backtest
from docs.tools.markdown import code_list, table
from docs.tools.public_names import definition, public_members, python_paths

HEAD = """# Python API

Import these names from `backtest`, and the planner's from `backtest.planning`. All other modules
are private and may change.

A `scenario` is the path of a TOML file, a dict or a `Scenario`. `changes` maps dotted keys to new
values, as `--set` does. Tables come out as polars frames, and go in as polars, pandas or Arrow.
Times whose names end in `_s` are UTC epoch seconds. Positive power is discharge, a sale or upward
reserve."""

# A name with a module's path is a type that users are handed, and never import.
_GROUPS = {
    "Running": "run audit runs.audit.Audit Result compare Comparison Scenario BacktestError",
    "Studies": "sweep tune lifetime size services Study leaderboard design replay network "
    "plant_economics score_technologies price_volatility",
    "Data": "import_files fetch inspect Dataset DataView",
    "Strategies": "Strategy Context Gate markets.desk.Terms Limits Battery ProjectView "
    "sites.project.PowerLimits sites.project.Charges SiteView ReservesView ReserveTerms "
    "markets.holdings.Held Ladders markets.desk.PriceSteps check_strategy",
    "Forecasters": "Forecaster check_forecaster",
    "Controllers": "controller follow_schedule jit",
    "Markets": "Market Desk Order Fill Refused World Settlement",
    "Time and settings": "Periods wall_clock_s Settings",
}
# Constants and type hints cannot carry docstrings.
_VALUES = {
    "MINUTE_S SLOT_S HOUR_S DAY_S": "The seconds in a minute, a quarter-hour, an hour and a day.",
    "SLOT_H": "The hours in a quarter-hour.",
    "Floats Ints Bools": "Type hints for numpy arrays.",
    "Inputs": "The type hint for [what a controller sees](own-controller.md#inputs).",
    "Fraction Positive NonNegative": "Settings that must be from 0 to 1, above 0, or at least 0.",
    "ScenarioPath": "A setting that is a path, relative to the scenario's file.",
    "WearCost": "A setting `wear_eur_per_mwh` that also takes "
    '[`"auto"`](../concepts/battery.md#the-cost-of-wear).',
}
_FOR_THE_ENGINE = {"Dataset.store", "Dataset.block", "Dataset.derive", "Study.of"}
_LINE_LENGTH = 88


def _arguments(function: griffe.Function) -> Iterator[str]:
    kinds, has_star = griffe.ParameterKind, False
    for parameter in function.parameters:
        if parameter.name in ("self", "cls"):
            continue
        if parameter.kind in (kinds.var_positional, kinds.var_keyword):
            has_star = True
            yield ("*" if parameter.kind == kinds.var_positional else "**") + parameter.name
            continue
        if parameter.kind == kinds.keyword_only and not has_star:
            has_star = True
            yield "*"
        yield parameter.name + ("" if parameter.default is None else f"={parameter.default}")


def _signature(function: griffe.Function) -> str:
    arguments = list(_arguments(function))
    if len(line := f"{function.name}({', '.join(arguments)})") <= _LINE_LENGTH:
        return line
    return f"{function.name}(\n" + "".join(f"    {argument},\n" for argument in arguments) + ")"


def _member_rows(cls: griffe.Class) -> Iterator[tuple[str, str]]:
    keys = getattr(getattr(backtest, cls.name, None), "model_fields", ())
    for name, member in public_members(cls).items():
        if name in keys or f"{cls.name}.{name}" in _FOR_THE_ENGINE:
            continue
        if member.is_function and member.docstring:
            yield f"`{name}({', '.join(_arguments(member))})`", member.docstring.value
        elif not member.is_function:
            yield f"`{name}`", member.docstring.value if member.docstring else ""


def _entry(found: Any) -> Iterator[str]:
    yield f"### `{found.name}`"
    if found.is_function:
        yield f"```py\n{_signature(found)}\n```"
    if found.docstring:
        yield found.docstring.value
    if found.is_class and (rows := list(_member_rows(found))):
        yield table(("Member", "Meaning"), rows)


def page() -> str:
    groups = {title: names.split() for title, names in _GROUPS.items()}
    groups["The planner"] = [path for path in python_paths() if path.startswith("planning.")]
    listed = {*" ".join(_VALUES).split(), *(name for names in groups.values() for name in names)}
    if missing := set(python_paths()) - listed:
        raise ValueError(f"Add {code_list(sorted(missing))} to a group in {__file__}.")
    parts = [HEAD]
    for title, names in groups.items():
        parts += [f"## {title}", *(part for name in names for part in _entry(definition(name)))]
    rows = [(code_list(names.split()), text) for names, text in _VALUES.items()]
    return "\n\n".join([*parts, "## Constants and type hints", table(("Name", "Meaning"), rows)])
