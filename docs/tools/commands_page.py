"""The reference of the commands, from their own help."""

import inspect
from collections.abc import Iterator
from typing import Any

import typer

from backtest.cli.main import app
from backtest.studies.investment.joint_sizing import Design
from docs.tools.markdown import code_list, table
from docs.tools.scenario_page import key_table

HEAD = """# Commands

`backtest COMMAND --help` shows the same text, and `backtest --version` the version. A command that
fails names the cause and exits with a code other than 0. `BACKTEST_DEBUG=1` adds the traceback."""


def _placeholder(parameter: Any) -> str:
    word = (parameter.metavar or parameter.name.upper()).removesuffix("...")
    return word[1:-1] if word.startswith("[") and word.endswith("]") else word


def _usage(name: str, command: Any) -> str:
    words = ["backtest", name]
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            word = _placeholder(parameter) + "..." * (parameter.nargs == -1)
            words.append(word if parameter.required else f"[{word}]")
        elif parameter.required:
            words += [parameter.opts[0], _placeholder(parameter)]
    return " ".join(words)


def _row(parameter: Any) -> tuple[str, str]:
    meaning = parameter.help or ""
    if parameter.param_type_name == "argument":
        return f"`{_placeholder(parameter)}`", meaning
    if parameter.is_flag:
        return code_list(parameter.opts + parameter.secondary_opts), meaning
    if parameter.default not in (None, (), []):
        meaning += f" The default is `{parameter.default}`."
    return f"`{parameter.opts[0]} {_placeholder(parameter)}`", meaning


def _section(name: str, command: Any) -> Iterator[str]:
    yield f"## `{name}`"
    yield f"```text\n{_usage(name, command)}\n```"
    yield inspect.cleandoc(command.help).replace("\b\n", "")
    yield table(("Argument", "Meaning"), [row for row in map(_row, command.params) if row[1]])
    if name == "design":
        yield "`--with` takes these keys:"
        yield key_table(Design, "", {})


def page() -> str:
    commands = typer.main.get_command(app).commands
    return "\n\n".join([HEAD, *(part for item in commands.items() for part in _section(*item))])
