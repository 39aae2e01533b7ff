"""Turns Python callables into trees, so that they compile and differentiate as expressions do."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .parser import ALIASES, FUNCTIONS, arity, call, expand
from .tree import Node, name, number

_SPLINE_PIECES = 4096
_UFUNCS = {
    "add": "a+b", "subtract": "a-b", "multiply": "a*b", "divide": "a/b", "negative": "-a", "positive": "a",
    "less": "a<b", "less_equal": "a<=b", "greater": "a>b", "greater_equal": "a>=b", "equal": "a==b",
    "not_equal": "a!=b", "bitwise_and": "a&b", "bitwise_or": "a|b", "logical_and": "a&b",
    "logical_or": "a|b", "remainder": "a%b", "zeros_like": "0", "ones_like": "1",
}  # fmt: skip


class _Tracer(np.lib.mixins.NDArrayOperatorsMixin):
    """Stands in for an array, and records what is done to it."""

    def __init__(self, node: Node) -> None:
        self.node = node

    def __bool__(self) -> bool:
        raise TypeError("a branch cannot be traced")

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **options: Any) -> _Tracer:
        if method != "__call__":
            return NotImplemented
        return self.__array_function__(ufunc, (), args, options)

    def __array_function__(self, function: Any, _types: Any, args: Any, options: Any) -> _Tracer:
        word, nodes = function.__name__, [_node(arg) for arg in args]
        if options:
            return NotImplemented
        if word in _UFUNCS:
            return _Tracer(expand(_UFUNCS[word], *nodes))
        if word in FUNCTIONS and len(nodes) == arity(ALIASES.get(word, word)):
            return _Tracer(call(ALIASES.get(word, word), *nodes))
        return NotImplemented


def _node(value: Any) -> Node:
    return value.node if isinstance(value, _Tracer) else number(value)


def parameter_names(function: Callable[..., Any]) -> frozenset[str]:
    """The arguments after the first that have no default."""
    try:
        arguments = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):
        return frozenset()
    named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    return frozenset(a.name for a in arguments if a.kind in named and a.default is a.empty)


def trace(function: Callable[..., Any], variable: str) -> Node | None:
    """The function as a tree, or None if it does more than whitelisted NumPy arithmetic."""
    parameters = {word: _Tracer(name(word)) for word in parameter_names(function)}
    try:
        return _node(function(_Tracer(name(variable)), **parameters))
    except Exception:
        return None


def sample(function: Callable[..., Any], points: Array, parameters: Mapping[str, float], what: str) -> Array:
    """Values of a function that takes arrays, or only single numbers."""
    given = {word: parameters[word] for word in parameter_names(function)}
    try:
        with np.errstate(all="ignore"):
            try:
                values = np.asarray(function(points.ravel().copy(), **given))
            except (TypeError, ValueError):
                values = np.array([function(float(point), **given) for point in points.ravel()])
        if np.iscomplexobj(values):
            raise TypeError("its values are complex")
        return np.broadcast_to(values.astype(float), points.size).reshape(points.shape)
    except Exception as error:
        raise InputError(
            f"the {what} function failed ({type(error).__name__}: {error}). "
            "It must return one real number for each number it is given."
        ) from error


def tabulate(function: Callable[[Array], Array], low: float, high: float, what: str) -> Node:
    """A cubic spline of an untraceable function, on as wide a margin round [low, high] as it allows."""
    span = high - low or abs(low) or 1.0
    for below, above in ((1, 1), (0.1, 0.1), (0, 1), (1, 0), (0, 0)):
        knots = np.linspace(low - below * span, high + above * span, _SPLINE_PIECES + 1)
        try:
            values = function(knots)
        except InputError:
            continue
        if np.isfinite(values).all() and knots[-1] > knots[0]:
            return spline(knots, values)
    function(knots)
    raise InputError(f"the {what} is not finite for u in [{low:g}, {high:g}]. Change it or the data.")


def spline(knots: Array, values: Array) -> Node:
    from scipy.interpolate import CubicSpline

    return Node("spline", (name("u"),), CubicSpline(knots, values, extrapolate=False))
