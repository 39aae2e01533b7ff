"""Finds the jumps, kinks and narrow bumps of an expression in x, which even samples could all miss.

However narrow such a feature is, the argument that makes it is gentle: x - a for a jump at a, or the
parabola inside a Gaussian. So the search is made on the arguments.
"""

from collections.abc import Callable, Mapping

import numpy as np

from ..arrays import Array
from .calculus import degree
from .tree import Node, apply, number

SCAN_POINTS = 2**14
_MOST_BREAKS = 2**16
_MOST_BUMPS = 64  # for each operation; more than these are no longer isolated
_OCTAVES = 2.0 ** -np.arange(4, 44)  # distances from a bump, in lengths of the domain
_STEEP_AT_ZERO = ("tanh", "cosh", "erf", "atan")
Function = Callable[[Array], Array]


def cuts(tree: Node, parameters: Mapping[str, float], domain: tuple[float, float]) -> Array:
    """Where quadrature must cut, in rising order: at each jump and kink, and round each narrow bump.

    Parts of the tree with other names than x and the parameters are passed over.
    """

    def of(node: Node) -> Function:
        return lambda x: np.nan_to_num(node.evaluate({**parameters, "x": x}), nan=0.0)

    found, known = [np.empty(0)], {"x", *parameters}
    for node in (node for node in tree.order if node.args and "x" in node.names and node.names <= known):
        first, last = node.args[0], node.args[-1]
        if node.op in ("<", "<=", "abs"):
            switch = apply("<", first, number(0)) if node.op == "abs" else node
            margin = apply("-", *switch.args)
            # A window narrower than the scan lies round a turning point of the margin.
            signed = (margin, apply("-", number(0), margin)) if degree(margin, "x") > 1 else ()
            found.append(_changes(of(switch), domain, [_summits(of(each), domain) for each in signed]))
        elif node.op == "floor":
            found.append(_changes(of(node), domain, []))
        elif node.op == "exp":
            found.append(_round_bumps(of(first), domain))
        elif node.op == "^" and "x" in last.names:
            found.append(_round_bumps(of(apply("*", last, apply("log", first))), domain))
        elif node.op in _STEEP_AT_ZERO:
            found.append(_round_bumps(of(apply("-", number(0), apply("abs", first))), domain))
        elif (node.op == "/" and "x" in last.names) or (node.op == "^" and of(last)(np.zeros(1)) < 0):
            divisor = apply("abs", last if node.op == "/" else first)
            found.append(_round_bumps(of(apply("-", number(0), apply("log", divisor))), domain))
    return np.unique(np.concatenate(found))


def sampled_cuts(function: Function, domain: tuple[float, float]) -> Array:
    """For a function that can only be sampled: the points of a fine scan at which it bends sharply."""
    x = domain[0] + (domain[1] - domain[0]) * (np.arange(SCAN_POINTS) + 0.5) / SCAN_POINTS
    u = function(x)
    return x[1:-1][np.abs(np.diff(u, 2)) > 1e-5 * np.ptp(u) + 1e-14 * np.abs(u).max()]


def _changes(switch: Function, domain: tuple[float, float], hints: list[Array]) -> Array:
    """Where a piecewise constant function changes."""
    even = np.linspace(*domain, SCAN_POINTS + 1)
    brackets = (np.sort(np.concatenate([even, *hints])) if hints else even)[None]
    for _ in range(8):
        row, column = (index[:_MOST_BREAKS] for index in np.nonzero(np.diff(switch(brackets))))
        brackets = np.linspace(brackets[row, column], brackets[row, column + 1], 65, axis=1)
    return brackets[:, -1]


def _summits(height: Function, domain: tuple[float, float]) -> Array:
    """The places of the local maxima, unless there are many."""
    x = np.linspace(*domain, SCAN_POINTS // 8 + 1)
    values = np.r_[-np.inf, height(x), -np.inf]
    places = x[(values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])]
    if len(places) > _MOST_BUMPS:
        return np.empty(0)
    for half in (x[1] - x[0]) * 256.0 ** -np.arange(5):
        trials = (places[:, None] + half * np.linspace(-1, 1, 513)).clip(*domain)
        places = trials[np.arange(len(places)), height(trials).argmax(axis=1)]
    return places


def _round_bumps(logarithm: Function, domain: tuple[float, float]) -> Array:
    """Points that close in on each narrow bump of the function that has this logarithm."""
    centres = _summits(logarithm, domain)
    points = (centres[:, None] + (domain[1] - domain[0]) * np.r_[-_OCTAVES, _OCTAVES]).clip(*domain)
    with np.errstate(over="ignore"):
        falls = logarithm(centres)[:, None] - logarithm(points)
    narrow = (falls[:, [0, len(_OCTAVES)]] > 4).any(axis=1)
    return np.r_[centres[narrow], points[narrow[:, None] & (falls > 0.05)]]
