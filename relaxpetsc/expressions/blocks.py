"""Small dense blocks for kernels, with each column in one vector register. numba would leave them scalar.

Blocks are given by their addresses, and stored by columns. `size` and `columns` must be constants.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import for_range
from numba.extending import intrinsic

from .lowering import FUSABLE

_DOUBLE, _INDEX, _LANE = ir.DoubleType(), ir.IntType(64), ir.IntType(32)


class _Columns:
    def __init__(self, builder: Any, size: int) -> None:
        self._builder, self._size, self._type = builder, size, ir.VectorType(_DOUBLE, size)

    def pointer(self, address: Any, offset: int, kind: Any = None) -> Any:
        moved = self._builder.add(address, _INDEX(8 * offset))
        return self._builder.inttoptr(moved, (kind or self._type).as_pointer())

    def load(self, address: Any, column: int) -> Any:
        return self._builder.load(self.pointer(address, column * self._size), align=8)

    def store(self, value: Any, address: Any, column: int) -> None:
        self._builder.store(value, self.pointer(address, column * self._size), align=8)

    def scaled(self, column: Any, factor: Any) -> Any:
        first = self._builder.insert_element(self._type(ir.Undefined), factor, _LANE(0))
        spread = self._builder.shuffle_vector(first, first, ir.VectorType(_LANE, self._size)(None))
        return self._builder.fmul(column, spread, flags=FUSABLE)


def _product(size: int, columns: int, subtracts: bool) -> Any:
    def generate(context: Any, builder: Any, _types: Any, args: Any) -> None:
        (out, block, others), access = args[:3], _Columns(builder, size)
        loaded = [access.load(block, k) for k in range(size)]
        with for_range(builder, context.get_constant(types.int64, columns)) as loop:
            target, origin = (
                builder.add(each, builder.mul(loop.index, _INDEX(8 * size))) for each in (out, others)
            )
            factors = [builder.load(access.pointer(origin, k, _DOUBLE)) for k in range(size)]
            terms = [access.scaled(column, factor) for column, factor in zip(loaded, factors, strict=True)]
            total = access.load(target, 0) if subtracts else terms.pop()
            for term in terms:
                total = (builder.fsub if subtracts else builder.fadd)(total, term, flags=FUSABLE)
            access.store(total, target, 0)

    return generate


@intrinsic(prefer_literal=True)
def multiply(_context: Any, out: Any, block: Any, others: Any, size: Any, columns: Any) -> Any:
    """out = block others, where those two have that many columns, and may be the same."""
    return types.void(*[types.int64] * 3, size, columns), _product(
        size.literal_value, columns.literal_value, False
    )


@intrinsic(prefer_literal=True)
def subtract_product(_context: Any, out: Any, block: Any, others: Any, size: Any, columns: Any) -> Any:
    """out -= block others."""
    return types.void(*[types.int64] * 3, size, columns), _product(
        size.literal_value, columns.literal_value, True
    )


@intrinsic(prefer_literal=True)
def invert(_context: Any, block: Any, size: Any) -> Any:
    """Inverts a block in place, by Gauss and Jordan's elimination without pivoting."""
    count = size.literal_value

    def generate(_context: Any, builder: Any, _types: Any, args: Any) -> None:
        access = _Columns(builder, count)
        columns = [access.load(args[0], k) for k in range(count)]
        for pivot in range(count):
            factors = [builder.extract_element(each, _LANE(pivot)) for each in columns]
            columns = [
                builder.insert_element(c, _DOUBLE(float(k == pivot)), _LANE(pivot))
                for k, c in enumerate(columns)
            ]
            unit = access.scaled(columns[pivot], builder.fdiv(_DOUBLE(1.0), factors[pivot]))
            columns = [
                unit if k == pivot else builder.fsub(column, access.scaled(unit, factors[k]), flags=FUSABLE)
                for k, column in enumerate(columns)
            ]
        for k, column in enumerate(columns):
            access.store(column, args[0], k)

    return types.void(types.int64, size), generate


@intrinsic
def transpose(_context: Any, out: Any, out_stride: Any, origin: Any, stride: Any) -> Any:
    """Copies four rows of four numbers as columns. The strides count numbers."""

    def generate(_context: Any, builder: Any, _types: Any, args: Any) -> None:
        access, lanes = _Columns(builder, 4), ir.VectorType(_LANE, 4)

        def row(address: Any, stride: Any, index: int) -> Any:
            return builder.add(address, builder.mul(stride, _INDEX(8 * index)))

        rows = [access.load(row(args[2], args[3], index), 0) for index in range(4)]
        for _ in range(2):
            picks = [(k, lanes(each)) for k in (0, 1) for each in ([0, 4, 1, 5], [2, 6, 3, 7])]
            rows = [builder.shuffle_vector(rows[k], rows[k + 2], each) for k, each in picks]
        for index, each in enumerate(rows):
            access.store(each, row(args[0], args[1], index), 0)

    return types.void(*[types.int64] * 4), generate
