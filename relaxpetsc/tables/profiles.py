"""Initial data from a table of x and u: linear between rows, with a jump at a repeated x."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, note, warn
from . import headings
from .arrays import as_table
from .files import read_table
from .table import Table

ROUNDING = 1e-5  # how far, as a share of the domain, a printed end point may be off
POSITIONS = ("x", "position", "pos", "distance", "location", "coordinate", "chainage", "station", "km")
_VALUES = ("u", "u0", "u_0")
_QUANTITIES = (
    "density",
    "rho",
    "value",
    "height",
    "depth",
    "pressure",
    "velocity",
    "concentration",
    "saturation",
)
_NAMES = (*POSITIONS, *_VALUES, *_QUANTITIES)
TIMES = ("t", "time")
_ENDINGS = r"\.(csv|tsv|txt|dat|npy|npz|tab|asc|out|xls[xm]?|ods|mat|h5|gz|bz2|xz|zip|q\d{4})$"


@dataclass(frozen=True, eq=False, repr=False)
class Tabulated:
    """Knots in rising order. Beyond them it is constant. `axis` names what `x` holds."""

    x: Array
    u: Array
    origin: str
    axis: str = "x"

    def __repr__(self) -> str:
        return f"<table of {len(self.x)} points, from {self.origin}>"

    def __call__(self, points: Array) -> Array:
        return np.interp(points, self.x, self.u)


def names_a_file(text: str) -> bool:
    """Whether `--initial` gives a path. One that is missing still gets a message about a file."""
    if re.search(_ENDINGS, text, re.IGNORECASE):
        return True
    try:
        return bool(re.search(r"\.[A-Za-z]|/|^\w{3,}$", text)) and Path(text).is_file()
    except (OSError, ValueError):
        return False


def read_initial(path: Path, domain: tuple[float, float], periodic: bool = True) -> Tabulated:
    return _profile(read_table(path, 2, _NAMES), domain, periodic)


def as_columns(data: Any, axis: str, value: str) -> Any:
    """A pair of arrays, or a Series with an index of its own, as a dictionary.

    Other data is left as it is.
    """
    if hasattr(data, "index") and hasattr(data, "dtype"):
        is_counted = np.array_equal(data.index, np.arange(len(data)))
        return np.asarray(data) if is_counted else {axis: data.index, value: data}
    if (
        isinstance(data, tuple | list)
        and len(data) == 2
        and isinstance(data[0], np.ndarray)
        and data[0].ndim == 1
    ):
        return {axis: data[0], value: data[1]}
    return data


def initial_from(data: Any, domain: tuple[float, float], periodic: bool = True) -> Tabulated:
    """From Python's data: columns or a pair of x and u, a Series, or u alone at even nodes."""
    forms = "an expression in x, a function, a path, arrays of x and u, or a DataFrame"
    table = as_table(as_columns(data, "x", "u"), "initial", forms, 1, _NAMES)
    if table.width == 1:
        u = table.column(0)
        closed = (
            not periodic
            or len(u) > 2
            and abs(u[0] - u[-1]) <= 1e-9 * np.ptp(u) < min(abs(u[1] - u[0]), abs(u[-2] - u[-1]))
        )
        note(
            f"initial: took its {len(u)} values to lie evenly on the domain, "
            f"{'with' if closed else 'without'} its right end."
        )
        x = np.linspace(*domain, len(u) + (not closed))
        return Tabulated(x, np.resize(u, len(x)), "initial")
    return _profile(table, domain, periodic)


def _profile(table: Table, domain: tuple[float, float], periodic: bool) -> Tabulated:
    if table.header is None and len(table.rows) == 2 and table.width > 2:
        table = table.transposed()
    columns = _columns(table)
    table = without_stray_first_row(table, columns[0])
    x, u = (table.column(index) for index in columns)
    check_one_profile(table, x, columns)
    order = rising_order(table, x, u)
    x, u = x[order], u[order]
    if not periodic:
        return Tabulated(x, u, str(table.path))
    start, end = domain
    length = end - start
    slack = ROUNDING * length
    gap = length - (x[-1] - x[0])
    widest = min(1.5 * np.diff(x).max(initial=0), length / 4)
    if x[0] < start - slack or x[-1] > end + slack or gap > widest + slack:
        worst = order[0] if abs(x[0] - start) > abs(x[-1] - end) else order[-1]
        raise table.error(
            worst,
            f"x runs from {x[0]:g} to {x[-1]:g}, which does not cover exactly the domain "
            f"[{start:g}, {end:g}]. Give rows for that interval, or set --domain to match.",
        )
    x = x.clip(start, end)
    wrapped_x, wrapped_u = (
        np.r_[min(x[-1] - length, x[0]), x, max(x[0] + length, x[-1])],
        np.r_[u[-1], u, u[0]],
    )
    return Tabulated(wrapped_x, wrapped_u, str(table.path))


