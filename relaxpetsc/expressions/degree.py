"""The degree of an expression that is written as a polynomial."""

import math

from .tree import Node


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
