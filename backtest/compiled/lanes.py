"""Several records of one kind side by side, so that one instruction can work on them all.

Each 8-byte word of the record becomes a row, with a lane for each record. Compiled code reads a
lane as it would any record, and the compiler turns a loop over the lanes into vector instructions.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from backtest.compiled.native import Record, floats_of, inlined, intrinsic

WORD = 8
_CACHE_LINE = 64


def side_by_side(dtype: np.dtype, width: int) -> np.dtype:
    """The type of the first of `width` lanes. The record may nest others, but no array."""
    if width == 1 or dtype.names is None or dtype.fields is None:
        return dtype
    fields = [dtype.fields[name][:2] for name in dtype.names]
    layout: Any = {
        "names": dtype.names,
        "formats": [side_by_side(kind, width) for kind, _ in fields],
        "offsets": [offset // WORD * WORD * width + offset % WORD for _, offset in fields],
        "itemsize": dtype.itemsize * width,
    }
    return np.dtype(layout, align=True)


def pack(records: np.ndarray, width: int) -> np.ndarray:
    """The last axis in blocks of `width` lanes, filled up with zeros. For one lane, no copy."""
    if width == 1:
        return records
    *rows, count = records.shape
    padded = np.zeros((*rows, -(-count // width) * width), records.dtype)
    room = np.empty(padded.nbytes + _CACHE_LINE, np.uint8)
    aligned = room[-room.ctypes.data % _CACHE_LINE :][: padded.nbytes]
    blocks = aligned.view(side_by_side(records.dtype, width)).reshape(*rows, -1)
    padded[..., :count] = records
    lanes = _lanes_of(blocks, width)
    lanes[...] = padded.view(np.int64).reshape(lanes.shape)
    return blocks


def unpack(blocks: np.ndarray, like: np.ndarray, field: str | None = None) -> np.ndarray:
    """The records in what `pack` made of `like`, or a field of theirs that fills whole words."""
    if blocks is like:
        return like if field is None else like[field]
    fields: Any = like.dtype.fields
    kind, offset = (like.dtype, 0) if field is None else fields[field][:2]
    lanes = _lanes_of(blocks, blocks.itemsize // like.itemsize)
    words = np.ascontiguousarray(lanes[..., offset // WORD : (offset + kind.itemsize) // WORD])
    return words.reshape(*like.shape[:-1], -1).view(kind)[..., : like.shape[-1]]


def _lanes_of(blocks: np.ndarray, width: int) -> np.ndarray:
    """A view by block, lane and word."""
    return blocks.view(np.int64).reshape(*blocks.shape, -1, width).swapaxes(-1, -2)


@intrinsic
def local_record(_context: Any, kind: Any) -> Any:
    """An unset record of a numpy dtype, which lasts until the calling function returns.

    It lies on the stack, so the compiler knows that writing to it changes nothing else.
    """

    def generate(target: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        with builder.goto_entry_block():
            pointer = builder.alloca(target.get_data_type(kind.dtype))
        pointer.align = _CACHE_LINE
        return pointer

    return kind.dtype(kind), generate


@intrinsic
def lane(_context: Any, first: Any, place: Any) -> Any:
    """The record that lies `place` lanes beside the first. Of a tuple of records, each one's."""

    def generate(target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        def moved(pointer: Any) -> Any:
            words = builder.bitcast(pointer, ir.DoubleType().as_pointer())
            return builder.bitcast(builder.gep(words, [arguments[1]], True), pointer.type)

        if isinstance(first, types.Record):
            return moved(arguments[0])
        pointers = [builder.extract_value(arguments[0], index) for index in range(len(first))]
        return target.make_tuple(builder, first, list(map(moved, pointers)))

    return first(first, types.int64), generate


@intrinsic
def words_in(_context: Any, record: Any) -> Any:
    """The size of a record with all its lanes, as a constant."""

    def generate(*_: Any) -> Any:
        return ir.IntType(64)(record.size // WORD)

    return types.int64(record), generate


@intrinsic
def opaque(_context: Any, number: Any) -> Any:
    """A number that the compiler cannot see through.

    As a loop's count it prevents unrolling, which takes minutes to compile. As its index it
    prevents vector instructions, which are slow at looking up tables.
    """

    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [ir.IntType(64)])
        return builder.asm(kind, "", "=r,0", arguments, side_effect=False)

    return types.int64(types.int64), generate


@inlined
def clear(record: Record) -> None:
    """Set all lanes of a record to zero."""
    for word in range(words_in(record)):
        floats_of(record)[word] = 0.0
