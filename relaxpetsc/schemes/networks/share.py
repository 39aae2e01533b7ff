"""A rank's share of a network: its own cells, nodes and links, and those of others that their rates depend
on.
"""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...mesh.network import NetworkMesh
from ...mesh.protocol import Places
from ...parallel.messages import alltoall
from ...parallel.partition import Partition
from .kernels import MARGIN

HALO = 2  # cells on each side that a rate depends on; an end depends on one more than that
_BEYOND = 32  # columns after the last ghost, which a loop's last vector may spoil


class Lookup(NamedTuple):
    """Places as blends of two columns. Those that are another rank's have no weight."""

    columns: Array
    weights: Array

    def read(self, rows: Array) -> Array:
        return np.where(self.weights != 0, rows[:, self.columns] * self.weights, 0.0).sum(axis=1)


def _numbering(chosen: Array, count: int) -> Array:
    """Returns, for so many things, each one's place among the chosen, or -1."""
    found = np.full(count, -1)
    found[chosen] = np.arange(len(chosen))
    return found


def _sorted_by(keys: Array) -> Array:
    """Returns the places of the keys that are not negative, in the keys' order."""
    kept = np.flatnonzero(keys >= 0)
    return kept[np.argsort(keys[kept], kind="stable")]


class Share:
    """A cluster of junctions belongs to the rank of its first cell. Any rank that touches it solves it whole.

    Clusters, junctions, links, ends and nodes are listed by their global numbers, with this rank's own first.
    `cells` rise, and each run of them along an edge has a ghost's column on both sides.
    """

    def __init__(self, mesh: NetworkMesh, partition: Partition) -> None:
        self.mesh, network, firsts = mesh, mesh.network, mesh.firsts
        self.start, self.stop, self.rank, self._bounds = (
            partition.start,
            partition.stop,
            partition.rank,
            partition.edges,
        )
        end_cells, of_ends = np.r_[firsts[:-1], firsts[1:] - 1], network.clusters[network.edge_junctions]
        lowest = np.full(network.clusters.max() + 1, mesh.cells - 1)
        np.minimum.at(lowest, of_ends, end_cells)
        self._owners = self._rank_of(lowest)
        own = np.flatnonzero(self._owners == self.rank)
        # A place in an own cell is also read from the next, whose faces must then be right too.
        is_near = (self.start - 1 <= end_cells) & (end_cells <= self.stop)
        clusters = np.r_[own, np.setdiff1d(of_ends[is_near], own)]
        turns = _numbering(clusters, len(lowest))[network.clusters]
        self.junctions, self.links = _sorted_by(turns), _sorted_by(turns[network.link_junctions[0]])
        self.local_junctions = _numbering(self.junctions, network.junction_count)
        self.ends = _sorted_by(self.local_junctions[network.edge_junctions])
        self.nodes = _sorted_by(self.local_junctions[network.junctions])
        self.first_ends = self.local_junctions[network.edge_junctions[self.ends]].searchsorted(
            np.arange(len(self.junctions) + 1)
        )
        self.first_junctions, self.first_links = (
            turns[each].searchsorted(np.arange(len(clusters) + 1))
            for each in (self.junctions, network.link_junctions[0, self.links])
        )
        self.own_junctions, self.own_links = (
            int(self.first_junctions[len(own)]),
            int(self.first_links[len(own)]),
        )

        self.inward = np.where(self.ends < len(network.edges), 1, -1)
        self.end_cells, edges = end_cells[self.ends], self.ends % len(network.edges)
        near = (self.end_cells + self.inward * np.arange(HALO + 1)[:, None]).clip(
            firsts[edges], firsts[edges + 1] - 1
        )
        around = np.arange(max(self.start - HALO - 1, 0), min(self.stop + HALO + 1, mesh.cells))
        self.cells = np.union1d(around, near[(near < around[0]) | (near > around[-1])])
        self.edges = mesh.edges_of(self.cells)
        self.follows = np.r_[False, (np.diff(self.cells) == 1) & (np.diff(self.edges) == 0)]
        self.columns = MARGIN - 1 + np.arange(len(self.cells)) + 2 * np.cumsum(~self.follows)
        self.own = slice(first := int(self.cells.searchsorted(self.start)), first + partition.size)
        self.end_columns = self.columns_of(self.end_cells)
        self.width = int(self.columns[-1]) + 2 - MARGIN
        self.first_point = MARGIN + self.width + _BEYOND
        self._wanted: list[Array] | None = None

    def _rank_of(self, cells: Array) -> Array:
        return self._bounds[1:-1].searchsorted(cells, "right")

    def _is_own(self, cells: Array) -> Array:
        return (self.start <= cells) & (cells < self.stop)

    def columns_of(self, cells: Array) -> Array:
        return self.columns[self.cells.searchsorted(cells).clip(0, len(self.cells) - 1)]

    def numbering(self, variables: int) -> tuple[Array, Array, Array, int]:
        """Returns the places in PETSc's vector of each local cell's first variable, each local junction's
        level and each local link's flow; and the length of this rank's part.
        """
        network, ranks = self.mesh.network, len(self._bounds) - 1
        kinds = [network.clusters, network.clusters[network.link_junctions[0]]]
        counts = [
            variables * np.diff(self._bounds),
            *(np.bincount(self._owners[each], minlength=ranks) for each in kinds),
        ]
        sizes = np.sum(counts, axis=0) + 2
        starts, owners = np.cumsum(sizes) - sizes, self._rank_of(self.cells)
        found = [starts[owners] + variables * (self.cells - self._bounds[owners])]
        for index, (clusters, local) in enumerate(zip(kinds, (self.junctions, self.links), strict=True), 1):
            owners, before = self._owners[clusters], np.cumsum(counts[index]) - counts[index]
            turns = _numbering(np.lexsort((clusters, owners)), len(clusters))[local]
            found.append((starts + sum(counts[:index]) - before)[owners[local]] + turns)
        return found[0], found[1], found[2], int(sizes[self.rank])

    def fetch(self, partition: Partition, own: Array) -> Array:
        """Collective. Returns the values of all the local cells, from each rank's own."""
        if partition.ranks == 1:
            return own
        if self._wanted is None:
            asked = [self.cells[a:b] for a, b in pairwise(self.cells.searchsorted(self._bounds))]
            self._wanted = alltoall(partition.comm, asked)
        return np.hstack(alltoall(partition.comm, [own[:, each - self.start] for each in self._wanted]))

    @cached_property
    def _point_columns(self) -> Array:
        """The column of each node and link that is this rank's own, or -1."""
        network = self.mesh.network
        nodes = self.nodes[self.local_junctions[network.junctions[self.nodes]] < self.own_junctions]
        found = np.full(len(network.nodes) + len(network.links), -1)
        found[nodes] = self.first_point + np.arange(len(nodes))
        found[len(network.nodes) + self.links[: self.own_links]] = (
            self.first_point + len(self.nodes) + np.arange(self.own_links)
        )
        return found

    def lookup(self, places: Places, are_own: bool = False) -> Lookup:
        """A quantity is linear between the cells' centres, and from the outer ones to the ends' own states.

        Places that `are_own` count as this rank's even where round-off has moved them over its border.
        """
        mesh, is_point = self.mesh, places["edge"] < 0
        edges = np.maximum(places["edge"], 0)
        counts, along = mesh.counts[edges], places["along"] / mesh.spacings[edges]
        cells = mesh.firsts[edges] + (index := along.astype(int).clip(0, counts - 1))
        offset = along - index - 0.5
        is_outer = np.where(offset < 0, index == 0, index == counts - 1)
        if are_own:
            offset, cells = offset * self._is_own(cells), cells.clip(self.start, self.stop - 1)
        share, own = np.abs(offset) * (1 + is_outer) * ~is_point, self.columns_of(cells)
        columns = np.array([own, own + np.where(offset < 0, -1, 1)])
        columns[0, is_point] = self._point_columns[-1 - places["edge"][is_point]]
        return Lookup(
            columns, np.array([1 - share, share]) * np.where(is_point, columns[0] >= 0, self._is_own(cells))
        )
