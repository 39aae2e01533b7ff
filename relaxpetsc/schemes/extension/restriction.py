"""From hats on the extension back to the interval.

An image is averaged with its original, to keep the mass.
"""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from ...parallel.partition import Partition
from .setup import ExtendedSetup


def cell_averages(setup: ExtendedSetup, partition: Partition, time: float, state: Array) -> Array:
    """Collective. Returns the variables on this rank's cells of the interval, from the unknowns on
    `partition`.
    """
    size, u = len(state) // 2, np.zeros((len(state) // 2, partition.size))
    for rows, speed, share in zip(
        (state[:size], state[size:]), setup.families.speeds, setup.families.shares, strict=True
    ):
        moved = (speed * time / setup.mesh.spacing) % partition.cells
        part, near = moved % 1, partition.fetch(rows, -math.floor(moved), 1, 1)
        before, after = part * part / 2, (1 - part) ** 2 / 2
        u += share * (
            near[:, 1:-1] + before * (near[:, :-2] - near[:, 1:-1]) + after * (near[:, 2:] - near[:, 1:-1])
        )
    return restricted(setup, partition, u)


def restricted(setup: ExtendedSetup, partition: Partition, u: Array) -> Array:
    """Collective. Returns the averages over the interval's cells, from the scaled u on this rank's cells of
    the extension.
    """
    extension, cells = setup.extension, Partition(partition.comm, setup.mesh.cells)
    own, *image = extension.places(cells.edges)
    found = u if extension.cells == cells.cells else partition.take(u, own[:-1], own[1:])
    for edges in image:
        found = (
            found + np.array(setup.form.signs)[:, None] * partition.take(u, edges[1:], edges[:-1])[:, ::-1]
        ) / 2
    found = found * setup.scales[:, None]
    if setup.offset and (ground := setup.ground(cells)) is not None:
        centres = setup.mesh.nodes(cells.owned) + setup.mesh.spacing / 2
        found[setup.form.depth] -= (ground[::2] + ground[1::2]) / 2 - setup.offset.tilted(centres)
    return found


def inflows(setup: ExtendedSetup, partition: Partition, time: float, state: Array) -> Array:
    """This rank's share of the flux V into the interval, by end and variable."""
    size, found = len(state) // 2, np.zeros((2, len(state) // 2))
    if setup.law.system.periodic:
        return found
    copies = setup.extension.places(np.array([0, setup.mesh.cells]))
    for places, signs in zip(copies, (1.0, -np.array(setup.form.signs)), strict=False):
        for rows, speed in zip((state[:size], state[size:]), setup.families.speeds, strict=True):
            for end, place in enumerate(places % partition.cells - speed * time / setup.mesh.spacing):
                for node, weight in ((math.floor(place), 1 - place % 1), (math.floor(place) + 1, place % 1)):
                    if 0 <= (index := node % partition.cells - partition.start) < partition.size:
                        found[end] += weight * signs * rows[:, index]
    return found * [[1], [-1]] * setup.scales / (2 * len(copies))
