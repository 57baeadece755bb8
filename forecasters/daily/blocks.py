"""Training rows in blocks of days. A block fits the processor's cache, and a refit meets most of
the blocks of the fit before it again."""

import hashlib
from collections import OrderedDict
from collections.abc import Callable
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from .days import DayRows

BLOCK_DAYS = 32
_MOST_BLOCKS = 80  # Three models of two years, or 30 MB of features.

Made = TypeVar("Made")

_remembered: OrderedDict[tuple, Any] = OrderedDict()


def in_blocks(rows: DayRows) -> list[DayRows]:
    """The blocks begin on fixed dates, wherever the rows do."""
    starts = np.flatnonzero(np.diff(rows.days // BLOCK_DAYS)) + 1
    return [rows.select(slice(*ends)) for ends in pairwise([0, *starts, len(rows.days)])]


def remembered(make: Callable[[DayRows, bool], Made], block: DayRows, option: bool) -> Made:
    """`make(block, option)`, or what it gave before for the very same values."""
    key = make, option, _fingerprint(block)
    made = _remembered[key] = _remembered.pop(key, None) or make(block, option)
    if len(_remembered) > _MOST_BLOCKS:
        _remembered.popitem(last=False)
    return made


def _fingerprint(rows: DayRows) -> bytes:
    inputs = [(source, track.ahead is None) for source, track in rows.inputs.items()]
    digest = hashlib.sha256(repr((rows.country, rows.target.shape, inputs)).encode())
    tracks = [part for track in rows.inputs.values() for part in (track.past, track.ahead)]
    for values in (rows.days, rows.past_days, rows.target, *tracks):
        if values is not None:
            digest.update(np.ascontiguousarray(values).data)
    return digest.digest()
