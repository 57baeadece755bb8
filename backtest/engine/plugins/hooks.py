"""Slips in a strategy's hooks that would otherwise cost all revenue in silence.

They give warnings and never errors, since what looks like a slip may be a helper that works.
"""

import difflib
import inspect
from collections.abc import Callable, Iterator
from types import CodeType
from typing import Any

from backtest.base.notes import Notes

HOOKS = ("start", "on_gate", "finish")
# What other backtesters call these hooks.
_OTHER_NAMES = {
    "start": ("on_start", "initialize", "initialise", "init", "on_init", "setup", "begin"),
    "on_gate": ("gate", "at_gate", "on_auction"),
    "finish": ("on_finish", "on_stop", "on_end", "stop", "end", "finalize", "finalise"),
}
_HOOK_OF = {name: hook for hook in HOOKS for name in (hook, *_OTHER_NAMES[hook])}
RETURN_IS_IGNORED = (
    "What a hook returns is ignored: trade with ctx.order(...), or set the battery's power with "
    "ctx.dispatch(...)."
)
IS_NEVER_CALLED = "is never called, because no hook has that name."


def hook_call(notes: Notes, hook: Callable[..., object], *arguments: Any) -> Callable[[], None]:
    """A call of a hook or of a timer's callback, which warns if it returns a value."""

    def call() -> None:
        if (returned := hook(*arguments)) is not None:
            _warn_of_return(notes, hook, returned)

    return call


def _warn_of_return(notes: Notes, hook: Callable[..., object], returned: object) -> None:
    # A lambda that makes several calls returns a tuple of None.
    is_only_calls = isinstance(returned, list | tuple) and all(item is None for item in returned)
    if is_only_calls or isinstance(returned, bool):
        return
    name = getattr(hook, "__name__", "callback").strip("<>")
    if inspect.isgenerator(returned) or inspect.iscoroutine(returned):
        returned.close()
        slip = f"The strategy's {name} never ran, because it is written with yield or async."
    else:
        slip = f"The strategy's {name} returned a value of type {type(returned).__name__}."
    notes.add("warning", f"{slip} {RETURN_IS_IGNORED}")


def misspelt_hooks(strategy: type) -> Iterator[str]:
    """A sentence for each unused method that is named nearly like a hook that its class lacks."""
    for owner, name in unused_methods(strategy):
        close = difflib.get_close_matches(name.lower(), _HOOK_OF, n=1, cutoff=0.8)
        classes = strategy.__mro__[: strategy.__mro__.index(owner) + 1]
        if close and not any(_HOOK_OF[close[0]] in vars(one) for one in classes):
            yield f"{owner.__name__}.{name} {IS_NEVER_CALLED} Did you mean '{_HOOK_OF[close[0]]}'?"


def unused_methods(strategy: type) -> Iterator[tuple[type, str]]:
    """The public methods of a user's classes that are no hooks, and that no other method names."""
    own = [one for one in strategy.__mro__ if not _is_built_in(one)]
    inherited = {name for one in strategy.__mro__ if one not in own for name in vars(one)}
    codes = [(one, name, _code_of(item)) for one in own for name, item in vars(one).items()]
    named = {name for _, _, code in codes if code for name in _names_in(code)}
    for owner, name, code in codes:
        is_method = code is not None and not isinstance(vars(owner)[name], property)
        if is_method and not name.startswith("_") and name not in named | inherited:
            yield owner, name


def _is_built_in(one: type) -> bool:
    return one.__module__.partition(".")[0] in ("builtins", "backtest", "backtest_strategies")


def _code_of(member: object) -> CodeType | None:
    function = member.fget if isinstance(member, property) else getattr(member, "__func__", member)
    return inspect.unwrap(function).__code__ if inspect.isfunction(function) else None


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
        elif isinstance(constant, str):
            yield constant
