"""Makes a network of what a user gives: a table of edges, conditions at nodes, and a scenario."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, note, quoted, suggestion, warn
from ...expressions.algebra import together
from ...expressions.tree import number
from ...tables.edges import SHORT, Edges
from ...tables.scenario import Scenario
from ..assignments import assignments, beside, is_named
from ..conditions import OUTFLOW, WALL
from ..equation import Equation
from ..links import conditions_of
from ..pieces import Named, Piece
from .graph import DEMAND, Network

SHARE, PRIORITY = "share", "priority"  # columns of a single law's edges
_MISSPELT = 0.8  # likeness, from which a column that nothing uses is taken for a slip
_MOST_LISTED = 20


def unknown(what: str, name: str, known: Collection[str]) -> InputError:
    """Returns the error for a name that the network lacks. `what` leads up to it."""
    near = difflib.get_close_matches(name, known, n=1) or list(known)[:_MOST_LISTED]
    hint = suggestion(name, near) if near else "It has none."
    return InputError(f"{what} {quoted(name)}, which the network lacks. {hint}")


def node_conditions(given: Any) -> dict[str, Any]:
    """Returns each node's condition: a kind, or quantities by name. It reads texts such as "in: p=84e5"."""
    if isinstance(given, Mapping):
        pairs = [(str(name), each) for name, each in given.items()]
    elif isinstance(texts := [given] if isinstance(given, str) else given or [], list | tuple):
        pairs = [(str(text).partition(":")[0].strip(), str(text).partition(":")[2]) for text in texts]
    else:
        raise InputError(f"node must be texts or a dictionary, not {type(given).__name__}.")
    found = dict[str, Any]()
    for name, each in pairs:
        if isinstance(each, str):
            each = assignments([each], f"the node {name}") if is_named(each) else each.strip().lower()
        if name in found or (isinstance(each, Mapping) and len(each) > 1):
            raise InputError(
                f"the node {quoted(name)} has two controls. Give it a level or a demand, not both."
            )
        if not (isinstance(each, Mapping) and each) and not (
            isinstance(each, str) and each in (OUTFLOW, WALL)
        ):
            raise InputError(
                f'--node {quoted(name)} has no condition that is known. Write it as "in: p=84e5", '
                '"town: demand=40", "sea: outflow" or "end: wall".'
            )
        found[name] = each
    return found


def declared_units(equation: Equation) -> dict[str, str]:
    """Returns the equation's units, and for a demand those of its flow."""
    flow = equation.units.get(equation.junction.get("conserved", ""))
    return {**equation.units, **({DEMAND: flow} if flow else {})}


def link_settings(equation: Equation, kind: str) -> set[str]:
    """Returns the names that a kind of link reads, beside its two levels and its flow."""
    level, flow = equation.junction.values()
    trees = [
        tree
        for each in conditions_of(equation.links, kind)
        for tree in (each.tree, *each.admissible.values())
    ]
    return {*together(trees).names, *equation.links[kind]["holds"]} - {f"{level}_from", f"{level}_to", flow}


def network_of(
    edges: Edges, nodes: Mapping[str, Any], scenario: Scenario, equation: Equation, stated: Iterable[Piece]
) -> Network:
    """`stated` are the problem's other expressions, which may use the columns."""
    _check_rows(edges, equation)
    names = list(dict.fromkeys(name for pair in zip(edges.starts, edges.stops, strict=True) for name in pair))
    _doubt_spellings(edges, names)
    numbers, pieces = {name: index for index, name in enumerate(names)}, _Pieces()
    for name in (name for name in nodes if name not in numbers):
        raise unknown("--node names", name, numbers)
    at_nodes = {DEMAND, *equation.variables, *equation.define}
    given = {key: each for key, each in scenario.data.items() if not _is_at(key, at_nodes, nodes)}
    given |= {
        f"{k}@{name}": v for name, each in nodes.items() if isinstance(each, Mapping) for k, v in each.items()
    }
    data = {key: pieces.of(each, key, ["t"]) for key, each in given.items()}

    own = [*equation.flux, *equation.source, *equation.define.values(), *stated, *data.values()]
    used = {"length", *equation.parameters, *equation.define, *together(piece.tree for piece in own).names}
    used |= {key for kind in set(edges.kinds) - {"", SHORT} for key in link_settings(equation, kind)}
    used |= {SHARE, PRIORITY} if len(equation.variables) == 1 else set()
    kept, cells = _used_columns(edges, used, pieces)
    columns, rows = (
        {key: edges.columns[key] for key in kept},
        {name: row for row, name in enumerate(edges.names)},
    )
    for key in data:
        quantity, _, place = key.partition("@")
        if place in rows and not _is_at(key, at_nodes, numbers):
            if quantity not in used or quantity in ("length", "x", "t"):
                raise InputError(
                    f"{quoted(key)} sets nothing. {suggestion(quantity, sorted(used - {'x', 't'}))}"
                )
            columns.setdefault(quantity, np.full(len(rows), np.nan))
        elif place not in numbers:
            raise unknown(f"the scenario's column {quoted(key)} names", place, [*numbers, *rows])
    columns["length"] = _lengths(edges, cells)
    positions = [edges.positions.get(name) for name in names]
    return Network(
        edges.origin,
        tuple(names),
        tuple(edges.names),
        tuple(edges.kinds),
        np.array([[numbers[name] for name in end] for end in (edges.starts, edges.stops)], float),
        columns,
        Named(cells | data),
        {name: each for name, each in nodes.items() if isinstance(each, str)},
        None if None in positions else np.array(positions).T,
        scenario.t_end,
        edges.is_gas,
    )


