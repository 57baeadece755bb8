"""`strategies` and `forecasters` are the user's own modules first, and the built-ins otherwise.

The built-ins load as `backtest_strategies` and `backtest_forecasters`. Importing this package adds
a hook to Python's imports, and backtest_names.pth does so whenever Python starts. That is why this
file imports nothing that is not loaded already, and why it lies outside `backtest`: an unrelated
program may have a backtest.py of its own.
"""

import sys

OWN_NAMES = {"strategies": "backtest_strategies", "forecasters": "backtest_forecasters"}
_SERVED = {*OWN_NAMES, *OWN_NAMES.values()}


class _Hook:
    def find_spec(
        self, name: str, path: "list[str] | None" = None, target: object = None
    ) -> object:
        if name.partition(".")[0] not in _SERVED:
            return None
        from backtest_names.finder import find_spec

        return find_spec(name, path)


HOOK: object = _Hook()
sys.meta_path.insert(0, HOOK)  # type: ignore[arg-type]
