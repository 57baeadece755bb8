"""Between a `Log`'s columns and the row, with a lane for each unit, that the kernel adds to.

`logs` holds the values of one log for each unit, or of one that all units share.
"""

from backtest.base.periods import SLOT_S, Floats
from backtest.compiled import lean_jit
from backtest.compiled.lanes import lane, local_record, opaque, words_in
from backtest.compiled.native import Record, compiled, floats_of, inlined, unsigned
from backtest.plant.log import NAMES
from backtest.plant.records import LOG

_RESERVE_COLUMNS = NAMES.index("grid_mwh")  # These come first, and are only used by groups of one.


@inlined
def take_up(row: Record, width: int, logs: Floats, slot: int) -> None:
    """Go on from what the slot's logs hold. A shared one is taken up by the first lane."""
    for place in range(len(logs)):
        words = floats_of(lane(row, place))
        for column in range(logs.shape[1]):
            words[column * width] = logs[place, column, unsigned(slot)]


@inlined
def put_down(row: Record, width: int, logs: Floats, slot: int, is_shared: bool) -> None:
    if is_shared and width > 1:
        _gather(floats_of(row), _RESERVE_COLUMNS * width, words_in(row), opaque(width))
    for place in range(len(logs)):
        _write(lane(row, place), width, logs[place], slot)


@compiled
def sum_logs(parts: Floats, log: Floats, first_s: int, end_s: int) -> None:
    """Set the slots of `log` between two times since the start to the sum of `parts`."""
    row = local_record(LOG)
    for slot in range(first_s // SLOT_S, -(-end_s // SLOT_S)):
        for column in range(len(log)):
            total = 0.0
            for part in range(len(parts)):
                total += parts[part, column, slot]
            floats_of(row)[column] = total
        _write(row, 1, log, slot)


@lean_jit(fastmath={"reassoc"})
def _gather(words: Floats, first_word: int, end_word: int, width: int) -> None:
    """Move all that the lanes hold into the first one."""
    for start in range(first_word, end_word, width):
        total = 0.0
        for word in range(start, start + width):
            total += words[word]
            words[word] = 0.0
        words[start] = total


@inlined
def _write(row: Record, width: int, log: Floats, slot: int) -> None:
    row.grid_mwh = row.export_mwh - row.import_mwh
    row.battery_mwh = row.discharged_mwh - row.charged_mwh
    row.soc = row.stored_mwh / row.capacity_mwh if row.capacity_mwh > 0 else 0.0
    for column in range(len(log)):
        value = floats_of(row)[column * width]
        if value != log[column, unsigned(slot)]:  # Writing a zero would take up memory.
            log[column, unsigned(slot)] = value
