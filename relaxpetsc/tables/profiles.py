"""Initial data of one variable from a table: linear between rows, with a jump at a repeated x."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, note
from . import headings
from .clock import Clock
from .series import series_in, table_of
from .tabulated import ROUNDING, Tabulated, reported

# Of the domain. A gap of a few rows is bridged elsewhere, but here it may be most of the data.
_WIDEST_GAP = 1 / 3


def read_initial(
    given: Any, domain: tuple[float, float], periodic: bool = True, clock: Clock | None = None
) -> Tabulated:
    """Reads initial data from a file; or from Python's columns, a pair of x and u, a Series, or u alone at
    even nodes.
    """
    forms = "an expression in x, a function, a path, arrays of x and u, or a DataFrame"
    table = table_of(given, ["u"], ["x"], "initial", forms, 1)
    if table.width == 1:
        return _on_even_nodes(table.column(0), domain, periodic)
    if table.header and not any(headings.is_just(cell.lower(), ["u"]) for cell in table.header):
        table = replace(
            table, header=["u" if cell.lower() in ("u0", "u_0") else cell for cell in table.header]
        )
    series = series_in(table, ["u"], ["x"])["u"]
    found, (start, end) = series.tabulated("u", clock or Clock()), domain
    length = end - start
    for gap in (gap for gap in found.gaps if np.inf > gap.stop - gap.start > _WIDEST_GAP * length):
        raise InputError(f"{table.path}, {gap.where}: this gap is too wide to be bridged. Fill it.")
    x, u, slack = (found := reported(found, start, end)).x, found.u, ROUNDING * length
    if not periodic:
        return found
    widest = min(1.5 * np.diff(x).max(initial=0), length / 4)
    if x[0] < start - slack or x[-1] > end + slack or length - (x[-1] - x[0]) > widest + slack:
        worst = x[0] if abs(x[0] - start) > abs(x[-1] - end) else x[-1]
        raise series.layout.table.error(
            int(np.nanargmin(np.abs(series.places(clock or Clock()) - worst))),
            f"x runs from {x[0]:g} to {x[-1]:g}, which does not cover exactly the domain "
            f"[{start:g}, {end:g}]. Give rows for that interval, or set --domain to match.",
        )
    x = x.clip(start, end)
    return Tabulated(
        np.r_[min(x[-1] - length, x[0]), x, max(x[0] + length, x[-1])], np.r_[u[-1], u, u[0]], found.origin
    )


def _on_even_nodes(u: Any, domain: tuple[float, float], periodic: bool) -> Tabulated:
    closed = not periodic or (
        len(u) > 2 and abs(u[0] - u[-1]) <= 1e-9 * np.ptp(u) < min(abs(u[1] - u[0]), abs(u[-2] - u[-1]))
    )
    note(
        f"initial: took its {len(u)} values to lie evenly on the domain, "
        f"{'with' if closed else 'without'} its right end."
    )
    x = np.linspace(*domain, len(u) + (not closed))
    return Tabulated(x, np.resize(u, len(x)), "initial")
