"""A solution at one time: families of hats, each moved by its own speed."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..expressions.compiler import compiled
from ..parallel.ring import Ring
from ..parallel.runtime import MPI
from .field_kernels import add_interpolated
from .grid import Grid


def varying(variation: float, size: float) -> float:
    """What an error is measured against: a norm of u less its mean, or of u itself if that is constant."""
    return variation if variation > 1e-12 * size else size or 1.0


@dataclass(frozen=True)
class Families:
    """u = sum over families of share * sum_j alpha_j phi_j(x - speed t)."""

    speeds: tuple[float, ...]
    shares: tuple[float, ...]

    @staticmethod
    def relaxed(speed: float) -> Families:
        return Families((speed, -speed), (0.5 / speed, -0.5 / speed))

    def carried(self, drift: float) -> Families:
        return Families(tuple(speed + drift for speed in self.speeds), self.shares) if drift else self


@dataclass(frozen=True, eq=False)
class Field:
    """`coefficients` has a row for each family and a column for each of this rank's nodes.

    All methods are collective.
    """

    grid: Grid
    ring: Ring
    families: Families
    time: float
    coefficients: Array

    def named(self, _quantity: str) -> Field:
        """It has only one."""
        return self

    def positions(self) -> Array:
        return self.grid.nodes(self.ring.owned)

    def all_near(self, places: Array) -> Array:
        return self.near(places)[None]

    @staticmethod
    def series_near(fields: Sequence[Field], places: Array) -> Array:
        """What `all_near` gives of each of these fields of one run."""
        return np.array([each.all_near(places) for each in fields])

    def _rows(self) -> Iterator[tuple[Array, float, float]]:
        """Each family's coefficients, its share of u, and how many cells it has moved."""
        for row, speed, share in zip(
            self.coefficients, self.families.speeds, self.families.shares, strict=True
        ):
            yield row, share, (speed * self.time / self.grid.spacing) % self.grid.cells

    def __call__(self, x: Array) -> Array:
        """u at any points, the same on every rank."""
        places = (x - self.grid.domain[0]) / self.grid.spacing
        u = np.zeros(places.shape)
        for row, share, moved in self._rows():
            node = np.floor(places - moved)
            beyond = places - moved - node
            for offset, weight in ((0, 1 - beyond), (1, beyond)):
                index = ((node + offset) % self.grid.cells).astype(int) - self.ring.start
                mine = (index >= 0) & (index < self.ring.size)
                u += share * weight * mine * row[index.clip(0, self.ring.size - 1)]
        return self.ring.sum(u)

    def near(self, places: Array, slack: int = 0) -> Array:
        """u at this rank's own points, given in cells, which lie within `slack` cells of its share."""
        u, add = np.zeros(len(places)), compiled(add_interpolated, MPI.COMM_SELF)
        places = np.ascontiguousarray(places, float)
        for row, share, moved in self._rows():
            values = self.ring.fetch(row, -math.floor(moved), slack + 1, slack + 1)
            add(values, places, slack + 1 - self.ring.start - moved % 1, share, u)
        return u

    def nodal(self) -> Array:
        """u at this rank's nodes of the fixed grid."""
        u = np.zeros(self.ring.size)
        for row, share, moved in self._rows():
            values = self.ring.fetch(row, -math.floor(moved), left=1)
            u += share * (1 - moved % 1) * values[1:]
            if moved % 1:
                u += share * (moved % 1) * values[:-1]
        return u

    def mean(self) -> float:
        sums = zip(np.add.reduce(self.coefficients, 1).tolist(), self.families.shares, strict=True)
        return float(self.ring.sum(sum([total * share for total, share in sums]))) / self.grid.cells
