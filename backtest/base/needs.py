"""What a key needs in order to act, and the warning for one that lacks it."""

from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from typing import NamedTuple


class Need(NamedTuple):
    keys: str
    """Names within one table, with spaces between. `*` stands for any text."""
    is_met: object
    what: str
    """It completes the sentence "It needs ..."."""


Idle = Iterator[tuple[str, str]]
"""Keys that cannot act, each with the sentence that says why."""


def unmet(table: str, needs: Iterable[Need], given: Iterable[str]) -> Idle:
    inside = [key for key in given if key.startswith(f"{table}.")]
    for need in needs if inside else ():
        for name in () if need.is_met else need.keys.split():
            for key in inside:
                if fnmatchcase(key.removeprefix(f"{table}."), name):
                    yield key, f"It needs {need.what}."


def warnings_of(idle: Idle) -> dict[str, str]:
    """For each key, a warning with the first of its reasons."""
    warnings: dict[str, str] = {}
    for key, reason in idle:
        warnings.setdefault(key, f"{key} has no effect here. {reason}")
    return warnings
