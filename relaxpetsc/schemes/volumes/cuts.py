"""Jumps in the coefficients and crests of the ground, each given to the face that is nearest to it.

A cell that such a cut passes through takes its coefficients and its data from its own side alone. So a layer
keeps its properties, and the land behind a dike stays dry.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...expressions.polyline import Polyline
from ...mesh.interval import IntervalMesh
from ...parallel.partition import Partition
from ...stepping.pulses import Pulses, pulses_in

NO_SILL = -1e150
_LOWEST_CREST = 1e-4  # of the ground's range
# A crest gets a sill, and then a weir's law, when the cells' means lose these shares of its height.
_FLATTENED, _SHARP = 0.01, 0.15
_KEPT = 0.1  # of a cell, which a crest always leaves it


class Cuts(NamedTuple):
    """An entry for each face that has any, in rising order.

    The feature is at `places`, and reaches from `lows` to `highs`. `sills` are the heights of crests. A
    jump is sharp, and so is a crest that the cells do not resolve.
    """

    faces: Array
    places: Array
    lows: Array
    highs: Array
    sills: Array
    are_sharp: Array


class Spans(NamedTuple):
    """The part of each of a rank's cells that stands for it, and whether that is less than the whole."""

    lows: Array
    highs: Array
    is_cut: Array

    @property
    def middles(self) -> Array:
        return (self.lows + self.highs) / 2


NO_CUTS = Cuts(np.empty(0, int), *np.empty((5, 0)))


def crests_in(ground: Polyline) -> Pulses:
    """Returns the ground's peaks, but for those at the ends."""
    found = pulses_in(ground, (1,), _LOWEST_CREST * ground.range)
    first, top, last = ground.values[found.places].T
    return found.where((first < top) & (last < top))


def cuts_in(
    mesh: IntervalMesh, lines: Collection[Polyline], ground: Polyline | None, keeps_layers: bool
) -> Cuts:
    """Returns the cuts of these coefficients and this ground. With `keeps_layers`, a thin one gets a cell."""
    if not (lines or ground):
        return NO_CUTS
    sides = [line.points[line.jumps() + np.arange(2)[:, None]] for line in (*lines, *filter(None, [ground]))]
    lows, highs = np.unique(np.concatenate([np.empty((2, 0)), *sides], axis=1), axis=1)
    in_cells = (lows - mesh.domain[0]) / mesh.spacing
    faces = np.rint(in_cells)
    if keeps_layers:
        thin = np.flatnonzero((np.diff(faces) == 0) & (lows[1:] > highs[:-1]))
        faces[thin] = np.floor((in_cells[thin] + in_cells[thin + 1]) / 2)
        faces[thin + 1] = faces[thin] + 1
    found = np.array([faces, lows, lows, highs, np.full(len(lows), NO_SILL), np.ones(len(lows))])
    if ground and ground.range:
        found = np.concatenate([found, _crests(mesh, ground)], axis=1)
    faces, places, lows, highs, sills, sharp = found[:, np.lexsort((-found[4], found[0]))]
    first = np.flatnonzero(np.diff(faces, prepend=-1))
    if not len(first):
        return NO_CUTS
    lows, highs = np.minimum.reduceat(lows, first), np.maximum.reduceat(highs, first)
    return Cuts(
        faces[first].astype(int),
        places[first],
        lows,
        highs,
        sills[first],
        np.maximum.reduceat(sharp, first) > 0,
    )


def _crests(mesh: IntervalMesh, ground: Polyline) -> Array:
    """Returns the rows of `Cuts` for the crests that the cells' means would flatten."""
    (heights, widths, places), (x, z), spacing = crests_in(ground), ground, mesh.spacing
    feet, tops = x[places[:, ::2]].T, z[places[:, 1]]
    is_narrow = widths < spacing
    runs = np.cumsum(np.r_[0, np.diff(z) != 0])  # of equal heights, so that a flat top has its middle
    first, stop = (np.searchsorted(runs, runs[places[:, 1]], side) for side in ("left", "right"))
    middles = (x[first] + x[stop - 1]) / 2
    faces = np.rint((middles - mesh.domain[0]) / spacing).clip(1, mesh.cells - 1)
    edges = mesh.domain[0] + spacing * (faces + np.arange(-1, 2)[:, None])
    after = np.searchsorted(x, edges).clip(1, len(x) - 1)
    integral = np.r_[0, np.cumsum(np.diff(x) * (z[1:] + z[:-1]) / 2)][after - 1]
    integral += (edges - x[after - 1]) * (z[after - 1] + np.interp(edges, x, z)) / 2
    lows, highs = np.where(is_narrow, feet, middles)
    reach = (1 - _KEPT) * spacing
    lows, highs = np.maximum(lows, edges[1] - reach), np.minimum(highs, edges[1] + reach)
    lost = (tops - np.diff(integral, axis=0).max(axis=0) / spacing) / heights
    return np.array([faces, middles, lows, highs, tops, lost > _SHARP])[:, lost > _FLATTENED]


def spans_of(cuts: Cuts, mesh: IntervalMesh, partition: Partition) -> Spans:
    edges = mesh.domain[0] + mesh.spacing * np.arange(partition.start, partition.stop + 1)
    lows, highs, cells = edges[:-1].copy(), edges[1:].copy(), cuts.faces - partition.start
    if not len(cells):
        return Spans(lows, highs, np.zeros(len(lows), bool))
    after, before = (cells >= 0) & (cells < partition.size), (cells > 0) & (cells <= partition.size)
    lows[cells[after]] = np.maximum(lows[cells[after]], cuts.highs[after])
    highs[cells[before] - 1] = np.minimum(highs[cells[before] - 1], cuts.lows[before])
    crossed = lows > highs
    lows[crossed] = highs[crossed] = (lows[crossed] + highs[crossed]) / 2
    return Spans(lows, highs, highs - lows < (1 - 1e-6) * mesh.spacing)
