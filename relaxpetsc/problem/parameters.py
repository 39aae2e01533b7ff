"""Values of named parameters: lists, ranges and tables, and the members that they span."""

import itertools
import math
import numbers
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, note, quoted, suggestion, warn
from . import headings, limits
from .parser import CONSTANTS, FUNCTIONS, parse
from .tables import Table, read_table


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
    """One member a row."""
    table = read_table(path, 1, wanted)
    check_count(len(table.rows))
    indices = _named_columns(table, wanted) or _guessed_columns(table, wanted)
    columns = [table.column(index).tolist() for index in indices.values()]
    return [dict(zip(indices, row, strict=True)) for row in zip(*columns, strict=True)]


def _named_columns(table: Table, wanted: Collection[str]) -> dict[str, int]:
    """Empty if no heading names a parameter."""
    header, indices = table.header or [], dict[str, int]()
    # A heading that is a name comes before one that merely has it among its words.
    for index in sorted(range(len(header)), key=lambda index: headings.bare(header[index]) not in wanted):
        word, loose = (
            headings.named(header[index], wanted),
            " " in headings.bare(header[index]).replace("_", " "),
        )
        if word in indices and not loose:
            raise InputError(f"{table.path}: two columns are headed {quoted(header[index])}. Remove one.")
        if word and word not in indices:
            indices[word] = index
            if headings.bare(header[index]).lower() != word.lower():
                note(f"{table.path}: took {table.title(index)} for {word}.")
    strangers = [
        cell for i, cell in enumerate(header) if i not in indices.values() and not headings.is_index(cell)
    ]
    if indices and strangers:
        if len(indices) < len(wanted):
            raise _no_parameter(table, strangers[0], set(wanted) - indices.keys())
        warn(
            f"{table.path}: the column(s) {', '.join(map(quoted, strangers))} name no parameter, "
            "and are ignored."
        )
    return dict(sorted(indices.items(), key=lambda item: item[1]))


def _guessed_columns(table: Table, wanted: Collection[str]) -> dict[str, int]:
    mentioned = headings.in_order_of_mention(table.preamble, wanted) if table.width == len(wanted) else None
    if table.header and not mentioned:
        raise _no_parameter(table, next((cell for cell in table.header if cell), ""), wanted)
    if table.width != len(wanted):
        raise table.error(
            0,
            f"{table.width} unnamed column(s) do not match the parameters {sorted(wanted)}. "
            "Add a header line.",
        )
    order = mentioned or sorted(wanted)
    first = ", ".join(f"{word} = {table.column(index)[0]:g}" for index, word in enumerate(order))
    guess = f"{table.path}: took the columns for {', '.join(order)}"
    if mentioned or len(order) == 1:
        note(
            f"{guess}{', as the text above them has it' if mentioned else ''}; the first member has {first}."
        )
    else:
        numbers = " (or are those pandas' column numbers?)" if table.starts_with_column_numbers else ""
        warn(
            f"{guess}, in alphabetical order; the first member has {first}{numbers}. "
            "Add a header line to be sure."
        )
    return {word: index for index, word in enumerate(order)}


def _no_parameter(table: Table, heading: str, missing: Collection[str]) -> InputError:
    hint = suggestion(heading, sorted(missing)) if missing else "The expressions use none."
    return InputError(f"{table.path}: the column {quoted(heading)} names no parameter. {hint}")
