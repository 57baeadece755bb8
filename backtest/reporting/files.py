"""Writing a file whole or not at all."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from backtest.base.errors import BacktestError
from backtest.results.drafts import draft_of


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of `path` if all goes well."""
    try:
        with draft_of(path) as draft:
            yield draft
            draft.replace(path)
    except OSError as error:
        raise BacktestError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Close it if it is open, or choose another place."
        ) from None
