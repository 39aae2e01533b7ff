"""Turns an expression tree into LLVM instructions inside a kernel. No source text is generated."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .tree import Node

_DOUBLE = ir.DoubleType()
FUSABLE = ("contract",)
ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_BUILT_IN = {"abs": "llvm.fabs.f64", "floor": "llvm.floor.f64", "sqrt": "llvm.sqrt.f64", "^": "llvm.pow.f64"}


def scalar_function(tree: Node, names: Sequence[str]) -> Any:
    """A kernel's f(u, parameters), inlined wherever it is called."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        values = {name: builder.extract_value(args[1], index) for index, name in enumerate(names)}
        values["u"] = args[0]
        return tree.fold(lambda node, operands: _emit(builder, node, operands, values))

    @intrinsic
    def function(_context: Any, u: Any, parameters: Any) -> Any:
        return types.float64(types.float64, parameters), generate

    return function


def tuple_loader(count: int) -> Any:
    """Reads the first entries of an array into a tuple, which stays in registers through a loop."""
    result = types.UniTuple(types.float64, max(count, 1))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        loaded = [builder.load(cgutils.gep(builder, data, index)) for index in range(count)]
        return context.make_tuple(builder, result, loaded or [_DOUBLE(0.0)])

    @intrinsic
    def load(_context: Any, array: Any) -> Any:
        return result(array), generate

    return load


def _emit(builder: Any, node: Node, args: list[Any], values: Mapping[str, Any]) -> Any:
    if node.op == "number":
        return _DOUBLE(node.value)
    if node.op == "name":
        return values[node.value]
    if node.op in ("<", "<=", "=="):
        return builder.select(builder.fcmp_ordered(node.op, *args), _DOUBLE(1.0), _DOUBLE(0.0))
    if node.op == "where":
        return builder.select(builder.fcmp_unordered("!=", args[0], _DOUBLE(0.0)), args[1], args[2])
    if node.op == "table":
        return spline_value(builder, node.value, *args)
    constant = node.args[-1].value if node.args[-1].op == "number" else np.nan
    if node.op == "/" and 1e-300 < abs(constant) < 1e300:
        return builder.fmul(args[0], _DOUBLE(1 / constant), flags=FUSABLE)
    if node.op in ARITHMETIC:
        return getattr(builder, ARITHMETIC[node.op])(*args, flags=FUSABLE)
    if node.op == "^" and constant.is_integer() and abs(constant) <= 64:
        power = whole_power(builder, args[0], int(abs(constant)), _DOUBLE(1.0))
        return builder.fdiv(_DOUBLE(1.0), power) if constant < 0 else power
    # The remaining operations have the C library's names.
    return c_function(builder, _BUILT_IN.get(node.op, node.op), args)


def c_function(builder: Any, name: str, args: Sequence[Any]) -> Any:
    shape = ir.FunctionType(args[0].type, [each.type for each in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), args)


def whole_power(builder: Any, base: Any, exponent: int, one: Any) -> Any:
    if exponent < 2:
        return base if exponent else one
    half = whole_power(builder, base, exponent // 2, one)
    square = builder.fmul(half, half, flags=FUSABLE)
    return builder.fmul(square, base, flags=FUSABLE) if exponent % 2 else square


def spline_value(builder: Any, shape: tuple[int, int], u: Any, start: Any, end: Any, address: Any) -> Any:
    """Horner's rule on the piece that holds u; NaN outside the table."""
    (terms, pieces), integer = shape, ir.IntType(64)
    data = builder.inttoptr(builder.fptosi(address, integer), _DOUBLE.as_pointer())
    width = builder.fdiv(builder.fsub(end, start), _DOUBLE(pieces))
    inside = builder.and_(builder.fcmp_ordered(">=", u, start), builder.fcmp_ordered("<=", u, end))
    distance = builder.select(inside, builder.fsub(u, start), _DOUBLE(0.0))
    piece = builder.fptosi(builder.fmul(distance, builder.fdiv(_DOUBLE(1 - 1e-14), width)), integer)
    local = builder.fsub(distance, builder.fmul(builder.sitofp(piece, _DOUBLE), width))
    value = _DOUBLE(0.0)
    for term in range(terms):
        address = builder.gep(data, [builder.add(builder.mul(piece, integer(terms)), integer(term))])
        value = builder.fadd(builder.fmul(value, local), builder.load(address))
    return builder.select(inside, value, _DOUBLE(np.nan))
