"""Exact derivatives of expression trees, and the degree of polynomial ones."""

import math

from .parser import expand
from .tree import OPERATIONS, Node, apply, number


def derivative(tree: Node, variable: str) -> Node:
    def visit(node: Node, slopes: list[Node]) -> Node:
        if all(slope.equals(0) for slope in slopes):
            return number(node.op == "name" and node.value == variable)
        if node.op == "where":
            # Chosen rather than weighted, since the other branch may be NaN.
            return apply("where", node.args[0], *slopes[1:])
        if node.op == "spline":
            return _product(Node("spline", node.args, node.value.derivative()), slopes[0])
        total = number(0)
        if node.op == "^" and node.args[1].equals(0):
            return total
        for partial, slope in zip(OPERATIONS[node.op].partials, slopes, strict=True):
            term = _product(expand(partial, *node.args), slope)
            if not term.equals(0):
                total = term if total.equals(0) else apply("+", total, term)
        return total

    return tree.fold(visit)


def _product(left: Node, right: Node) -> Node:
    if left.equals(0) or right.equals(1):
        return left
    return right if right.equals(0) or left.equals(1) else apply("*", left, right)


def degree(tree: Node, variable: str) -> float:
    """A bound on the degree in `variable`; infinite unless the tree is written as a polynomial."""

    def visit(node: Node, degrees: list[float]) -> float:
        if not any(degrees):
            return float(node.op == "name" and node.value == variable)
        if node.op in ("+", "-"):
            return max(degrees)
        if node.op == "*" or (node.op == "/" and degrees[1] == 0):
            return sum(degrees)
        power = node.args[-1].value if node.args[-1].op == "number" else 0.0
        return degrees[0] * power if node.op == "^" and power > 0 and power.is_integer() else math.inf

    return tree.fold(visit)
