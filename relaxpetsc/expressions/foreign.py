"""Lets kernels be called from C, which can hand them only one address, and lets them call C in turn.

That address is a `Workspace`'s. A kernel gets each array back by its place there. Handles and
pointers are all passed as 64-bit integers.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from ..arrays import Array

Status = int  # as a kernel's result, it makes the kernel a C function that returns an int
_WORD, _COLUMNS = ir.IntType(64), 4


class Workspace:
    """Keeps contiguous arrays of doubles, with up to three axes, and a table of where they are."""

    def __init__(self, arrays: Sequence[Array]) -> None:
        self.arrays = list(arrays)
        self._table = np.array(
            [(each.ctypes.data, *each.shape, 0, 0)[:_COLUMNS] for each in arrays], dtype=np.int64
        )
        self.address = self._table.ctypes.data


def _array(context: Any, builder: Any, kind: Any, address: Any, shape: list[Any]) -> Any:
    strides = [_WORD(8)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(address, ir.DoubleType().as_pointer())
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=_WORD(8), meminfo=None)
    return array._getvalue()


def _reader(axes: int) -> Any:
    kind = types.Array(types.float64, axes, "C")

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        row = builder.gep(
            builder.inttoptr(args[0], _WORD.as_pointer()), [builder.mul(args[1], _WORD(_COLUMNS))]
        )
        address, *shape = (builder.load(cgutils.gep(builder, row, column)) for column in range(1 + axes))
        return _array(context, builder, kind, address, shape)

    @intrinsic
    def read(_context: Any, workspace: Any, place: Any) -> Any:
        return kind(types.int64, types.int64), generate

    return read


vector, matrix, stack = map(_reader, (1, 2, 3))


@intrinsic
def matrix_at(_context: Any, address: Any, rows: Any, columns: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _array(context, builder, signature.return_type, args[0], list(args[1:]))

    return types.float64[:, ::1](types.int64, types.int64, types.int64), generate


@intrinsic
def vector_at(_context: Any, address: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _array(context, builder, signature.return_type, args[0], [args[1]])

    return types.float64[::1](types.int64, types.int64), generate


@intrinsic
def call_at(_context: Any, address: Any, arguments: Any) -> Any:
    """Calls a kernel that is a C function, with a tuple of numbers and of arrays, which go as addresses."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [
            builder.ptrtoint(context.make_array(kind)(context, builder, value).data, _WORD)
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args[1], cgutils.unpack_tuple(builder, args[1]), strict=True)
        ]
        shape = ir.FunctionType(ir.IntType(32), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], shape.as_pointer()), values)
        return context.get_dummy_value()

    return types.none(types.int64, arguments), generate


def provide(name: str, address: int) -> None:
    """Says where a C function is. Do so before a kernel that calls it is compiled or loaded."""
    binding.add_symbol(f"relaxpetsc_{name}", address)


def exchanging(name: str) -> Any:
    """Returns, for kernels, a C function of a handle and a pointer to a word, as f(handle, word) -> the new
    word.
    """

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        shape = ir.FunctionType(ir.IntType(32), [_WORD, _WORD.as_pointer()])
        key = cgutils.alloca_once_value(builder, args[1])
        builder.call(
            cgutils.get_or_insert_function(builder.module, shape, f"relaxpetsc_{name}"), [args[0], key]
        )
        return builder.load(key)

    @intrinsic
    def call(_context: Any, handle: Any, key: Any) -> Any:
        return types.int64(types.int64, types.int64), generate

    return call
