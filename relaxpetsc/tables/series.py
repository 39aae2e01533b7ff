"""Named quantities against x or t, from a table's columns: beds, states of a system, and data at an end."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, note
from . import headings
from .arrays import as_table
from .files import read_table
from .profiles import (
    POSITIONS,
    ROUNDING,
    TIMES,
    Tabulated,
    as_columns,
    check_one_profile,
    rising_order,
    without_stray_first_row,
)
from .table import Table

_HEADINGS = {"x": POSITIONS, "t": TIMES}


def read_series(given: Any, names: Sequence[str], axes: Sequence[str], what: str) -> dict[str, Tabulated]:
    """Those of `names` that a file or Python's data holds, against one of `axes`: the first, if in doubt."""
    known = [*names, *POSITIONS, *TIMES]
    if isinstance(given, str | os.PathLike):
        table = read_table(Path(given), 2, known)
    else:
        forms = "an expression, a function, a path, a pair of arrays, or a DataFrame"
        table = as_table(as_columns(given, axes[0], names[0]), what, forms, 2, known)
    if table.header is None and len(table.rows) == 2 and table.width > 2:
        table = table.transposed()
    axis, along, columns = _columns(table, names, axes)
    table = without_stray_first_row(table, along)
    places, found = table.column(along), {}
    if axis == "x":
        check_one_profile(table, places, [along, *columns.values()])
    for word, index in columns.items():
        values = table.column(index)
        order = rising_order(table, places, values, axis)
        found[word] = Tabulated(places[order], values[order], str(table.path), axis)
    return found


def _columns(table: Table, names: Sequence[str], axes: Sequence[str]) -> tuple[str, int, dict[str, int]]:
    """The axis and its column, and each name's column. Whatever is guessed is told."""
    header = table.header or [""] * table.width
    usable = [
        i
        for i in range(table.width)
        if table.has_numbers(i) and not (table.header and table.width > 2 and headings.is_index(header[i]))
    ]
    # A heading that is just the name beats one that only mentions it.
    columns = dict[str, int]()
    for index in sorted(usable, key=lambda i: headings.bare(header[i]) not in names):
        if headings.bare(header[index]) not in _HEADINGS and (word := headings.named(header[index], names)):
            columns.setdefault(word, index)
    rest = [i for i in usable if i not in columns.values()]
    headed = [
        (axis, i) for axis in (*axes, *_HEADINGS) for i in rest if headings.named(header[i], _HEADINGS[axis])
    ]
    if headed and headed[0][0] not in axes:
        raise InputError(f"{table.path} is a table in {headed[0][0]}. Give one in {axes[0]} here.")
    if not headed and not (len(rest) == 1 and columns or len(usable) == 2 and len(names) == 1 and rest):
        raise InputError(
            f"{table.path} does not say which of its columns is which. Head them {' or '.join(axes)}, "
            f"and any of {', '.join(names)}."
        )
    axis, along = headed[0] if headed else (axes[0], rest[0])
    guesses = [f"{table.title(along)} for {axis}"] * (not headed)
    if not columns and len(names) == 1 and len(rest) == 2:
        columns = {names[0]: next(i for i in rest if i != along)}
        guesses.append(f"{table.title(columns[names[0]])} for {names[0]}")
    if not columns:
        raise InputError(f"{table.path} has no column headed {' or '.join(names)}. Head one so.")
    if guesses:
        note(f"{table.path}: took {', and '.join(guesses)}.")
    return axis, along, {word: columns[word] for word in names if word in columns}


def check_covers(table: Tabulated, domain: tuple[float, float], t_end: float) -> None:
    """A table in x may stop a row short of each end, as one of cells' centres does."""
    first, last = table.x[[0, -1]]
    if table.axis == "t" and (first > ROUNDING * t_end or last < t_end * (1 - ROUNDING)):
        remedy = f"Add rows up to t = {t_end:g}, or lower --t-end" if first <= 0 else "Add a row at t = 0"
        raise InputError(
            f"the data in {table.origin} runs from t = {first:g} to {last:g}, but the run goes from 0 to "
            f"{t_end:g}. {remedy}; the times must be in the problem's own unit."
        )
    start, end = domain
    slack = ROUNDING * (end - start) + min(1.01 * np.diff(table.x).max(), (end - start) / 8) * (
        len(table.x) > 8
    )
    if table.axis == "x" and (first > start + slack or last < end - slack):
        raise InputError(
            f"the data in {table.origin} runs from x = {first:g} to {last:g}, which does not cover the "
            f"domain [{start:g}, {end:g}]. Give rows for that interval, or set --domain to match."
        )
