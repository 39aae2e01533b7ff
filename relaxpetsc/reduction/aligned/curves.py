"""Snapshots as curves: polygons with a row for each vertex, of x from 0 to 1 and then the quantities.

A shock is a steep side, and a curve has only the vertices that its shape needs, whatever the grid.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...expressions.compiler import compiled
from ...parallel.runtime import MPI
from . import curve_kernels as kernels

# What one side may cut off, in units of the domain and of each quantity's range. A sine then has 500 sides.
_KEPT_AREA = 5e-9
MOST_VERTICES = 4096
_FADED = 0.1  # of a quantity's greatest variation in a run: the least that an error is measured against


def kernel(function: Any) -> Any:
    """Returns a kernel that is compiled for this rank. Each rank works on curves alone."""
    return compiled(function, MPI.COMM_SELF)


def ranges_of(curve: Array) -> Array:
    """Returns the range of each quantity, but well above its round-off."""
    values = curve[:, 1:].T.copy()
    lows, highs = values.min(axis=1), values.max(axis=1)
    return np.maximum(highs - lows, 1e-7 * np.maximum(highs, -lows) + 1e-100)


def corners(curve: Array, ranges: Array, area: float, most: int, height: float = 0.0) -> Array:
    """Returns the vertices that keep its shape. The area grows until they are few enough."""
    kept, weights = np.empty(len(curve), np.int64), np.r_[1.0, 1 / ranges]
    while (count := kernel(kernels.thin)(curve, weights, area, height, kept)) > most:
        area *= max(2.0, (count / most) ** 3)
    return kept[:count]


def thinned(curve: Array, ranges: Array | None = None) -> Array:
    curve = np.ascontiguousarray(curve, float)
    return curve[corners(curve, ranges_of(curve) if ranges is None else ranges, _KEPT_AREA, MOST_VERTICES)]


def graphs(flats: Array, bounds: Array, periodic: bool) -> Array:
    """Curves from rows that hold x, and then each quantity, at the same number of vertices."""
    columns = 1 + bounds.shape[1]
    curves = np.empty((len(flats), flats.shape[1] // columns * (1 + periodic), columns))
    kernel(kernels.make_graphs)(np.ascontiguousarray(flats), bounds, curves)
    return curves


def sampled(curve: Array, places: Array) -> Array:
    """A row for each quantity."""
    return np.array([np.interp(places, curve[:, 0], values) for values in curve.T[1:]])


class Bundle:
    """Curves of different lengths, end to end."""

    def __init__(self, curves: Sequence[Array]) -> None:
        self.points, self.starts = np.concatenate(list(curves)), np.r_[0, np.cumsum([len(c) for c in curves])]

    def distances(self, others: Array) -> Array:
        """Returns the distances from other curves in L1 over the domain, by curve and quantity."""
        found = np.zeros((len(others), others.shape[2] - 1))
        kernel(kernels.distances)(others, self.points, self.starts, found)
        return found


@dataclass(frozen=True, eq=False)
class Track:
    """One training run: its parameters, and a curve for each frame."""

    parameters: dict[str, float]
    curves: list[Array]

    @cached_property
    def ranges(self) -> Array:
        """The ranges, by frame and quantity.

        What is flat in one frame keeps the scale that it has in others.
        """
        own = np.array([ranges_of(curve) for curve in self.curves])
        return np.maximum(own, _FADED * own.max(axis=0))

    @cached_property
    def means(self) -> Array:
        """The means, by frame and quantity."""
        return np.array([np.diff(c[:, 0]) @ (c[1:, 1:] + c[:-1, 1:]) / 2 for c in self.curves])

    @cached_property
    def norms(self) -> Array:
        """The L1 norms of each quantity less its mean, and of itself; by frame and quantity."""
        bundle, level = Bundle(self.curves), np.zeros((len(self.curves), 1, self.curves[0].shape[1]))
        sizes = bundle.distances(level)
        level[:, 0, 1:] = self.means
        # Waves that are still growing are judged by what they become.
        variations = np.maximum.accumulate(bundle.distances(level)[::-1])[::-1]
        return np.array([np.maximum(variations, _FADED * variations[0]), sizes])
