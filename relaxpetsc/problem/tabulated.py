"""Initial data from a table of x and u: linear between rows, with a jump at a repeated x."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .tables import Table, read_table

_ROUNDING = 1e-5  # how far, as a share of the domain, a printed end point may be off


@dataclass(frozen=True, eq=False)
class Tabulated:
    """Knots in rising order that reach or pass both ends of the domain."""

    x: Array
    u: Array
    origin: str

    def __call__(self, points: Array) -> Array:
        return np.interp(points, self.x, self.u)


def names_a_file(text: str) -> bool:
    """Whether `--initial` gives a path. One that is missing still gets a message about a file."""
    if re.search(r"\.(csv|tsv|txt|dat|npy|npz|tab|asc|out|xlsx?|mat|h5)$", text, re.IGNORECASE):
        return True
    try:
        return bool(re.search(r"\.[A-Za-z]|/|^\w{3,}$", text)) and Path(text).is_file()
    except (OSError, ValueError):
        return False


def read_initial(path: Path, domain: tuple[float, float]) -> Tabulated:
    table = read_table(path, least_columns=2)
    if table.header is None and len(table.rows) == 2 and table.width > 2:
        table = table.transposed()
    x, u = (table.column(index) for index in _columns(table))
    order = _rising_order(table, x, u)
    x, u = x[order], u[order]
    start, end = domain
    length = end - start
    slack = _ROUNDING * length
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
    return Tabulated(wrapped_x, wrapped_u, str(path))


def _columns(table: Table) -> tuple[int, int]:
    names = [re.sub(r"\s*[\[(].*", "", cell).strip().lower() for cell in table.header or ()]
    names = ["u" if name in ("u0", "u_0") else name for name in names]
    if names.count("x") == 1 and names.count("u") == 1:
        return names.index("x"), names.index("u")
    if table.width == 2:
        swapped = bool(names) and (names[0] == "u" or names[1] == "x")
        return (1, 0) if swapped else (0, 1)
    raise table.error(
        0, f"with {table.width} column(s) it is ambiguous which are x and u. Keep two, or head them x and u."
    )


def _rising_order(table: Table, x: Array, u: Array) -> Array:
    """Row numbers by rising x, without repeated rows."""
    steps = np.diff(x)
    falling = bool((steps <= 0).all())
    order = np.arange(len(x))[::-1] if falling else np.argsort(x, kind="stable")
    order = order[np.r_[True, (np.diff(x[order]) != 0) | (np.diff(u[order]) != 0)]]
    if len(order) < 2:
        raise InputError(f"{table.path} has only one distinct row. Give at least both ends of the domain.")
    jumps = np.flatnonzero(np.diff(x[order]) == 0)
    for jump in jumps[:-1][np.diff(jumps) == 1][:1]:
        row = order[jump + 2]
        raise table.error(row, f"x = {x[row]:g} has a third value. A jump takes two rows; remove one.")
    if len(jumps) and not falling and (steps < 0).any():
        row = order[jumps[0] + 1]
        raise table.error(
            row, f"x = {x[row]:g} repeats in unsorted rows, so the jump's sides are ambiguous. Sort by x."
        )
    return order
