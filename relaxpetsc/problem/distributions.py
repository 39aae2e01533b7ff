"""Distributions of parameters, as users write them."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from ..arrays import Array
from ..errors import InputError, quoted
from ..expressions.parser import FUNCTIONS
from .parameters import DISTRIBUTION, range_of, real

Quantiles: TypeAlias = Callable[[Array], Array]  # from probabilities to values
# Unless its name is a function's, no valid expression begins so.
_CALL_OF_SEVERAL = re.compile(r"\s*((?:log-)?[a-z]\w*)\s*\(.*,.*\)\s*", re.I)


def _normal(shares: Array) -> Array:
    from scipy.special import ndtri

    return ndtri(shares)


def distribution_of(name: str, given: Any) -> Quantiles | None:
    """Returns the quantile function of uniform(low, high), normal(mean, deviation), lognormal(the logarithm's
    two), or one of SciPy's.
    """
    if hasattr(given, "ppf"):
        return lambda shares: np.asarray(given.ppf(shares), float)
    if not isinstance(given, str):
        return None
    if not (found := DISTRIBUTION.fullmatch(given)):
        if (call := _CALL_OF_SEVERAL.fullmatch(given)) and call[1].lower() not in FUNCTIONS:
            raise InputError(
                f"parameter {name}: {quoted(call[1])} is no function or distribution. The distributions are "
                "uniform(low,high), normal(mean,deviation) and lognormal(mean,deviation)."
            )
        return None
    kind, numbers = found[1].lower(), re.split(r",(?![^(]*\))", found[2])
    if len(numbers) != 2:
        raise InputError(f"parameter {name}: {kind} takes two numbers, as {kind}(1,2), not {quoted(given)}.")
    first, second = (real(each, f"parameter {name}") for each in numbers)
    if not second > (first if kind == "uniform" else 0):
        form = (
            "goes from low to high" if kind == "uniform" else "has a positive deviation for its second number"
        )
        raise InputError(f"parameter {name}: a {kind} distribution {form}. Correct {quoted(given)}.")
    if kind == "uniform":
        return lambda shares: first + (second - first) * shares
    return lambda shares: (np.exp if kind == "lognormal" else np.asarray)(first + second * _normal(shares))


def _even_in(name: str, given: Any) -> Quantiles | None:
    if not (found := range_of(name, given)):
        return None
    low, high, logarithmic = found
    return lambda shares: low * (high / low) ** shares if logarithmic else low + (high - low) * shares


def split_distributions(axes: Mapping[str, Any]) -> tuple[dict[str, Quantiles], dict[str, Any]]:
    """Returns the distributions, with a range as a uniform one; and the axes with their medians in their
    place.
    """
    every = {name: distribution_of(name, given) or _even_in(name, given) for name, given in axes.items()}
    found = {name: each for name, each in every.items() if each}
    return found, {**axes, **{name: each(np.array([0.5])).tolist() for name, each in found.items()}}
