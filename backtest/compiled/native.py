"""The kernel's compile options, and the few things it needs that numba's Python cannot say."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

from backtest.compiled.calls import HAS_DIRECT_ADDRESSES
from backtest.compiled.decorators import lean_jit

compiled = lean_jit(nogil=True, fastmath={"contract"})
inlined = lean_jit(forceinline=True, fastmath={"contract"})

# An unsigned index spares the test for counting from the end.
unsigned: Any = np.uint64

intrinsic: Any = extending.intrinsic

# A numpy record inside compiled code: its fields are attributes.
Record = Any


@intrinsic
def floats_of(_context: Any, record: Any) -> Any:
    """A record that holds only floats, as a pointer to them."""

    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(record), generate


@intrinsic
def _bytes_at(_context: Any, address: Any) -> Any:
    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], ir.IntType(8).as_pointer())

    return types.CPointer(types.uint8)(types.int64), generate


@compiled
def copy_bytes(source_address: int, target_address: int, count: int) -> None:
    source, target = _bytes_at(source_address), _bytes_at(target_address)
    for index in range(count):
        target[index] = source[index]


@intrinsic
def call_controller(_context: Any, address: Any, inputs: Any, settings: Any, memory: Any) -> Any:
    """Call a compiled controller by its address; NaN if it raised.

    Going through the address keeps the kernel's machine code the same for every controller.
    `settings` and `memory` are the addresses of records.
    """

    def generate(target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        pointers = [builder.inttoptr(value, arguments[1].type) for value in arguments[2:]]
        if not HAS_DIRECT_ADDRESSES:  # Then it is the address of a C function.
            kind = ir.FunctionType(ir.DoubleType(), [arguments[1].type] * 3)
            function = builder.inttoptr(arguments[0], kind.as_pointer())
            return builder.call(function, [arguments[1], *pointers])
        records = (inputs, inputs, inputs)
        kind = target.call_conv.get_function_type(types.float64, records)
        function = builder.inttoptr(arguments[0], kind.as_pointer())
        status, result = target.call_conv.call_function(
            builder, function, types.float64, records, [arguments[1], *pointers]
        )
        return builder.select(status.is_error, ir.DoubleType()(float("nan")), result)

    return types.float64(types.int64, inputs, types.int64, types.int64), generate
