"""The units that the kernel is working on, each in a lane of the same four records.

A group of one holds plain records. A wider one lets a stage work on several units at once.
"""

from typing import NamedTuple

from backtest.compiled.lanes import WORD, words_in
from backtest.compiled.native import Record, inlined
from backtest.plant.records import FLOW

WIDTH = 96  # Rows of a power of two would compete for the same places in the processor's cache.
_FLOW_WORDS = FLOW.itemsize // WORD


class Group(NamedTuple):
    """The records of its first unit. The bill is the running month's, and the log the slot's."""

    unit: Record
    flow: Record
    bill: Record
    log: Record


@inlined
def width_of(flow: Record) -> int:
    """To the compiler it is a constant."""
    return words_in(flow) // _FLOW_WORDS
