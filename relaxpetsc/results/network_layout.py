"""Where a network's nodes and edges lie in a drawing."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..problem.network.graph import Network

_MOST_BY_FORCES = 300  # nodes, for which Kamada and Kawai's layout takes a second or two
_PIVOTS = 32
_SHORTEST = 0.3  # of the median length, at which shorter edges and links are drawn
_BULGE = 0.35  # of its length, by which an edge bends away from another between the same nodes


def _distances(network: Network, sources: Array) -> Array:
    """Returns those from these junctions to all. Parts that nothing joins lie a little apart."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import dijkstra

    least, count = _SHORTEST * np.median(network.lengths), network.junction_count
    pairs = np.sort(np.c_[network.edge_junctions.reshape(2, -1), network.link_junctions], axis=0)
    lengths = np.r_[np.maximum(network.lengths, least), np.full(len(network.links), least)]
    pairs, first = np.unique(pairs, axis=1, return_index=True)
    found = dijkstra(coo_matrix((lengths[first], tuple(pairs)), (count, count)).tocsr(), False, sources)
    return np.where(np.isfinite(found), found, found[np.isfinite(found)].max() + least)


@lru_cache(maxsize=4)
def node_positions(network: Network) -> Array:
    """Returns two rows of coordinates: the network's own, or else those that best keep its distances."""
    if network.positions is not None:
        return network.positions
    import networkx

    count = network.junction_count
    pivots = np.unique(np.linspace(0, count - 1, count if count <= _MOST_BY_FORCES else _PIVOTS).astype(int))
    distances = _distances(network, pivots)
    squares = distances**2 - (distances**2).mean(axis=0)  # Brandes and Pich's scaling from a few pivots
    _, sizes, axes = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    found = np.r_[np.sqrt(sizes[:2, None]) * axes[:2], np.zeros((1, count))][:2]
    if 2 < count <= _MOST_BY_FORCES:
        first = found / np.abs(found).max() + 0.02 * np.random.default_rng(0).normal(size=found.shape)
        apart = {i: dict(enumerate(row)) for i, row in enumerate((2 * distances / distances.max()).tolist())}
        laid = networkx.kamada_kawai_layout(networkx.empty_graph(count), apart, dict(enumerate(first.T)))
        found = np.array([laid[i] for i in range(count)]).T
        found = np.linalg.svd(found - found.mean(axis=1, keepdims=True), full_matrices=False)[0].T @ found
    return found[:, network.junctions] * np.where(found[:, 0] > found.mean(axis=1), -1, 1)[:, None]


def along_edges(network: Network, edges: Array, shares: Array) -> Array:
    """Returns the points, by row, that lie these shares of the way along these edges."""
    start, stop = node_positions(network).T[network.ends[:, network.edges]]
    pairs = network.edge_junctions.reshape(2, -1)
    _, twins, counts = np.unique(np.sort(pairs, axis=0), axis=1, return_inverse=True, return_counts=True)
    order = np.argsort(twins := twins.ravel(), kind="stable")
    turns = np.empty(len(twins))
    turns[order] = np.arange(len(twins)) - (np.cumsum(counts) - counts)[twins[order]]
    bends = _BULGE * (turns - (counts[twins] - 1) / 2) * np.where(pairs[0] < pairs[1], 1, -1)
    way, share = (stop - start)[edges], shares[:, None]
    points = (
        start[edges] + share * way + 4 * share * (1 - share) * bends[edges, None] * way[:, ::-1] * [1, -1]
    )
    # An edge that returns to its node is a circle.
    radius, angle = (
        (np.ptp(node_positions(network)) or 1.0) / 12 * (pairs[0] == pairs[1])[edges, None],
        2 * np.pi * share,
    )
    return points + radius * np.c_[np.sin(angle), 1 - np.cos(angle)]
