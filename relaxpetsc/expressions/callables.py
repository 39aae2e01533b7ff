"""Turns Python callables into trees, so that they compile and differentiate as expressions do."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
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
        if function in (np.stack, np.vstack):
            return list(args[0])  # type: ignore[return-value]
        key, nodes = function.__name__, [_node(arg) for arg in args]
        if options:
            return NotImplemented
        if key in _UFUNCS:
            return _Tracer(expand(_UFUNCS[key], *nodes))
        if key in FUNCTIONS and len(nodes) == arity(ALIASES.get(key, key)):
            return _Tracer(call(ALIASES.get(key, key), *nodes))
        return NotImplemented


def _node(value: Any) -> Node:
    return value.node if isinstance(value, _Tracer) else number(value)


def _arguments(function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return []


def first_argument(function: Callable[..., Any]) -> str:
    return next((argument.name for argument in _arguments(function)), "")


def parameter_names(function: Callable[..., Any]) -> frozenset[str]:
    """Returns the arguments after the first that have no default."""
    named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    return frozenset(a.name for a in _arguments(function)[1:] if a.kind in named and a.default is a.empty)


def trace(function: Callable[..., Any], variable: str) -> Node | None:
    """Returns the function as a tree, or None if it does more than whitelisted NumPy arithmetic."""
    trees = trace_all(function, [variable])
    return trees[0] if len(trees) == 1 else None


def trace_all(function: Callable[..., Any], first: Sequence[str]) -> list[Node]:
    """A tree for each of its results, or none. Its first argument gets these names: one, or a tuple."""
    parameters = {key: _Tracer(name(key)) for key in parameter_names(function)}
    leading = tuple(_Tracer(name(key)) for key in first)
    try:
        found = function(leading if len(leading) > 1 else leading[0], **parameters)
        return [_node(each) for each in (found if _is_several(found) else [found])]
    except Exception:
        return []


def _is_several(result: Any) -> bool:
    return isinstance(result, tuple | list) or (isinstance(result, np.ndarray) and result.ndim > 0)


@dataclass(frozen=True, eq=False)
class _Called:
    function: Callable[..., Any]
    what: str

    def __call__(self, points: Any, *values: Any) -> Array:
        given = dict(zip(sorted(parameter_names(self.function)), values, strict=True))
        return sample(self.function, np.asarray(points, float), given, self.what)

    def derivative(self) -> _Called:
        def slope(u: Array) -> Array:
            """Returns the slope at u, which is one-sided where the function ends, as a square root does."""
            step = 1e-6 * (np.abs(u).max() or 1.0)
            behind, here, ahead = self(u - step), self(u), self(u + step)
            one_sided = np.fmax(ahead - here, here - behind)
            return np.where(np.isnan(ahead - behind), one_sided, (ahead - behind) / 2) / step

        return _Called(slope, self.what)


def untraced(function: Callable[..., Any], variable: str, what: str) -> Node:
    """A tree that calls the function whenever NumPy evaluates it."""
    return Node(
        "call", tuple(map(name, (variable, *sorted(parameter_names(function))))), _Called(function, what)
    )


def sample(function: Callable[..., Any], points: Array, parameters: Mapping[str, float], what: str) -> Array:
    """Values of a function that takes arrays, or only single numbers."""
    given = {key: parameters[key] for key in parameter_names(function)}
    try:
        with np.errstate(all="ignore"):
            try:
                several = np.resize(
                    points, max(points.size, 2)
                )  # math's functions would take an array of one
                values = np.asarray(function(several, **given))
                values = values[: points.size] if values.shape == several.shape else values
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
