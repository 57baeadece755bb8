"""The errors that a user can fix."""

import difflib
from collections.abc import Iterable


class BacktestError(Exception):
    """Bad input. The message names the cause and the fix; the command line shows no traceback."""


class PluginError(BacktestError):
    """A user's own code raised. The original exception is the `__cause__`."""


def suggest(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists them all."""
    choices = sorted(choices)
    close = difflib.get_close_matches(name.lower(), choices, n=1, cutoff=0.7)
    if close:
        return f"Did you mean '{close[0]}'?"
    return f"Choose from: {', '.join(choices)}." if choices else "There are none to choose from."
