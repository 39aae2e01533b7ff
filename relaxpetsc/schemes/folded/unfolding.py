"""From hats on the ring back to the interval. An image is averaged with its original, to keep the mass."""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from ...parallel.ring import Ring
from .setup import FoldedSetup


def cell_averages(setup: FoldedSetup, ring: Ring, time: float, state: Array) -> Array:
    """Collective. The variables on this rank's cells of the interval, from the unknowns on `ring`."""
    size, u = len(state) // 2, np.zeros((len(state) // 2, ring.size))
    for rows, speed, share in zip(
        (state[:size], state[size:]), setup.families.speeds, setup.families.shares, strict=True
    ):
        moved = (speed * time / setup.grid.spacing) % ring.cells
        part, near = moved % 1, ring.fetch(rows, -math.floor(moved), 1, 1)
        before, after = part * part / 2, (1 - part) ** 2 / 2
        u += share * (
            near[:, 1:-1] + before * (near[:, :-2] - near[:, 1:-1]) + after * (near[:, 2:] - near[:, 1:-1])
        )
    return unfolded(setup, ring, u)


def unfolded(setup: FoldedSetup, ring: Ring, u: Array) -> Array:
    """Collective. The same, from the scaled u on this rank's cells of the ring."""
    fold, cells = setup.fold, Ring(ring.comm, setup.grid.cells)
    own, *image = fold.places(cells.edges)
    found = u if fold.cells == cells.cells else ring.take(u, own[:-1], own[1:])
    for edges in image:
        found = (
            found + np.array(setup.form.signs)[:, None] * ring.take(u, edges[1:], edges[:-1])[:, ::-1]
        ) / 2
    found = found * setup.scales[:, None]
    if setup.offset and (ground := setup.ground(cells)) is not None:
        centres = setup.grid.nodes(cells.owned) + setup.grid.spacing / 2
        found[setup.form.depth] -= (ground[::2] + ground[1::2]) / 2 - setup.offset.tilted(centres)
    return found


def inflows(setup: FoldedSetup, ring: Ring, time: float, state: Array) -> Array:
    """This rank's share of the flux V into the interval, by end and variable."""
    size, found = len(state) // 2, np.zeros((2, len(state) // 2))
    if setup.law.system.periodic:
        return found
    copies = setup.fold.places(np.array([0, setup.grid.cells]))
    for places, signs in zip(copies, (1.0, -np.array(setup.form.signs)), strict=False):
        for rows, speed in zip((state[:size], state[size:]), setup.families.speeds, strict=True):
            for end, place in enumerate(places % ring.cells - speed * time / setup.grid.spacing):
                for node, weight in ((math.floor(place), 1 - place % 1), (math.floor(place) + 1, place % 1)):
                    if 0 <= (index := node % ring.cells - ring.start) < ring.size:
                        found[end] += weight * signs * rows[:, index]
    return found * [[1], [-1]] * setup.scales / (2 * len(copies))
