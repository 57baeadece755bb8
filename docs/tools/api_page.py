"""The reference of the Python API, from the docstrings."""

import textwrap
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
reserve. `progress`, where it is a function, is called with the share of the work that is done."""

# A name with a module's path is a type that users are handed, and never import.
_GROUPS = {
    "Running": "run audit runs.audit.Audit Result compare Comparison Scenario BacktestError",
    "Studies": "sweep tune lifetime size services Study leaderboard "
    "studies.forecasting.result.Leaderboard design studies.investment.joint_sizing.JointSize "
    "replay network studies.network.hosting.NetworkStudy plant_economics score_technologies "
    "price_volatility",
    "Data": "import_files fetch sources.importing.Imported inspect "
    "data.inspection.report.Inspection Dataset DataView",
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
_FOR_THE_ENGINE = {"Dataset.store", "Dataset.block", "Dataset.derive", "Study.of", "Leaderboard.of"}
_LINE_LENGTH = 96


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
    returns = "" if str(function.returns) in ("None", "Any") else f" -> {function.returns}"
    text = f"{function.name}({', '.join(_arguments(function))}){returns}"
    return textwrap.fill(text, _LINE_LENGTH, subsequent_indent="    ")


def _members(cls: griffe.Class) -> Iterator[str]:
    """A table of the members that have a docstring, and then the other attributes by name."""
    keys = getattr(getattr(backtest, cls.name, None), "model_fields", ())
    rows, plain = [], []
    for name, member in public_members(cls).items():
        if name in keys or f"{cls.name}.{name}" in _FOR_THE_ENGINE:
            continue
        if member.docstring:
            call = f"({', '.join(_arguments(member))})" if member.is_function else ""
            rows.append((f"`{name}{call}`", member.docstring.value))
        elif not member.is_function:
            plain.append(name)
    if rows:
        yield table(("Member", "Meaning"), rows)
    if plain:
        yield f"{'Further attributes' if rows else 'Attributes'}: {code_list(plain)}."
    if keys:
        yield "Its other attributes are the [scenario's keys](scenario.md)."


def _entry(found: Any) -> Iterator[str]:
    yield f"### `{found.name}`"
    if found.is_function:
        yield f"```py\n{_signature(found)}\n```"
    if found.docstring:
        yield found.docstring.value
    if found.is_class:
        yield from _members(found)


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
