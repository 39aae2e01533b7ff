"""Values of named parameters: lists, ranges and tables, and the members that they span."""

import itertools
import math
import numbers
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, quoted, suggestion, warn
from . import limits
from .parser import CONSTANTS, FUNCTIONS, parse
from .tables import read_table


def real(value: Any, what: str) -> float:
    """A finite number, from a number or a constant expression such as 2*pi."""
    if isinstance(value, str):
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
    if word in ("x", "u", *CONSTANTS, *FUNCTIONS):
        raise InputError(f"'{word}' already has a meaning in expressions. Give the parameter another name.")
    return word


def check_count(count: int) -> None:
    if count > limits.MEMBERS:
        raise InputError(f"the sweep has {count} members, over the limit of {limits.MEMBERS}. Split it.")


def values_of(word: str, given: Any) -> list[float]:
    """From 0.9, [0.8, 1], "0.8,1,1.2" or "0.8:1.2:5"."""
    what = f"parameter {word}"
    if isinstance(given, str) and ":" in given:
        parts = [real(part, what) for part in given.split(":")]
        if len(parts) != 3 or parts[2] < 1 or not parts[2].is_integer():
            raise InputError(f"{what}: write a range as first:last:count, as 0.8:1.2:5, not {quoted(given)}.")
        check_count(int(parts[2]))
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
    check_count(math.prod(len(axis) for axis in values.values()))
    return [dict(zip(values, point, strict=True)) for point in itertools.product(*values.values())]


def combine(*sets: Sequence[Mapping[str, float]]) -> list[dict[str, float]]:
    check_count(math.prod(len(rows) for rows in sets))
    return [{k: v for row in rows for k, v in row.items()} for rows in itertools.product(*sets)]


def read_rows(path: Path, wanted: Collection[str]) -> list[dict[str, float]]:
    """One member a row. Without a header, the columns are the wanted names in alphabetical order."""
    table = read_table(path, least_columns=1)
    check_count(len(table.rows))
    header = table.header or sorted(wanted)
    if table.header is None and table.width != len(wanted):
        raise table.error(
            0, f"{table.width} unnamed column(s) do not match the parameters {header}. Add a header line."
        )
    columns, strangers = {}, []
    for index, cell in enumerate(header):
        matches = [cell] if cell in wanted else [word for word in wanted if word.lower() == cell.lower()]
        if len(matches) != 1:
            strangers += [cell] if cell else []  # pandas leaves its index column unnamed
        elif matches[0] in columns:
            raise InputError(f"{path}: two columns are headed {quoted(cell)}. Remove one.")
        else:
            columns[matches[0]] = table.column(index).tolist()
    if not columns or (strangers and len(columns) < len(wanted)):
        stranger, missing = (strangers or [""])[0], sorted(set(wanted) - columns.keys())
        hint = suggestion(stranger, missing) if missing else "The expressions use none."
        raise InputError(f"{path}: the column {quoted(stranger)} names no parameter. {hint}")
    if strangers:
        warn(f"{path}: the column(s) {', '.join(map(quoted, strangers))} name no parameter, and are ignored.")
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
