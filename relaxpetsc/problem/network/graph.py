"""A network as a value: its nodes, its edges and links, and all that its files gave for them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...tables.edges import SHORT
from ..pieces import Named

DEMAND = "demand"
_KEPT_IN_ORDER = 1000  # edges. More are numbered so that neighbours in the graph go to one rank


def parts_of(count: int, pairs: Array) -> Array:
    """Returns the number of each vertex's connected part, given two rows of vertices that are joined."""
    if not pairs.size:
        return np.arange(count)
    from scipy.sparse.csgraph import connected_components

    return connected_components(_matrix(count, pairs), directed=False)[1].astype(int)


def _matrix(count: int, pairs: Array) -> object:
    from scipy.sparse import csr_matrix

    return csr_matrix((np.ones(2 * pairs.shape[1]), (pairs.ravel(), pairs[::-1].ravel())), (count, count))


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A row is an edge, a link, or a short pipe that makes two nodes one. An edge's kind is empty.

    `joints` has each row's two nodes. `columns` have a number for each row, or NaN. `data` has the rest, by
    such as "p@in", "ratio@c1" and "bed@reach". The nodes in `exits` are outflows or walls. `positions` are
    the nodes' in a drawing, if they have any. Another tool's files may say that it `is_si`, and have a
    `t_end`.
    """

    origin: str
    nodes: tuple[str, ...]
    names: tuple[str, ...]
    kinds: tuple[str, ...]
    joints: Array
    columns: Mapping[str, Array]
    data: Named
    exits: Mapping[str, str]
    positions: Array | None
    t_end: float | None = None
    is_si: bool = False

    def __repr__(self) -> str:
        return f"<network of {len(self.edges)} edges and {len(self.links)} links, from {self.origin}>"

    @cached_property
    def node_numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.nodes)}

    @cached_property
    def row_numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names)}

    @cached_property
    def ends(self) -> Array:
        """Each row's two nodes, as whole numbers."""
        return self.joints.astype(int)

    @cached_property
    def edges(self) -> Array:
        """The rows that are edges, in the order of their cells. An edge's number counts among these."""
        rows = np.flatnonzero([not kind for kind in self.kinds])
        if len(rows) <= _KEPT_IN_ORDER:
            return rows
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        turns = np.argsort(reverse_cuthill_mckee(_matrix(len(self.nodes), self.ends), symmetric_mode=True))
        return rows[np.argsort(turns[self.ends[:, rows]].min(axis=0), kind="stable")]

    @cached_property
    def links(self) -> Array:
        """The rows that are links."""
        return np.flatnonzero([kind not in ("", SHORT) for kind in self.kinds])

    @cached_property
    def lengths(self) -> Array:
        return self.columns["length"][self.edges]

    @property
    def domain(self) -> tuple[float, float]:
        """The values that x takes along any edge."""
        return 0.0, float(self.lengths.max())

    @cached_property
    def junctions(self) -> Array:
        """Each node's junction. Nodes that short pipes join have the same one, and so one level."""
        return parts_of(len(self.nodes), self.ends[:, np.array([kind == SHORT for kind in self.kinds])])

    @cached_property
    def junction_count(self) -> int:
        return int(self.junctions.max()) + 1

    @cached_property
    def edge_junctions(self) -> Array:
        """The junction of each end.

        Edge e starts at the end e, and stops at the end e + the edges' number.
        """
        return self.junctions[self.ends[:, self.edges]].ravel()

    @cached_property
    def link_junctions(self) -> Array:
        """The junctions before and after each link, as two rows."""
        return self.junctions[self.ends[:, self.links]]

    @cached_property
    def clusters(self) -> Array:
        """Each junction's cluster. Links join those of one, so that they must be solved together."""
        return parts_of(self.junction_count, self.link_junctions)

    @cached_property
    def shown_ends(self) -> Array:
        """For each junction, the end whose section stands for it, or -1. An edge that leaves comes first."""
        found, ends = np.full(self.junction_count, -1), self.edge_junctions
        junctions, first = np.unique(ends, return_index=True)
        found[junctions] = first
        return found

    @cached_property
    def degrees(self) -> Array:
        """The number of edges and links at each junction."""
        return np.bincount(
            np.r_[self.edge_junctions, self.link_junctions.ravel()], minlength=self.junction_count
        )

    def at_ends(self, ends: Array) -> tuple[Array, Array]:
        """Returns the edges of these ends, and their x."""
        sides, edges = np.divmod(ends, len(self.edges))
        return edges, sides * self.lengths[edges]

    def junction_name(self, junction: int) -> str:
        """Returns the name of one of its nodes: one with a condition, if any has one."""
        own = [self.nodes[node] for node in np.flatnonzero(self.junctions == junction)]
        given = {key.partition("@")[2] for key in self.data} if len(own) > 1 else ()
        return next((name for name in own if name in given), own[0])

    def edge_name(self, edge: int) -> str:
        return self.names[self.edges[edge]]