def _columns(table: Table) -> tuple[int, int]:
    """Those of x and u. Unless they are headed so, the user is told which were taken."""
    header = table.header or headings.in_order_of_mention(table.preamble, ("x", "u")) or []
    header = header if len(header) == table.width else []

    def headed(names: tuple[str, ...], among: Sequence[int]) -> list[int]:
        whole = [i for i in among if header and headings.bare(header[i]).lower() in names]
        return whole or [i for i in among if header and headings.named(header[i], names)]

    every = range(table.width)
    xs, us = headed(("x",), every), headed(_VALUES, every)
    if len(xs) == len(us) == 1 and xs != us and all(" " not in headings.bare(header[i]) for i in xs + us):
        return xs[0], us[0]
    aside = headed(TIMES, every) + [i for i, cell in enumerate(header) if headings.is_index(cell)]
    usable = [i for i in every if table.width == 2 or (i not in aside and table.has_numbers(i))]
    xs = xs or headed(POSITIONS, usable)
    us = [i for i in us or headed(_QUANTITIES, usable) if i not in xs] if len(usable) == 2 else us
    if len(usable) == 2 and len(xs) != 1:
        xs = [i for i in usable if i not in us] if len(us) == 1 else _first_as_x(table, usable)
    us = us or [i for i in usable if i not in xs]
    if not len(xs) == len(us) == 1 or xs == us:
        raise table.error(
            0,
            f"with {table.width} column(s) it is ambiguous which are x and u. "
            "Keep two, or head them x and u.",
        )
    note(f"{table.path}: took {table.title(xs[0])} for x, and {table.title(us[0])} for u.")
    return xs[0], us[0]


def _first_as_x(table: Table, two: list[int]) -> list[int]:
    first, second = (table.column(index) for index in two)
    alike = abs(first.min() - second.min()) + abs(first.max() - second.max()) < 0.3 * np.ptp(second)
    if len(first) > 3 and alike and _is_even(second) and not _is_even(first):
        warn(f"{table.path}: the second column looks more like x than the first does. Head them x and u.")
    return two[:1]


def _is_even(x: Array) -> bool:
    steps = np.diff(x)
    return bool(np.ptp(steps) < 0.01 * np.abs(steps).max())


def _is_sorted(x: Array) -> bool:
    return bool((np.diff(x) >= 0).all() or (np.diff(x) <= 0).all())


def without_stray_first_row(table: Table, column: int) -> Table:
    """Programs put numbers over their tables: pandas those of the columns, and others a time and a count."""
    x = table.column(column)
    if table.header or len(x) < 4 or not _is_sorted(x[1:]):
        return table
    counts = str(len(x) - 1) in map(str, table.rows[0])
    if table.starts_with_column_numbers or counts:
        meaning = "a count of the rows" if counts else "the columns' numbers"
        if not _is_sorted(x) or x[0] == x[1] or (_is_even(x[1:]) and not _is_even(x)):
            note(f"{table.place(0)}: skipped this line, as {meaning}.")
            return table.without_first_row()
        note(f"{table.place(0)}: took this line for data, and not for {meaning}.")
    elif not _is_sorted(x) and np.diff(x[1:]).all():  # with a jump, unsorted rows are refused
        warn(
            f"{table.place(0)}: only this row is out of order, yet it is taken for data. "
            "If it is a title, remove it."
        )
    return table


def check_one_profile(table: Table, x: Array, columns: Sequence[int]) -> None:
    """Rows of several times would pass for jumps, or for a saw. So would those of several runs or lanes."""
    repeats = len(x) >= 1.5 * len(np.unique(x))
    for index in (i for i in range(table.width) if i not in columns):
        is_time = headings.bare((table.header or [""] * table.width)[index]).lower() in TIMES
        groups = len({row[index] for row in table.rows}) if is_time or repeats else 1
        if groups > 1 and (is_time or groups <= len(x) / 2):
            raise InputError(
                f"{table.path} holds {groups} {'times' if is_time else 'profiles'}, told apart by "
                f"{table.title(index)}. Keep the rows of one, or remove that column if they are one profile."
            )


def rising_order(table: Table, x: Array, u: Array, axis: str = "x") -> Array:
    """Row numbers by rising x, without repeated rows."""
    steps = np.diff(x)
    falling = bool((steps <= 0).all())
    order = np.arange(len(x))[::-1] if falling else np.argsort(x, kind="stable")
    order = order[np.r_[True, (np.diff(x[order]) != 0) | (np.diff(u[order]) != 0)]]
    if len(order) < 2:
        raise InputError(f"{table.path} has only one distinct row. Give at least the first and last {axis}.")
    jumps = np.flatnonzero(np.diff(x[order]) == 0)
    for jump in jumps[:-1][np.diff(jumps) == 1][:1]:
        row = order[jump + 2]
        raise table.error(row, f"{axis} = {x[row]:g} has a third value. A jump takes two rows; remove one.")
    if len(jumps) and not falling and (steps < 0).any():
        row = order[jumps[0] + 1]
        raise table.error(
            row,
            f"{axis} = {x[row]:g} repeats in unsorted rows, so the jump's sides are ambiguous. "
            f"Sort by {axis}.",
        )
    return order
