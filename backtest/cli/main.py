"""The `backtest` command."""

import gc
import os
import sys
import traceback
from collections.abc import Callable
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from backtest.base.errors import BacktestError, PluginError
from backtest.cli import data, forecast, init, network, report, run, sites, studies
from backtest_names.finder import FOLDERS

_GROUPS: dict[str, tuple[Callable[..., None], ...]] = {
    "Everyday commands": (init.init, run.run, report.compare, run.audit, report.report, run.demo),
    "Data": (data.fetch, data.import_, data.inspect),
    "Studies of many runs": (
        studies.lifetime,
        studies.size,
        studies.sweep,
        studies.tune,
        studies.services,
        forecast.forecast,
    ),
    "Special studies": (network.network, sites.design, sites.replay),
}
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_OUR_PACKAGES = [Path(__file__).parents[1], *FOLDERS.values()]


def _name_of(command: Callable[..., None]) -> str:
    return command.__name__.rstrip("_")


class _GroupedCommands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for title, commands in _GROUPS.items():
            rows = [(_name_of(one).ljust(width), _first_line(one.__doc__)) for one in commands]
            with formatter.section(title):
                formatter.write_dl(rows)


def _first_line(text: str | None) -> str:
    return (text or "").partition("\n")[0]


app = typer.Typer(
    cls=_GroupedCommands,
    help="Backtest batteries in European electricity markets, with no look-ahead.",
    epilog="To begin, run `backtest init merchant my-project`. For the options of a command, run "
    "`backtest COMMAND --help`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": 110, "help_option_names": ["-h", "--help"]},
)
for _command in chain.from_iterable(_GROUPS.values()):
    app.command(_name_of(_command), epilog=init.EPILOG if _command is init.init else None)(_command)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"battery-backtest {version('battery-backtest')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """The options that come before a command."""


def launch() -> None:
    """The installed command. Its libraries hold many objects that are never garbage."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        main()
    finally:
        gc.freeze()  # Or the interpreter would walk through them all once more, to exit.


def main() -> None:
    try:
        app()
    except BacktestError as error:
        if os.environ.get("BACKTEST_DEBUG"):
            raise
        if isinstance(error, PluginError) and error.__cause__:
            _print_users_traceback(error.__cause__)
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1)


def _print_users_traceback(error: BaseException) -> None:
    """From the first frame that is not ours; all of it if the fault lies in a built-in."""
    frame = error.__traceback__
    while frame and _is_ours(frame.tb_frame.f_code.co_filename):
        frame = frame.tb_next
    only_the_error = isinstance(error, SyntaxError)
    traceback.print_exception(
        type(error), error, frame or (None if only_the_error else error.__traceback__)
    )


def _is_ours(file: str) -> bool:
    is_glue = Path(file).name in ("contextlib.py", "functools.py")
    return is_glue or any(Path(file).is_relative_to(package) for package in _OUR_PACKAGES)
