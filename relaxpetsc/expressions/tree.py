"""Expression trees: the operations they may hold, and their evaluation with NumPy."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import InputError

T = TypeVar("T")
_QUIET = ContextVar("quiet", default=False)


class Quietly:
    """A block in which NumPy does not warn. Within another it costs next to nothing, unlike np.errstate."""

    _state: Any

    def __enter__(self) -> None:
        self._state = None if _QUIET.get() else np.errstate(all="ignore")
        if self._state:
            self._state.__enter__()
            _QUIET.set(True)

    def __exit__(self, *error: Any) -> None:
        if self._state:
            _QUIET.set(False)
            self._state.__exit__(*error)


@dataclass(frozen=True)
class Operation:
    """`partials` are the derivatives in each argument, written in a, b and c."""

    apply: Callable[..., Any]
    partials: tuple[str, ...]


def _erf(a: Array) -> Array:
    from scipy.special import erf

    return erf(a)


OPERATIONS = {
    "+": Operation(np.add, ("1", "1")),
    "-": Operation(np.subtract, ("1", "-1")),
    "*": Operation(np.multiply, ("b", "a")),
    "/": Operation(np.divide, ("1/b", "-a/b^2")),
    "^": Operation(lambda a, b: np.asarray(a) ** b, ("b*a^(b-1)", "a^b*log(a)")),
    "<": Operation(lambda a, b: np.less(a, b).astype(float), ("0", "0")),
    "<=": Operation(lambda a, b: np.less_equal(a, b).astype(float), ("0", "0")),
    "==": Operation(lambda a, b: np.equal(a, b).astype(float), ("0", "0")),
    "where": Operation(lambda a, b, c: np.where(a != 0, b, c), ("0", "1", "1")),
    "abs": Operation(np.abs, ("where(a<0,-1,1)",)),
    "floor": Operation(np.floor, ("0",)),
    "sqrt": Operation(np.sqrt, ("0.5/sqrt(a)",)),
    "exp": Operation(np.exp, ("exp(a)",)),
    "log": Operation(np.log, ("1/a",)),
    "sin": Operation(np.sin, ("cos(a)",)),
    "cos": Operation(np.cos, ("-sin(a)",)),
    "tan": Operation(np.tan, ("1+tan(a)^2",)),
    "asin": Operation(np.arcsin, ("1/sqrt(1-a^2)",)),
    "acos": Operation(np.arccos, ("-1/sqrt(1-a^2)",)),
    "atan": Operation(np.arctan, ("1/(1+a^2)",)),
    "sinh": Operation(np.sinh, ("cosh(a)",)),
    "cosh": Operation(np.cosh, ("sinh(a)",)),
    "tanh": Operation(np.tanh, ("1-tanh(a)^2",)),
    "erf": Operation(_erf, ("2/sqrt(pi)*exp(-a^2)",)),
}


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """An operation on `args`, or a leaf: a "number" or a "name" with its `value`.

    A "spline" holds a piecewise polynomial of its one argument, on even pieces. A "call" holds any
    function of its arguments, such as a table; only NumPy can evaluate it. Python's operators build trees.
    """

    op: str
    args: tuple[Node, ...] = ()
    value: Any = None

    @cached_property
    def order(self) -> list[Node]:
        """The tree's nodes, each distinct node once, arguments first.

        Long sums are too deep for recursion.
        """
        done: dict[Node, None] = {}
        stack = [self]
        while stack:
            waiting = [arg for arg in stack[-1].args if arg not in done]
            if waiting:
                stack += waiting
            else:
                done[stack.pop()] = None
        return list(done)

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(node.value for node in self.order if node.op == "name")

    def fold(self, visit: Callable[[Node, list[T]], T]) -> T:
        """Combine results from the leaves up, dropping each after its last use."""
        last_user = {arg: node for node in self.order for arg in node.args}
        results: dict[Node, T] = {}
        for node in self.order:
            results[node] = visit(node, [results[arg] for arg in node.args])
            for arg in node.args:
                if last_user[arg] is node:
                    results.pop(arg, None)
        return results[self]

    @cached_property
    def _recipe(self) -> tuple[list[Any], list[tuple[int, str]], list[tuple[int, Any, list[int], list[int]]]]:
        """A slot for each node, with the numbers in place; the names' slots; and the operations.

        Each of those has its slot, its function, its arguments' slots, and those that it is the last to use.
        """
        slots = {node: slot for slot, node in enumerate(self.order)}
        last_user = {arg: node for node in self.order for arg in node.args}
        operations = [
            (
                slot,
                OPERATIONS[node.op].apply if node.op in OPERATIONS else node.value,
                [slots[arg] for arg in node.args],
                [slots[arg] for arg in node.args if last_user[arg] is node],
            )
            for node, slot in slots.items()
            if node.op not in ("number", "name")
        ]
        names = [(slot, node.value) for node, slot in slots.items() if node.op == "name"]
        return [node.value for node in slots], names, operations

    def evaluate(self, values: Mapping[str, Any]) -> Array:
        if not _QUIET.get():
            with Quietly():
                return self.evaluate(values)
        numbers, names, operations = self._recipe
        slots = numbers.copy()
        for slot, name in names:
            slots[slot] = values[name]
        for slot, function, arguments, spent in operations:
            slots[slot] = function(*map(slots.__getitem__, arguments))
            for each in spent:
                slots[each] = None
        return slots[-1]

    def equals(self, constant: float) -> bool:
        return self.op == "number" and self.value == constant

    def __add__(self, other: Operand) -> Node:
        return simplified("+", self, other)

    def __radd__(self, other: Operand) -> Node:
        return simplified("+", other, self)

    def __sub__(self, other: Operand) -> Node:
        return simplified("-", self, other)

    def __rsub__(self, other: Operand) -> Node:
        return simplified("-", other, self)

    def __mul__(self, other: Operand) -> Node:
        return simplified("*", self, other)

    def __rmul__(self, other: Operand) -> Node:
        return simplified("*", other, self)

    def __truediv__(self, other: Operand) -> Node:
        return simplified("/", self, other)

    def __rtruediv__(self, other: Operand) -> Node:
        return simplified("/", other, self)

    def __neg__(self) -> Node:
        return simplified("*", -1, self)

    def __abs__(self) -> Node:
        return simplified("abs", self)

    def __lt__(self, other: Operand) -> Node:
        return simplified("<", self, other)

    def __le__(self, other: Operand) -> Node:
        return simplified("<=", self, other)

    def __gt__(self, other: Operand) -> Node:
        return simplified("<", other, self)

    def __ge__(self, other: Operand) -> Node:
        return simplified("<=", other, self)


Operand: TypeAlias = Node | float


def number(value: float) -> Node:
    return Node("number", value=float(value))


def name(text: str) -> Node:
    return Node("name", value=text)


def apply(op: str, *args: Node) -> Node:
    """A new node, folded to a number if all its arguments are numbers."""
    if all(arg.op == "number" for arg in args):
        with np.errstate(all="ignore"):
            return number(OPERATIONS[op].apply(*(arg.value for arg in args)))
    return Node(op, args)


def simplified(op: str, *operands: Operand) -> Node:
    """Does what `apply` does, but without the work that a zero, a one or a known condition makes needless."""
    args = [each if isinstance(each, Node) else number(each) for each in operands]
    first, last = args[0], args[-1]
    if op == "where" and first.op == "number":
        return args[1] if first.value else last
    if op == "where" and (args[1] is last or (last.op == "number" and args[1].equals(last.value))):
        return last
    if op == "*" and first.op == "number" != last.op:
        return simplified(op, last, first)
    if (
        (op in "+-" and last.equals(0))
        or (op in "*/^" and last.equals(1))
        or (op in "*/" and first.equals(0))
    ):
        return first
    if op == "*" and last.equals(0) or op == "+" and first.equals(0):
        return last
    if op == "/" and last.op == "/" and last.args[0].equals(1):
        return simplified("*", first, last.args[1])
    if op == "-" and first.equals(0):
        return last * -1
    if op == "/" and last.op == "number" and abs(math.frexp(last.value)[0]) == 0.5:
        return first * (1 / last.value)
    if (
        op == "*"
        and first.op in "+-"
        and (term := _factored(first.args[1]))[0].op == "/"
        and term[0].args[1] is last
    ):
        return simplified(first.op, first.args[0] * last, term[0].args[0] * term[1])
    # Constant factors move outward, where they merge.
    (a, left), (b, right) = _factored(first), _factored(last)
    if op == "*" and last.op == "number" and left != 1:
        return simplified("*", a, left * last.value)
    if op in "*/" and "number" not in (first.op, last.op) and (left, right) != (1, 1):
        return simplified(op, a, b) * (left * right if op == "*" else left / right)
    if op in "+-" and abs(left) == abs(right) != 1:
        return simplified(op if left == right else "+-".replace(op, ""), a, b) * left
    return apply(op, *args)


def _factored(node: Node) -> tuple[Node, float]:
    is_scaled = node.op == "*" and node.args[1].op == "number" and node.args[1].value
    return (node.args[0], node.args[1].value) if is_scaled else (node, 1.0)


def substitute(tree: Node, replacements: Mapping[str, Node]) -> Node:
    def visit(node: Node, args: list[Node]) -> Node:
        if node.op == "name":
            return replacements.get(node.value, node)
        return apply(node.op, *args) if node.op in OPERATIONS else Node(node.op, tuple(args), node.value)

    return tree.fold(visit)


def partly_evaluated(tree: Node, values: Mapping[str, Any]) -> tuple[Node, dict[str, Any]]:
    """The tree with a new name for each largest part that these values settle, and the parts' values."""
    known = dict(values)

    def named(node: Node, rebuilt: Node) -> Node:
        if not node.args or not node.names <= values.keys():
            return rebuilt
        known[key := f"part {len(known)}"] = node.evaluate(values)
        return name(key)

    def visit(node: Node, args: list[Node]) -> Node:
        if not node.args or node.names <= values.keys():
            return node
        return Node(node.op, tuple(map(named, node.args, args)), node.value)

    return named(tree, tree.fold(visit)), known


def as_text(tree: Node) -> str:
    """Text that parses back to the same function."""

    def visit(node: Node, args: list[str]) -> str:
        if node.op == "number":
            return f"({node.value!r})" if node.value < 0 else repr(node.value)
        if node.op == "name":
            return node.value
        if sum(map(len, args)) > limits.WRITTEN_OUT_LENGTH:  # parts that are used twice double at each level
            raise InputError(
                f"with its definitions written out, an expression has over {limits.WRITTEN_OUT_LENGTH} "
                "characters. Let fewer of them use an earlier one more than once."
            )
        return f"{node.op}({', '.join(args)})" if node.op.isalpha() else f"({args[0]} {node.op} {args[1]})"

    return tree.fold(visit)
