"""The `backtest` command."""

import gc
import os
import sys
import traceback
from collections.abc import Callable
from pathlib import Path

import typer

from backtest.base.errors import BacktestError, PluginError
from backtest.cli import data, forecast, network, report, run, sites, studies
from backtest_names.finder import FOLDERS

_COMMANDS: tuple[Callable[..., None], ...] = (
    *(run.demo, run.run, run.audit),
    *(data.import_, data.fetch, data.inspect),
    *(report.report, report.compare, forecast.forecast),
    *(studies.sweep, studies.tune, studies.size, studies.lifetime, studies.services),
    *(sites.design, sites.replay, network.network),
)
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_OUR_PACKAGES = [Path(__file__).parents[1], *FOLDERS.values()]

app = typer.Typer(
    help="Backtest batteries in European electricity markets, with no look-ahead.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": 110},
)
for _command in _COMMANDS:
    app.command(_command.__name__.rstrip("_"))(_command)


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
