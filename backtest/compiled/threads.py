"""How many threads compiled code may run on."""

import numba


def most_threads() -> int:
    """The cores that this process may use, or NUMBA_NUM_THREADS."""
    return vars(numba.config)["NUMBA_NUM_THREADS"]
