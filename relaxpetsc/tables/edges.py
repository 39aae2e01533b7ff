"""A network's edges and links as rows, from a table of our own."""

from __future__ import annotations

import os
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, quoted
from . import headings
from .arrays import from_arrays
from .cells import is_gap, number_in, numbers_in
from .files import read_labelled_table
from .table import Table
from .units import Units

SHORT = "short"  # the kind of a row that only makes its two nodes one
_EDGES = ("edge", "pipe", "channel", "reach", "road")  # kinds that mean no link
_LABELS = {
    "name": ("name", "id", "edge", "label"),
    "from": ("from", "from_node", "start", "source"),
    "to": ("to", "to_node", "end", "target"),
    "kind": ("kind", "type"),
}
_DRAWN = ("x_from", "y_from", "x_to", "y_to")


@dataclass(frozen=True, eq=False)
class Edges:
    """A row for each edge and link. An edge's kind is empty.

    `columns` have NaN where a cell is empty or holds one of the `expressions`, which are by column and row.
    `positions` are the nodes' in a drawing. A gas tool's file is in SI, and may know some `facts` of its gas.
    """

    origin: str
    names: list[str]
    starts: list[str]
    stops: list[str]
    kinds: list[str]
    columns: dict[str, Array]
    expressions: dict[tuple[str, int], str] = field(default_factory=dict)
    positions: dict[str, tuple[float, float]] = field(default_factory=dict)
    is_gas: bool = False
    facts: dict[str, float] = field(default_factory=dict)


def read_edges(given: Any, units: Units, known: Collection[str]) -> Edges:
    """Reads a file, a DataFrame, a dictionary of columns or a list of rows.

    `known` names may head columns.
    """
    table = _table(given)
    found = [headings.parted(cell)[0] for cell in table.header or ()]
    keys = [
        key if key in known else next((k for k in known if k.lower() == key.lower()), key) for key in found
    ]
    labels = dict[str, list[str]]()
    for label, words in _LABELS.items():
        if (
            index := next((i for w in words for i, key in enumerate(keys) if key.lower() == w), None)
        ) is not None:
            labels[label], keys[index] = _texts(table, index), ""
    if not {"from", "to"} <= labels.keys() or "length" not in keys:
        raise InputError(
            f"{table.path} needs the columns from, to and length, and has {quoted(', '.join(found), 90)}. "
            "Head them so."
        )
    for end in ("from", "to"):
        if "" in labels[end]:
            raise table.error(labels[end].index(""), f"this row has no node under '{end}'. Name one.")
    columns, expressions = dict[str, Array](), dict[tuple[str, int], str]()
    for index, key in ((index, key) for index, key in enumerate(keys) if key):
        if key in columns:
            raise InputError(f"{table.path} has two columns headed {quoted(key)}. Remove one.")
        columns[key], own = _values(table, index, key, units)
        expressions |= {(key, row): text for row, text in own.items()}
    positions = dict[str, tuple[float, float]]()
    if all(key in columns for key in _DRAWN):
        x_from, y_from, x_to, y_to = (columns.pop(key).tolist() for key in _DRAWN)
        places = zip(labels["from"] + labels["to"], x_from + x_to, y_from + y_to, strict=True)
        positions = {node: (x, y) for node, x, y in places if np.isfinite(x + y)}
    blanks = [""] * len(table)
    kinds = [
        "" if is_gap(kind) or kind in _EDGES else kind for kind in map(str.lower, labels.get("kind", blanks))
    ]
    names = [name or f"e{row}" for row, name in enumerate(labels.get("name", blanks), 1)]
    return Edges(str(table.path), names, labels["from"], labels["to"], kinds, columns, expressions, positions)


def _table(given: Any) -> Table:
    if isinstance(given, str | os.PathLike):
        return read_labelled_table(given, [*_LABELS["from"], *_LABELS["to"], "length"])
    import pandas

    try:
        frame = given if hasattr(given, "columns") else pandas.DataFrame(given)
        frame = frame.reset_index() if frame.index.name else frame
        arrays = {str(key): np.asarray(column) for key, column in frame.items()}
    except (ValueError, TypeError, AttributeError):
        arrays = {}
    if not (arrays and len(frame)):
        raise InputError(
            "network must be a path, a DataFrame, a dictionary of columns or a list of rows, with at least "
            f"one edge, not {quoted(given, 40)}."
        )
    tables = [from_arrays("network", {key: each}, 1, ()) for key, each in arrays.items()]
    return replace(tables[0], header=list(arrays), columns=[each.columns[0] for each in tables])


def _texts(table: Table, index: int) -> list[str]:
    cells = table.columns[index]
    cells = cells if isinstance(cells, list) else [table.cell(row, index) for row in range(len(table))]
    return ["" if cell in ("nan", "None", "<NA>") else cell for cell in cells]


def _values(table: Table, index: int, key: str, units: Units) -> tuple[Array, dict[int, str]]:
    """Returns a column's numbers in the problem's units, and by row the cells that are text."""
    cells, own = table.columns[index], dict[int, str]()
    if isinstance(cells, list):
        values = numbers_in(cells)
        texts = {cell for cell in set(cells) if number_in(cell) is None and not is_gap(cell)}
        own = {row: cell for row, cell in enumerate(cells) if cell in texts} if texts else {}
    else:
        values = cells if isinstance(cells, np.ndarray) else np.full(len(table), np.nan)  # dates are no data
    for row in np.flatnonzero(np.isinf(values))[:1]:
        raise table.bad_cell(row, index, "is not finite")
    word = "x" if key == "length" else key.removesuffix("_from").removesuffix("_to")
    where, unit = f"{table.path}: {table.title(index)}", table.unit(index) * (key not in _DRAWN)
    zero, one = units.converted(np.array([0.0, 1.0]), unit, word, where).tolist()
    if (zero, one) == (0, 1):
        return values, own
    return zero + (one - zero) * values, {r: f"{zero!r} + {one - zero!r}*({text})" for r, text in own.items()}
