"""Values of named parameters: lists and ranges, and the members that they span."""

import itertools
import math
import numbers
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..errors import InputError, quoted
from ..expressions.parser import CONSTANTS, FUNCTIONS, parse
from ..limits import check_members


def real(value: Any, what: str) -> float:
    """A finite number, from a number or a constant expression such as 2*pi."""
    if isinstance(value, float):
        result = float(value) if abs(value) < 1e308 else math.nan
    elif isinstance(value, str):
        tree = parse(value, f"value of {what}")
        result = tree.value if tree.op == "number" else math.nan
    elif isinstance(value, numbers.Real) and not isinstance(value, bool) and abs(value) < 1e308:  # type: ignore[operator]
        result = float(value)
    else:
        result = math.nan
    if not math.isfinite(result):
        raise InputError(f"{what} must be a finite number, not {quoted(value)}.")
    return result


def check_name(word: Any) -> str:
    if not isinstance(word, str) or not re.fullmatch(r"[^\W\d]\w*", word):
        raise InputError(f"{quoted(word)} cannot name a parameter. Use letters, digits and _, as in a=0.9.")
    if word in ("x", "u") or word in CONSTANTS or word in FUNCTIONS:
        raise InputError(f"'{word}' already has a meaning in expressions. Give the parameter another name.")
    return word


def values_of(word: str, given: Any, what: str = "") -> list[float]:
    """From 0.9, [0.8, 1], "0.8,1,1.2" or "0.8:1.2:5"."""
    what = what or f"parameter {word}"
    if isinstance(given, str) and ":" in given:
        parts = [real(part, what) for part in given.split(":")]
        if len(parts) != 3 or parts[2] < 1 or not parts[2].is_integer():
            raise InputError(f"{what}: write a range as first:last:count, as 0.8:1.2:5, not {quoted(given)}.")
        check_members(int(parts[2]))
        return np.linspace(parts[0], parts[1], int(parts[2])).tolist()
    if isinstance(given, str):
        given = re.split(r",(?![^(]*\))", given)
    given = given.tolist() if isinstance(given, np.ndarray) else given
    values = [real(item, what) for item in (given if isinstance(given, Iterable) else [given])]
    if not values:
        raise InputError(f"{what} has no values. Give at least one.")
    return values


def grid(axes: Mapping[str, Any]) -> list[dict[str, float]]:
    """Every combination, with the last name varying fastest."""
    values = {check_name(word): values_of(word, given) for word, given in axes.items()}
    check_members(math.prod(len(axis) for axis in values.values()))
    return [dict(zip(values, point, strict=True)) for point in itertools.product(*values.values())]
