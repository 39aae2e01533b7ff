"""Algebra on several trees at once: substitution, derivatives along a direction, and small linear systems."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import lru_cache, reduce
from typing import Any, NamedTuple, TypeAlias

from .parser import parse
from .tree import OPERATIONS, Node, Operand, number, simplified

Trees: TypeAlias = Sequence[Node]
Values: TypeAlias = Mapping[str, Node]
ZERO, ONE = number(0), number(1)


def where(condition: Node, then: Operand, otherwise: Operand) -> Node:
    return simplified("where", condition, then, otherwise)


def least(a: Operand, b: Operand) -> Node:
    return where(simplified("<", a, b), a, b)


def greatest(a: Operand, b: Operand) -> Node:
    return where(simplified("<", b, a), a, b)


def clip(value: Node, low: Operand, high: Operand) -> Node:
    return least(greatest(value, low), high)


def minmod(a: Node, b: Node) -> Node:
    """Returns the one nearer to zero, or zero if their signs differ."""
    return clip(a, least(b, 0), greatest(b, 0))


def with_sign(size: Node, like: Node) -> Node:
    """Returns `size` with the sign of `like`, which only compiled loops can evaluate."""
    return Node("copysign", (size, like))


def every(conditions: Iterable[Node]) -> Node:
    return reduce(lambda a, b: where(a, b, 0), conditions, ONE)


def total(terms: Iterable[Node]) -> Node:
    return sum(terms, ZERO)


def times(matrix: Sequence[Trees], vector: Trees) -> list[Node]:
    return [total(a * b for a, b in zip(row, vector, strict=True)) for row in matrix]


def together(trees: Iterable[Node]) -> Node:
    """Returns one root over them all, so that what they share is visited once."""
    return _root(*trees)


@lru_cache(maxsize=64)
def _root(*trees: Node) -> Node:
    return Node("call", trees, lambda *values: values)


def fold_all(trees: Iterable[Node], visit: Callable[[Node, list[Any]], Any]) -> list[Any]:
    root = together(trees)
    return root.fold(lambda node, args: args if node is root else visit(node, args))


def rebuilt(node: Node, args: Sequence[Node], values: Values) -> Node:
    if not args:
        return values.get(node.value, node) if node.op == "name" else node
    return simplified(node.op, *args) if node.op in OPERATIONS else Node(node.op, tuple(args), node.value)


def at(trees: Iterable[Node], values: Values) -> list[Node]:
    """Returns the trees with these names replaced, and simplified."""
    return fold_all(trees, lambda node, args: rebuilt(node, args, values))


def replaced(trees: Trees, parts: Trees, by: Trees) -> list[Node]:
    """Returns the trees, with each of these parts replaced wherever it occurs."""
    places = dict[tuple[Any, ...], int]()
    others = dict(zip(fold_all(parts, lambda node, args: _place(places, node, args)), by, strict=True))

    def visit(node: Node, pairs: list[tuple[int, Node]]) -> tuple[int, Node]:
        place = _place(places, node, [pair[0] for pair in pairs])
        return place, others.get(place) or rebuilt(node, [pair[1] for pair in pairs], {})

    return [tree for _, tree in fold_all(trees, visit)]


def _place(places: dict[tuple[Any, ...], int], node: Node, args: list[int]) -> int:
    return places.setdefault((node.op, node.value, *args), len(places))


def along(trees: Iterable[Node], direction: Values, values: Values) -> list[Node]:
    """Returns the derivatives as each name moves at its rate in `direction`,
    taken where it has its `values`.
    """
    return tangents(
        trees, lambda node: direction.get(node.value, ZERO) if node.op == "name" else ZERO, values
    )


def tangents(trees: Iterable[Node], rate_of: Callable[[Node], Node], values: Values) -> list[Node]:
    """Returns the derivatives as each leaf moves at the rate that `rate_of` gives it."""

    def visit(node: Node, pairs: list[tuple[Node, Node]]) -> tuple[Node, Node]:
        args, rates = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
        value = rebuilt(node, args, values)
        if all(rate.equals(0) for rate in rates):
            return value, ZERO if args else rate_of(node)
        if node.op == "copysign":
            return value, rates[0] * with_sign(ONE, args[0]) * with_sign(ONE, args[1])
        if node.op == "where":
            return value, where(args[0], *rates[1:])  # chosen, since the other branch may be NaN
        if node.op in ("spline", "call"):
            return value, Node(node.op, tuple(args), node.value.derivative()) * rates[0]
        if node.op == "/":
            return value, (rates[0] - value * rates[1]) / args[1]
        partials = at(map(parse, OPERATIONS[node.op].partials), dict(zip("abc", args, strict=False)))
        return value, times([partials], rates)[0]

    return [rate for _, rate in fold_all(trees, visit)]


def derivative(tree: Node, variable: str) -> Node:
    """Returns the tree's derivative in one name."""
    return along([tree], {variable: ONE}, {})[0]


def jacobian(trees: Trees, variables: Sequence[str], values: Values) -> list[list[Node]]:
    columns = [along(trees, {name: ONE}, values) for name in variables]
    return [list(row) for row in zip(*columns, strict=True)]


def switches(trees: Trees, names: Collection[str]) -> list[Node]:
    """Returns the comparisons of these names at which the trees jump.

    Those of min and max only make kinks.
    """
    found = dict[Node, None]()
    for node in together(trees).order:
        is_kink = node.op == "where" and {*node.args[1:]} == {*node.args[0].args}
        found |= dict.fromkeys(
            arg for arg in node.args[is_kink:] if arg.op in ("<", "<=") and not arg.names.isdisjoint(names)
        )
    return list(found)


class Complex(NamedTuple):
    real: Node
    imag: Node = ZERO

    def by(self, other: Complex) -> Complex:
        (a, b), (c, d) = self, other
        return Complex(a * c - b * d, a * d + b * c)

    def less(self, other: Complex) -> Complex:
        return Complex(self.real - other.real, self.imag - other.imag)

    def inverse(self) -> Complex:
        size = self.real * self.real + self.imag * self.imag
        return Complex(self.real / size, -self.imag / size)


def solved(matrix: Sequence[Sequence[Complex]], right: Sequence[Complex]) -> list[Complex]:
    """Solves a linear system by Gauss and Jordan's elimination, without pivoting. Zeros cost nothing."""
    rows = [[*row, value] for row, value in zip(matrix, right, strict=True)]
    for pivot in range(len(rows)):
        scale = rows[pivot][pivot].inverse()
        unit = [entry.by(scale) for entry in rows[pivot]]
        rows = [[a.less(row[pivot].by(b)) for a, b in zip(row, unit, strict=True)] for row in rows]
        rows[pivot] = unit
    return [row[-1] for row in rows]


def solved_pair(matrix: Sequence[Sequence[Any]], right: Sequence[Any]) -> list[Any]:
    """Solves two linear equations by Cramer's rule, which needs no pivot. It takes trees or arrays."""
    ((a, b), (c, d)), (first, second) = matrix, right
    return [each / (a * d - b * c) for each in (d * first - b * second, a * second - c * first)]


def distinct(trees: Iterable[Node]) -> tuple[list[tuple[Any, ...]], list[int]]:
    """Returns each distinct operation once, as (op, value, its arguments' places), and the places of the
    trees.
    """
    places: dict[tuple[Any, ...], int] = {}
    roots = fold_all(trees, lambda node, args: _place(places, node, args))
    return list(places), roots