def _is_at(key: str, quantities: Collection[str], nodes: Collection[str]) -> bool:
    quantity, _, place = key.partition("@")
    return quantity in quantities and place in nodes


class _Pieces:
    """Makes one piece of all equal texts, so that it is evaluated once for them all."""

    def __init__(self) -> None:
        self._made = dict[tuple[object, ...], Piece]()

    def of(self, given: Any, key: str, axes: list[str]) -> Piece:
        if isinstance(given, float) and np.isfinite(given):
            return Piece(number(given), repr(float(given)))
        quantity = key.partition("@")[0]
        mark = (given, quantity, *axes) if isinstance(given, str) else (key,)
        if mark not in self._made:
            self._made[mark] = Piece.of(given, quantity, f"data for {key}", axes)
        return self._made[mark]


def _check_rows(edges: Edges, equation: Equation) -> None:
    for name in (name for name, count in Counter(edges.names).items() if count > 1):
        raise InputError(f"{edges.origin} has two rows named {quoted(name)}. Rename one.")
    if re.search(r'[:@,"\n]', "".join(every := [*edges.names, *edges.starts, *edges.stops])):
        name = next(name for name in every if re.search(r'[:@,"\n]', name))
        raise InputError(f'{edges.origin}: the name {quoted(name)} holds one of : @ , and ". Rename it.')
    for kind in sorted(set(edges.kinds) - {"", SHORT, *equation.links}):
        raise InputError(
            f"{edges.origin}: {quoted(edges.names[edges.kinds.index(kind)])} is a {quoted(kind)}, and the "
            f"equation declares no such link. {suggestion(kind, ['edge', SHORT, *equation.links])}"
        )
    if "" not in edges.kinds:
        raise InputError(f"{edges.origin} has only links. Add an edge with a length.")


def _doubt_spellings(edges: Edges, nodes: Iterable[str]) -> None:
    """A node that is spelt in two ways would cut the network there without a word."""
    first = dict[str, str]()
    for node in nodes:
        if (
            other := first.setdefault(unicodedata.normalize("NFKC", node).casefold().rstrip("."), node)
        ) != node:
            warn(
                f"{edges.origin}: {quoted(other)} and {quoted(node)} are taken for two nodes. If they are "
                "one, "
                "spell them alike."
            )
            return


def _used_columns(edges: Edges, used: set[str], pieces: _Pieces) -> tuple[list[str], dict[str, Piece]]:
    """Returns the columns that the problem uses, and their expressions. Others may hold any remarks."""
    kept, cells, folder = list[str](), dict[str, Piece](), Path(edges.origin).parent

    def is_used(key: str) -> bool:
        stem = key.removesuffix("_from").removesuffix("_to")
        return key not in ("x", "t") and not used.isdisjoint({key, stem, f"{stem}_x"})

    while more := [key for key in edges.columns if key not in kept and is_used(key)]:
        kept += more
        texts = {
            text: beside(folder, text) for text in {t for (k, _), t in edges.expressions.items() if k in more}
        }
        for (key, row), text in edges.expressions.items():
            if key in more:
                heading = f"{key}@{edges.names[row]}"
                cells[heading] = pieces.of(texts[text], heading, ["x", "t"])
                used |= cells[heading].tree.names
    filled = {key for key, _ in edges.expressions} | {
        k for k, v in edges.columns.items() if np.isfinite(v).any()
    }
    if idle := [key for key in edges.columns if key in filled and key not in kept]:
        for key in idle:
            for near in difflib.get_close_matches(key.lower(), used - {*kept}, 1, _MISSPELT):
                raise InputError(
                    f"{edges.origin}: nothing uses the column {quoted(key)}. Did you mean '{near}'?"
                )
        note(f"{edges.origin}: nothing uses the column(s) {', '.join(idle)}.")
    return kept, cells


def _lengths(edges: Edges, cells: dict[str, Piece]) -> Any:
    """The members of a sweep share their mesh, so a length is a number."""
    lengths = edges.columns["length"].copy()
    for row in (row for key, row in edges.expressions if key == "length"):
        if (tree := cells.pop(f"length@{edges.names[row]}").tree).op != "number":
            raise InputError(
                f"{edges.origin}: the length of {quoted(edges.names[row])} is no number. Give one."
            )
        lengths[row] = tree.value
    is_edge = np.array([not kind for kind in edges.kinds])
    for row in np.flatnonzero(is_edge & ~((lengths > 0) & (lengths < np.inf)))[:1]:
        found = "no length" if np.isnan(lengths[row]) else f"the length {lengths[row]:g}"
        raise InputError(
            f"{edges.origin}: the edge {quoted(edges.names[row])} has {found}. Give it a positive one, or "
            f"the kind '{SHORT}' if it only joins its nodes."
        )
    return lengths
