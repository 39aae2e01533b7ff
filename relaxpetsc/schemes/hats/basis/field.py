"""A solution at one time: families of hats, each moved by its own speed."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ....arrays import Array
from ....expressions.compiler import compiled
from ....mesh.interval import IntervalMesh
from ....mesh.interval_field import IntervalField
from ....parallel.partition import Partition
from ....parallel.runtime import MPI
from .field_kernels import add_interpolated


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
class HatField(IntervalField):
    """`coefficients` has a row for each family and a column for each of this rank's nodes.

    All methods are collective.
    """

    mesh: IntervalMesh
    partition: Partition
    families: Families
    time: float
    coefficients: Array
    offset = 0.0

    def named(self, quantity: str) -> Self:
        return self  # u is its only quantity

    def positions(self) -> Array:
        return self.mesh.nodes(self.partition.owned)

    def all_near(self, places: Array) -> Array:
        return self.near(places)[None]

    def _rows(self) -> Iterator[tuple[Array, float, float]]:
        """Each family's coefficients, its share of u, and how many cells it has moved."""
        for row, speed, share in zip(
            self.coefficients, self.families.speeds, self.families.shares, strict=True
        ):
            yield row, share, (speed * self.time / self.mesh.spacing) % self.mesh.cells

    def __call__(self, x: Array) -> Array:
        """u at any points, the same on every rank."""
        places = (x - self.mesh.domain[0]) / self.mesh.spacing
        u = np.zeros(places.shape)
        for row, share, moved in self._rows():
            node = np.floor(places - moved)
            beyond = places - moved - node
            for offset, weight in ((0, 1 - beyond), (1, beyond)):
                index = ((node + offset) % self.mesh.cells).astype(int) - self.partition.start
                mine = (index >= 0) & (index < self.partition.size)
                u += share * weight * mine * row[index.clip(0, self.partition.size - 1)]
        return self.partition.sum(u)

    def near(self, places: Array, slack: int = 0) -> Array:
        """u at this rank's own points, given in cells, which lie within `slack` cells of its share."""
        u, add = np.zeros(len(places)), compiled(add_interpolated, MPI.COMM_SELF)
        places = np.ascontiguousarray(places, float)
        for row, share, moved in self._rows():
            values = self.partition.fetch(row, -math.floor(moved), slack + 1, slack + 1)
            add(values, places, slack + 1 - self.partition.start - moved % 1, share, u)
        return u

    def nodal(self) -> Array:
        """u at this rank's nodes of the fixed grid."""
        u = np.zeros(self.partition.size)
        for row, share, moved in self._rows():
            values = self.partition.fetch(row, -math.floor(moved), left=1)
            u += share * (1 - moved % 1) * values[1:]
            if moved % 1:
                u += share * (moved % 1) * values[:-1]
        return u

    def mean(self) -> float:
        sums = zip(np.add.reduce(self.coefficients, 1).tolist(), self.families.shares, strict=True)
        return float(self.partition.sum(sum([total * share for total, share in sums]))) / self.mesh.cells
