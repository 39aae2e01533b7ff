"""What it costs to evaluate an expression."""

from functools import lru_cache

from .tree import Node

_SLOW_OPERATIONS = ("exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "erf")


@lru_cache(maxsize=32)
def operations_work(tree: Node, in_loops: bool = False) -> float:
    """Returns the work of one evaluation, in nanoseconds or so.

    Calls of the C library and spline look-ups are not vectorised, and cost some twenty each. A system's
    loops take square and cube roots themselves, in about three.
    """
    powers = [node.args[1] for node in tree.order if node.op == "^"]
    powers = [power for power in powers if power.op != "number" or not power.value.is_integer()]
    roots = sum(
        in_loops and power.op == "number" and round(6 * power.value, 9).is_integer() for power in powers
    )
    slow = sum(node.op in (*_SLOW_OPERATIONS, "spline") for node in tree.order) + len(powers) - roots
    divisions = sum(node.op in ("/", "sqrt") for node in tree.order)
    return 20 * slow + 3 * roots + 0.3 * divisions + 0.02 * len(tree.order)
