"""Whether the parts of numba that are not public are still where we expect them."""

import warnings
from functools import cache
from pkgutil import resolve_name

import numba


def are_present(*names: str, otherwise: str) -> bool:
    """Look for each "module:attribute". If one is gone, warn of what happens `otherwise`."""
    for name in names:
        try:
            resolve_name(name)
        except (ImportError, AttributeError):
            warn_of_fallback(f"{name} is gone", otherwise)
            return False
    return True


@cache
def warn_of_fallback(cause: str, consequence: str) -> None:
    warnings.warn(
        f"numba {numba.__version__} has changed inside ({cause}), so {consequence}. Results are "
        "the same. Install a version of numba that battery-backtest supports.",
        RuntimeWarning,
        stacklevel=1,
    )
